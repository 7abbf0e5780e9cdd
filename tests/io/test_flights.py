"""Flights in deliveries, and flight plans."""

import json

import numpy as np
import pyproj
import pytest

from geoproc import ftg
from geoproc.errors import InputError
from geoproc.io.overlays import DeliveredFrame
from geoproc.io.plan import read_plan

UTM, HEADER = "EPSG:32615", "X Y Altitude Txx Tyy Tzz Txy Txz Tyz"
ENDS = np.array([[500_000, 3_300_000, 90], [500_000, 3_305_000, 120.0]])
FRAME = DeliveredFrame(1.0, None, ENDS[0, :2])
DEGREES = np.c_[
    np.column_stack(pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(*ENDS.T[:2])),
    ENDS[:, 2],
]


def rows(line, before=""):
    return "".join(
        f"{before}{500_000 + 200 * line} {3_300_000 + 50 * n} 90 1 2 -3 4 5 6\n" for n in range(3)
    )


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (
            f"Line Flt Date {HEADER}\n{rows(1, '1 7 2026/03/01 ')}{rows(2, '2 12 2026/03/01 ')}",
            ["7", "12"],
        ),
        (
            f"Line YYMMDD {HEADER}\n{rows(1, '1 260301.0 ')}{rows(2, '2 260302.0 ')}",
            ["260301", "260302"],
        ),
        (
            f"/ {HEADER}\n//Flight 3\n//Date 26\nLine 1\n{rows(1)}//Flight 4\nLine 2\n{rows(2)}",
            ["3", "4"],
        ),
        (f"/ {HEADER}\n//Flight 0\nLine 1\n{rows(1)}Line 2\n{rows(2)}", ["monday", "monday"]),
        (
            f"Line Time {HEADER}\n{rows(1, '1 10:00:01 ')}{rows(2, '2 10:09:01 ')}",
            ["monday", "monday"],
        ),
    ],
    ids=["a column", "dates", "records", "flight 0", "a clock"],
)
def test_flights_come_from_a_column_a_date_records_or_the_file(tmp_path, text, names):
    (tmp_path / "monday.xyz").write_text(text)
    survey = ftg.read(tmp_path / "monday.xyz")
    assert (
        np.array(json.loads(survey.flights))[survey.flight].tolist() == np.repeat(names, 3).tolist()
    )


@pytest.mark.parametrize("samples", [None, 1000], ids=["whole", "by way of the disk"])
def test_a_broken_file_is_named_and_spoils_no_other(tmp_path, samples):
    texts = {"a": f"Line {HEADER}\n{rows(1, '1 ')}", "b": "nothing\n", "c": f"{HEADER}\n{rows(2)}"}
    texts["d"] = f"Line {HEADER}\n{rows(3, '3 ')}"
    for name, text in texts.items():
        (tmp_path / f"{name}.xyz").write_text(text)
    files = sorted(tmp_path.iterdir())
    survey = ftg.read(*files, samples=samples, skip_broken=True)
    warnings = "\n".join(survey.description.warnings) if samples else survey.warnings
    survey = survey.load()
    assert (json.loads(survey.flights), survey.sizes["sample"]) == (["a", "d"], 6)
    assert "b.xyz" in warnings
    assert "c.xyz has no line column" in warnings
    with pytest.raises(InputError, match=r"b\.xyz"):
        ftg.read(*files)


def table(header, points, before="L1,", separator=","):
    return (
        header
        + "".join(f"\n{before}" + separator.join(map(str, p)) for p in points.tolist())
        + "\n"
    )


def geojson(points, **properties):
    geometry = {"type": "LineString", "coordinates": points.tolist()}
    return json.dumps({"type": "Feature", "properties": properties, "geometry": geometry})


@pytest.mark.parametrize(
    "text",
    [
        table("Line,Easting,Northing,Altitude", ENDS),
        table("Line,Lon,Lat,Altitude", DEGREES),
        table("Line,X,Y,Altitude (ft)", ENDS / [1, 1, 0.3048]),
        table("/ X Y Drape\nLine 1", ENDS, "", " "),
        geojson(DEGREES, Line="L1"),
    ],
    ids=["CSV", "degrees", "feet", "XYZ", "GeoJSON"],
)
def test_a_plan_in_each_form(tmp_path, text):
    (tmp_path / "plan").write_text(text)
    plan = read_plan(tmp_path / "plan", UTM, FRAME)
    np.testing.assert_allclose(plan.lines[0].points, ENDS, atol=1e-3)
    under = plan.under(np.array([[500_030.0, 3_302_500], [500_030, 3_305_100]]), 180.0, 200.0)
    np.testing.assert_allclose(
        np.c_[np.abs(under.aside), under.points[:, 2]], [[30, 105], [np.nan] * 2], atol=1e-3
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("Easting,Northing,Altitude", ENDS, ""), "needs a column Line"),
        (table("Line,Easting,Northing,Altitude", ENDS[:1]), "needs two waypoints"),
        (
            table("Line,Easting,Northing,Altitude", ENDS) + "L1,,,90\n",
            "line 4: the waypoint has no",
        ),
        ('{"type": "Point", "coordinates": [-93, 30]}', "holds no line"),
    ],
)
def test_a_bad_plan_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "plan").write_text(text)
    with pytest.raises(InputError, match=message):
        read_plan(tmp_path / "plan", UTM, FRAME)
