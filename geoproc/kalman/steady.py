"""The steady state of a constant model."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import ROUNDING, Array
from .filtering import kalman_filter
from .model import StateSpace


class SteadyState(NamedTuple):
    prior: Array  # (k, k), the covariance before a sample
    posterior: Array  # (k, k), and after it
    gain: Array  # (k, m)
    innovation: Array  # (m, m), the innovations' covariance


def inverse_covariance(covariance: Array) -> Array:
    """The pseudo-inverse, with a rank that does not depend on the units."""
    sigma = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    weight = 1 / np.where(sigma > 0, sigma, np.inf)
    scale = np.outer(weight, weight)
    return scale * np.linalg.pinv(scale * covariance, rtol=ROUNDING, hermitian=True)


def _require_detectable(F: Array, H: Array) -> None:
    """Hautus's test: every mode that does not decay must be seen."""
    for root in np.linalg.eigvals(F):
        if abs(root) > 1 - 1e-9:
            shifted = root * np.eye(len(F)) - F
            pencil = np.vstack([np.where(np.abs(shifted) < 1e-7 * np.abs(F), 0, shifted), H])
            for axis in (1, 0, 1):  # so that the units do not decide
                norm = np.linalg.norm(pencil, axis=axis, keepdims=True)
                pencil = pencil / np.where(norm > 0, norm, 1)
            if np.linalg.matrix_rank(pencil, tol=1e-7) < len(F):
                raise ValueError(
                    "model has no steady state: transition has a mode that does not decay, "
                    "and observation does not see it"
                )


def steady_state(model: StateSpace, *, fading: float = 1.0) -> SteadyState:
    """The covariances and the gain at which the filter settles.

    Args:
        model: A `StateSpace` that does not vary in time.
        fading: The factor, 1 or more, whose square inflates each predicted covariance.

    Returns:
        The `gain`, and the covariances.

    Examples:
        >>> gain = kalman.steady_state(walk).gain
    """
    model.require_constant("a steady state")
    F, W = fading * model.transition, model.state_noise
    H, R = model.observation, model.measurement_noise
    _require_detectable(F, H)
    scale = max(np.abs(W).max(), np.abs(R).max()) or 1.0
    try:
        prior = scale * linalg.solve_discrete_are(F.T, H.T, (W + W.T) / 2 / scale, R / scale)
        prior = (prior + prior.T) / 2
        start = model.replace(initial_mean=0.0, initial_covariance=prior)
    except (np.linalg.LinAlgError, ValueError):  # a mode without noise, or a singular innovation
        growing = np.abs(np.linalg.eigvals(F)).max() > 1 + 1e-9
        start = model.replace(initial_mean=0.0, initial_covariance=scale * growing)
    # The filter itself polishes the solution, and finds it where the Riccati solver cannot.
    for samples in (2, 100, 10_000, 100_000):
        done = kalman_filter(start, np.zeros((samples, model.measured)), fading=fading)
        earlier, posterior = done.covariance[-2:]
        prior = F @ posterior @ F.T + W
        spread = np.sqrt(np.outer(np.diag(prior), np.diag(prior)))
        if (np.abs(posterior - earlier) <= 1e-11 * spread + 1e-30 * scale).all():
            innovation = H @ prior @ H.T + R
            gain = prior @ H.T @ inverse_covariance(innovation)
            return SteadyState(prior, posterior, gain, innovation)
    raise ValueError("model has no steady state: its covariance does not settle")
