"""Sources and lineaments of known bodies, and the grids that go to other programs."""

import zipfile

import numpy as np
import pytest
import rasterio
from oracles import rms
from surveys import points_of, prism_tensor, spread

from geoproc import ftg
from geoproc.ftg.api.targets import records
from geoproc.ftg.grids.nodes import Nodes, final_nodes, grid_nodes, nodes_of
from geoproc.ftg.harmonic.potential import fit_potential
from geoproc.ftg.interpret.window import THIN, sheet_field
from geoproc.ftg.lines.making import make_survey
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.maps.of_potential import separated
from geoproc.ftg.noise.model import estimate_noise
from geoproc.ftg.tensor import from_axes, line_axes, stack, to_channels, with_tensor
from geoproc.io import exchange
from geoproc.plot.colours import Style, colormap, coloured
from geoproc.synthetic.dome import CENTRE, CRS, fly, sphere_field


def turned_prisms(points, prisms, density, strike):
    """Prisms whose north is at that azimuth, about the survey's centre."""
    local = (points - [*CENTRE, 0]) @ line_axes(strike).T
    return prism_tensor(local, prisms, density) @ from_axes(line_axes(strike)).T


@pytest.fixture(scope="module")
def empty():
    """Noise, offsets and stripes, with no geology."""
    flown = fly(seed=5, size=5000.0, azimuth=20, stripes=2)
    return with_tensor(flown.survey, stack(flown.survey) - flown.truth)


def over(empty, field):
    lines = with_tensor(empty, stack(empty) + field)
    return lines, ftg.fit(lines)


def test_a_sheets_field_is_that_of_a_thin_prism_and_of_a_point():
    at = np.c_[CENTRE + np.random.default_rng(0).uniform(-900, 900, (20, 2)), np.full(20, 80.0)]
    centre = np.r_[CENTRE, -200]
    thin = turned_prisms(at, [-150, 150, -400, 400, -200.5, -199.5], 1000, 35)
    found = 300 * 800 * 1000 * sheet_field(at, centre, 400, 150, 35)
    np.testing.assert_allclose(found, to_channels(thin), atol=1e-5)
    sphere = sphere_field([*CENTRE, 200, 100, 1000], at)[:, :6]
    found = 4 / 3 * np.pi * 1e9 * sheet_field(at, centre, THIN, THIN, 0)
    np.testing.assert_allclose(found, to_channels(sphere), atol=0.01)


@pytest.mark.slow
def test_noise_stripes_and_edges_yield_no_targets(empty):
    lines, final = over(empty, 0)
    assert ftg.sources(lines, final).sizes["source"] == 0
    assert ftg.lineaments(final).sizes["lineament"] == 0
    assert ftg.edges(final).sizes["edge"] == ftg.broad_anomalies(final).sizes["anomaly"] == 0


@pytest.mark.slow
def test_a_rim_is_traced_and_a_broad_low_is_listed(empty):
    south = np.arange(-1000, 1000, 40.0)
    half = np.sqrt(1000**2 - (south + 20) ** 2)
    disc = np.c_[-half, half, south, south + 40, 0 * half - 200, 0 * half - 60]
    final = over(empty, turned_prisms(points_of(empty), disc, np.full(len(disc), -1500), 0))[1]
    (rim,), cell = records(ftg.edges(final)), nodes_of(final).cell
    ring = (rim.points - CENTRE) @ [1, 1j]
    assert np.abs(np.abs(ring) - 1000).max() < 2 * cell
    assert rim.is_closed
    assert np.angle(ring[1:] / ring[:-1]).sum() == pytest.approx(
        -2 * np.pi, abs=0.4
    )  # dense outside
    assert rim.significance > 10

    deep = sphere_field([*CENTRE, 1600, 900, -500], points_of(empty))[:, :6]
    (low,) = records(ftg.broad_anomalies(over(empty, deep)[1]))
    assert np.hypot(*(CENTRE - [low.easting, low.northing])) < 200
    assert low.amplitude < -1
    assert not low.is_open


