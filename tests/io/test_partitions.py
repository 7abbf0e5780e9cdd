"""A delivery that is read in partitions is the one that is read whole."""

import gzip

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from forms import clean_csv, clean_xyz, random_form, write_gdf2
from surveys import points_of

from geoproc import ftg
from geoproc.errors import InputError
from geoproc.ftg.lines.partitions import joined
from geoproc.ftg.tensor import COMPONENTS, stack
from geoproc.io.export import write_lines
from geoproc.io.survey.description import describe
from geoproc.io.survey.reading import load_survey
from geoproc.io.survey.spool import Room
from geoproc.synthetic.dome import fly

SURVEY = fly(size=3000.0, azimuth=25).survey


def table():
    names = ("line", "easting", "northing", "height", *COMPONENTS)
    return pd.DataFrame({name: SURVEY[name].values for name in names}).round(3)


@pytest.fixture
def in_partitions(tmp_path_factory):
    def load(*paths, rows, **options):
        return load_survey(paths, options, Room(tmp_path_factory.mktemp("room"), rows))

    return load


def assert_as_whole(delivery, *paths, **options):
    whole = load_survey(paths, options)
    ours, theirs = joined(delivery.survey), whole.survey[0]
    xr.testing.assert_equal(ours.drop_vars("track"), theirs.drop_vars("track"))
    assert theirs.attrs.items() <= ours.attrs.items()
    # Tracks are numbered otherwise, but hold the same rows.
    np.testing.assert_array_equal(*(pd.factorize(s.track.values)[0] for s in (ours, theirs)))
    found, expected = (describe(each).model_dump() for each in (delivery, whole))
    for name in "spacing", "step", "azimuth", "line_km":
        assert found.pop(name) == pytest.approx(expected.pop(name), rel=0.03, abs=0.5)
    assert sum(found.pop("sheaves")) == sum(expected.pop("sheaves"))
    assert found == expected


# The others have a preamble that is longer than these tiny blocks.
@pytest.mark.parametrize("seed", sorted({*range(25)} - {1, 4, 13}))
def test_any_form_of_text(seed, tmp_path, in_partitions):
    (path := tmp_path / "s.xyz").write_bytes(random_form(np.random.default_rng(seed)))
    delivery = in_partitions(path, rows=20)
    assert len(delivery.survey) > 3
    assert_as_whole(delivery, path)


@pytest.mark.parametrize("form", ["gdf2", "gzip", "netcdf", "counted", "two files", "joined"])
def test_the_other_formats(form, tmp_path, in_partitions):
    (source := tmp_path / "s.xyz").write_text(clean_xyz())
    paths, (header, *rows) = [path := tmp_path / "s.nc"], clean_csv().splitlines(keepends=True)
    if form == "gdf2":
        paths = [write_gdf2(tmp_path).with_suffix(".dat")]
    elif form == "gzip":
        path.write_bytes(gzip.compress(source.read_bytes()))
    elif form == "netcdf":
        ftg.write(ftg.read(source), path)
    elif form == "counted":
        data = ftg.read(source).reset_coords()
        counts = pd.Series(data.line.values).groupby(data.line.values, sort=False).size().values
        data = data.drop_vars(["line", "tie"]).assign(index_count=("line", counts)).drop_attrs()
        data.assign_coords(line=np.arange(len(counts))).to_netcdf(path)
    elif form == "joined":
        path.write_text("".join(header + row for row in rows))
    else:
        paths.append(source)
        for each, own in zip(paths, (rows[:50], rows[50:]), strict=True):
            each.write_text(header + "".join(own))
    delivery = in_partitions(*paths, rows=20)
    assert len(delivery.survey) > 3
    assert_as_whole(delivery, *paths)


@pytest.mark.parametrize(
    "quirk", ["blank names", "named ties", "all like ties", "late channel", "gaps", "far block"]
)
def test_what_only_the_whole_file_shows(quirk, tmp_path, in_partitions):
    rows = table()
    if quirk == "blank names":
        rows.loc[rows.line.duplicated(), "line"] = ""
    elif quirk in ("named ties", "all like ties"):
        rows["line"] = np.char.add(np.where(SURVEY.tie | (quirk[0] == "a"), "T", "L"), SURVEY.line)
    elif quirk == "late channel":
        rows.loc[:700, "txy"] = np.nan
    elif quirk == "gaps":
        rows.loc[300:800, list(COMPONENTS)] = np.nan
        rows.loc[[5, 900], "easting"] = 9e6
        rows.loc[100:110, "height"] = np.nan
    else:
        rows.loc[rows.line == "1050", "easting"] += 4000
    rows.to_csv(path := tmp_path / "s.csv", index=False)
    delivery = in_partitions(path, rows=100)
    assert len(delivery.survey) > 5
    assert_as_whole(delivery, path)


def test_interleaved_lines_are_one_partition(tmp_path, in_partitions):
    table().sample(frac=1, random_state=0).to_csv(path := tmp_path / "s.csv", index=False)
    delivery = in_partitions(path, rows=100)
    assert len(delivery.survey) == 1
    assert_as_whole(delivery, path)


def test_a_flight_without_names_keeps_its_lines_apart(tmp_path, in_partitions):
    table().drop(columns="line").to_csv(path := tmp_path / "s.csv", index=False)
    survey = in_partitions(path, rows=400).survey
    lines = joined(survey)
    assert len(survey) == 3
    assert len(set(lines.line.values)) == len(set(lines.track.values))
    assert (lines.tie.values == SURVEY.tie.values).mean() > 0.99


def test_a_fault_far_down_is_named_by_its_line(tmp_path, in_partitions):
    rows = table().to_csv(index=False).split("\n")
    for row, words in (rows[900] + ",1,2", "line 901: 12 values"), (rows[900] + "x", "line 901, "):
        (path := tmp_path / "s.csv").write_text("\n".join([*rows[:900], row, *rows[901:]]))
        with pytest.raises(InputError, match=words):
            in_partitions(path, rows=100)


def test_parts_that_would_be_read_in_different_units_are_refused(tmp_path, in_partitions):
    rows = table()
    rows["lon"], rows["lat"] = pyproj.Proj(32615)(rows.easting, rows.northing, inverse=True)
    rows[["easting", "northing"]] /= 0.3048
    rows.loc[600:, ["lon", "lat"]] = np.nan
    rows.to_csv(path := tmp_path / "s.csv", index=False)
    with pytest.raises(InputError, match=r"do not read as those before.*input\.length_unit"):
        in_partitions(path, rows=100)
    survey = joined(in_partitions(path, rows=100, crs="EPSG:32615", length_unit="ft").survey)
    np.testing.assert_allclose(points_of(survey)[:, :2], points_of(SURVEY)[:, :2], atol=0.01)


@pytest.mark.parametrize("suffix", [".nc", ".xyz", ".csv"])
def test_partitions_are_written_end_to_end(suffix, tmp_path, in_partitions):
    rows = table()
    rows.loc[rows.line == "1100", "line"] = "längere_測線_1100"
    rows.to_csv(path := tmp_path / "s.csv", index=False)
    write_lines(in_partitions(path, rows=200).survey, [out := tmp_path / f"out{suffix}"])
    written, whole = ftg.read(out), ftg.read(path)
    np.testing.assert_array_equal(stack(written), stack(whole))
    assert (written.line == whole.line).all() and (written.tie == whole.tie).all()
    if suffix == ".nc":
        assert xr.load_dataset(out).line.values.tolist() == rows.line.tolist()
