"""What a served run should process, and where its results go."""

import hashlib
import json
import re
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from geoproc.errors import InputError
from geoproc.io.survey.gdf2 import sibling
from geoproc.io.text.files import plain_suffix

from ..config import flattened
from ..settings import FlowSettings

# Files still being copied, and the papers that come with a delivery.
_NOT_DATA = re.compile(
    r"[.~].*|readme.*|thumbs\.db|desktop\.ini|.*(~|\.(part|partial|filepart|tmp|crdownload"
    r"|des|met|prj|pdf|md|docx?|html?|xml|png|jpe?g|tiff?|geojson|json|toml|md5|sha\d*|log))",
    re.IGNORECASE,
)
_MACHINERY = {"run", "cache"}  # settings that change no result


class Delivery(NamedTuple):
    files: list[Path]
    folder: str  # under the destination


def data_files(folder: Path) -> list[Path]:
    found = sorted(p for p in folder.iterdir() if p.is_file() and not _NOT_DATA.fullmatch(p.name))
    return [p for p in found if plain_suffix(p) != ".dfn" or not sibling(p, ".dat")]


def expanded(inputs: Sequence[Path]) -> list[Path]:
    """A folder stands for the data files in it."""
    files = [file for path in inputs for file in (data_files(path) if path.is_dir() else [path])]
    if not files:
        raise InputError(f"there is no data file in {', '.join(map(str, inputs)) or 'the inputs'}")
    return files


def deliveries(inputs: Sequence[Path], destination: Path) -> Iterator[Delivery]:
    """In a folder, each file and each subfolder is a delivery. Files named outright are one."""
    if files := [path for path in inputs if not path.is_dir()]:
        yield Delivery(files, "")
    folders = [path for path in inputs if path.is_dir()]
    for number, folder in enumerate(folders, 1):
        if folder.resolve() == destination.resolve():
            raise InputError(f"the destination {destination} must not be the folder of deliveries")
        prefix = f"{number}-{folder.name}/" if len(folders) > 1 else ""
        yield from (Delivery([file], prefix + file.name) for file in data_files(folder))
        for inner in sorted(
            p for p in folder.iterdir() if p.is_dir() and not _NOT_DATA.fullmatch(p.name)
        ):
            if not destination.resolve().is_relative_to(inner.resolve()) and (
                files := data_files(inner)
            ):
                yield Delivery(files, prefix + inner.name)


def _age(path: Path) -> float:
    """Copying tools may set an old modification time, but not the time of the last change."""
    try:
        return time.time() - path.stat().st_ctime
    except FileNotFoundError:
        return float("inf")


def wait_until_whole(delivery: Delivery, settle: float) -> bool:
    """False if it is still changing after a few times `settle` seconds."""
    folder = delivery.files[0].parent
    for _ in range(4):
        whole_folder = (
            delivery.folder.endswith(folder.name) and delivery.folder != delivery.files[0].name
        )
        watched = (
            [*folder.iterdir()]
            if whole_folder
            else [*delivery.files, *filter(None, (sibling(f, ".dfn") for f in delivery.files))]
        )
        if (young := settle - min(map(_age, watched))) <= 0:
            return not any(
                p.suffix in (".part", ".partial", ".filepart", ".crdownload") for p in watched
            )
        time.sleep(min(young, settle) + 0.05)
    return False


def variant(settings: FlowSettings, usual: FlowSettings) -> str:
    """A folder name that says which settings differ; empty if none does."""
    new, old = (
        flattened(each.model_dump(mode="json", exclude=_MACHINERY)) for each in (settings, usual)
    )
    changed = {key: value for key, value in new.items() if value != old[key]}
    name = ",".join(f"{key}={value}" for key, value in changed.items())
    safe = re.sub(r"[^\w.,=+-]+", "_", name, flags=re.ASCII)
    return (
        name
        if safe == name and len(name) <= 80
        else f"{safe[:70]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    )


def is_done(delivery: Delivery, out: Path, settings: FlowSettings) -> bool:
    """Whether `out` holds the whole result of these very files, settings and code."""
    from geoproc.io.survey.reading import companions

    from ..runtime.cache import sha256, versions
    from ..runtime.publish import is_whole

    try:
        record = json.loads((out / "run.json").read_text("utf-8"))
        read = {Path(entry["path"]): entry["sha256"] for entry in record["inputs"]}
        beside = (
            [other for file in delivery.files for other in companions(file)]
            if record["flow"] == "ftg"
            else []
        )
        return (
            record["status"] == "done"
            and record["versions"] == versions()
            and not variant(settings, type(settings)(**record["settings"]))
            and {path.absolute() for path in [*delivery.files, *beside]} <= read.keys()
            and all(sha256(path) == digest for path, digest in read.items())
            and is_whole(out)
        )
    except (OSError, ValueError, LookupError, TypeError):
        return False
