"""Windows' rules for files, imposed here."""

import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from geoproc.flows.runtime.cache import sha256
from geoproc.flows.runtime.publish import Output, is_whole, publish
from geoproc.flows.service.watch import deliveries

from geoproc.errors import InputError

OLD, NEW = (
    ["final.nc", "maps/a.png", "gone.csv", "run.json"],
    ["final.nc", "maps/a.png", "new.csv", "run.json"],
)


@pytest.fixture
def windows(monkeypatch):
    """A link to a folder cannot be replaced, nor an open file moved. A crash can be planned."""
    state, real = SimpleNamespace(held=None, moves=float("inf")), os.replace

    def replace(source, target):
        if Path(target).is_dir() or state.held in (Path(source), Path(target)):
            raise PermissionError(13, "Access is denied", str(source), None, str(target))
        state.moves -= 1
        if state.moves < 0:
            raise KeyboardInterrupt
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    return state


def run(tmp_path, names, text):
    (tmp_path / text).write_text(text)
    made = Output(tmp_path / text, sha256(tmp_path / text), "")
    publish(tmp_path / "out", dict.fromkeys(names, made), [])


def held(tmp_path):
    out = tmp_path / "out"
    files = [p for p in out.rglob("*") if p.is_file() and ".geoproc" not in p.parts]
    return {p.relative_to(out).as_posix(): p.read_text() for p in files}


def test_publishing_needs_no_link_to_be_replaced(tmp_path, windows):
    run(tmp_path, OLD, "old")
    run(tmp_path, NEW, "new")
    assert held(tmp_path) == dict.fromkeys(NEW, "new")
    assert is_whole(tmp_path / "out")


@pytest.mark.parametrize("name", OLD)
def test_an_open_result_leaves_the_whole_earlier_run(tmp_path, windows, name):
    run(tmp_path, OLD, "old")
    windows.held = tmp_path / "out" / name
    with pytest.raises(InputError, match=f"{name} cannot be replaced.*close any program"):
        run(tmp_path, NEW, "new")
    assert held(tmp_path) == dict.fromkeys(OLD, "old")
    assert is_whole(tmp_path / "out")


@pytest.mark.parametrize("moves", range(12))
def test_a_crash_among_the_moves_is_undone_by_the_next_run(tmp_path, windows, moves):
    run(tmp_path, OLD, "old")
    windows.moves = moves
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, NEW, "new")
    windows.moves = float("inf")
    publish(tmp_path / "out", {}, [])
    assert held(tmp_path) == dict.fromkeys(OLD, "old")


@pytest.mark.parametrize("sign", ["modified", "grows", "held"])
def test_a_copy_in_progress_is_not_whole_though_it_was_created_long_ago(
    tmp_path, monkeypatch, sign
):
    path, real = tmp_path / "a.csv", Path.stat
    path.write_text("a")
    os.utime(path, (0, 0))

    def stat(self, **options):
        found = real(self, **options)
        fields = {name: getattr(found, name) for name in dir(found) if name.startswith("st_")}
        return SimpleNamespace(**fields | {"st_ctime": time.time() - 3600})

    def refuse(*_):
        raise PermissionError(13, "used by another process")

    monkeypatch.setattr(Path, "stat", stat)
    delivery = deliveries.named([path])
    assert not deliveries.unsettled(delivery, 60)
    if sign == "held":
        monkeypatch.setattr(Path, "open", refuse)
    else:
        path.write_text("ab" if sign == "grows" else "b")
    if sign == "grows":
        os.utime(path, (0, 0))
    assert deliveries.unsettled(delivery, 60) > 50


def test_the_server_waits_for_its_parent_elsewhere_than_on_standard_input():
    code = (
        "import os; from geoproc.flows.service.server.process import _detached_input as moved; "
        "pipe = moved(); print(os.read(0, 9), os.read(pipe, 9))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], input=b"parent", capture_output=True, check=True
    )
    assert done.stdout.split() == [b"b''", b"b'parent'"]
