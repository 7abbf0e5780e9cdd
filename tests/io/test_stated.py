"""What a file states is honoured or refused, never ignored."""

import io

import numpy as np
import obspy
import pyproj
import pytest
import segyio
import xarray as xr
from oracles import rms

from geoproc import ftg, logs, seismic
from geoproc.errors import InputError
from geoproc.io.overlays import DeliveredFrame, read_wells
from geoproc.io.segy import open_segy
from geoproc.io.text.numbers import to_degrees
from geoproc.io.waveform import is_waveform, read_waveforms
from geoproc.synthetic.dome import fly, sphere_field

NAMES = ["Txx", "Tyy", "Tzz", "Txy", "Txz", "Tyz"]
LINE = np.repeat([10, 20, 30], 20)
PLAN = np.c_[LINE * 20.0, np.tile(np.arange(20) * 50.0, 3)]
TENSOR = np.random.default_rng(0).normal(0, 5, (60, 6)).round(3)


def read(tmp_path, points, axes="X,Y", above="", unit="", height="Altitude", **options):
    header = ",".join(["Line", axes, height, *(f"{n} ({unit})" if unit else n for n in NAMES)])
    table = np.c_[LINE, points, np.full(60, 400), TENSOR]
    np.savetxt(
        tmp_path / "s.csv",
        table,
        "%.12g",
        ",",
        header=above + header,
        comments="",
        encoding="utf-8",
    )
    return ftg.read(tmp_path / "s.csv", **options)


def degrees(longitude, latitude):
    local = pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, ellps="WGS84")
    return np.column_stack(local(*PLAN.T, inverse=True))


def projected(points, crs):
    return np.column_stack(
        pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*points.T)
    )


def plan_of(survey):
    return np.c_[survey.easting - survey.easting[0], survey.northing - survey.northing[0]] + PLAN[0]


@pytest.mark.parametrize(
    ("unit", "eotvos"),
    [
        *[
            ("\u03bcGal/m", 10),
            ("\u00b5Gal/m", 10),
            ("microGal/m", 10),
            ("\u039cGAL/M", 10),
            ("Eo levelled", 1),
            ("mGal/km", 10),
        ],
        *[("nm/s²/m", 1), ("ns^-2", 1), ("Eötvös", 1), ("EU", 1), ("levelled", 1), ("1/s^2", 1e9)],
        *[("mGal/ft", 1e4 / 0.3048), ("mGal m-1", 1e4), ("gu/km", 1), ("Gal/cm", 1e9)],
    ],
)
def test_units_of_gradient(tmp_path, unit, eotvos):
    np.testing.assert_allclose(read(tmp_path, PLAN, unit=unit).tzz, eotvos * TENSOR[:, 2])


def test_a_unit_that_is_not_understood_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"'nT/m'.*input\.gradient_unit"):
        read(tmp_path, PLAN, unit="nT/m")
    assert read(tmp_path, PLAN, unit="nT/m", gradient_unit="mGal/km").tzz[0] == 10 * TENSOR[0, 2]
    with pytest.raises(InputError, match=r"'cubits'.*input\.height_unit"):
        read(tmp_path, PLAN, height="Altitude (cubits)")
    assert read(tmp_path, PLAN, height="Altitude \uff08km\uff09").height[0] == 400_000
    with pytest.raises(InputError, match="different units"):
        read(tmp_path, PLAN, "X (m),Y (ft)")
    heights = [
        read(tmp_path, PLAN, height=f"Altitude ({u})").height[0] for u in ("ft MSL", "AHD", "yd")
    ]
    assert heights == pytest.approx([121.92, 400, 365.76])


def test_state_plane_feet_become_metres_in_the_crs_and_for_wells(tmp_path):
    feet = projected(degrees(-95, 29.5), 2278)
    survey = read(tmp_path, feet, above="# EPSG:2278\n")
    ftg.write(survey, tmp_path / "s.nc")
    assert xr.load_dataset(tmp_path / "s.nc").crs.attrs["false_easting"] == pytest.approx(600_000)
    middle = np.array([survey.easting[30], survey.northing[30]])
    frame = DeliveredFrame(survey.delivered_length, None, middle)
    for header, at in ("X,Y", feet[30]), ("X,Y", middle), ("X (km),Y (km)", middle / 1000):
        (tmp_path / "w.csv").write_text(f"Name,{header}\nA,{at[0]},{at[1]}\n")
        (well,) = read_wells(tmp_path / "w.csv", survey.crs, None, frame).features
        np.testing.assert_allclose(well.points[0], middle, 0, 0.01)


