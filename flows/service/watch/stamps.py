"""Which of a job's deliveries are done with, judged by file times so that an idle tick is cheap."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from geoproc.io.survey.parts import companions
from geoproc.io.text.files import grids_in

from ...runtime.cache import sha256, versions
from ...runtime.publish import is_whole, published_names
from ...settings import FlowSettings
from ..runs.destinations import digest, essentials, variant
from ..state import files
from .deliveries import Delivery

_INSPECTED = 20  # results whose every file is looked at in one tick; of the rest, only the folders
_FREE_TRIES = 3  # after which each further failure doubles the ticks until the next try
_LONGEST_WAIT = 100  # ticks


def stamp(paths: Iterable[Path]) -> str:
    def times(path: Path) -> tuple[str, int, int, int]:
        try:
            status = path.stat()
        except OSError:
            return str(path), 0, 0, 0
        return str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns

    return digest([times(path) for path in paths])


def _named_paths(settings: FlowSettings) -> list[Path]:
    values = essentials(settings).values()
    named = [v for value in values for v in (value if isinstance(value, list) else [value])]
    return [Path(v) for v in named if isinstance(v, str) and Path(v).is_absolute()]


def _tiles(settings: FlowSettings) -> list[Path]:
    """Of an elevation model that is given as a folder."""
    return [file for path in _named_paths(settings) if path.is_dir() for file in grids_in(path)]


def is_done(delivery: Delivery, out: Path, settings: FlowSettings) -> bool:
    """Whether `out` holds the whole result of these very files, settings and code, by content."""
    try:
        record = json.loads((out / "run.json").read_text("utf-8"))
        read = {Path(entry["path"]): entry["sha256"] for entry in record["inputs"]}
        beside = [other for file in delivery.files for other in companions(file)]
        wanted = [*delivery.files, *(beside if record["flow"] == "ftg" else []), *_tiles(settings)]
        return (
            record["status"] == "done"
            and record["versions"] == versions()
            and not variant(settings, type(settings)(**record["settings"]))
            and {path.absolute() for path in wanted} <= read.keys()
            and all(sha256(path) == digest for path, digest in read.items())
            and is_whole(out)
        )
    except (OSError, ValueError, LookupError, TypeError):
        return False


class Seen(NamedTuple):
    given: str  # the stamp of its files, the settings and the code
    end: str = ""  # done; refused, for bad input; failed, for what may pass; empty while it runs
    folders: str = ""  # the stamps of its results
    files: str = ""
    tries: int = 0
    wait: int = 0  # ticks


def _folders(out: Path) -> str:
    return stamp(out / name for name in ("run.json", "report.html", "maps", "lines", "geotiff"))


def _files(out: Path) -> str:
    return stamp(out / name for name in published_names(out))


class Stamps:
    """Of one destination. Without it, a delivery's result is checked once by its hashes."""

    def __init__(self, out: Path) -> None:
        self._out, self._path = out, files.folder("jobs") / f"{digest(out)}.json"
        self.seen = {name: Seen(*row) for name, row in (files.load(self._path) or {}).items()}
        self._turn, self._saved = 0, dict(self.seen)

    def tries(self, delivery: Delivery) -> int:
        return self.seen[delivery.folder].tries

    def save(self) -> None:
        if self.seen != self._saved:
            files.store(self._path, self.seen)
            self._saved = dict(self.seen)

    def changed(self, found: list[Delivery], settings: FlowSettings) -> list[tuple[Delivery, str]]:
        """Those that may need a run, each with its stamp."""
        files = _named_paths(settings) + _tiles(settings)
        shared, result = [essentials(settings), versions(), stamp(files)], []
        self._turn = (self._turn + _INSPECTED) % max(len(found), 1)
        self.seen = {d.folder: self.seen[d.folder] for d in found if d.folder in self.seen}
        for number, delivery in enumerate(found):
            given, out = digest([stamp(delivery.watched), shared]), self._out / delivery.folder
            seen = self.seen.get(delivery.folder, Seen(""))
            closely = (number - self._turn) % len(found) < _INSPECTED
            if seen.given == given and seen.wait:
                self.seen[delivery.folder] = seen._replace(wait=seen.wait - 1)
            elif (
                seen.given != given
                or seen.end in ("", "failed")
                or (
                    seen.end == "done"
                    and (seen.folders != _folders(out) or (closely and seen.files != _files(out)))
                )
            ):
                result.append((delivery, given))
        return result

    def note(self, delivery: Delivery, given: str, end: str) -> None:
        before, out = self.seen.get(delivery.folder, Seen("")), self._out / delivery.folder
        tries = (before.tries if before.given == given else 0) + (end == "failed")
        wait = 2 ** (tries - _FREE_TRIES) if end == "failed" and tries >= _FREE_TRIES else 0
        seen = Seen(given, end, tries=tries, wait=min(wait, _LONGEST_WAIT))
        self.seen[delivery.folder] = (
            Seen(given, end, _folders(out), _files(out)) if end == "done" else seen
        )
