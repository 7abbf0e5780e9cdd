"""SEG-Y and waveform files, checked with segyio and obspy."""

import numpy as np
import obspy
import pytest
import segyio
from running import direct

from geoproc.errors import InputError
from geoproc.io.segy import open_segy
from geoproc.io.segy.traces import from_ibm, to_ibm
from geoproc.io.waveform import read_waveforms
from geoproc.synthetic import signals

TRACES = np.round(3000 * signals.section(6, 120)[1])
TRACES[2], TRACES[:, :15] = 0, 0


def segy(path, code=5, endian="big", extended=0):
    spec = segyio.spec()
    spec.samples, spec.format, spec.tracecount = np.arange(120) * 4, code, 6
    spec.endian, spec.ext_headers = endian, extended
    with segyio.create(path, spec) as file:
        file.trace = TRACES.astype(file.dtype)
        for i in range(6):
            file.header[i] = {115: 120, 117: 4000, 181: 77 * i, 233: 12345, 29: 1}
        file.bin.update(hdt=4000)
    return path


def patched(path, changes):
    data = bytearray(path.read_bytes())
    for offset, value in changes.items():
        data[offset : offset + len(value)] = value
    path.write_bytes(data)
    return path


def rewritten(path, scale=1.0):
    found, out = open_segy(path), path.with_name("out.sgy")
    np.testing.assert_array_equal(found.read(0, 99), TRACES)
    repairs = found.write(out, [scale * TRACES[:4], scale * TRACES[4:]])
    with segyio.open(out, ignore_geometry=True, endian=found.order) as file:
        np.testing.assert_allclose(file.trace.raw[:], scale * TRACES, rtol=1e-6)
        assert segyio.tools.dt(file, 1) == 4000
    return repairs, out.read_bytes()


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6])
def test_only_samples_and_an_integer_format_code_change(tmp_path, code, endian):
    before = segy(tmp_path / "in.sgy", code, endian).read_bytes()
    repairs, after = rewritten(tmp_path / "in.sgy", 100.001)
    assert (
        len(repairs)
        == sum(a != b for a, b in zip(before[:3600], after, strict=False))
        == (code in (2, 3))
    )
    headers = [np.frombuffer(data[3600:], "u1").reshape(6, -1)[:, :240] for data in (before, after)]
    np.testing.assert_array_equal(*headers)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {3600 + 720 * i + 114: b"\x01\xce" for i in range(6)},
            "trace headers' sample count from 462 to 120",
        ),
        ({3220: b"\x01\xce"}, "binary header's sample count from 462 to 120"),
        ({3220: b"\x01\x2c"}, "binary header's sample count from 300 to 120"),
        ({3216: b"\0\0"}, "binary header's sample interval from 0 to 4000"),
        ({3600 + 116: b"\x07\xd0"}, "trace headers' sample interval from 2000 to 4000"),
    ],
)
def test_headers_that_disagree_get_the_smallest_repair(tmp_path, changes, words):
    clean = segy(tmp_path / "in.sgy").read_bytes()
    (repair,), after = rewritten(patched(tmp_path / "in.sgy", changes))
    assert words in repair
    assert after == clean


def test_an_open_count_of_extended_headers(tmp_path):
    path = patched(
        segy(tmp_path / "in.sgy", extended=2),
        {3504: b"\xff\xff", 6800: "((SEG: EndText))".encode("cp037")},
    )
    assert rewritten(path)[0] == [
        "changed the binary header's count of extended headers from -1 to 2"
    ]


def test_ibm_floats_normalised_or_not():
    assert from_ibm(np.array([0xC276A000, 0x41100000, 0x42010000, 0x44000100], "u4")).tolist() == [
        -118.625,
        1,
        1,
        1,
    ]
    assert to_ibm(np.array([-118.625, 1, 0])).tolist() == [0xC276A000, 0x41100000, 0]


def test_a_cut_off_file_is_refused(tmp_path):
    path = segy(tmp_path / "in.sgy")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut off"):
        open_segy(path)


