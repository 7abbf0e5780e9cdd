"""Geosoft databases. `make gdb` runs these on a Python that has the library."""

import importlib.util
import warnings
from dataclasses import replace

import numpy as np
import pyproj
import pytest

from geoproc.errors import InputError
from geoproc.io.survey import gdb
from geoproc.io.survey.parts import Options, read_tables

INSTALLED = importlib.util.find_spec("pygdb") is not None
needs_the_library = pytest.mark.skipif(not INSTALLED, reason="python-gdb needs Python 3.12")
pytestmark = pytest.mark.filterwarnings("ignore:.*pygdb hasn't seen before")


def read_table(path):
    return next(read_tables(path, Options(), np.inf))


@pytest.fixture
def path(field_data):
    return field_data / "ftg/test_database.gdb"


@pytest.mark.skipif(INSTALLED, reason="the extra is installed")
def test_without_the_extra_the_error_names_it(path):
    with pytest.raises(InputError, match=r"install geoproc\[gdb\]"):
        read_table(path)


@needs_the_library
def test_a_database_is_read_and_one_that_is_cut_off_is_refused(path, tmp_path):
    table = read_table(path)
    assert (len(table), len(set(table.line)), "D578625" in table.line) == (5 * 832, 5, True)
    assert pyproj.CRS(table.crs).to_epsg() == 22523
    assert min(np.nanmin(table.numbers(name)) for name in ("Y", "dx", "shortchan")) > -32767
    (tmp_path / "cut.gdb").write_bytes(path.read_bytes()[:700_000])
    with pytest.raises(InputError, match="damaged"):
        read_table(tmp_path / "cut.gdb")


@needs_the_library
@pytest.mark.parametrize("in_use", [False, True])
def test_a_blank_page_is_damage_only_if_it_held_data(path, tmp_path, in_use):
    import pygdb

    listed, blobs = pygdb.read_blob_directory(str(path)).entries, list(pygdb.iter_blobs(str(path)))
    indices, data = [blob.blob_index for blob in blobs], path.read_bytes()
    outdated = [blob for n, blob in enumerate(blobs) if blob.blob_index in indices[n + 1 :]]
    at = (
        [blob for blob in blobs if blob.blob_index in listed][3] if in_use else outdated[0]
    ).offset
    data = data[:at] + bytes(1024) + data[at + 1024 :]
    (tmp_path / "blank.gdb").write_bytes(data)
    with warnings.catch_warnings(record=True, action="always") as caught:
        list(pygdb.iter_blobs(str(tmp_path / "blank.gdb")))
    assert "never-written pages" in str(caught[-1].message)
    if in_use:
        with pytest.raises(InputError, match="damaged"):
            read_table(tmp_path / "blank.gdb")
    else:
        np.testing.assert_array_equal(
            read_table(tmp_path / "blank.gdb").numbers("X"), read_table(path).numbers("X")
        )


@needs_the_library
def test_a_crs_of_the_users_own_name_is_built_from_its_parameters(path, tmp_path):
    import pygdb

    renamed = path.read_bytes().replace(b"1970-72 / UTM zone 23S", b"1970-72 / *My mine gri")
    (tmp_path / "own.gdb").write_bytes(renamed)
    own, place = pyproj.CRS(read_table(tmp_path / "own.gdb").crs), (600_000, 7_400_000)
    found, true = (pyproj.Transformer.from_crs(c, 4326).transform(*place) for c in (own, 22523))
    assert found == pytest.approx(true, abs=1e-4)

    (stated,) = pygdb.GDB(str(path)).projection_parameters.values()
    names = "latitude_of_first_standard_parallel latitude_of_second_standard_parallel"
    names += " latitude_of_false_origin longitude_of_false_origin false_easting false_northing"
    lambert = replace(
        stated,
        method="Lambert Conic Conformal (2SP)",
        method_parameters=dict(zip(names.split(), (-18, -36, 0, 134, 0, 0), strict=True)),
        semi_major_axis=6378137.0,
        eccentricity=0.0818191910428,
        datum_transform_parameters=None,
    )
    built = pyproj.Proj(gdb._by_parameters(lambert))
    assert built(140, -30) == pytest.approx(pyproj.Proj(3112)(140, -30), abs=0.01)
