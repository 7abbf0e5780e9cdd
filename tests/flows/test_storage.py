"""The cache and the destination, under damage, crashes, a full disk and rivals."""

import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from itertools import count

import numpy as np
import pytest
import xarray as xr
from geoproc.flows.runtime import cache
from geoproc.flows.runtime.cache import Cache, published, sha256
from geoproc.flows.runtime.publish import Output, is_whole, publish
from geoproc.flows.runtime.stored import cached
from running import contents

from geoproc import ftg, storage
from geoproc.errors import InputError
from geoproc.ftg.grids.nodes import Nodes
from geoproc.io.netcdf import read_netcdf

OLD = {
    "grids.nc": b"old grids",
    "maps/a.png": b"old a",
    "maps/gone.png": b"old only",
    "run.json": b"old",
}
NEW = {
    "grids.nc": b"new grids",
    "maps/a.png": b"new a",
    "lines/b.nc": b"new only",
    "run.json": b"new",
}


def shout(path, times, meanwhile=None):
    published("loud").write_bytes(path.read_bytes().upper() * times)
    if meanwhile:
        path.write_text(meanwhile)
    return {"times": times}


@pytest.fixture
def shouted(tmp_path):
    def run(content, *more):
        (tmp_path / "in").write_bytes(content)
        os.utime(tmp_path / "in", (0, 0))
        return cached(partial(shout, tmp_path / "in", *more), cache=Cache.at(tmp_path / "cache"))

    return run


def heard(handle):
    return (handle.entry.folder / "published/loud").read_bytes(), handle.entry.cached


def test_a_result_is_reused_only_for_the_same_content_settings_and_code(shouted, monkeypatch):
    calls = (b"a", 1), (b"b", 1), (b"a", 1), (b"a", 2)
    found = [heard(shouted(*call)) for call in calls]
    assert found == [(b"A", False), (b"B", False), (b"A", True), (b"AA", False)]
    monkeypatch.setattr(cache, "versions", lambda: {"code": "another"})
    assert heard(shouted(b"a", 1)) == (b"A", False)


@pytest.mark.parametrize("name", ["published/loud", "value/value.json", "manifest"])
@pytest.mark.parametrize("damage", [os.remove, lambda p: p.write_bytes(p.read_bytes()[:-1] + b"X")])
def test_a_damaged_entry_is_made_again(shouted, name, damage):
    damage(shouted(b"a", 1).entry.folder / name)
    again = shouted(b"a", 1)
    assert (heard(again), again.open()) == ((b"A", False), {"times": 1})


def test_a_published_file_is_not_kept_twice_and_an_edit_of_it_spoils_nothing(shouted, tmp_path):
    def published_and_pruned():
        handle = shouted(b"a", 3)
        (tmp_path / "loud").write_bytes(heard(handle)[0])
        with handle.cache.leased():  # a run that is still going
            handle.cache.note_published([handle.entry], tmp_path)
            handle.cache.prune(1e9)
            assert heard(handle)[0] == b"AAA"
        handle.cache.prune(1e9)
        assert b"AAA" not in contents(tmp_path / "cache").values()

    published_and_pruned()
    assert heard(shouted(b"a", 3)) == (b"AAA", True)
    published_and_pruned()
    (tmp_path / "loud").write_bytes(b"AAB")
    assert heard(shouted(b"a", 3)) == (b"AAA", False)


def lines_of(count):
    return xr.Dataset({"a": ("x", np.ones(count))}, {"east": ("x", np.arange(count))})


def doubled(lines):
    return 2 * lines


def test_steps_share_the_coordinates_that_they_leave_alone(tmp_path):
    store = Cache.at(tmp_path)
    last = cached(partial(doubled, cached(partial(lines_of, 10_000), cache=store)))
    assert store.prune(1e9) == pytest.approx(3 * 80_000, rel=0.02)
    xr.testing.assert_identical(last.open(), doubled(lines_of(10_000)))


def test_an_input_that_changes_under_a_task_is_not_cached(shouted, tmp_path):
    with pytest.raises(OSError, match="changed while"):
        shouted(b"a", 1, "ab")
    assert not list((tmp_path / "cache/stages").iterdir())


