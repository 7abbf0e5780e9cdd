"""Whether grids are corrected or as delivered, for their files and pictures to say."""

from collections.abc import Mapping
from typing import Any

from ..auditing.findings import Findings
from ..auditing.verdict import holds_topography

CORRECTED, AS_DELIVERED = "Corrected, as the final grids are", "As delivered"


def state_of(attrs: Mapping[Any, Any]) -> str:
    """Only the final grids, and those that are made from them, have a title."""
    if "audit" not in attrs:
        return "As delivered; not audited"
    if "title" in attrs:
        found = Findings.model_validate_json(attrs["audit"])
        hills = ", but it may include the topography" * holds_topography(found)
        return f"Corrected{hills}. {attrs['title']}"
    density = attrs.get("terrain_density")
    if density:
        return f"As delivered, less terrain at {density:g} g/cm³"
    return "As delivered, with any terrain that the delivery held"
