"""The parts of the service that need no server."""

import json
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from geoproc.flows.config import changed, load_config
from geoproc.flows.runtime import cache
from geoproc.flows.runtime.comparison import compare
from geoproc.flows.service.runs import artifacts, destinations
from geoproc.flows.service.state.notices import Notices
from geoproc.flows.service.state.register import Listing
from geoproc.flows.service.watch import deliveries, stamps
from geoproc.flows.settings import LogSettings, Notify
from running import DATA, command, direct, free_port
from serving import receiver

from geoproc.errors import InputError


@pytest.fixture
def inbox(tmp_path):
    for name in (
        *("one.xyz", "two.dat", "two.dfn", "block/a.xyz", "block/b.xyz", "block/readme.txt"),
        *("block/raw/c.xyz", "2026/north/a.xyz", "2026/south/a.xyz", "papers/contract.pdf"),
    ):
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "in" / name).write_text("1")
    (tmp_path / "in/empty").mkdir()
    return tmp_path / "in"


def found_in(inbox):
    return {each.folder: each for each in deliveries.deliveries([inbox], inbox.parent / "out")}


def test_nothing_in_a_folder_is_passed_over_without_a_word(inbox):
    found = found_in(inbox)
    assert list(found) == ["one.xyz", "two.dat", "2026/north", "2026/south", "block", "papers"]
    assert [file.name for file in found["block"].files] == ["a.xyz", "b.xyz"]
    assert "the folder raw in block was not read" in found["block"].warnings[0]
    with pytest.raises(InputError, match="no data file"):
        deliveries.expanded(found["papers"].inputs)
    with pytest.raises(InputError, match="must not be"):
        list(deliveries.deliveries([inbox], inbox))


def test_an_unreadable_folder_fails_alone(inbox, monkeypatch):
    def scandir(path, real=os.scandir):  # since root may read anything
        if Path(path).name == "2026":
            raise PermissionError(13, "Permission denied", str(path))
        return real(path)

    monkeypatch.setattr(os, "scandir", scandir)
    found = found_in(inbox)
    assert {"2026", "block"} <= found.keys()
    with pytest.raises(InputError, match="2026 may not be read"):
        deliveries.expanded(found["2026"].inputs)


def test_a_delivery_that_is_still_growing_waits(inbox, monkeypatch):
    block = found_in(inbox)["block"]
    assert deliveries.wait_until_whole(block, 0.05)
    monkeypatch.setattr(deliveries.time, "sleep", lambda seconds: block.files[1].write_text("more"))
    assert not deliveries.wait_until_whole(block, 600)
    (inbox / "block/d.xyz.part").touch()
    assert deliveries.unsettled(found_in(inbox)["block"], 0)


def test_a_rerun_keeps_a_delivery_whole_and_in_its_own_folder(inbox, tmp_path):
    def folders(*inputs, own=(inbox,), shared=True):
        found = destinations.resolve(
            [inbox / name for name in inputs], tmp_path / "out", own, [inbox], shared
        )
        return {each.folder: len(each.files) for each in found}

    assert folders("block") == folders("block/a.xyz", "block/b.xyz") == {"block": 2}
    assert folders("one.xyz") | folders("two.dat") == {"one.xyz": 1, "two.dat": 1}
    assert folders("2026") == {"2026/north": 1, "2026/south": 1}
    assert folders("block", own=(), shared=False) == {"block": 2}
    others = folders("block/a.xyz") | folders(tmp_path / "a.xyz") | folders(tmp_path / "one.xyz")
    assert len(others) == 3
    assert not others.keys() & {"", *found_in(inbox)}
    assert folders(tmp_path / "a.xyz", own=(), shared=False) == {"": 1}
    (tmp_path / "out").mkdir()
    (tmp_path / "out/run.json").write_text(
        json.dumps({"inputs": [{"path": str(tmp_path / "a.xyz")}]})
    )
    assert folders(tmp_path / "a.xyz", own=(), shared=False) == {"": 1}
    assert "" not in folders(tmp_path / "b.xyz", own=(), shared=False)


def test_the_folder_of_other_settings_is_safe_and_its_own():
    usual = load_config().of("ftg")
    others = [
        changed(usual, [change])
        for change in ("run.workers=1", "maps.title=../a", "maps.title=..\\a")
    ]
    names = [destinations.variant(other, usual) for other in others]
    assert names[0] == ""
    assert names[1] != names[2]
    assert not set("/\\") & set("".join(names))
    with pytest.raises(InputError, match=r"grid\.cell"):
        changed(usual, ["grid.cel=5"])