def test_dead_muted_and_auxiliary_samples_are_left_alone(tmp_path):
    path = patched(segy(tmp_path / "in.sgy", 5), {3600 + 28: b"\0\x06"})
    direct("seismic", [path], tmp_path / "out", "deconvolution.method=minimum-variance")
    with segyio.open(tmp_path / "out/in.sgy", ignore_geometry=True) as file:
        after = file.trace.raw[:]
    np.testing.assert_array_equal(after == 0, TRACES == 0)
    np.testing.assert_array_equal(after[0], TRACES[0])
    assert np.abs(after - TRACES)[3].max() > 10
    assert not open_segy(tmp_path / "out/in.reflectivity.sgy").read(0, 6)[TRACES == 0].any()


def test_gaps_offsets_integers_and_brackets(tmp_path):
    clean, noisy = (500 * part for part in signals.earthquake(noise=0.004))
    offsets, spans = (2**27, -400), (slice(0, 5000), slice(5500, None))
    parts = [
        obspy.Trace(
            np.round(noisy[span] + offset).astype("i4"),
            {"delta": 0.01, "starttime": span.start / 100},
        )
        for span, offset in zip(spans, offsets, strict=True)
    ]
    obspy.Stream(parts).write(str(tmp_path / "a[1].mseed"), "MSEED", encoding="STEIM2")
    direct("seismic", [tmp_path / "a[1].mseed"], tmp_path / "out")
    with (tmp_path / "out/a[1].mseed").open("rb") as file:
        found = obspy.read(file)
    for trace, part, span, offset in zip(found, parts, spans, offsets, strict=True):
        error = trace.data - offset - clean[span]
        assert trace.stats.starttime == part.stats.starttime
        assert error.std() < 1.7
        assert np.abs(error).max() < 9


@pytest.mark.parametrize("order", ["<", ">"])
def test_sac_keeps_its_byte_order_and_header(tmp_path, order):
    trace = obspy.Trace(
        np.arange(50, dtype="f4"), {"station": "ABC", "calib": 2.5, "sac": {"evla": 61.3}}
    )
    trace.write(str(tmp_path / "a.sac"), "SAC", byteorder=order)
    read_waveforms(tmp_path / "a.sac").write(tmp_path / "b.sac", [np.arange(50.0)], "mseed")
    assert (tmp_path / "b.sac").read_bytes() == (tmp_path / "a.sac").read_bytes()


KNET = """Origin Time       2020/01/02 03:04:00
Lat.              35.0
Long.             140.0
Depth. (km)       10
Mag.              5.0
Station Code      ABC001
Station Lat.      35.1
Station Long.     140.1
Station Height(m) 5
Record Time       2020/01/02 03:04:20
Sampling Freq(Hz) 4Hz
Duration Time(s)  1
Dir.              N-S
Scale Factor      2000(gal)/1000
Max. Acc. (gal)   8.000
Last Correction   2020/01/02 03:04:20
Memo.
       1      -2       3       4
"""
PEER = (
    "PEER\nA quake\nACCELERATION IN UNITS OF G\nNPTS= 4, DT= .25 SEC\n "
    ".1E+01-.2E+01 .3E+01\n .4E+01\n"
)


@pytest.mark.parametrize(
    ("content", "scale"), [(KNET, 0.02), (PEER, 9.80665)], ids=["K-NET", "PEER"]
)
@pytest.mark.parametrize("form", ["mseed", "sac"])
def test_accelerograms_are_written_in_metres_per_second_squared(tmp_path, content, scale, form):
    (tmp_path / "a").write_text(content)
    found = read_waveforms(tmp_path / "a")
    found.write(tmp_path / "b", [found.stream[0].data], form)
    (trace,) = obspy.read(tmp_path / "b")
    assert (trace.stats._format, trace.stats.delta, trace.stats.calib) == (form.upper(), 0.25, 1)
    np.testing.assert_allclose(trace.data, scale * np.array([1, -2, 3, 4]), rtol=1e-6)
    (tmp_path / "a").write_text(content[:-8])
    with pytest.raises(InputError, match="holds 3 samples"):
        read_waveforms(tmp_path / "a")
