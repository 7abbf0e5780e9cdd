"""Columns are chosen by what a file shows, and positions keep their CRS."""

import json

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from click.testing import CliRunner
from geoproc.flows.cli.commands import geoproc
from oracles import rms

from geoproc import ftg
from geoproc.errors import InputError
from geoproc.ftg.tensor import COMPONENTS, from_channels, stack, to_channels, turned
from geoproc.io.overlays import read_geojson, read_wells
from geoproc.synthetic.dome import fly

RNG = np.random.default_rng(0)
ACROSS, ALONG = (each.ravel() for each in np.mgrid[0:1201:200.0, 0:1201:30.0])
PLAN = np.c_[ACROSS, ALONG]
GROUND = 280 + 20 * np.sin(ALONG / 200) + ACROSS / 100
HEIGHT = 400 + 5 * np.cos(ALONG / 300)
TENSOR = {name: RNG.normal(0, 10, len(PLAN)).round(3) for name in COMPONENTS}
UTM = {"X": 500_000 + ACROSS, "Y": 3_300_000 + ALONG}


def write(path, columns, above="", tensor=TENSOR, **options):
    table = pd.DataFrame({"Line": ACROSS.astype(int), **columns, **tensor})
    path.write_text(above + table.to_csv(index=False, **options))
    return path


def moved(source, target, points):
    return np.column_stack(
        pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*points.T)
    )


def plan_of(survey):
    return np.c_[survey.easting, survey.northing]


@pytest.mark.parametrize(
    ("columns", "has_ground"),
    [
        ({"Height": HEIGHT - GROUND, "Alt": HEIGHT}, False),
        ({"Altitude": HEIGHT - GROUND, "GPS_Z": HEIGHT}, False),
        ({"Height": HEIGHT - GROUND, "Elevation": HEIGHT, "DEM": GROUND}, True),
        ({"Altitude (m AGL)": HEIGHT - GROUND, "Z": HEIGHT}, True),
        (
            {"Elev": GROUND, "Radar_Alt (ft)": (HEIGHT - GROUND) / 0.3048, "Sensor_Elev": HEIGHT},
            True,
        ),
        (
            {
                "Elevation_GNSS_GRS80": HEIGHT - 27,
                "Elevation_GNSS_MSL": HEIGHT,
                "Ground_Clearance_DSM": HEIGHT - GROUND,
                "Grid_DSM_MSL": GROUND,
            },
            True,
        ),
        ({"Height_WGS84": HEIGHT - 27, "Height_MSL": HEIGHT, "DEM (m AMSL)": GROUND}, True),
        ({"Altitude": HEIGHT, "Alt_feet": HEIGHT / 0.3048, "Baro_Alt": HEIGHT + ALONG / 20}, False),
    ],
)
def test_the_aircrafts_height_is_found_whatever_it_is_called(tmp_path, columns, has_ground):
    survey = ftg.read(write(tmp_path / "a.csv", UTM | columns), crs="EPSG:32615")
    np.testing.assert_allclose(survey.height, HEIGHT)
    assert ("terrain" in survey) == has_ground
    if has_ground:
        np.testing.assert_allclose(survey.terrain, GROUND)


def test_a_close_call_names_both_columns_and_a_setting_decides(tmp_path):
    path = write(tmp_path / "a.csv", UTM | {"Height": HEIGHT - GROUND, "Alt": HEIGHT})
    assert "took Alt as height, since Height is lower" in ftg.read(path).warnings
    np.testing.assert_allclose(ftg.read(path, columns={"height": "Height"}).height, HEIGHT - GROUND)
    path = write(path, UTM | {"Height_WGS84": HEIGHT, "DEM (m AMSL)": GROUND})
    assert "Height_WGS84 is on the ellipsoid and DEM on the geoid" in ftg.read(path).warnings


@pytest.mark.parametrize("mark", [":", ","])
def test_a_description_outranks_a_name(tmp_path, mark):
    fields = {"X": "UNIT=m", "Y": "UNIT=m", "ALTITUDE": "NAME=Radar altimeter terrain clearance"}
    fields |= {"CH7": "UNIT=m,GPS height above sea level"} | dict.fromkeys(TENSOR, "UNIT=Eo")
    lines = [f"DEFN 1 ST=RECD,RT=;{name}:F14.3{mark}{said}" for name, said in fields.items()]
    (tmp_path / "a.dfn").write_text("\n".join(lines))
    rows = np.c_[UTM["X"], UTM["Y"], HEIGHT - GROUND, HEIGHT, *TENSOR.values()]
    np.savetxt(tmp_path / "a.dat", rows, "%14.3f", "")
    survey = ftg.read(tmp_path / "a.dat")
    np.testing.assert_allclose(survey.height, HEIGHT, atol=1e-3)
    np.testing.assert_allclose(survey.terrain, GROUND, atol=2e-3)
    np.testing.assert_allclose(survey.tzz, TENSOR["tzz"])


