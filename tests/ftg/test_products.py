"""The products for interpreters."""

import numpy as np
import pytest
import xarray as xr
from surveys import prism_tensor

from geoproc.ftg.grids.derived import derive
from geoproc.ftg.tensor import COMPONENTS, from_axes, line_axes
from geoproc.synthetic.dome import sphere_field

G = 6.6743e-11


def derived(tensor):
    return derive(xr.Dataset({name: ("node", tensor[:, i]) for i, name in enumerate(COMPONENTS)}))


def test_spheres_agree_with_a_small_prism_of_the_same_mass():
    points = np.array([[300.0, -200, 50], [-150, 420, 90]])
    cube = prism_tensor(points, [-5, 5, -5, 5, -505, -495], 4 / 3 * np.pi * 1000 * 100**3 / 10**3)
    np.testing.assert_allclose(sphere_field([0, 0, 500, 100, 1000], points)[:, :6], cube, rtol=1e-5)


def test_products_over_a_sphere():
    x, depth = np.linspace(-900, 900, 19), 400
    found = derived(sphere_field([0, 0, depth, 100, 1000], np.c_[0.6 * x, 0.8 * x, 0 * x])[:, :6])
    r = np.hypot(x, depth)
    unit = 1e9 * G * 4 / 3 * np.pi * 100**3 * 1000 / r**3
    np.testing.assert_allclose(found.invariant1, -3 * unit**2)
    np.testing.assert_allclose(found.invariant2, 2 * unit**3)
    np.testing.assert_allclose(found.dimensionality, 1)
    np.testing.assert_allclose(
        found.horizontal_gradient, 3 * unit * np.abs(x) * depth / r**2, atol=1e-12
    )
    np.testing.assert_allclose(found.curvature, 3 * unit * x**2 / r**2, atol=1e-12)
    np.testing.assert_allclose(
        found.tilt, np.degrees(np.arctan2(2 * depth**2 - x**2, 3 * np.abs(x) * depth))
    )


@pytest.mark.parametrize("strike", [20, 90, 145])
@pytest.mark.slow
def test_products_over_a_dyke(strike):
    across = np.linspace(-500, 500, 10)
    own = prism_tensor(
        np.c_[across, 0 * across, 0 * across], [-40, 40, -1e6, 1e6, -2000, -100], 500
    )
    found = derived(own @ from_axes(line_axes(strike)).T)
    np.testing.assert_allclose(found.strike, strike, atol=1e-3)
    assert found.dimensionality.max() < 1e-6


def test_a_masked_node_changes_no_other():
    tensor = np.random.default_rng(0).normal(size=(20, 6))
    whole, tensor[7] = derived(tensor), np.nan
    xr.testing.assert_equal(derived(tensor), whole.where(whole.node != 7))