def test_a_projection_far_from_true_scale_is_left_or_refused(tmp_path):
    survey = read(tmp_path, projected(degrees(15, 60), 3857), crs="EPSG:3857")
    np.testing.assert_allclose(plan_of(survey), PLAN, atol=1)
    assert "the scale of WGS 84 / Pseudo-Mercator is 2.0" in survey.warnings
    with pytest.raises(InputError, match=r"scale of .* is 1\.1"):
        read(tmp_path, projected(degrees(30, 45), 3413), crs="EPSG:3413")
    assert (
        "may be up to 2"
        in read(tmp_path, projected(degrees(30, -85), 3031), crs="EPSG:3031").warnings
    )


def test_north_is_up_whatever_a_crs_counts(tmp_path):
    for place, crs in ((27, -26), "EPSG:2052"), ((15, 50), "EPSG:2065"), ((2.34, 47), "EPSG:27572"):
        survey = read(tmp_path, degrees(*place), "Lon,Lat", crs=crs)
        np.testing.assert_allclose(plan_of(survey), PLAN, atol=3)
        back = pyproj.Transformer.from_crs(survey.crs, 4326, always_xy=True)
        assert back.transform(survey.easting[0], survey.northing[0]) == pytest.approx(
            place, abs=0.01
        )
    with pytest.raises(InputError, match="counts west or south"):
        read(tmp_path, projected(degrees(27, -26), 2052), crs="EPSG:2052")
    with pytest.raises(InputError, match="only when exchanged"):
        read(tmp_path, projected(degrees(9, 50), 31467)[:, ::-1], crs="EPSG:31467")


def test_the_projection_is_taken_among_the_codes_of_a_header(tmp_path):
    above = "# Heights EPSG:5703, datum EPSG:4326\n# Positions EPSG:32615\n"
    assert (
        pyproj.CRS(read(tmp_path, projected(degrees(-93, 30), 32615), above=above).crs).to_epsg()
        == 32615
    )


@pytest.mark.parametrize(
    "text", ["-92.47.34.8", "92:47:34.8 W", "92°47'34.8\"W", "W92 47.58", "-92.793"]
)
def test_degrees_minutes_and_seconds(text):
    assert to_degrees(text) == pytest.approx(-92.793)


@pytest.mark.parametrize(
    ("suffix", "name", "datum", "figure", "meridian", "code"),
    [
        (".met", "AGD66 / Australian Map Grid zone 55", "AGD66", "6378160 0.08182018", 147, 20255),
        (".prj", "GDA94 / UTM zone 54S", "GDA94", "6378137 0.08181919104", 141, 28354),
        (".des", "Our grid", "AGD84", "6378160 298.25", 123, 20351),
    ],
)
@pytest.mark.parametrize(
    "form", ["%6d" + "%12.3f" * 9, "\t".join(["%d"] + ["%.3f"] * 9), "DATA%6d" + "%12.3f" * 9]
)
def test_gdf2_keeps_its_datum_with_or_without_a_record_type(
    tmp_path, suffix, name, datum, figure, meridian, code, form
):
    fields = ["RT:A4;LINE:I6", *(f"{n}:F12.3" for n in ["EASTING", "NORTHING", "ALTITUDE", *NAMES])]
    (tmp_path / "s.dfn").write_text(
        "".join(f"DEFN {n} ST=RECD,RT=;{f}\n" for n, f in enumerate(fields, 1))
    )
    np.savetxt(tmp_path / "s.dat", np.c_[LINE, PLAN + np.array([5e5, 6.2e6]), LINE, TENSOR], form)
    parameters = f"0Transverse Mercator      0 {meridian} 0.9996 500000 10000000"
    (tmp_path / f"s{suffix}").write_text(f"PROJ{name:40}{datum:11}{figure} {parameters}\n")
    survey = ftg.read(tmp_path / "s.dat")
    assert pyproj.CRS(survey.crs).to_epsg(100) == code
    np.testing.assert_allclose(survey.tzz, TENSOR[:, 2])


