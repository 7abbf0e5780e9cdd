"""The default filter of logs, and its table of beds."""

import numpy as np
import pytest
import xarray as xr
from layers import bedded_log
from oracles import rms
from scipy import ndimage

from geoproc import logs

NAMES = ("GR", "SP", "RHOB")


def as_log(**curves):
    depth = 0.5 * np.arange(len(next(iter(curves.values()))))
    return xr.Dataset({k: ("row", v) for k, v in curves.items()}, {"index": ("row", depth)})


@pytest.fixture(scope="module")
def well():
    """SP is two samples off depth, GR has a spike, and the hole is washed out at one place."""
    starts, clean, noisy = bedded_log()
    clean[1], noisy[1] = np.roll(clean[1], 2), np.roll(noisy[1], 2)
    noisy[0, 777] += 150
    hole = np.where(np.abs(np.arange(clean.shape[1]) - 420) < 20, 11.0, 8.5)
    log = as_log(**dict(zip(NAMES, noisy, strict=True)), CALI=hole)
    return starts, clean, noisy, logs.smooth(log, curves=NAMES)


@pytest.mark.parametrize("curve", range(3))
def test_shared_beds_beat_any_moving_average_with_an_honest_sigma(well, curve):
    _, clean, noisy, found = well
    best = min(rms(ndimage.uniform_filter1d(noisy[curve], w) - clean[curve]) for w in range(1, 31))
    error = rms(found[f"{NAMES[curve]}_FILT"].values - clean[curve])
    assert error < 0.65 * best
    assert error / rms(found[f"{NAMES[curve]}_FILT_SIGMA"].values) == pytest.approx(1, abs=0.3)


def test_the_table_has_the_true_beds(well):
    starts, clean, _, found = well
    table = logs.beds(found)
    apart = np.abs(2 * table.top.values[1:, None] + 0.5 - starts)
    assert (apart.min(0) <= 2).mean() > 0.85
    assert (apart.min(1) <= 2).mean() > 0.9
    np.testing.assert_array_equal(table.top[1:], table.base[:-1])
    assert (table.top_chance[1:] > 0.5).all()
    truth = [clean[0, found.bed_of_row.values == bed].mean() for bed in range(table.sizes["bed"])]
    assert (np.abs(table.GR - truth) < 2 * table.GR_SIGMA).mean() > 0.85


def test_spikes_and_washouts_are_flagged(well):
    _, clean, _, found = well
    assert list(np.flatnonzero(found.GR_SPIKE)) == [777]
    assert "SP_SPIKE" not in found
    assert found.GR_FILT[777] == pytest.approx(clean[0, 777], abs=15)
    assert list(np.flatnonzero(found.WASHOUT)) == list(range(401, 440))


def test_thin_beds_grading_texture_and_a_widely_blurred_boundary_are_kept():
    rng, clean = np.random.default_rng(0), np.zeros(1500)
    clean[200:205], clean[400:600], clean[1300:] = 10, np.linspace(12, 2, 200), 20
    clean[800:950] = 4 * np.sin(np.arange(150) / 1.5) * rng.uniform(0.5, 1, 150)
    clean = ndimage.gaussian_filter1d(clean, 1)
    clean[1200:] = ndimage.gaussian_filter1d(clean[1200:], 4)
    noise = ndimage.gaussian_filter1d(rng.normal(0, 1, 1500), 1.5)
    found = logs.smooth(as_log(GR=clean + noise))
    error, tops = found.GR_FILT.values - clean, 2 * logs.beds(found).top.values
    assert max(rms(error[195:210]), rms(error[810:940])) < 2 * rms(noise)
    assert rms(error[410:590]) < 0.6 * rms(noise)
    assert [(np.abs(tops - at) < reach).sum() for at, reach in ((202, 5), (1300, 30))] == [2, 1]


@pytest.mark.slow
def test_walakpa_keeps_its_gas_sand(field_data):
    log = logs.read(field_data / "las/npra_walakpa1.las")
    log = log.isel(row=(log["index"] > 1700) & (log["index"] < 2500))
    found = logs.smooth(log, curves=["GR", "SP", "ILD"])
    sand = ((log["index"] > 2073) & (log["index"] < 2085)).values
    assert found.ILD_FILT[sand].mean() == pytest.approx(float(log.ILD[sand].mean()), rel=0.03)
    tops = logs.beds(found).top.values
    assert max(np.abs(tops - 2070).min(), np.abs(tops - 2088).min()) < 1.5
