"""Every form of a survey reads as the clean one does, or is refused with the cause."""

import gzip

import netCDF4
import numpy as np
import pyproj
import pytest
from forms import LINE, NAMES, TABLE, TIE, clean_csv, clean_xyz, random_form, read_table, write_gdf2
from surveys import points_of

from geoproc.errors import InputError
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.tensor import stack
from geoproc.io.export import write_csv, write_xyz
from geoproc.io.netcdf import read_netcdf, write_netcdf
from geoproc.io.survey import read_survey
from geoproc.io.text import files as text
from geoproc.io.text import table


@pytest.fixture
def read(tmp_path):
    def read(content, name="s.xyz", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_survey(tmp_path / name, **options)

    return read


def assert_same(survey, tolerance=1e-9):
    np.testing.assert_allclose(
        np.c_[points_of(survey), stack(survey)], TABLE, rtol=0, atol=tolerance
    )
    assert survey.line.values.tolist() == LINE.tolist()
    assert survey.tie.values.tolist() == TIE.tolist()


@pytest.mark.parametrize(
    "form", ["xyz", "csv", "gdf2", "dfn", "netcdf", "exported xyz", "exported csv"]
)
def test_the_contract_of_every_reader(form, tmp_path, read):
    folder = tmp_path / "données [1] 測線"
    folder.mkdir()
    path, writers = (
        folder / "survey",
        {"netcdf": write_netcdf, "exported xyz": write_xyz, "exported csv": write_csv},
    )
    if form in writers:
        writers[form](read(clean_xyz(), crs="EPSG:32615"), path)
    elif form in ("xyz", "csv"):
        path.write_text(clean_xyz() if form == "xyz" else clean_csv())
    else:
        path = write_gdf2(folder).with_suffix(".dat" if form == "gdf2" else ".dfn")
    survey = read_survey(path)
    assert_same(survey)
    if form in ("xyz", "csv", "exported csv"):
        assert "GeoTIFFs are not placed" in survey.warnings
    else:
        assert pyproj.CRS(survey.crs).to_epsg() == 32615
    for damage in b"", bytes(range(256)) * 9, path.read_bytes()[:30]:
        path.write_bytes(damage)
        with pytest.raises(InputError, match="données"):
            read_survey(path)


@pytest.mark.parametrize("seed", range(150))
def test_a_random_form_reads_the_same(seed, read, monkeypatch):
    monkeypatch.setattr("geoproc.io.text.rows._PIECE", 700 if seed % 3 else 2**22)
    assert_same(read(random_form(np.random.default_rng(seed))), 1e-6)


@pytest.mark.parametrize("blank", ["\f ", "\xa0 ", " \t", " " * 40])
def test_a_blank_of_any_kind_shifts_no_column(blank, read):
    rows = clean_xyz().split("\n")
    rows[-9] = blank + rows[-9] + blank
    assert_same(read("\n".join(rows)))


def test_a_spare_value_is_refused_even_if_the_row_ends_in_a_dummy(read):
    rows = clean_xyz().split("\n")
    rows[-9] += " *"
    with pytest.raises(InputError, match=f"line {len(rows) - 8}: 10 values"):
        read("\n".join(rows))


def test_records_of_every_kind(read):
    content = clean_xyz().replace("Line 1010", "  TREND L1010:2").replace("Line 1040", "test 1050")
    assert list(dict.fromkeys(read(content).line.values))[:5] == [
        "L1010:2",
        "151.10",
        "151.1",
        "Test 1050",
        "1050",
    ]


def test_files_joined_or_given_apart_are_one_survey(tmp_path, read):
    header, *rows = clean_csv().splitlines(keepends=True)
    for name, part in ("a.csv", rows[:30]), ("b.csv", rows[30:]):
        (tmp_path / name).write_text(header + "".join(part))
    assert_same(read_survey(tmp_path / "a.csv", tmp_path / "b.csv"))
    assert_same(
        read(header + "".join(rows[:30]) + "\ufeff" + header + "".join(rows[30:]) + "End of file\n")
    )


def test_a_cut_off_last_row_keeps_its_place_and_no_part_of_a_number(read):
    for cut, lost in (3, 1), (12, 2):
        survey = read(clean_xyz()[:-cut])
        assert "cut off" in survey.warnings
        np.testing.assert_array_equal(stack(survey)[-1], [*TABLE[-1, 3:-lost], *[np.nan] * lost])


def test_gdf2_arrays_and_a_cut_off_record(tmp_path):
    path = write_gdf2(tmp_path)
    path.write_bytes(path.read_bytes()[:-40])
    found = read_table(path)
    assert [found.numbers(f"EM[{i}]")[0] for i in range(3)] == [100, 200, 300]
    assert (len(found), found.unit("GDD"), "cut off" in found.warnings[0]) == (
        len(TABLE),
        "eotvos",
        True,
    )
    assert np.isnan(found.numbers("EASTING")[-1])


def test_corrections_are_never_taken_for_measurements(read):
    def with_sets(*patterns):
        names = [pattern.replace("??", name[1:]) for pattern in patterns for name in NAMES[3:]]
        others = np.tile(TABLE[:, 3:] + 1, len(patterns) - 1)
        return clean_xyz(NAMES[:3] + names, np.c_[TABLE[:, :3], others, TABLE[:, 3:]])

    assert_same(read(with_sets("TC_T??_100", "T??_corr", "T??_sigma", "T??_terrain", "T??_v2")))
    assert_same(read(with_sets("T??_raw", "T??_FA")))
    assert_same(read(with_sets("T??_a", "T??_b"), tensor="T??_b"))
    with pytest.raises(InputError, match=r"T\?\?_a, T\?\?_b; choose with input\.tensor"):
        read(with_sets("T??_a", "T??_b"))
    with pytest.raises(InputError, match="no measured txx"):
        read(with_sets("TC_T??_100"))


def test_five_components_are_enough(read):
    survey = read(clean_xyz(np.delete(NAMES, 3), np.delete(TABLE, 3, axis=1)))
    np.testing.assert_allclose(survey.txx, -TABLE[:, 4] - TABLE[:, 5])


@pytest.mark.parametrize(
    ("axes", "order", "signs"),
    [
        ("north-east-down", [4, 3, 5, 6, 8, 7], 1),
        ("east-north-up", [3, 4, 5, 6, 7, 8], [1, 1, 1, 1, -1, -1]),
    ],
)
def test_axes_are_converted(read, axes, order, signs):
    assert_same(read(clean_xyz(table=np.c_[TABLE[:, :3], TABLE[:, order] * signs]), axes=axes))


def test_named_columns_and_units(read):
    names = ["a", "b", "c[ft]", "d", "e", "f", "g", "h", "i"]
    content = clean_xyz(names, TABLE * [1, 1, 1 / 0.3048, *[0.1] * 6], 9)
    columns = dict(
        zip(
            ["easting", "northing", "height", *(n.lower() for n in NAMES[3:])],
            "abcdefghi",
            strict=True,
        )
    )
    assert_same(read(content, columns=columns, gradient_unit="mGal/km"), 1e-6)
    assert_same(read(clean_xyz().partition("\n")[2], header=NAMES))


def moved(code):
    return np.column_stack(
        pyproj.Transformer.from_crs(32615, code, always_xy=True).transform(*TABLE[:, :2].T)
    )


@pytest.mark.parametrize("names", [("Lon", "Lat"), ("X", "Y")])
def test_degrees_are_projected(read, names):
    survey = read(clean_xyz([*names, *NAMES[2:]], np.c_[moved(4326), TABLE[:, 2:]], 11))
    assert_same(survey, 1e-4)
    assert pyproj.CRS(survey.crs).to_epsg() == 32615


@pytest.mark.parametrize("stated", ["EPSG:3452", None])
def test_feet_become_metres_in_a_crs_that_still_places_them(read, stated):
    survey = read(
        clean_xyz(["Lon", "Lat", *NAMES], np.c_[moved(4269), moved(3452), TABLE[:, 2:]], 9),
        crs=stated,
        height_unit="m",
    )
    back = pyproj.Transformer.from_crs(survey.crs, 32615, always_xy=True).transform(
        survey.easting, survey.northing
    )
    assert Layout(survey).spacing == pytest.approx(200, rel=0.05)
    np.testing.assert_allclose(np.transpose(back), TABLE[:, :2], atol=3)


def test_a_crs_that_contradicts_the_longitudes_is_questioned(read):
    content = clean_xyz(["Lon", "Lat", *NAMES], np.c_[moved(4326), TABLE], 9)
    assert "check input.crs" in read(content, crs="EPSG:32616").warnings
    assert "input.crs" not in read(content, crs="EPSG:32615").warnings


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            clean_xyz().replace(f" {TABLE[8, 4]:.3f}", "", 1),
            "line 11: 8 values, but the header names 9",
        ),
        (clean_xyz().replace(f" {TABLE[0, 4]:.3f}", "", 1), "line 3: 8 values"),
        (clean_xyz().replace(f" {TABLE[0, 4]:.3f}", " 1 2 3", 1), "line 3: 11 values"),
        (clean_xyz().replace(f" {TABLE[8, 4]:.3f}", " 1 2", 1), "line 11: 10 values"),
        (
            clean_xyz().replace(f" {TABLE[8, 4]:.3f}", " 1O.5", 1),
            "line 11, column Tyy: '1O.5' is not",
        ),
        (clean_xyz().replace(f" {TABLE[8, 4]:.3f}", " 1,234", 1), "set input.decimal"),
        (clean_xyz().replace("Tyz", "Tzz"), "2 columns named Tzz"),
        (clean_xyz().partition("\n")[2], "input.header"),
        (b"!CBD" + bytes(500), "Geosoft database"),
        (b"PK\x03\x04" + bytes(500), "save it as CSV"),
        (gzip.compress(clean_xyz().encode())[:-99], "cut-off gzip"),
        ("1 " * 600_000 + "\n1 2\n", "line 1: longer than the limit"),
        (("1 " * 6000 + "\n") * 20, "6,000 columns, and the limit"),
    ],
    ids=lambda value: value[:20] if len(value) < 60 else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_limits_on_size(read, monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 50)
    with pytest.raises(InputError, match="rows, and the limit is 50"):
        read(clean_xyz())
    monkeypatch.setattr(text, "MOST_BYTES", 10**6)
    with pytest.raises(InputError, match="over the limit"):
        read(gzip.compress(b"1 2 3\n" * 3_000_000))


def test_a_later_format_is_refused(tmp_path, read):
    write_netcdf(read(clean_xyz()), tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        file.format_version = 99
    with pytest.raises(InputError, match="later geoproc"):
        read_netcdf(tmp_path / "a.nc")


def test_exported_line_names_are_no_formulas(tmp_path, read):
    write_csv(read(clean_csv().replace("1010,", '"=SUM(A1,B1)",')), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[1].endswith(""","'=SUM(A1,B1)",0""")