def test_a_whole_flight_under_one_name_is_split_into_its_lines(tmp_path, flown):
    survey = flown.survey
    ftg.write(
        survey.assign_coords(
            line=survey.line.copy(data=np.full(survey.line.shape, "L1")), tie=survey.tie & False
        ),
        tmp_path / "s.csv",
    )
    found = ftg.read(tmp_path / "s.csv")
    assert (found.track.max(), found.tie.sum()) == (survey.track.max(), survey.tie.sum())


def test_ties_that_were_flown_higher_are_not_levelled_down():
    flown = fly(seed=2, size=5000.0, offset=0)
    survey, high = flown.survey.copy(deep=True), flown.survey.tie.values
    survey.height.values[high] += 150
    field = sphere_field(flown.spheres, np.c_[survey.easting, survey.northing, survey.height])
    for n, name in enumerate(map(str.lower, NAMES)):
        survey[name].values[:] = field[:, n] + 0.2 * (survey[name].values - flown.truth[:, n])
    assert np.abs(ftg.level(survey).tzz - survey.tzz).max() < 1.5


def las(tmp_path, well="~Well", data="~A", curve="GR.GAPI", null="-32767", end="\n"):
    values = [f"{60 + np.sin(n):.4f}" for n in range(39)]
    rows = "\n".join(f"{100 + n:.4f} {value}" for n, value in enumerate([*values, null]))
    head = (
        f"~Version\nVERS. 2.0 :\n{well}\nNULL. {null} :\n~Curve_Definition\nDEPT.M :\n{curve} :\n"
    )
    (tmp_path / "w.las").write_text(f"{head}{data}\n{rows}{end}")
    return logs.read(tmp_path / "w.las")


@pytest.mark.parametrize(
    "form",
    [
        {"well": "~WELL_INFORMATION"},
        {"well": "~Well_Parameters"},
        {"data": "~ASCII_DATA"},
        {"end": ""},
    ],
)
def test_a_logs_null_is_found_under_any_title_and_in_the_last_row(tmp_path, form):
    assert list(np.flatnonzero(np.isnan(las(tmp_path, **form).GR))) == [39]


@pytest.mark.parametrize(
    ("curve", "measured"), [("LAT.OHMM", True), ("LONG.CPS", True), ("LAT.DEG", False)]
)
def test_a_curves_unit_says_whether_it_is_a_position(tmp_path, curve, measured):
    found = logs.smooth(las(tmp_path, curve=curve), method="kalman")
    assert any(name.endswith("_FILT") for name in found) == measured


def test_las_3_without_a_log_says_so(tmp_path):
    (tmp_path / "w.las").write_text("~V\nVERS. 3.0 :\n~Core_Definition\nD.M :\n~Core_Data\n1\n")
    with pytest.raises(InputError, match="no log section, only core_data"):
        logs.read(tmp_path / "w.las")


def segy(tmp_path, traces, changes):
    """`changes` are bytes, by their place from 1."""
    segyio.tools.from_array2D(tmp_path / "s.sgy", traces.astype("f4"), format=5, dt=4000)
    data = bytearray((tmp_path / "s.sgy").read_bytes())
    for place, values in changes.items():
        data[place - 1 : place - 1 + len(values)] = values
    (tmp_path / "s.sgy").write_bytes(data)
    return tmp_path / "s.sgy"


NOISE = np.random.default_rng(0).normal(size=(4, 100)).astype("f4")


