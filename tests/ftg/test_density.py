"""Bodies and density models, against harmonica's prisms and a known truth."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from oracles import rms
from scipy import linalg
from shapes import body, mass_and_elevation, on_cells, survey_over
from surveys import only, points_of, prism_tensor, spread

from geoproc import ftg
from geoproc.errors import InputError
from geoproc.ftg.density.ensemble import Best, Search
from geoproc.ftg.density.likelihood import DEEP, EVEN, SHALLOW, Likelihood
from geoproc.ftg.density.prior import BodyPrior, Numbers, Well
from geoproc.ftg.density.site import field_of_body
from geoproc.ftg.interpret.window import Window
from geoproc.ftg.noise.model import estimate_noise
from geoproc.ftg.tensor import stack, to_channels, with_tensor
from geoproc.synthetic.dome import CENTRE, fly, hills, sphere_field, spoil

pytestmark = pytest.mark.slow
PLACE = complex(*CENTRE)


@pytest.mark.parametrize("relief", [0.0, 400.0])
def test_the_forward_step_is_within_1_percent_of_exact_prisms(relief):
    ground, rng = hills(1500.0, relief), np.random.default_rng(0)
    survey = spoil(fly(size=1500.0, spacing=300.0, ties=None), ground=ground).survey
    survey = survey.isel(sample=slice(None, None, 4))
    axes = {
        "elevation": np.arange(-275, 400, 50.0),
        "northing": CENTRE[1] + np.arange(-850, 900, 100.0),
        "easting": CENTRE[0] + np.arange(-950, 1000, 100.0),
    }
    z, y, x = (a.ravel() for a in np.meshgrid(*axes.values(), indexing="ij"))
    density = np.where(z + 25 < ground(np.c_[x, y], 1), rng.normal(0.1, 0.3, len(z)), np.nan)
    model = xr.Dataset({"density": (list(axes), density.reshape([*map(len, axes.values())]))}, axes)
    prisms, solid = np.c_[x - 50, x + 50, y - 50, y + 50, z - 25, z + 25], np.isfinite(density)
    exact = prism_tensor(points_of(survey), prisms[solid], 1000 * density[solid], gz=True)
    found = ftg.forward(model.isel(elevation=slice(None, None, -1)).transpose(), survey)
    assert (
        np.sqrt(np.mean((np.c_[stack(found), found.gz] - exact) ** 2, 0)) < 0.01 * exact.std(0)
    ).all()
    with pytest.raises(InputError, match="even steps"):
        ftg.forward(model.isel(easting=[0, 1, 3]), survey)


def test_a_body_can_be_a_sphere():
    sphere = BodyPrior(PLACE, 200.0, 0.0, 1.0, (0.5, 0.5)).shapes(
        Numbers(rounded_top=7, rounded_base=7).vector()[None]
    )
    sphere = sphere._replace(top=sphere.top * 0 - 100, thickness=2 * sphere.radius)
    at = points_of(fly(size=1500.0).survey)
    assert sphere.masses() == pytest.approx(0.5 * 4 / 3 * np.pi * 200**3, rel=1e-3)
    assert sphere.centres() == (pytest.approx(PLACE, abs=0.1), pytest.approx(-300, abs=0.1))
    exact = sphere_field(np.r_[CENTRE, 300, 200, 500], at)
    assert rms(field_of_body(sphere, at) - exact) < 0.01 * rms(exact)


@pytest.fixture(scope="module")
def windowed():
    survey = fly(size=3000.0).survey
    rows = np.flatnonzero(np.hypot(*(points_of(survey)[:, :2] - CENTRE).T) < 1500)
    present = np.isfinite(stack(survey)[:, :5])
    return survey, Window(survey, estimate_noise(survey), np.ones((4, 5)), rows, present)


def test_simulated_noise_does_not_depend_on_the_signs_of_eigenvectors(windowed, monkeypatch):
    (survey, window), eigh, found = windowed, linalg.eigh, []

    def signed(sign, matrix, **options):
        powers, axes = eigh(matrix, **options)
        return powers, sign * axes

    for sign in 1, -1:
        monkeypatch.setattr(linalg, "eigh", partial(signed, sign))
        likelihood = Likelihood(window, PLACE, 1500.0, 80.0)
        likelihood.observe(to_channels(stack(survey)))
        noise = likelihood.noise(np.random.default_rng(0))
        found.append(noise * likelihood.data)
        assert noise.std() == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(*found)


def test_a_bodys_transform_and_its_slopes_agree_with_its_cells(windowed):
    (survey, window), rng = windowed, np.random.default_rng(1)
    likelihood, prior = (
        Likelihood(window, PLACE, 1500.0, 80.0),
        BodyPrior(PLACE, 300.0, 0.0, 1.0, (0.1, 2)),
    )
    vector = rng.normal(0, 0.7, len(Numbers().vector()))
    shapes = prior.shapes(vector + 1e-4 * np.eye(len(vector) + 1, len(vector), -1))
    predicted, *changes = likelihood.predict(likelihood.transforms(shapes))
    likelihood.observe(to_channels(field_of_body(shapes.one(0), points_of(survey))[:, :6]))
    assert rms(likelihood.data - predicted) < 0.03 * rms(predicted)
    for step, change in zip(0.02 * np.eye(len(vector)), changes, strict=True):
        ahead, back = (
            likelihood.predict(likelihood.transforms(prior.shapes((vector + s)[None])))[0]
            for s in (step, -step)
        )
        assert rms((ahead - back) / 0.04 - change / 1e-4) < 0.02 * rms(change / 1e-4)


@pytest.mark.parametrize(("depth", "count", "likeliest"), [(40, 400, SHALLOW), (900, 12, DEEP)])
def test_the_depth_of_the_other_geology_is_told_from_the_data(windowed, depth, count, likeliest):
    (survey, window), rng = windowed, np.random.default_rng(2)
    places, sizes = CENTRE + rng.uniform(-2000, 2000, (count, 2)), np.tile([1, 0.8], (count, 1))
    spheres = np.c_[places, depth * sizes, rng.normal(0, 2500 if depth < 100 else 300, count)]
    noise = stack(survey) - fly(size=3000.0).truth
    even = Likelihood(window, PLACE, 1500.0, 80.0)
    even.observe(to_channels(sphere_field(spheres, points_of(survey))[:, :6] + noise))
    tried = {geology: even.amid(geology) for geology in (EVEN, SHALLOW, DEEP)}
    costs = {geology: each.weights(each.data).cost for geology, each in tried.items()}
    first, second, _ = sorted(costs, key=costs.get)
    assert (first, costs[second] - costs[first] > 10) == (likeliest, True)


def test_a_body_that_a_well_contradicts_makes_its_geology_less_likely(windowed):
    """The well enters it 60 m too deep. Its depths hold to 4 m, and a contact to 10 m."""
    survey, window = windowed
    likelihood, vector = Likelihood(window, PLACE, 1500.0, 80.0), Numbers().vector()
    likelihood.observe(to_channels(stack(survey)))
    prior, costs = BodyPrior(PLACE, 300.0, 0.0, 1.0, (0.1, 2)), []
    top = -prior.shapes(vector[None]).top.item()
    for depth in top, top + 60:
        search = Search(likelihood, prior._replace(wells=[(Well("A", PLACE, depth, True), 0.0)]))
        search.found = [Best(vector, 0.0)]
        costs.append(search._marginal_cost())
    assert costs[1] - costs[0] > ((60 - 10) / 4) ** 2


@pytest.fixture(scope="module")
def dome():
    prisms, _ = body("dome", np.random.default_rng(3))
    lines = survey_over(prisms, 0.7, 3)
    final = ftg.fit(lines)
    return prisms, lines, final, ftg.model(lines, final, bodies=1)


def within(found, name, truth, sigmas=2.5):
    return abs(float(found[f"body_{name}"][0]) - truth) < sigmas * float(
        found[f"body_{name}_sigma"][0]
    )


def test_a_dome_is_found_within_its_error_bars(dome):
    prisms, lines, _, model = dome
    mass, elevation = mass_and_elevation(prisms, 0.7)
    truths = {"mass": mass, "elevation": elevation, "contrast": 0.7, "top": -prisms[:, 5].max()}
    assert [name for name, truth in truths.items() if not within(model, name, truth)] == []
    assert model.body_mass_sigma < 0.3 * mass
    truth = on_cells(prisms, 0.7, model)
    assert np.corrcoef(truth.ravel(), model.density.fillna(0).values.ravel())[0, 1] > 0.65
    assert (
        model.probability.values[truth > 0].mean()
        > 0.5
        > 20 * np.nanmean(model.probability.values[truth == 0])
    )
    assert (np.abs(model.density - truth) < 2 * model.density_sigma).values[truth > 0].mean() > 0.8
    assert model.residual.std() < 0.15 * model.observed.std()
    errors = stack(lines) - stack(ftg.forward(model, lines))
    flown = fly(seed=3, size=4400.0, azimuth=69, noise=7)
    assert spread(errors) < 1.05 * spread(stack(flown.survey) - flown.truth)


def test_bounds_and_wells_narrow_the_answer(dome, tmp_path):
    prisms, lines, final, free = dome
    peak = prisms[prisms[:, 5].argmax()]
    x, y, top = peak[:2].mean(), peak[2:4].mean(), -peak[5]
    (tmp_path / "w.csv").write_text(
        f"name,x,y,depth,result\nA,{x},{y},{top},met\n"
        f"B,{x + 1200},{y},900,missed\nC,{x - 2000},{y},90,Met\n"
    )
    known = ftg.model(
        lines, final, bodies=1, dense_min=0.6, dense_max=0.8, wells=tmp_path / "w.csv", cell=100
    )
    assert 0.6 < known.body_contrast < 0.8
    assert (within(known, "top", top), within(known, "base", -prisms[:, 4].min())) == (True, True)
    assert known.body_top_sigma < 0.7 * free.body_top_sigma
    assert known.body_elevation_sigma < free.body_elevation_sigma
    assert known.warnings == "the well 'C' met a body where the survey shows none"


def test_falcon_finds_it_too(dome):
    prisms = dome[0]  # two components see it less clearly than six, so it is denser here
    lines = only(survey_over(prisms, 1.1, 3, noise=3), "txy", "tuv")
    found, truths = (
        ftg.model(lines, ftg.fit(lines), bodies=1, cell=100),
        mass_and_elevation(prisms, 1.1),
    )
    assert (within(found, "mass", truths[0]), within(found, "elevation", truths[1])) == (True, True)
    assert "ground is not known" in found.warnings


def test_a_broad_stock_under_stronger_small_anomalies_is_a_body():
    flown = fly(seed=5, size=12_000.0, spacing=300.0, noise=7)
    stock = np.r_[CENTRE, 2600, 1700, -200]  # 2.6 km deep, at -0.2 g/cm3
    field = sphere_field(np.vstack([flown.spheres[-200:], stock]), points_of(flown.survey))[:, :6]
    lines = with_tensor(flown.survey, stack(flown.survey) - flown.truth + field)
    lines = lines.assign(terrain=0 * lines.height)
    model = ftg.model(lines, ftg.fit(lines, cell=150), bodies=3, cell=400)
    found = model.isel(body=[int(np.abs(model.body_mass.values).argmax())])
    truths = {"mass": -0.2 * 4 / 3 * np.pi * 1700**3, "elevation": -2600, "easting": CENTRE[0]}
    assert [name for name, truth in truths.items() if not within(found, name, truth)] == []
    assert found.body_elevation_sigma < 0.3 * 2600


def test_in_noise_alone_there_is_no_body():
    flown = fly(seed=4, size=4000.0)
    lines = with_tensor(flown.survey, stack(flown.survey) - flown.truth)
    model = ftg.model(lines, ftg.fit(lines), cell=100)
    assert (model.sizes["body"], float(model.probability.max())) == (0, 0)
    assert np.abs(model.density).max() < 0.02


def test_cells_lie_under_the_hills_and_explain_the_map_in_tiles_as_whole(tmp_path):
    ground = hills(5200.0, 250.0)
    ftg.write(spoil(fly(size=5200.0, noise=4), ground=ground).survey, tmp_path / "s.xyz")
    lines = ftg.read(tmp_path / "s.xyz")
    final = ftg.fit(lines)
    whole, tiled = (
        ftg.model(given, final, bodies=0, cell=100)
        for given in (lines, ftg.read(tmp_path / "s.xyz", samples=1500, side=16))
    )
    assert (whole.density.notnull() == (whole.elevation < whole.ground)).all()
    x, y = np.meshgrid(whole.easting, whole.northing)
    assert rms(whole.ground.values.ravel() - ground(np.c_[x.ravel(), y.ravel()], 1)) < 10
    for model in whole, tiled:
        assert model.residual.std() < 0.15 * model.observed.std()
    assert xr.corr(whole.density, tiled.density) > 0.9


@pytest.mark.parametrize("size", [100.0, 1500.0, 6000.0])
def test_a_body_of_any_size_may_be_as_thick_as_it_is_wide(size):
    prior = BodyPrior(PLACE, size, 0.0, 1.0, (0.1, 1))
    usual, thick = (prior.shapes(Numbers(thickness=n).vector()[None]) for n in (0, 2.001))
    assert usual.thickness < 2 * size < thick.thickness
