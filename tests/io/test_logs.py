"""LAS and CSV logs: read right, and written back with nothing else changed."""

import lasio
import numpy as np
import pytest

from geoproc.errors import InputError
from geoproc.io.logs.curves import Curve, is_measured
from geoproc.io.logs.reading import read_log

ROWS = ["12345.6789 1.234e-7 50.5", "12345.8313 -999.25 51.5", "12345.9837 2.5e-7 52.5"]
CURVES = ["DEPT.M : Depth", "Perm.D : Mixed case", "GR.GAPI : Gamma"]


def las(
    rows=ROWS, curves=CURVES, null="-999.25", version=("VERS. 2.0 :", "WRAP. NO :"), title="~A"
):
    well = [
        "~Well",
        "# Köln, 20 °C",
        f"STRT.M {rows[0].split()[0]} :",
        f"NULL. {null} : null",
        "UWI. 00123 : id",
    ]
    return "\n".join(["~Version", *version, *well, "~Curve", *curves, title, *rows]) + "\n"


@pytest.fixture
def through(tmp_path):
    """Read, add twice the last curve, and give the log and the text written."""

    def through(content, encoding="utf-8"):
        (tmp_path / "in").write_bytes(content.encode(encoding))
        log = read_log(tmp_path / "in")
        (tmp_path / "out").write_bytes(
            log.extended([Curve("NEW", "X", 2 * log.curves[-1].values, "twice")])
        )
        again = read_log(tmp_path / "out")
        assert (again.repairs, again.curves[-1].name) == ([], "NEW")
        np.testing.assert_allclose(again.curves[-1].values, 2 * log.curves[-1].values)
        return log, (tmp_path / "out").read_bytes().decode(encoding)

    return through


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_every_original_character_stays(through, encoding, newline):
    log, out = through(las().replace("\n", newline), encoding)
    kept = [line for line in out.split(newline) if "twice" not in line]
    assert all(new.startswith(old) for old, new in zip(las().split("\n"), kept, strict=True))
    np.testing.assert_array_equal(log.curves[0].values, [1.234e-7, np.nan, 2.5e-7])
    assert lasio.read(out.replace("\r", ""))["NEW"].tolist() == [101, 103, 105]


def test_small_values_keep_their_digits_and_nulls_stay_null(through):
    _, out = through(las(["1 5 1.234567e-7", "2 5 -999.25"]))
    assert [row.split()[-1] for row in out.splitlines()[-2:]] == ["2.469134e-07", "-999.25"]


@pytest.mark.parametrize("null", [999.25, -999.25])
def test_a_depth_that_equals_the_null_is_a_depth(through, null):
    log, _ = through(
        las([f"{null - 0.25} 1 2", f"{null} {null} 3", f"{null + 0.25} 1 4"], null=null)
    )
    assert log.index.values[1] == null
    assert np.isnan(log.curves[0].values[1])


def test_a_text_column_does_not_break_nulls(through):
    log, _ = through(las(['1 "fine sand" -999.25', "2 shale 7", "3 -999.25 8"]))
    assert log.curves[0].values is None
    np.testing.assert_array_equal(log.curves[1].values, [np.nan, 7, 8])


def test_an_undeclared_null_is_null_and_the_header_is_mended(through):
    log, out = through(las(["1 -9999 5", "2 3 -9999.00", "3 4 6"]))
    assert log.repairs == ["changed NULL from -999.25 to -9999, which the data use 2 times"]
    np.testing.assert_array_equal(lasio.read(out)["GR"], [5, np.nan, 6])
    log, _ = through(las(["1 -998.5 5", "2 -999.0 6", "3 -999.5 7"]))
    assert log.curves[0].values[1] == -999


def test_version_3_with_commas_and_other_sections(through):
    version = "VERS. 3.0 :", "WRAP. NO :", "DLM. COMMA :"
    tops = "~Tops_Definition\nTOP.M :\nNAME. :\n~Tops_Data | Tops_Definition\n5,Chalk\n"
    log, out = through(
        las(['1,"a, b",5', "2,,", "3,c,7"], version=version, title=tops + "~Log_Data | Curve")
        + tops
    )
    np.testing.assert_array_equal(log.curves[1].values, [5, np.nan, 7])
    assert out.endswith('1,"a, b",5,10\n2,,,-999.25\n3,c,7,14\n' + tops)


def test_wrapped_rows(through):
    _, out = through(las(["1", "2 3", "4", "5", "6"], version=("VERS. 2.0 :", "WRAP. YES :")))
    assert lasio.read(out).data.tolist() == [[1, 2, 3, 6], [4, 5, 6, 12]]


@pytest.mark.parametrize("title", ["~A", "~A Depth Perm GR"])
def test_a_curve_list_out_of_order_is_put_in_order(through, title):
    log, out = through(las(curves=[CURVES[1], CURVES[0], CURVES[2]], title=title))
    assert [curve.name for curve in log.curves] == ["Perm", "GR"]
    assert lasio.read(out)["DEPT"][0] == 12345.6789


def test_a_cut_off_last_row_is_left_out_and_recorded(through):
    log, out = through(las([*ROWS, "12346.1 3"]))
    assert "'12346.1 3'" in log.repairs[0]
    assert len(lasio.read(out).index) == 3


def test_numbers_that_run_together_are_parted(through):
    log, out = through(
        las(["   1.0   2.000  14.000", "   2.0   2.5001234.000", "   3.0   2.700-234.000"])
    )
    assert log.curves[1].values.tolist() == lasio.read(out)["GR"].tolist() == [14, 1234, -234]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([ROWS[0], "12345.8 1", ROWS[2]], "line 15: 2 values"),
        ([f"{i} 1 {'x' if i == 20 else i}" for i in range(30)], "line 34: in GR"),
    ],
)
def test_damaged_rows_are_refused_by_line(through, rows, words):
    with pytest.raises(InputError, match=words):
        through(las(rows))


def test_a_csv_log_keeps_its_dialect(through):
    content = 'Well 1\nDepth;Note;GR;\nm;;API;\n1,5;"a;\nb";10,25;\n2,0;;;\n2,5;c;11,5;\n'
    log, out = through(content)
    assert log.index.values.tolist() == [1.5, 2, 2.5]
    assert out == (
        'Well 1\nDepth;Note;GR;NEW;\nm;;API;X;\n1,5;"a;\nb";10,25;20,5;\n2,0;;;;\n2,5;c;11,5;23;\n'
    )


@pytest.mark.parametrize("odd", ["(12.5)", "12.5-", "<0.1"])
def test_a_column_that_only_looks_like_numbers_is_named(through, odd):
    log, _ = through(f"Depth,SP,Note,GR\n1,3.5,sand,10\n2,{odd},2,11\n3,4.5,shale,12\n")
    assert log.warnings == [f"SP is kept as text, since {odd!r} is not a plain number"]


def test_a_log_without_depths_says_so(through):
    log, _ = through("Depth,SP,GR\n1,3.5,10\nabout 2,2.5,11\n3,4.5,12\n")
    assert log.index.name == "row"
    assert ["evenly spaced" in warning for warning in log.warnings] == [True]


def test_which_curves_are_measurements():
    wavy = np.sin(np.arange(200.0))
    curves = {
        "GR": wavy,
        "BS": np.repeat([12.25, 8.5], 100),
        "FLAG": 1.0 * (wavy > 0),
        "TVD": wavy,
        "GR_FILT": wavy,
        "LITH": None,
    }
    assert [name for name, values in curves.items() if is_measured(Curve(name, "", values))] == [
        "GR"
    ]
