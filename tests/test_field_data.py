"""Real files, from the folder that GEOPROC_FIELD_DATA names."""

import json

import numpy as np
import obspy
import pytest
import segyio
from forms import read_table
from running import direct
from surveys import filtered

from geoproc.errors import InputError
from geoproc.io.logs.curves import is_measured
from geoproc.io.logs.reading import read_log
from geoproc.io.segy import open_segy
from geoproc.io.survey import read_survey


def test_the_vinton_caprock_survives_the_smoother(field_data):
    survey = read_survey(field_data / "ftg/VintonDome.xyz")
    cap = np.hypot(survey.easting - 442_550, survey.northing - 3_334_300) < 350
    assert (survey.sizes["sample"], "151.1" in survey.line, "32615" in survey.crs) == (
        27_865,
        True,
        True,
    )
    assert "predict each other" not in survey.warnings
    assert filtered(survey).tzz[cap].mean() > 0.8 * survey.tzz[cap].mean()


def test_the_gdf2_example(field_data):
    table = read_table(field_data / "ftg/Example_AeroMag_MuppetTown_2009.dfn")
    assert (np.isfinite(table.numbers("DEM")).sum(), table.crs) == (1050, "EPSG:28355")


def test_every_las_file_is_read_and_keeps_its_curves(field_data, tmp_path):
    logs = {}
    for path in field_data.glob("las/*.las"):
        if path.name == "header_only.las":
            with pytest.raises(InputError, match="no rows"):
                read_log(path)
            continue
        log = logs[path.stem] = read_log(path)
        (tmp_path / "a").write_bytes(
            log.extended([c._replace(name="NEW") for c in filter(is_measured, log.curves)][:1])
        )
        for before, after in zip(log.curves, read_log(tmp_path / "a").curves[:-1], strict=True):
            np.testing.assert_array_equal(before.values, after.values)
    assert len(logs["kgs_wellington_v30_comma"].index.values) == 9341
    assert (
        logs["kgs_cline_d2_decreasing"].index.values[0],
        logs["kgs_cline_d2_decreasing"].curves[0].values[0],
    ) == (1051, 4.5)
    assert min(np.nanmin(c.values) for c in logs["f3_f03-02_decreasing_irregular"].curves) > -999


def test_every_seismic_file_is_processed(field_data, tmp_path):
    inputs = [
        p
        for folder in ("segy", "waveform")
        for p in (field_data / folder).iterdir()
        if p.suffix != ".json"
    ]
    run = direct("seismic", inputs, tmp_path)
    assert not run["failures"]
    for name, expected in json.loads((field_data / "segy/expected.json").read_text())[
        "files"
    ].items():
        before = open_segy(field_data / "segy" / name).read(0, 999)
        if "library_is_wrong" not in expected:
            assert np.sqrt(np.mean(before**2)) == pytest.approx(expected["rms"])
        with segyio.open(tmp_path / name, ignore_geometry=True, endian=expected["endian"]) as file:
            np.testing.assert_array_equal(file.trace.raw[:] == 0, before == 0)
    for path in field_data.glob("waveform/anchorage*"):
        before, after = (obspy.read(p)[0].data.astype(float) for p in (path, tmp_path / path.name))
        offset = before[:5000].mean()
        assert np.abs(after - offset).max() == pytest.approx(
            np.abs(before - offset).max(), rel=0.002
        )
        assert after[:5000].std() < 0.15 * before[:5000].std()
