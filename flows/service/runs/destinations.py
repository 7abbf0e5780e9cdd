"""Where a served run's results go, so that no run overwrites another delivery's."""

import hashlib
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...runtime.settings import flattened
from ...settings import FlowSettings
from ..watch.deliveries import Delivery, deliveries, named

_MACHINERY = {"run", "cache"}  # settings that change no result


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:24]


def essentials(settings: FlowSettings) -> dict[str, Any]:
    return flattened(settings.model_dump(mode="json", exclude=_MACHINERY))


def variant(settings: FlowSettings, usual: FlowSettings) -> str:
    """A folder name that says which settings differ; empty if none does."""
    old = essentials(usual)
    name = ",".join(f"{k}={value}" for k, value in essentials(settings).items() if value != old[k])
    safe = re.sub(r"[^\w.,=+-]+", "_", name, flags=re.ASCII)
    if safe == name and len(name) <= 80:
        return name
    return f"{safe[:70]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _holds_another(out: Path, delivery: Delivery) -> bool:
    try:
        read = {
            Path(each["path"]) for each in json.loads((out / "run.json").read_bytes())["inputs"]
        }
    except (OSError, ValueError, LookupError, TypeError):
        return False
    return not read.issuperset(file.absolute() for file in delivery.files)


def resolve(
    inputs: Sequence[Path], under: Path, own: Sequence[Path], inboxes: Sequence[Path], shared: bool
) -> list[Delivery]:
    """The deliveries that a run's inputs stand for, each with its folder `under` a destination.

    `own` is the input of the run's job, and `inboxes` those of all jobs. If the destination is
    `shared` with that job, its top and the names of the job's deliveries are the job's.
    """
    if list(inputs) == list(own):
        return list(deliveries(inputs, under))
    for inbox in (each for each in [*own, *inboxes] if each.is_dir()):
        if all(path.is_relative_to(inbox) and path != inbox for path in inputs):
            found = [
                each
                for each in deliveries([inbox], under)
                if each.files == list(inputs)
                or any(each.inputs[0].is_relative_to(path) for path in inputs)
            ]
            if len(found) == 1 or (found and len(inputs) == 1):
                return found if inbox in own else [apart(d, under, shared) for d in found]
    if any(path.is_dir() for path in inputs):
        found = list(deliveries(inputs, under))
        return [apart(each, under, shared) for each in found]
    return [apart(named(inputs), under, shared)]


def apart(delivery: Delivery, under: Path, shared: bool) -> Delivery:
    if shared or _holds_another(under / delivery.folder, delivery):
        return delivery._replace(folder=f"{delivery.name}-{digest(delivery.inputs)[:6]}")
    return delivery
