"""Putting a run's files in the destination: all of them, or none.

No system call replaces many files at once. So each path briefly becomes a link through
`.geoproc/current`, which points first at the old files and then, by one rename, at the new. Then
the links turn back into plain files. After a crash the paths show one whole run, and the next
run tidies up.

Where links cannot do that, as on Windows, the old files are moved aside and the new ones moved in.
A journal lists them, so that a failure or a crash is undone.

A ledger lists what geoproc wrote. Any other file, or one that was edited, is never deleted.
"""

import errno
import json
import os
import shutil
import stat
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from geoproc._cores import side_by_side
from geoproc.errors import InputError
from geoproc.storage import link_or_copy

from .cache import sha256

_STATE = ".geoproc"
_JOURNAL = "moving.json"
_LEDGER = f"{_STATE}/ledger.json"


class Output(NamedTuple):
    path: Path  # where it is now
    sha256: str
    group: str  # a run replaces whole groups, and leaves other inputs' results alone


def _ledger(destination: Path) -> dict[str, list[str]]:
    """For each path: its hash and its group."""
    try:
        entries = json.loads((destination / _LEDGER).read_text("utf-8"))
        inside = [
            name
            for name in entries
            if not Path(name).is_absolute() and ".." not in Path(name).parts
        ]
        return {name: [str(entries[name][0]), str(entries[name][1])] for name in inside}
    except (OSError, ValueError, TypeError, LookupError):
        return {}


def published_names(destination: Path) -> list[str]:
    return list(_ledger(destination))


def _holds(path: Path, digest: str) -> bool:
    return path.is_file() and sha256(path) == digest


def is_whole(destination: Path) -> bool:
    ledger = _ledger(destination)
    return bool(ledger) and all(
        _holds(destination / name, entry[0]) for name, entry in ledger.items()
    )


def _is_input(path: Path, inputs: Sequence[Path]) -> bool:
    return path.exists() and any(each.exists() and path.samefile(each) for each in inputs)


def check_destination(destination: Path, names: Sequence[str], inputs: Sequence[Path]) -> None:
    for path in (destination / name for name in names):
        if _is_input(path, inputs):
            raise InputError(f"{path} is an input, and would be overwritten; choose another --out")
        if path.is_dir():
            raise InputError(
                f"{path} is a folder, where a result must go; move it or choose another --out"
            )
        blocking = next((p for p in path.parents if p.exists() and not p.is_dir()), None)
        if blocking:
            raise InputError(
                f"{blocking} is a file, where a folder must go; move it or choose another --out"
            )