def test_the_cache_is_bounded_but_spares_running_runs_and_foreign_files(shouted, tmp_path):
    store = Cache.at(tmp_path / "cache")
    with store.leased():
        (tmp_path / "cache/stages/mine.txt").write_text("mine")
        handles = [shouted(b"a" * 10_000, times) for times in (1, 3, 2)]
        assert store.prune(0) > 60_000
    store.prune(25_000)
    assert [handle.entry.folder.exists() for handle in handles] == [False, False, True]
    assert store.prune(0) == 0
    assert list(contents(tmp_path / "cache/stages")) == ["mine.txt"]


def test_a_stored_value_comes_back_whole_and_runs_nothing(tmp_path):
    data = xr.Dataset({"a": ("x", [1.5, np.nan])}, {"x": ["é", "測線"]}, {"n": np.float32(2)})
    value = {1: (data, np.zeros((0, 3), int)), "lazy": storage.Lazy.of("first", ["second"])}
    storage.save(value, tmp_path / "v")
    again = storage.load(tmp_path / "v")
    xr.testing.assert_identical(again[1][0], data)
    assert (again[1][1].shape, list(again["lazy"])) == ((0, 3), ["first", ["second"]])
    again[1][0].a.values[0] = 7
    assert storage.load(tmp_path / "v")[1][0].a[0] == 1.5
    (tmp_path / "v/value.json").write_text('["os:system", ["exit 1"]]')
    with pytest.raises(TypeError, match="not one of"):
        storage.load(tmp_path / "v")


def staged(folder, files, group="ftg"):
    folder.mkdir(exist_ok=True)
    for number, content in enumerate(files.values()):
        (folder / str(number)).write_bytes(content)
    return {
        name: Output(folder / str(n), sha256(folder / str(n)), group)
        for n, name in enumerate(files)
    }


KILLED = """
import os, sys, json
from pathlib import Path
from geoproc.flows.runtime.publish import Output, publish

outputs = {n: Output(Path(path), *rest) for n, (path, *rest) in json.loads(sys.argv[1]).items()}
steps = "os.rename os.remove os.link os.symlink os.mkdir os.rmdir shutil.copyfile".split()
for line in sys.stdin:
    left, destination = line.rstrip().split(" ", 1)
    left = int(left)

    def audit(event, args):
        global left
        if event in steps:
            left -= 1
            if left < 0:
                os.kill(os.getpid(), 9)

    if not os.fork():
        sys.addaudithook(audit)
        publish(Path(destination), outputs, [])
        os._exit(0)
    print(os.wait()[1], flush=True)
"""


