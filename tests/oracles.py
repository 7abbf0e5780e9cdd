"""Independent answers: the whole series as one Gaussian, solved densely."""

import numpy as np
from scipy import linalg

from geoproc.kalman import StateSpace


def covariance(rng, size, *lead):
    root = rng.normal(size=(*lead, size, size))
    return root @ np.swapaxes(root, -1, -2) / size + 0.1 * np.eye(size)


def random_model(rng, n, k=3, m=2, varying=True, **changes):
    lead = (n,) if varying else ()
    arguments = {
        "transition": 0.5 * np.eye(k) + 0.4 * rng.normal(size=(*lead, k, k)) / np.sqrt(k),
        "observation": rng.normal(size=(*lead, m, k)),
        "process_noise": covariance(rng, 2, *lead),
        "measurement_noise": covariance(rng, m, *lead),
        "noise_input": rng.normal(size=(*lead, k, 2)),
        "control_input": rng.normal(size=(k, 1)),
        "initial_mean": rng.normal(size=k),
        "initial_covariance": covariance(rng, k),
    }
    return StateSpace(**arguments | changes)


def gappy(rng, n, m, share=0.25):
    return np.where(rng.random((n, m)) < share, np.nan, 3 * rng.normal(size=(n, m)))


class Joint:
    """States and measurements as linear maps of the sources: diffuse part, x[0], each w, each v."""

    def __init__(self, model, y, controls=None):
        n, m, k, d = *y.shape, model.states, model.diffuse.shape[1]
        r = model.process_noise.shape[-1]

        def each(matrix):
            return np.broadcast_to(matrix, (n, *matrix.shape[-2:]))

        F, H = each(model.transition), each(model.observation)
        G = each(np.eye(k) if model.noise_input is None else model.noise_input)
        self.sources = linalg.block_diag(
            np.zeros((d, d)),
            model.initial_covariance,
            *each(model.process_noise),
            *each(model.measurement_noise),
        )
        pick = np.eye(len(self.sources))
        w = pick[d + k : d + k + n * r].reshape(n, r, -1)
        v = pick[d + k + n * r :].reshape(n, m, -1)
        x, mean = [model.diffuse @ pick[:d] + pick[d : d + k]], [model.initial_mean]
        for t in range(n - 1):
            x.append(F[t] @ x[t] + G[t] @ w[t])
            push = 0 if controls is None else model.control_input @ controls[t]
            mean.append(F[t] @ mean[t] + push)
        x, mean = np.array(x), np.array(mean)
        self.maps = {"x": (x, mean), "w": (w, np.zeros((n, r))), "v": (v, np.zeros((n, m)))}
        self.y, self.residual, self.d = H @ x + v, y - (H @ mean[..., None])[..., 0], d

    def _seen(self, last):
        seen = ~np.isnan(self.residual) & (np.arange(len(self.y)) <= last)[:, None]
        return self.y[seen], self.residual[seen]

    def given(self, last, t=slice(None), what="x"):
        """Mean and covariance at t, given the samples up to `last`: universal kriging."""
        A, residual = self._seen(last)
        target, mean = (part[t] for part in self.maps[what])
        X = A[:, : self.d]
        system = np.block([[A @ self.sources @ A.T, X], [X.T, np.zeros((self.d, self.d))]])
        right = np.concatenate([target @ self.sources @ A.T, target[..., : self.d]], axis=-1)
        weights = (right @ np.linalg.inv(system))[..., : len(A)]
        error = target - weights @ A
        return mean + weights @ residual, error @ self.sources @ np.swapaxes(error, -1, -2)

    def log_likelihood(self):
        A, residual = self._seen(np.inf)
        S = A @ self.sources @ A.T
        return -(np.linalg.slogdet(2 * np.pi * S)[1] + residual @ np.linalg.solve(S, residual)) / 2


def assert_estimate(found, mean, cov, tolerance=1e-8):
    np.testing.assert_allclose(found.mean, mean, atol=tolerance, rtol=tolerance)
    np.testing.assert_allclose(found.covariance, cov, atol=tolerance, rtol=tolerance)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))
