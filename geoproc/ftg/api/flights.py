"""The step that accepts flights."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from ...errors import InputError, nearest
from ...io.overlays import DeliveredFrame
from ...io.plan import read_plan
from ..acceptance.accept import Wishes
from ..acceptance.accept import accept as accept_partitions
from ..acceptance.findings import Limits
from .arguments import File, Lines, as_partitions, like, noise_of
from .lines import audit, thin


def accept(
    survey: Lines,
    *,
    audited: Lines | None = None,
    noise_model: Lines | None = None,
    plan: File | None = None,
    exclude: Sequence[str] = (),
    keep: Sequence[str] = (),
    neighbours: bool = True,
    repair: bool = True,
    **limits: float | None,
) -> Any:
    """The lines as delivered, with certain faults repaired and doubtful stretches left out.

    The options are the `acceptance` settings. `verdict` says what was found, and the attribute
    `acceptance` holds it as JSON. Lines are compared once they are free of the terrain, so give
    the survey as `audited` with your elevation model, and its `noise_model` if you have it.
    Then audit the result. Oversampled lines are thinned first.

    Args:
        survey: The lines as they were read.
        audited: What `audit` gave for them. By default they are audited here, with no DEM.
        noise_model: What `estimate_noise` gave for `audited`.
        plan: The file of the flight plan.
        exclude: What to leave out, such as "L130" or "flight 3".
        keep: What to keep as it is, whatever is found.
        neighbours: Whether to test each line against the field that its neighbours predict.
        repair: Whether to change the lines, or only to report.
        **limits: The contract's limits, named as the `acceptance` settings are.

    Returns:
        The lines, of the kind that was given.

    Examples:
        >>> sound = ftg.accept(survey, neighbours=False)
    """
    known = [field.name for field in fields(Limits)]
    for name in limits.keys() - set(known):
        raise InputError(f"there is no limit {name}; {nearest(name, known)}")
    parts = thin(as_partitions(survey))
    seen = audit(parts) if audited is None else as_partitions(audited)
    if [part.sizes["sample"] for part in seen] != [part.sizes["sample"] for part in parts]:
        raise InputError("the audited lines are not those of this survey")
    planned = None
    if plan is not None:
        planned = read_plan(Path(plan), parts.attrs.get("crs"), DeliveredFrame.of(parts.outline))
    exclude, keep = ([each] if isinstance(each, str) else each for each in (exclude, keep))
    given: dict[str, Any] = limits
    model = None if noise_model is None else noise_of(seen, noise_model)
    wishes = Wishes(exclude, keep, neighbours, repair)
    return like(survey, accept_partitions(parts, seen, model, planned, Limits(**given), wishes))
