"""The register of results: one entry for each folder that a served run has written, or will."""

import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from ..runs.destinations import digest
from ..watch.deliveries import Delivery
from . import files

State = Literal["arriving", "waiting", "running", "done", "failed"]


class Listing(BaseModel):
    job: str
    destination: Path
    delivery: str  # its folder there, which is empty for a job of one file
    variant: str = ""  # the folder of a rerun's settings
    inputs: list[Path]
    state: State = "waiting"
    run: str = ""  # the flow run's id
    message: str = ""  # the verdict, or why it failed
    warnings: list[str] = []
    preview: str = ""  # among its outputs
    time: float = 0.0

    @classmethod
    def of(cls, job: str, out: Path, found: Delivery, variant: str = "") -> "Listing":
        named = {"job": job, "delivery": found.folder, "variant": variant}
        return cls.model_validate(named | {"destination": out, "inputs": found.inputs})

    @property
    def folder(self) -> Path:
        return self.destination / self.variant / self.delivery

    @property
    def name(self) -> str:
        return self.delivery or self.inputs[0].name

    @property
    def key(self) -> str:
        return digest(self.folder)

    def link(self, file: str) -> str:
        return f"/results/{self.key}/{file}"

    def noted(self, **changes: object) -> "Listing":
        entry = self.model_copy(update={**changes, "time": time.time()})
        files.store(files.folder("results") / f"{entry.key}.json", entry.model_dump(mode="json"))
        return entry


def entry(key: str) -> Listing | None:
    try:
        return Listing.model_validate(files.load(files.folder("results") / f"{key}.json"))
    except ValidationError:
        return None


def entries() -> Iterator[Listing]:
    return filter(None, (entry(path.stem) for path in files.folder("results").glob("*.json")))


def forget_what_is_gone() -> None:
    for each in entries():
        if not any(map(os.path.lexists, [each.folder / "run.json", *each.inputs])):
            (files.folder("results") / f"{each.key}.json").unlink(missing_ok=True)
