"""The seismic and log pipelines."""

import shutil

import lasio
import numpy as np
import obspy
import pytest
from geoproc.flows.logs import stages
from geoproc.flows.seismic import records, sections
from oracles import rms
from PIL import Image
from running import DATA, command, contents, direct, record

from geoproc import filters
from geoproc.errors import InputError
from geoproc.io.segy import open_segy
from geoproc.seismic import records as windows
from geoproc.synthetic import signals


@pytest.fixture
def no_pictures(monkeypatch, tmp_path):
    monkeypatch.setenv("GEOPROC_CACHE", str(tmp_path / "cache"))
    for module in stages, records, sections:
        monkeypatch.setattr(module, "save", lambda path, *args: Image.new("RGB", (8, 8)).save(path))


def write_log(path, depth, **curves):
    log = lasio.LASFile()
    log.append_curve("DEPT", depth, unit="m")
    for name, values in curves.items():
        log.append_curve(name, values, unit="ohm.m" if name == "RT" else "mV")
    log.write(str(path), version=2)
    return path


@pytest.mark.parametrize("method", filters.METHODS)
def test_every_method_serves_both_flows(tmp_path, no_pictures, method):
    direct(
        "seismic",
        [DATA / "section.sgy", DATA / "earthquake.mseed"],
        tmp_path / "s",
        f"filter.method={method}",
    )
    clean, noisy = signals.section(30, 300)
    assert rms(open_segy(tmp_path / "s/section.sgy").read(0, 30) - clean) < 1.15 * rms(
        noisy - clean
    )
    quake = signals.earthquake()[0]
    assert rms(obspy.read(tmp_path / "s/earthquake.mseed")[0].data / 1e5 - quake) < 0.013
    direct("logs", [DATA / "well.las"], tmp_path / "l", f"filter.method={method}", "logs.curves=gr")
    log, truth = lasio.read(tmp_path / "l/well.las"), 110 + signals.sp_log(800)[0]
    assert rms(log["GR_FILT"] - truth) < rms(log["GR"] - truth)
    assert (tmp_path / "l/well.las.beds.csv").exists() == (method == "neighbours")
    assert ("GR_FILT_SIGMA" in log.curves) == (method in list(filters.METHODS)[:7])


def test_batches_change_no_result(tmp_path, no_pictures, monkeypatch):
    changes = (
        "deconvolution.method=minimum-variance",
        f"deconvolution.wavelet={DATA / 'wavelet.txt'}",
    )
    inputs = [DATA / "section.sgy", DATA / "earthquake.mseed"]
    direct("seismic", inputs, tmp_path / "a", *changes)
    monkeypatch.setattr(sections, "BATCH", 3000)
    monkeypatch.setattr(sections, "_pilot", lambda segy: segy.spread(1000))
    monkeypatch.setattr(windows, "WINDOW", 3000)
    direct("seismic", inputs, tmp_path / "b", *changes)
    for name in (
        "section.sgy",
        "section.reflectivity.sgy",
        "section.reflectivity-variance.sgy",
        "earthquake.mseed",
    ):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    found = open_segy(tmp_path / "a/section.reflectivity.sgy").read(0, 30)
    assert np.corrcoef(found.ravel(), signals.reflectivity(30, 300).ravel())[0, 1] > 0.65


def test_the_windows_of_a_long_record_leave_no_seam(tmp_path, no_pictures, monkeypatch):
    rng, time = np.random.default_rng(0), np.arange(12_000)
    clean = np.sin(time / 7) + np.sin(time / 11)
    obspy.Trace(clean + rng.normal(0, 0.3, len(time))).write(tmp_path / "hum.mseed")
    monkeypatch.setattr(windows, "WINDOW", 1000)
    monkeypatch.setattr(windows, "_MARGIN", 500)
    direct("seismic", [tmp_path / "hum.mseed"], tmp_path / "out")
    error = obspy.read(tmp_path / "out/hum.mseed")[0].data - clean
    steps = np.diff(error)
    assert rms(error) < 0.15
    assert rms(steps[999::1000]) < 2 * rms(steps)


def test_nulls_gaps_depth_order_and_resistivity(tmp_path):
    rng, depth = (
        np.random.default_rng(0),
        500 - np.cumsum(np.tile([0.1, 0.11, 0.09, 0.1, 0.0], 120)),
    )
    level = np.where(np.arange(600) < 300, 0.0, 3.0)
    sp, rt = level + rng.normal(0, 1, 600), 10 ** (level + rng.normal(0, 0.1, 600))
    sp[280:320] = sp[50] = np.nan
    direct("logs", [write_log(tmp_path / "w.las", depth, SP=sp, RT=rt)], tmp_path / "out")
    log = lasio.read(tmp_path / "out/w.las")
    np.testing.assert_array_equal(np.isnan(log["SP_FILT"]), np.isnan(sp))
    assert np.nanmax(np.abs(log["SP_FILT"] - level)) < 0.8
    assert np.abs(np.log10(log["RT_FILT"]) - level).max() < 0.25
    assert np.median(log["RT_FILT_SIGMA"][320:]) > 100 * np.median(log["RT_FILT_SIGMA"][:280])


def test_one_bad_file_fails_the_run_but_not_the_others(tmp_path):
    for folder in "north", "south":
        (tmp_path / folder).mkdir()
        write_log(
            tmp_path / folder / "w.las",
            np.arange(40.0),
            SP=np.sin(np.arange(40)) + len(folder) + (folder == "south"),
        )
    (tmp_path / "bad.las").write_text("~Version\n")
    done = command(
        "logs",
        tmp_path / "bad.las",
        *tmp_path.glob("*/w.las"),
        "--out",
        tmp_path / "out",
        "--direct",
    )
    assert (done.returncode, record(tmp_path / "out")["status"]) == (1, "failed")
    assert "bad.las has no rows of data" in done.stderr
    assert [
        round(lasio.read(tmp_path / "out" / folder / "w.las")["SP_FILT"].mean())
        for folder in ("north", "south")
    ] == [5, 6]


def test_an_input_is_never_overwritten(tmp_path):
    shutil.copy(DATA / "well.las", tmp_path)
    with pytest.raises(InputError, match="is an input"):
        direct("logs", [tmp_path / "well.las"], tmp_path)
    assert contents(tmp_path) == {"well.las": (DATA / "well.las").read_bytes()}
