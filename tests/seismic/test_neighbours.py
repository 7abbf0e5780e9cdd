"""The default filter of sections, and the geometry that it follows."""

import numpy as np
import pytest
import xarray as xr
from layers import band_noise, faulted, ricker
from oracles import rms

from geoproc import seismic
from geoproc.errors import InputError
from geoproc.models.wavenumbers import leakage
from geoproc.seismic import api, geometry
from geoproc.synthetic.signals import section


def smoothed(traces, options=None, **headers):
    coords = {name: ("trace", values) for name, values in headers.items()}
    data = xr.Dataset({"amplitude": (("trace", "time"), traces)}, coords)
    return seismic.smooth(data, **options or {})


def left(clean, noise, options=None, **headers):
    return rms(smoothed(clean + noise, options, **headers).filtered.values - clean) / rms(noise)


def test_noise_in_the_band_goes_and_a_fault_stays():
    clean = faulted()
    noise = 0.7 * rms(clean) * band_noise(clean.shape)
    assert left(clean, noise) < 0.4 < 0.9 < left(clean, noise, {"method": "smoother"})
    found = smoothed(clean + noise).filtered.values
    throw, kept = (values[152] - values[147] for values in (clean, found))
    assert kept @ throw / (throw @ throw) > 0.75
    assert left(clean, 1e-3 * noise) * rms(1e-3 * noise) < 0.01 * rms(clean)


def test_crossing_dips_keep_their_amplitudes():
    trace, time = np.ogrid[:96, :400]
    events = [ricker(time - 200 - dip * (trace - 48)) for dip in (-1.5, 0, 2)]
    clean = np.tensordot([1, 0.5, -2], events, 1)
    found = smoothed(clean + 0.15 * band_noise(clean.shape)).filtered.values
    sizes = np.linalg.lstsq(np.reshape(events, (3, -1)).T, found.ravel())[0]
    np.testing.assert_allclose(sizes, [1, 0.5, -2], rtol=0.1)


def test_noise_is_followed_in_time_and_place():
    clean = faulted()
    noise = rms(clean) * band_noise(clean.shape)
    noise[:200] *= 0.05
    noise[:, :350] *= 0.05
    error = smoothed(clean + noise).filtered.values - clean
    assert rms(error[230:, 400:]) < 0.4 * rms(noise[230:, 400:])
    assert rms(error[:120, 400:]) < rms(noise[:120, 400:])


def test_traces_that_share_nothing_are_smoothed_alone():
    traces = np.array([section(1, 400, seed)[1][0] for seed in range(0, 96, 2)])
    alone = smoothed(traces, {"method": "smoother"}).filtered
    assert rms((smoothed(traces).filtered - alone).values) < 0.02 * rms(traces)


def volume(side):
    inline, crossline, time = np.ogrid[:side, :side, :128]
    clean = sum(ricker(time - at - 0.4 * inline + 0.3 * crossline) for at in (30, 55, 70, 100))
    places = dict(
        zip(("inline", "crossline"), np.indices((side, side)).reshape(2, -1), strict=True)
    )
    return clean.reshape(side**2, -1), places


@pytest.mark.slow
def test_a_volume_gains_from_both_directions_in_any_order_and_with_holes():
    clean, places = volume(24)
    noise = rms(clean) * band_noise(clean.shape)
    assert left(clean, noise, **places) < 0.85 * left(clean, noise, {"geometry": "line"})
    some = np.random.default_rng(0).permutation(len(clean))[:550]
    assert left(clean[some], noise[some], **{k: v[some] for k, v in places.items()}) < 0.4


@pytest.mark.parametrize("kind", ["line", "volume"])
@pytest.mark.slow
def test_blocks_leave_no_seam(monkeypatch, kind):
    clean, places = volume(60) if kind == "volume" else (faulted(400, 128), {})
    noisy = clean + rms(clean) * band_noise(clean.shape)
    whole = smoothed(noisy, **places).filtered
    monkeypatch.setattr(api, "BATCH", 64 * 128)
    monkeypatch.setattr(geometry, "_VOLUME_BLOCK", 1)
    change = (smoothed(noisy, **places).filtered - whole).values
    assert np.sqrt((change**2).mean(1)).max() < 0.01 * rms(clean)


@pytest.mark.slow
def test_gathers_are_never_mixed():
    noisy, headers = section(60, 300)[1], {"record": np.arange(60) // 20}
    found = smoothed(noisy, **headers)
    noisy[20:40] *= -1
    assert found.geometry == "3 gathers"
    np.testing.assert_allclose(smoothed(noisy, **headers).filtered[:20], found.filtered[:20])


TRACE = np.arange(48)


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({}, "a 2-D line"),
        ({"cdp": TRACE + 7, "record": TRACE // 4}, "a 2-D line"),
        ({"cdp": TRACE // 12, "offset": TRACE % 12}, "4 gathers"),
        ({"cdp": TRACE % 24 + TRACE // 24, "record": TRACE // 24}, "2 gathers"),
        ({"inline": 100 + 2 * (TRACE // 8), "crossline": TRACE % 8}, "a 3-D volume of 6 × 8"),
        ({"inline": TRACE // 24, "crossline": TRACE // 8 % 3, "offset": TRACE % 8}, "6 gathers"),
    ],
)
def test_the_geometry_comes_from_the_headers(headers, expected):
    blank = dict.fromkeys(geometry.HEADERS, 0 * TRACE)
    assert str(geometry.find_geometry(blank | headers)) == expected
    with pytest.raises(InputError, match=r"seismic\.inline_byte"):
        geometry.find_geometry(blank, "volume")


def test_leakage_measures_the_signal_in_the_removed_part():
    clean = faulted()
    noise = 0.5 * rms(clean) * band_noise(clean.shape)
    assert leakage(clean, noise) < 0.01
    assert leakage(clean, noise + 0.3 * clean) == pytest.approx(0.09, abs=0.02)


@pytest.mark.parametrize("name", ["npra_31_81_stack_ibm.sgy", "f3_crop_ieee.sgy"])
@pytest.mark.slow
def test_real_stacks_lose_noise_and_no_reflectors(field_data, name):
    found = seismic.smooth(seismic.read(field_data / "segy" / name))
    assert rms(found.removed.values) > 0.05 * rms(found.amplitude.values)
    assert leakage(found.filtered.values, found.removed.values) < 0.01