@pytest.mark.parametrize(
    "changes",
    [
        {3501: b"\x64\0", 3269: b"\0\0\x12\x34"},
        {3501: b"\0\0", 3507: b"junk", 3529: b"junk"},
        {3501: b"\2\1", 3509: b"\0\1"},
    ],
)
def test_bytes_that_a_revision_leaves_free_mean_nothing(tmp_path, changes):
    seismic.write(seismic.read(segy(tmp_path, NOISE, changes)), tmp_path / "out.sgy", "amplitude")
    with segyio.open(tmp_path / "out.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], NOISE)


@pytest.mark.parametrize(("revision", "seconds"), [(b"\1\0", 1.0), (b"\0\0", 10.0)])
def test_the_scalar_of_times_holds_from_revision_1(tmp_path, revision, seconds):
    path = segy(tmp_path, NOISE, {3501: revision, 3709: (10_000).to_bytes(2), 3815: b"\xff\xf6"})
    assert seismic.read(path).time[0] == seconds


@pytest.mark.parametrize("code", [18, 20, 22])
def test_a_vibrators_traces_are_copied(tmp_path, code):
    seismic.write(
        seismic.smooth(seismic.read(segy(tmp_path, NOISE, {3629: bytes([0, code])}))),
        tmp_path / "o.sgy",
    )
    with segyio.open(tmp_path / "o.sgy", ignore_geometry=True) as file:
        assert list((file.trace.raw[:] == NOISE).all(1)) == [True, False, False, False]


@pytest.mark.parametrize(("traces", "bend"), [(1, 0), (3, 0.01), (20, 0.01)])
def test_smooth_traces_come_through(tmp_path, traces, bend):
    velocity = np.tile(1500 + 8 * np.arange(300) + bend * np.arange(300) ** 2, (traces, 1))
    found = seismic.smooth(seismic.read(segy(tmp_path, velocity, {})))
    assert rms(found.removed.values / velocity) < 0.002
    assert open_segy(tmp_path / "s.sgy").traces == traces


@pytest.mark.parametrize(
    ("stated", "size", "unit"),
    [
        *[("ACCELERATION IN UNITS OF " + u, 0.01, "m/s2") for u in ("CM/S2", "CM/SEC/SEC", "GAL")],
        ("ACCELERATION IN UNITS OF G. FILTER POINTS: HP=0.1", 9.80665, "m/s2"),
        ("VELOCITY IN UNITS OF IN/SEC", 0.0254, "m/s"),
        ("ACCELERATION IN UNITS OF CM/S", None, None),
    ],
)
def test_peer_units(tmp_path, stated, size, unit):
    (tmp_path / "r.at2").write_text(f"PEER\nTEST\n{stated}\nNPTS= 2, DT= .01 SEC\n1.0 2.0\n")
    if size is None:
        with pytest.raises(InputError, match="not a known unit"):
            read_waveforms(tmp_path / "r.at2")
    else:
        found = read_waveforms(tmp_path / "r.at2")
        assert (found.stream[0].data[0], found.unit) == (size, unit)


def as_bytes(form, samples=200, **options):
    obspy.Trace(NOISE.ravel()[:samples], {"sampling_rate": 128}).write(
        buffer := io.BytesIO(), form, **options
    )
    return bytearray(buffer.getvalue())


@pytest.mark.parametrize("version", [6, 7])
def test_sac_is_known_by_its_content_and_keeps_its_interval(tmp_path, version):
    data = as_bytes("SAC", byteorder="<") + np.arange(22.0 * (version - 6)).tobytes()
    data[304] = version
    (tmp_path / "XX.A..BHZ").write_bytes(data)
    assert is_waveform(tmp_path / "XX.A..BHZ")
    found = read_waveforms(tmp_path / "XX.A..BHZ")
    found.write(tmp_path / "out", [found.stream[0].data], "sac")
    written = (tmp_path / "out").read_bytes()
    assert (written[:4], written[304], written[632:]) == (data[:4], version, data[632:])


def test_miniseed_with_an_empty_record_is_read_and_version_3_is_named(tmp_path):
    empty = as_bytes("MSEED", 10, reclen=512)
    empty[30:32] = b"\0\0"
    (tmp_path / "a").write_bytes(as_bytes("MSEED", reclen=512) + empty)
    found = read_waveforms(tmp_path / "a")
    found.write(tmp_path / "out", [trace.data for trace in found.stream], "mseed")
    assert [len(trace) for trace in obspy.read(tmp_path / "out")] == [200]
    (tmp_path / "b").write_bytes(b"MS\3" + bytes(100))
    with pytest.raises(InputError, match="miniSEED 3"):
        read_waveforms(tmp_path / "b")