@pytest.mark.slow
def test_a_point_a_line_and_a_sheet_are_told_apart(empty):
    prisms = [
        [-1500, -1300, 1100, 1300, -350, -150],
        [1200, 1320, -300, 1500, -260, -140],
        [-1500, -500, -1700, -500, -220, -180],
    ]
    density = np.array([-3500, 2500, 3500])
    lines, final = over(empty, turned_prisms(points_of(empty), prisms, density, 30))
    found = ftg.sources(lines, final).to_dataframe().head(3).set_index("shape")
    found = found.loc[["point", "line", "sheet"]]
    sides = np.reshape(prisms, (3, 3, 2))
    place = sides.mean(2) @ line_axes(30) + [*CENTRE, 0]
    for name, truth in zip(("easting", "northing", "elevation"), place.T, strict=True):
        assert (abs(found[name] - truth) < 3.5 * found[f"{name}_sigma"]).all()
    assert found[["easting_sigma", "northing_sigma"]].max(axis=None) < 40
    assert found.elevation_sigma["point"] < 40
    # The depth of a line or a sheet also carries the doubt about its thickness and its shape.
    assert (found.elevation_sigma / found.below_aircraft)[1:].between(0.15, 0.4).all()
    mass = np.ptp(sides, axis=2).prod(1) * density / 1000
    assert (abs(found.mass - mass) < 3 * found.mass_sigma).all()
    assert found.strike["line"] == pytest.approx(30, abs=3)
    assert (found.length["sheet"], found.width["sheet"]) == pytest.approx((1200, 1000), abs=80)


@pytest.mark.slow
def test_noise_is_not_listed_beside_a_very_strong_anomaly(empty):
    field = sphere_field([*CENTRE, 300, 200, 8000], points_of(empty))[:, :6]
    found = ftg.sources(*over(empty, field))
    np.testing.assert_allclose(np.c_[found.easting, found.northing], [CENTRE], atol=20, rtol=0)


@pytest.mark.slow
def test_a_light_body_beside_a_dense_one_is_not_taken_for_its_flank(empty):
    spheres = np.array([[*CENTRE, 300, 200, 3000], [*CENTRE + np.array([650, 0]), 300, 200, -1800]])
    found = ftg.sources(*over(empty, sphere_field(spheres, points_of(empty))[:, :6]))
    assert np.sign(found.mass).values.tolist() == [1, -1]
    np.testing.assert_allclose(found.easting, spheres[:, 0], atol=40)


@pytest.mark.slow
@pytest.mark.parametrize("strike", [20, 75, 140])
def test_a_fault_is_traced_with_its_dense_side(empty, strike):
    field = turned_prisms(points_of(empty), [100, 30_000, -30_000, 30_000, -500, -60], 250, strike)
    found = ftg.lineaments(over(empty, field)[1])
    assert found.sizes["lineament"] == 1
    fault = found.isel(lineament=0)
    assert (fault.strike, fault.dense_side) == pytest.approx((strike, strike + 90), abs=3)
    across = (np.c_[fault.easting, fault.northing] - CENTRE) @ line_axes(strike)[0, :2]
    assert across == pytest.approx(100, abs=80)
    assert fault.length > 3500


@pytest.mark.slow
def test_the_field_is_continued_upward_and_separated_with_sigmas(flown):
    final = ftg.fit(flown.survey, reach=100)
    parts = separated(final, fit_potential(flown.survey, estimate_noise(flown.survey)), 300.0)
    nodes = nodes_of(final)
    at = np.c_[np.column_stack(nodes.points), final["height"].values[nodes.near]]
    here, above = (sphere_field(flown.spheres, at + np.array([0, 0, z]))[:, :6] for z in (0, 300))
    for grids, truth in zip(parts, (above, here - above), strict=True):
        error = spread(stack(grids)[nodes.near] - truth)
        assert error < 0.35 * spread(truth)
        assert error / rms(stack(grids, "_sigma")[nodes.near]) == pytest.approx(1, abs=0.45)
    np.testing.assert_allclose(parts[0]["height"], final["height"] + 300)