def _sync(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _made(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _sets_permissions(folder: Path) -> bool:
    """Whether new files there may get a group or an access list of the folder's own."""
    if sys.platform != "linux":
        return True
    return bool(folder.stat().st_mode & stat.S_ISGID or "acl" in "".join(os.listxattr(folder)))


def _linked(path: Path, other: Path) -> bool:
    """The cache is about to drop its name for the file, and checks the file until then.

    No two destinations may share one, or an edit in the first would change the second.
    """
    with suppress(OSError):
        if not _sets_permissions(other.parent):
            os.link(path, other)
            if other.stat().st_nlink == 2:
                return True
    other.unlink(missing_ok=True)
    return False


def _stage(output: Output, staged: Path) -> None:
    if not _linked(output.path, _made(staged)):
        shutil.copyfile(output.path, staged)
        if not _holds(staged, output.sha256):
            cause = "an earlier run's copy of it was edited during this run; run again"
            raise OSError(errno.ECANCELED, cause, staged.name)
    _sync(staged)


def _link(path: Path, target: Path, state: Path) -> None:
    spare = state / "link"
    spare.unlink(missing_ok=True)
    spare.symlink_to(os.path.relpath(target, _made(path).parent.resolve()))
    spare.replace(path)


def _second_name(path: Path, other: Path) -> None:
    link_or_copy(path, _made(other))


def _undo(destination: Path) -> None:
    state = destination / _STATE
    for name in json.loads((state / _JOURNAL).read_text("utf-8")):
        if not (state / "new" / name).exists():
            (destination / name).unlink(missing_ok=True)
            _made(state / "new" / name).touch()  # in case this is cut short too
    for old in [path for path in (state / "old").rglob("*") if path.is_file()]:
        old.replace(destination / old.relative_to(state / "old"))
    (state / _JOURNAL).unlink()


def _move(destination: Path, names: Sequence[str]) -> None:
    """All the old files go first, since Windows will not move one that a program has open."""
    state = destination / _STATE
    new = [name for name in names if (state / "new" / name).exists()]
    (state / "link").write_text(json.dumps(new), "utf-8")
    (state / "link").replace(state / _JOURNAL)
    for name in names:
        if (destination / name).exists():
            (destination / name).replace(_made(state / "old" / name))
    for name in new:
        (state / "new" / name).replace(_made(destination / name))
    (state / _JOURNAL).unlink()


def _can_link(state: Path) -> bool:
    """Some file systems have no links, and Windows will not replace a link to a folder."""
    try:
        for _ in range(2):
            _link(state / "current", state / "old", state)
    except OSError:
        for name in "current", "link":
            (state / name).unlink(missing_ok=True)
        return False
    return True


def _settle(destination: Path) -> None:
    """Finish whichever side `current` points to. This is also the recovery from a crash."""
    state = destination / _STATE
    current = state / "current"
    if (state / _JOURNAL).exists():
        _undo(destination)
    if current.is_symlink():
        sides = [state / "old", state / "new"]
        for name in {p.relative_to(side) for side in sides for p in side.rglob("*") if p.is_file()}:
            path = destination / name
            if path.is_symlink() and (_STATE in path.readlink().parts or name == Path(_LEDGER)):
                if (current / name).exists():
                    (current / name).replace(path)
                else:
                    path.unlink()
        _sync(destination)
        current.unlink()
    for side in "old", "new":
        shutil.rmtree(state / side, ignore_errors=True)
    (state / "link").unlink(missing_ok=True)


def _switch(destination: Path, names: Sequence[str]) -> None:
    state = destination / _STATE
    (state / "old").mkdir()
    if not _can_link(state):
        _move(destination, names)
        return
    for name in names:
        if (destination / name).exists():
            _second_name(destination / name, state / "old" / name)
        _link(destination / name, state / "current" / name, state)
    _link(state / "current", state / "new", state)
    _sync(state)


def publish(destination: Path, outputs: Mapping[str, Output], inputs: Sequence[Path]) -> list[str]:
    """Returns the names under which files that were in the way have been kept."""
    destination = destination.resolve()
    check_destination(destination, list(outputs), inputs)
    state = destination / _STATE
    with FileLock(_made(state / "lock")):
        _settle(destination)
        try:
            old, groups = _ledger(destination), {output.group for output in outputs.values()}
            ledger = {name: entry for name, entry in old.items() if entry[1] not in groups}
            ledger |= {name: [output.sha256, output.group] for name, output in outputs.items()}
            side_by_side(partial(_stage, o, state / "new" / n) for n, o in outputs.items())
            _made(state / "new" / _LEDGER).write_text(json.dumps(ledger, indent=1), "utf-8")
            _sync(state / "new" / _LEDGER)
            touched = {*outputs, *(old.keys() - ledger.keys())}
            ours = {n for n in touched if n in old and _holds(destination / n, old[n][0])}
            stale = [n for n in ours - outputs.keys() if not _is_input(destination / n, inputs)]
            foreign = [
                n
                for n in outputs.keys() - ours
                if (destination / n).exists() and not _holds(destination / n, outputs[n].sha256)
            ]
            kept = [_keep(destination, name) for name in sorted(foreign)]
            _switch(destination, [*outputs, *stale, _LEDGER])
        except PermissionError as error:
            paths = [Path(p) for p in (error.filename, error.filename2) if p]
            path = next((p for p in paths if state not in p.parents), destination)
            raise InputError(
                f"{path} cannot be replaced, so the earlier results stand; close any program that "
                "has it open, and run again"
            ) from None
        finally:
            _settle(destination)
    return kept


def _keep(destination: Path, name: str) -> str:
    names = (f"{name}.kept{number if number > 1 else ''}" for number in count(1))
    free = next(each for each in names if not os.path.lexists(destination / each))
    _second_name(destination / name, destination / free)
    return free
