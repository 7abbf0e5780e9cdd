"""Missing values that no header declares, and other things that logs and traces misstate."""

import lasio
import numpy as np
import obspy
import pytest
import segyio
from scipy import ndimage

from geoproc.io.logs.curves import Curve, is_measured
from geoproc.io.logs.reading import read_log
from geoproc.io.nulls import undeclared_nulls
from geoproc.io.segy import open_segy
from geoproc.io.waveform import read_waveforms

RNG = np.random.default_rng(0)
GAMMA = RNG.uniform(20, 130, 200).round(2)


@pytest.mark.parametrize("nulls", [[9999.25], [-32768], [1e10], [-8888, 65535], [-999.25, -1e6]])
def test_a_value_repeated_far_outside_the_rest_is_missing(nulls):
    values = np.r_[GAMMA, np.repeat(nulls, 4)]
    assert undeclared_nulls(values).tolist() == [False] * 200 + [True] * 4 * len(nulls)


@pytest.mark.parametrize(
    "values",
    [
        np.r_[GAMMA, 5000.1, 5003.2, 4998.0],  # spikes
        np.minimum(GAMMA, 100),  # clipped
        np.r_[np.zeros(50), GAMMA - 20],  # a sea and its coast
        np.repeat([0.0, 1, 500], 50),  # a flag
        np.r_[100 + GAMMA / 20, np.full(50, 300)],  # ties at a planned height
        np.minimum(10 ** RNG.uniform(0, 4, 300), 2000),  # a saturated resistivity
    ],
)
def test_real_values_are_not_missing(values):
    assert not undeclared_nulls(values).any()


def las(tmp_path, curve, words):
    head = f"~V\nVERS. 2.0 :\n~W\nNULL. -999.25 :\n~C\nDEPT.M :\n{curve} : a curve\n~A\n"
    (tmp_path / "a.las").write_text(head + "".join(f"{n} {w}\n" for n, w in enumerate(words)))
    return read_log(tmp_path / "a.las")


@pytest.mark.parametrize("null", ["(null)", "<NULL>", "[NoData]", "9999.25", "-32768", "1e10"])
def test_a_logs_nulls(tmp_path, null):
    log = las(tmp_path, "GR.API", [null] * 40 + list(GAMMA))
    np.testing.assert_array_equal(log.curves[0].values, np.r_[[np.nan] * 40, GAMMA])
    assert null[-1] in ")>]" or "40 times" in log.repairs[0]


@pytest.mark.parametrize(
    ("line", "name", "unit"),
    [
        ("Nat. Gamma.API", "Nat. Gamma", "API"),
        ("Form. Res..OHM-M", "Form. Res.", "OHM-M"),
        ("Cond..MS/M", "Cond.", "MS/M"),
        ("RES.OHM.M", "RES", "OHM.M"),
        ("CAL..1IN", "CAL", ".1IN"),
        ("GR.  45.310.01", "GR", ""),
    ],
)
def test_dots_in_a_curves_name(tmp_path, line, name, unit):
    log = las(tmp_path, line, GAMMA)
    assert log.curves[0][:2] == (name, unit)
    added = lasio.read(log.extended([Curve(f"{name}_FILT", "API", GAMMA)]).decode()).curves[-1]
    assert added.mnemonic.endswith("_FILT")
    assert added.unit == "API"


@pytest.mark.parametrize(
    ("unit", "turn", "start"),
    [("DEG", 360, 0), ("", 360, 0), ("deg", 360, -180), ("rad", 2 * np.pi, 0)],
)
def test_an_angle_that_passes_north_is_not_filtered(unit, turn, start):
    wander = RNG.normal(0, turn / 100, 300)
    assert not is_measured(Curve("P1", unit, wander % turn + start))
    assert is_measured(Curve("DEVI", unit, wander + turn / 8))


def counts():
    trace = obspy.Trace(RNG.integers(4900, 5100, 6000).astype("i4"), {"sampling_rate": 100})
    trace.data[4000:4003] = 9000, 15000, 8000
    return trace


@pytest.mark.parametrize("null", [-(2**31), 2**31 - 1, -99999])
def test_a_filled_gap_is_a_gap(tmp_path, null):
    trace = counts()
    trace.data[1000:1300] = null
    trace.write(str(tmp_path / "a"), format="MSEED", encoding="INT32")
    found = read_waveforms(tmp_path / "a")
    assert [(len(t), t.data.max() == 15000) for t in found.stream] == [(1000, False), (4700, True)]
    assert "300 in all" in found.warnings[0]


def test_records_out_of_order_are_one_trace(tmp_path):
    trace = counts()
    trace.write(str(tmp_path / "a"), format="MSEED", reclen=512)
    records = np.fromfile(tmp_path / "a", "u1").reshape(-1, 512)
    RNG.permutation(records).tofile(tmp_path / "a")
    (found,) = read_waveforms(tmp_path / "a").stream
    np.testing.assert_array_equal(found.data, trace.data)


def section(smooth):
    return ndimage.gaussian_filter1d(RNG.normal(0, 50, (30, 200)), smooth).astype("f4")


@pytest.mark.parametrize("smooth", [0.1, 2])
@pytest.mark.parametrize(("true", "said"), [(5, 1), (1, 5), (1, 1), (5, 5)])
def test_floats_are_known_by_their_bits(tmp_path, true, said, smooth):
    path, traces = tmp_path / "a.sgy", section(smooth)
    segyio.tools.from_array2D(path, traces.copy(), format=true)
    data = bytearray(path.read_bytes())
    data[3225] = said
    path.write_bytes(data)
    segy = open_segy(path)
    np.testing.assert_allclose(segy.read(0, 30), traces, rtol=1e-5)
    assert bool(segy.warnings) == (true != said)


def test_a_sections_nulls_are_not_data_and_are_written_back(tmp_path):
    traces = section(2)
    traces[3, :50] = -999.25
    segyio.tools.from_array2D(tmp_path / "a.sgy", traces, format=5)
    segy = open_segy(tmp_path / "a.sgy")
    np.testing.assert_array_equal(np.isnan(segy.read(0, 30)), traces == -999.25)
    segy.write(tmp_path / "b.sgy", [np.ones((30, 200))])
    with segyio.open(tmp_path / "b.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], np.where(traces == -999.25, traces, 1))