def test_an_idle_tick_reads_no_delivery_and_a_change_is_seen(tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    shutil.copy(DATA / "well.las", tmp_path / "in")
    out, settings = tmp_path / "out", changed(LogSettings(), ["filter.method=kalman"])
    direct("logs", [tmp_path / "in/well.las"], out / "well.las", "filter.method=kalman")

    def pending(settings=settings):
        return stamps.Stamps(out).changed(list(found_in(tmp_path / "in").values()), settings)

    def remember():
        ((delivery, stamp),), kept = pending(), stamps.Stamps(out)
        assert stamps.is_done(delivery, out / "well.las", settings)
        kept.note(delivery, stamp, "done")
        kept.save()

    remember()
    with monkeypatch.context() as patch:
        patch.setattr(cache.hashlib, "file_digest", None)
        assert (len(pending()), len(pending(LogSettings()))) == (0, 1)
    (tmp_path / "in/well.las").touch()
    remember()
    (out / "well.las/well.las").write_text("damaged")
    ((delivery, _),) = pending()
    assert not stamps.is_done(delivery, out / "well.las", settings)


def test_bad_input_is_not_tried_again_and_a_crash_ever_less_often(inbox):
    kept, found = stamps.Stamps(inbox.parent / "out"), list(found_in(inbox).values())[:2]
    tried = {"one.xyz": [], "two.dat": []}
    for tick in range(20):
        for delivery, stamp in kept.changed(found, LogSettings()):
            tried[delivery.folder].append(tick)
            kept.note(delivery, stamp, "refused" if delivery.folder == "one.xyz" else "failed")
    assert tried == {"one.xyz": [0], "two.dat": [0, 1, 2, 4, 7, 12]}


def test_a_notice_waits_for_its_receiver_and_goes_once(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    entry = Listing(job="j", destination=tmp_path, delivery="a", inputs=[tmp_path], state="done")
    with receiver() as (port, taken):
        urls = [f"json://127.0.0.1:{each}" for each in (free_port(), port)]
        notices = Notices(Notify(urls=urls, on=["warnings"]))
        notices.tell(entry)
        notices.tell(entry.model_copy(update={"warnings": ["no CRS"]}))
        for _ in range(2):
            notices.send()
    assert [notice["title"] for notice in taken] == ["j: New results for a, with warnings"]
    assert "Warning: no CRS" in taken[0]["message"]
    assert len(list(tmp_path.glob("geoproc/outbox/*"))) == 1
    with pytest.raises(InputError, match="entry 1"):
        Notices(Notify(urls=["nonsense"]))


def test_a_failed_progress_update_stops_nothing(monkeypatch):
    told = []

    def update(bar, percent):
        told.append(percent)
        time.sleep(0.01)
        raise ConnectionError

    monkeypatch.setattr(artifacts, "create_progress_artifact", lambda *words: "bar")
    monkeypatch.setattr(artifacts, "update_progress_artifact", update)
    with artifacts.progress_bar("a") as progress:
        progress(0.5, "half")
        progress(1.0, "done")
    assert told == [50, 100]


def test_a_comparison_maps_a_known_change_across_other_nodes(tmp_path):
    release = Path(__file__).parents[1] / "release"
    for name in "a", "b":
        (tmp_path / name).mkdir()
        shutil.copy(release / "run.json", tmp_path / name)
    shutil.copy(release / "harmonic.nc", tmp_path / "a")
    grids, record = (
        xr.load_dataset(release / "harmonic.nc"),
        json.loads((release / "run.json").read_text()),
    )
    slope = (grids.easting - grids.easting.mean()) / 1000
    grids["tzz"].values += slope.values
    grids.isel(easting=slice(1, None)).to_netcdf(tmp_path / "b/harmonic.nc")
    record["settings"]["maps"]["title"] = "<script>"
    (tmp_path / "b/run.json").write_text(json.dumps(record))
    done = command("compare", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "out")
    assert done.stdout.startswith(
        "maps.title: None in A, <script> in B\nIn harmonic.nc, Tzz differs"
    )
    change = xr.load_dataset(tmp_path / "out/difference.nc")
    assert np.nanstd(change.tzz - slope) < 1e-6
    assert np.nanmax(np.abs(change.txx)) < 1e-6
    assert np.nanmax(np.abs(change.tzz_in_sigmas * grids.tzz_sigma - change.tzz)) < 1e-6
    assert "<script>" not in (tmp_path / "out/comparison.html").read_text()
    with pytest.raises(InputError, match=r"no run\.json"):
        compare(tmp_path, tmp_path / "b", tmp_path / "out")
