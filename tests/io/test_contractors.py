"""Contractors' names for their columns, and their NetCDF and Geosoft files."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from forms import NAMES, TABLE

from geoproc import ftg
from geoproc.errors import InputError

NE, UV = TABLE[:, 6], (TABLE[:, 4] - TABLE[:, 3]) / 2
EFFECT = np.sin(np.arange(len(TABLE)))


def read(tmp_path, columns, **options):
    table = np.c_[TABLE[:, :3], np.column_stack(list(columns.values()))]
    header = ",".join([*NAMES[:3], *columns])
    np.savetxt(tmp_path / "s.csv", table, "%.6f", ",", header=header, comments="")
    return ftg.read(tmp_path / "s.csv", **options)


def pair(pattern, change=0.0):
    return {pattern.replace("??", "NE"): NE + change, pattern.replace("??", "UV"): UV + change}


def whole(pattern, change=0.0):
    return {
        pattern.replace("??", n[1:]): v + change
        for n, v in zip(NAMES[3:], TABLE.T[3:], strict=True)
    }


@pytest.mark.parametrize(
    ("pattern", "density"),
    [
        ("A_??_2p67", 2.67),
        ("A??_TC_2p67", 2.67),
        ("A_SJT_2p75_??_ML", 2.75),
        ("Falc_A_??_0p00_0p18Hz_MeanLev", 0),
        ("B_??_0", 0),
        ("T_??", None),
    ],
)
def test_falcons_names(tmp_path, pattern, density):
    derived = {"GDD_Fourier_2p67": NE, "gD_Equiv_2p67": UV}
    survey = read(tmp_path, pair(pattern) | derived)
    np.testing.assert_allclose([survey.txy, survey.tuv], [NE, UV], atol=1e-6)
    assert (survey.measured, survey.attrs.get("delivered_density")) == ("txy tuv", density)
    ftg.write(survey, tmp_path / "again.nc")
    ftg.write(survey, tmp_path / "again.xyz")
    for again in (ftg.read(tmp_path / name) for name in ("again.nc", "again.xyz")):
        np.testing.assert_allclose(again.tuv, UV, atol=1e-3)


def test_two_complements_and_two_densities(tmp_path):
    columns = pair("A_??_0", 1) | pair("B_??_0", -1) | whole("G??")
    columns |= pair("A_??_2p50", 1 - 2.5 * EFFECT) | pair("B_??_2p50", -1 - 2.5 * EFFECT)
    survey = read(tmp_path, columns)
    found = [survey.txy, survey.tuv_noise, survey.tc_tuv_100]
    np.testing.assert_allclose(found, [NE, 1 + 0 * NE, EFFECT], atol=1e-5)
    assert "took ??_0 of" in survey.warnings
    own = read(tmp_path, pair("A_??_2p67") | {"T_NE": EFFECT, "T_UV": -EFFECT}, uv="(ee-nn)/2")
    np.testing.assert_allclose([own.tuv, own.tc_txy_100], [-UV, EFFECT], atol=1e-5)


def test_of_bells_sets_the_least_smoothed_levelled_one_is_taken(tmp_path):
    columns = whole("FAraw_T??", 1) | whole("FAlev_T??_ftp", 2) | whole("FAlev_T??")
    survey = read(tmp_path, columns | whole("TCD210_T??", -2.1 * EFFECT))
    np.testing.assert_allclose([survey.txy, survey.tc_txy_100], [NE, EFFECT], atol=1e-5)
    assert "took FAlev_T?? of" in survey.warnings
    assert read(tmp_path, columns | whole("TC100_T??", 3)).tc_txy_100[0] == pytest.approx(NE[0] + 3)
    assert "tc_txy_100" not in read(tmp_path, columns | whole("TCD210_T??_ftp"))


def test_derived_gravity_is_never_a_measurement_and_a_dead_channel_is_dropped(tmp_path):
    with pytest.raises(InputError, match="no measured"):
        read(tmp_path, {"GDD_Fourier_2p67": NE, "gD_2p67": UV})
    survey = read(tmp_path, whole("T??") | {"Txz": 0 * NE})
    assert survey.measured == "txx tyy tzz txy tyz"
    assert "Txz never changes" in survey.warnings


def columns_on(dimension):
    values = {"easting": TABLE[:, 0], "northing": TABLE[:, 1], "height": TABLE[:, 2]}
    return {name: (dimension, v) for name, v in (values | pair("A_??_2p67")).items()}


@pytest.mark.parametrize("link", ["line_index", "index_count"])
def test_geoscience_australias_netcdf(tmp_path, link):
    counts = [20, len(TABLE) - 20]
    links = {"line_index": ("point", np.repeat([0, 1], counts)), "index_count": ("line", counts)}
    crs = {"crs": ((), 0, {"spatial_ref": pyproj.CRS(32615).to_wkt()})}
    data = xr.Dataset(columns_on("point") | crs | {link: links[link]}, {"line": [1010, 1020]})
    data.A_NE_2p67[3] = np.nan
    data.to_netcdf(tmp_path / "s.nc", encoding={"A_NE_2p67": {"_FillValue": -99.0}})
    survey = ftg.read(tmp_path / "s.nc")
    assert survey.line.values.tolist() == np.repeat(["1010", "1020"], counts).tolist()
    assert (np.flatnonzero(np.isnan(survey.txy)).tolist(), "32615" in survey.crs) == ([3], True)


def test_the_usgs_netcdf_with_its_groups(tmp_path):
    crs = {"spatial_ref": ((), 0, pyproj.CRS(32615).to_cf())}
    data = xr.Dataset(columns_on("index") | crs | {"line": ("index", np.full(len(NE), 7))})
    xr.Dataset({"about": 1}).to_netcdf(tmp_path / "s.nc", group="survey")
    data.to_netcdf(tmp_path / "s.nc", "a", group="survey/tabular/0")
    np.testing.assert_allclose(ftg.read(tmp_path / "s.nc").tuv, UV)
    data.to_netcdf(tmp_path / "s.nc", "a", group="survey/tabular/1")
    with pytest.raises(InputError, match=r"choose with input\.group"):
        ftg.read(tmp_path / "s.nc")
    assert "32615" in ftg.read(tmp_path / "s.nc", group="survey/tabular/1").crs
