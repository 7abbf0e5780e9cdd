"""The cache and the destination, under damage, crashes, a full disk and rivals."""

import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
from geoproc.flows.runtime import cache
from geoproc.flows.runtime.cache import fingerprint, open_store, sha256
from geoproc.flows.runtime.publish import Output, is_whole, publish
from running import contents

from geoproc.errors import InputError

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


def shout(out, source, times):
    (out / "loud").write_bytes(source.path.read_bytes().upper() * times)
    return {"times": times}


def test_a_stage_is_reused_only_for_the_same_content_settings_and_code(tmp_path, monkeypatch):
    path = tmp_path / "in"
    with open_store(tmp_path / "cache", 1e9) as store:

        def run(content, times=1):
            path.write_bytes(content)
            os.utime(path, (0, 0))
            product = store.produce(shout, fingerprint(path), times)
            return (product.folder / "loud").read_bytes(), product.cached

        assert [run(b"a"), run(b"b"), run(b"a"), run(b"a", 2)] == [
            (b"A", False),
            (b"B", False),
            (b"A", True),
            (b"AA", False),
        ]
        monkeypatch.setattr(cache, "versions", lambda: {"code": "another"})
        assert run(b"a") == (b"A", False)


@pytest.mark.parametrize("name", ["loud", "manifest"])
@pytest.mark.parametrize(
    "damage",
    [
        os.remove,
        lambda path: path.write_bytes(
            path.read_bytes().replace(b"A", b"X").replace(b": 1", b": 2")
        ),
    ],
)
def test_a_damaged_entry_is_made_again(tmp_path, name, damage):
    (tmp_path / "in").write_bytes(b"a")
    with open_store(tmp_path / "cache", 1e9) as store:
        damage(store.produce(shout, fingerprint(tmp_path / "in"), 1).folder / name)
        again = store.produce(shout, fingerprint(tmp_path / "in"), 1)
    assert ((again.folder / "loud").read_bytes(), again.result, again.cached) == (
        b"A",
        {"times": 1},
        False,
    )


def test_an_input_that_changes_under_a_stage_is_not_cached(tmp_path):
    (tmp_path / "in").write_bytes(b"a")
    source = fingerprint(tmp_path / "in")
    (tmp_path / "in").write_bytes(b"ab")
    with (
        open_store(tmp_path / "cache", 1e9) as store,
        pytest.raises(OSError, match="changed while"),
    ):
        store.produce(shout, source, 1)
    assert not list((tmp_path / "cache/stages").iterdir())


def test_the_cache_is_bounded_but_spares_running_runs_and_foreign_files(tmp_path):
    (tmp_path / "in").write_bytes(b"a" * 10_000)
    with open_store(tmp_path / "cache", 25_000) as store:
        (tmp_path / "cache/stages/mine.txt").write_text("mine")
        products = [
            store.produce(shout, fingerprint(tmp_path / "in"), times) for times in (1, 3, 2)
        ]
        assert cache.clear(tmp_path / "cache") > 60_000
    assert [product.folder.exists() for product in products] == [False, False, True]
    assert cache.clear(tmp_path / "cache") == 0
    assert list(contents(tmp_path / "cache/stages")) == ["mine.txt"]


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