def test_ties_that_overshoot_leave_no_scallops():
    along = np.arange(0, 4001, 50.0)
    lines = [np.c_[0 * along + x, along] for x in range(0, 4001, 200)]
    ties = [np.c_[1.4 * along - 800, 0 * along + y] for y in range(500, 4000, 1000)]
    at, count = np.vstack(lines + ties), len(lines + ties)
    survey = make_survey(
        *at.T, 0 * at[:, 0], np.ones((len(at), 6)), line=np.repeat(range(count), 81)
    )
    before, after = (nodes(Layout(survey)).near.sum(1) for nodes in (grid_nodes, final_nodes))
    assert (np.ptp(before) > 15, np.ptp(after) <= 2, after.min() >= 81) == (True, True, True)


@pytest.fixture
def ramp():
    nodes = Nodes(*(CENTRE[:, None] + 50.0 * np.arange(40)), np.ones((40, 40), bool))
    nodes.near[0, 0] = False
    values = (np.column_stack(nodes.points) - CENTRE) @ [0.001, 0.01]
    return nodes.dataset({"tzz": values**3 - 100}).tzz


def test_equalised_colours_have_equal_areas_and_unsure_angles_fade(ramp):
    colours = coloured(ramp, Style(colormap="cividis", shading=0, equalise=True))
    ends = colormap("cividis")([0.25, 0.5, 0.75])[:, 1]
    shares = [np.mean(colours[..., 1] < end) for end in ends]
    assert shares == pytest.approx([0.25, 0.5, 0.75], abs=0.03)
    sigma = ramp.copy(
        data=np.where(ramp.northing > CENTRE[1] + 1000, 60.0, 2.0)[:, None] + 0 * ramp.values
    )
    tilt = coloured(ramp.rename("tilt").assign_coords(sigma=sigma), Style())[..., :3]
    assert (np.ptp(tilt[30]), np.ptp(tilt[10]) > 0.3) == (0, True)


@pytest.mark.parametrize("form", ["ermapper", "zmap", "surfer"])
def test_exported_values_are_read_back(ramp, tmp_path, form):
    path = tmp_path / f"tzz{exchange.SUFFIXES[form]}"
    exchange.write_values(ramp, CRS, form, path, "Corrected <&>")
    with rasterio.Env(ZMAP_PIXEL_IS_POINT=True), rasterio.open(path) as file:
        values = file.read(1, masked=True).filled(np.nan)[::-1]
        assert file.xy(39, 0) == pytest.approx(CENTRE)
        assert "Corrected <&>" in file.tags().values()
        crs = file.crs or rasterio.CRS.from_wkt((tmp_path / "tzz.prj").read_text())
    np.testing.assert_allclose(values, ramp, rtol=1e-5, atol=1e-4)
    assert crs.to_epsg() == 32615


def test_exported_colours_are_read_back(ramp, tmp_path):
    colours = coloured(ramp, Style())
    for name in "a.tif", "a.kmz":
        exchange.write_colours(ramp, colours, CRS, tmp_path / name, "Corrected")
    with rasterio.open(tmp_path / "a.tif") as file:
        np.testing.assert_allclose(np.dstack(file.read())[::-1] / 255, colours, atol=0.003)
        assert file.xy(39, 0) == pytest.approx(CENTRE)
        assert "Corrected" in file.tags().values()
    assert b"Corrected" in zipfile.ZipFile(tmp_path / "a.kmz").read("doc.kml")
    with rasterio.open(tmp_path / "a.kmz") as file:
        assert (file.bounds.left, file.bounds.bottom) == pytest.approx((-93.0, 29.830), abs=0.001)
        middle = file.read()[:3, file.height // 2, file.width // 2] / 255
    np.testing.assert_allclose(middle, colours[20, 20, :3], atol=0.1)