@pytest.mark.skipif(os.name != "posix", reason="it forks")
def test_a_kill_before_every_step_of_publishing_leaves_one_whole_run(tmp_path):
    old, new, seen = staged(tmp_path / "old", OLD), staged(tmp_path / "new", NEW), []
    words = [sys.executable, "-c", KILLED, json.dumps(new, default=str)]
    with subprocess.Popen(
        words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as killer:
        for step in count():
            out = tmp_path / f"out{step}"
            publish(out, old, [])
            print(step, out, file=killer.stdin, flush=True)
            status = int(killer.stdout.readline())
            seen.append([OLD, NEW].index(contents(out)))
            assert is_whole(out)
            assert publish(out, new, []) == []
            assert contents(out) == NEW
            assert not any(path.is_symlink() for path in out.rglob("*"))
            if status != signal.SIGKILL:
                break
    assert seen == sorted(seen)
    assert min(seen.count(0), seen.count(1)) > 5


def test_rivals_leave_one_whole_run(tmp_path):
    both = [staged(tmp_path / "old", OLD), staged(tmp_path / "new", NEW)] * 10
    with ThreadPoolExecutor(4) as pool:
        assert not any(pool.map(lambda outputs: publish(tmp_path / "out", outputs, []), both))
    assert contents(tmp_path / "out") in (OLD, NEW)


def test_files_that_geoproc_did_not_write_are_never_lost(tmp_path):
    out = tmp_path / "out"
    publish(out, staged(tmp_path / "old", OLD), [])
    mine = {
        "notes.txt": b"notes",
        "maps/gone.png": b"drawn on",
        "maps/a.png": b"drawn on too",
        "lines/b.nc": b"mine",
    }
    for name, content in mine.items():
        (out / name).parent.mkdir(exist_ok=True)
        (out / name).write_bytes(content)
    assert publish(out, staged(tmp_path / "new", NEW), []) == ["lines/b.nc.kept", "maps/a.png.kept"]
    assert contents(out) == mine | NEW | {
        "lines/b.nc.kept": b"mine",
        "maps/a.png.kept": b"drawn on too",
    }


def test_an_input_is_never_replaced_and_other_inputs_results_stay(tmp_path):
    out = tmp_path / "out"
    publish(out, staged(tmp_path / "a", {"a.las": b"a"}, "a.las"), [])
    publish(out, staged(tmp_path / "b", {"b.las": b"b"}, "b.las"), [])
    with pytest.raises(InputError, match="is an input"):
        publish(out, staged(tmp_path / "c", {"a.las": b"c"}, "a.las"), [out / "a.las"])
    assert contents(out) == {"a.las": b"a", "b.las": b"b"}


def test_a_file_system_without_links_still_gets_the_new_run(tmp_path, monkeypatch):
    def refuse(*args, **options):
        raise PermissionError

    monkeypatch.setattr(os, "symlink", refuse)
    for name, files in ("old", OLD), ("new", NEW):
        publish(tmp_path / "out", staged(tmp_path / name, files), [])
    assert contents(tmp_path / "out") == NEW


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", folder]
    if (
        not shutil.which("mount")
        or subprocess.run(mount, capture_output=True, check=False).returncode
    ):
        pytest.skip("a small file system cannot be mounted here")
    yield folder
    subprocess.run(["umount", folder], check=True)


def test_a_full_destination_keeps_the_earlier_run(tmp_path, small_disk):
    publish(small_disk, staged(tmp_path / "old", OLD), [])
    with pytest.raises(OSError, match="No space"):
        publish(small_disk, staged(tmp_path / "new", NEW | {"big": bytes(300_000)}), [])
    assert contents(small_disk) == OLD
    publish(small_disk, staged(tmp_path / "new", NEW), [])
    assert contents(small_disk) == NEW


def test_an_edit_in_one_destination_reaches_no_other(tmp_path):
    outputs, first, second = staged(tmp_path / "made", NEW), tmp_path / "1", tmp_path / "2"
    for destination in first, second:
        publish(destination, outputs, [])
    with (first / "grids.nc").open("r+b") as file:
        file.write(b"NEW")
    assert contents(second) == NEW
    with suppress(OSError):  # where files are copied, the edit does not reach the cache either
        publish(second, outputs, [])
    assert contents(second) == NEW


@pytest.mark.parametrize("full", ["draft", "file"])
def test_a_geotiff_that_fills_the_disk_is_an_error(tmp_path, small_disk, full):
    nodes = Nodes(*[np.arange(400.0)] * 2, np.ones((400, 400), bool))
    grids, context = nodes.dataset({"tzz": np.random.default_rng(0).random(400**2)}), copy_context()
    draft, folder = (small_disk, tmp_path) if full == "draft" else (tmp_path, small_disk)
    context.run(storage.scratch.set, draft)
    with pytest.raises(OSError, match="is the disk full"):
        context.run(ftg.write, grids, folder / "tzz.tif", "tzz")


def test_a_netcdf_file_that_fills_the_disk_is_an_error_and_the_next_is_written(
    tmp_path, small_disk
):
    nodes = Nodes(*[np.arange(400.0)] * 2, np.ones((400, 400), bool))
    grids = nodes.dataset({"tzz": np.random.default_rng(0).random(400**2)})
    with pytest.raises(OSError, match="is the disk full"):
        ftg.write(grids, small_disk / "a.nc")
    ftg.write(grids, tmp_path / "a.nc")
    np.testing.assert_array_equal(read_netcdf(tmp_path / "a.nc").tzz, grids.tzz)
