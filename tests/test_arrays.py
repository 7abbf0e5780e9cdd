"""The quick helpers give what numpy does."""

import numpy as np
import pytest

from geoproc._arrays import corners, quantiles


@pytest.mark.parametrize("count", [1, 2, 7, 1000])
def test_quantiles_and_corners_are_numpys(count):
    points, shares = np.random.default_rng(0).normal(size=(count, 2)), [0, 0.02, 0.5, 0.9, 1]
    np.testing.assert_allclose(quantiles(points, shares), np.quantile(points, shares))
    assert quantiles(points[:, 0], 0.5) == pytest.approx(np.median(points[:, 0]))
    np.testing.assert_array_equal(corners(points), [points.min(0), points.max(0)])