def test_netcdf_as_the_usgs_writes_it(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("index", len(PLAN))
        for name, values in (UTM | {"alt": HEIGHT} | TENSOR).items():
            variable = file.createVariable(name, "f8", "index")
            variable[:], variable.units, variable.null_value = values, "not_defined", "not_defined"
        file["tzz"][5], file["tzz"].null_value = -7.77, -7.77
    survey = ftg.read(tmp_path / "a.nc")
    assert np.flatnonzero(np.isnan(survey.tzz)).tolist() == [5]
    np.testing.assert_allclose(survey.txy, TENSOR["txy"])


@pytest.mark.parametrize(
    ("names", "signs"),
    [
        (("Longitude (deg W)", "Latitude (deg S)"), (-1, -1)),
        (("Lon_W", "Lat_S"), (-1, -1)),
        (("Longitude (degrees_west)", "Latitude (degrees_north)"), (-1, 1)),
        (("Longitude (°W)", "Latitude (°S)"), (1, 1)),
    ],
)
def test_degrees_that_count_west_or_south(tmp_path, names, signs):
    points = PLAN + np.array([500_000, 7_000_000])
    columns = dict(zip(names, (moved(32719, 4326, points) * signs).T, strict=True))
    np.testing.assert_allclose(
        plan_of(ftg.read(write(tmp_path / "a.csv", columns))), points, atol=0.01
    )


def test_positions_in_two_zones_are_made_one_or_refused(tmp_path):
    points = PLAN + np.array([789_200, 3_303_700])
    degrees = moved(32615, 4326, points)
    zone = np.where(degrees[:, 0] < -90, 15, 16)
    x, y = np.where(zone == 15, points.T, moved(4326, 32616, degrees).T)
    columns = {"X": x, "Y": y, "Lon": degrees[:, 0], "Lat": degrees[:, 1]}
    survey = ftg.read(write(tmp_path / "a.csv", columns), crs="EPSG:32615")
    np.testing.assert_allclose(plan_of(survey), points, atol=0.01)
    with pytest.raises(InputError, match="zones 15 and 16"):
        ftg.read(write(tmp_path / "b.csv", {"X": x, "Y": y, "Zone": zone}))


@pytest.mark.parametrize(
    ("datum", "old", "new", "corner"),
    [(4202, 20255, 28355, (5e5, 59e5)), (4230, 23031, 25831, (5e5, 46e5))],
)
def test_degrees_keep_the_datum_that_is_stated(tmp_path, datum, old, new, corner):
    points = PLAN + corner
    degrees = moved(new, datum, points)
    columns, above = {"Lon": degrees[:, 0], "Lat": degrees[:, 1]}, f"# EPSG:{datum}\n"
    path, crs = write(tmp_path / "a.csv", columns, above), f"EPSG:{new}"
    np.testing.assert_allclose(plan_of(ftg.read(path, crs=crs)), points, atol=0.05)
    x, y = moved(datum, old, degrees).T
    both = ftg.read(write(tmp_path / "b.csv", columns | {"X": x, "Y": y}, above))
    assert pyproj.CRS(both.crs).geodetic_crs.to_epsg() == datum

    bare = write(tmp_path / "c.csv", columns)
    (tmp_path / "d.json").write_text(json.dumps({"type": "Point", "coordinates": list(degrees[0])}))
    for overlay in (
        read_wells(path, crs),
        read_wells(path, crs, crs),
        read_wells(bare, crs, f"EPSG:{datum}"),
        read_wells(bare, crs, f"EPSG:{old}"),
        read_geojson(tmp_path / "d.json", crs, f"EPSG:{datum}"),
    ):
        np.testing.assert_allclose(overlay.features[0].points[0], corner, atol=0.05)


@pytest.mark.parametrize(("longitude", "is_true"), [(120, True), (-60, True), (120, False)])
def test_true_north_is_found_far_from_the_grids(tmp_path, longitude, is_true):
    flown = fly(seed=2, size=3000.0).survey
    centre = moved(4326, 3031, np.array([[longitude, -75.0]]))
    points = plan_of(flown) - plan_of(flown).mean(0) + centre
    channels = to_channels(stack(flown))
    given = from_channels(turned(channels, longitude * is_true))
    table = pd.DataFrame(np.c_[points, flown.height, given], columns=["X", "Y", "Alt", *COMPONENTS])
    table.assign(Line=flown.line.values).to_csv(tmp_path / "a.csv", index=False)
    survey = ftg.read(tmp_path / "a.csv", crs="EPSG:3031")
    assert "predict each other" not in survey.warnings
    assert rms(to_channels(stack(ftg.audit(survey, lag=0))) - channels) < 0.5


@pytest.mark.parametrize("seed", range(30))
def test_a_survey_reads_back_the_same_however_it_is_written(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def one_of(options):
        return list(options)[rng.integers(len(options))]

    code, corner = one_of({32615: (5e5, 33e5), 28355: (4e5, 59e5), 27700: (4e5, 3e5)}.items())
    points, (unit, metres) = PLAN + corner, one_of({"m": 1, "ft": 0.3048, "km": 1000}.items())
    columns = {f"X ({unit})": points[:, 0] / metres, f"Y ({unit})": points[:, 1] / metres}
    if rng.random() < 0.4:
        degrees = moved(code, pyproj.CRS(code).geodetic_crs, points)
        columns = {"Longitude (deg)": degrees[:, 0], "Latitude (deg)": degrees[:, 1]}
    unit, metres = one_of({"m": 1, "ft": 0.3048}.items())
    columns[f"{one_of(['Alt', 'Height', 'GPS_Z'])} ({unit})"] = HEIGHT / metres
    axes, turn = one_of(
        {
            "east-north-down": np.eye(3),
            "east-north-up": np.diag([1, 1, -1]),
            "north-east-down": np.eye(3)[[1, 0, 2]],
        }.items()
    )
    full = np.array([[TENSOR["t" + "".join(sorted(a + b))] for b in "xyz"] for a in "xyz"])
    full = np.einsum("ai,ijn,bj->abn", turn, full, turn)
    unit, eotvos = one_of({"Eo": 1, "1/s2": 1e9, "mGal/km": 10}.items())
    for name in COMPONENTS:
        columns[f"{name} ({unit})"] = full["xyz".index(name[1]), "xyz".index(name[2])] / eotvos
    named = [(*heading.removesuffix(")").split(" ("), v) for heading, v in columns.items()]
    form = one_of(["csv", "european", "xyz", "gdf2", "netcdf"])
    path = tmp_path / {"gdf2": "a.dat", "netcdf": "a.nc", "xyz": "a.xyz"}.get(form, "a.csv")
    if form == "netcdf":
        xr.Dataset({n: ("point", v, {"units": u}) for n, u, v in named}).to_netcdf(path)
    elif form == "gdf2":
        fields = [f"DEFN 1 ST=RECD,RT=;{name}:E22.13:UNIT={u}" for name, u, _ in named]
        path.with_suffix(".dfn").write_text("\n".join(fields))
        np.savetxt(path, np.column_stack(list(columns.values())), "%22.13E", "")
    elif form == "xyz":
        header = " ".join(f"{name}({u})" for name, u, _ in named)
        np.savetxt(path, np.column_stack(list(columns.values())), header=header, comments="/ ")
    else:
        write(path, columns, tensor={}, **({"sep": ";", "decimal": ","} if form != "csv" else {}))
    survey = ftg.read(path, crs=f"EPSG:{code}", axes=axes)
    np.testing.assert_allclose(plan_of(survey), points, rtol=0, atol=0.01)
    np.testing.assert_allclose(survey.height, HEIGHT)
    np.testing.assert_allclose(stack(survey)[:, :6].T, list(TENSOR.values()), atol=1e-6)


def test_inspect_takes_a_folder_and_gives_its_reasons(tmp_path):
    columns = {"Height": HEIGHT - GROUND, "Elevation": HEIGHT, "DEM": GROUND, "Mag": ALONG}
    write(tmp_path / "a.csv", UTM | columns)
    (tmp_path / "b.csv").write_text("a,b\n1,2\n")
    write(tmp_path / "c.csv", UTM)
    done = CliRunner().invoke(geoproc, ["inspect", str(tmp_path)])
    assert "Elevation as height, by: Elevation = DEM + Height" in done.output
    assert "unused:   Height, Mag" in done.output
    assert done.output.index("refused:") < done.output.index("c.csv")
    assert done.exit_code
