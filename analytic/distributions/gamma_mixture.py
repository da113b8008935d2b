"""A lognormal time as a mixture of gamma times, to rounding error, far into its tail."""

import math

import numpy as np

from busyhour.analytic.numerics.arrays import complex_log1p
from busyhour.model.arrays import Floats

_LOWEST, _HIGHEST = -8.5, 37.0  # standard deviations of the logarithm; the density underflows beyond


def lognormal_as_gammas(mean: float, cv: float) -> tuple[Floats, float, Floats]:
    """Weights (c,), a common shape k and scales (c,).

    If X = exp(Y) Z, where Z is gamma with shape k, then E exp(zY) = E X^z Γ(k) / Γ(k + z). The density of Y
    is the inverse of that transform, taken through its saddle point so that tiny values keep their digits.
    A large k leaves Y almost normal, and the trapezoidal rule over Y converges geometrically.
    """
    variance = math.log1p(cv * cv)
    shape = 24 + 20 / variance
    spread = math.sqrt(variance - 1 / shape)
    step = 0.6 / math.sqrt(shape)
    logs = np.arange(_LOWEST * spread, min(_HIGHEST * spread, 200.0), step)  # of scale · shape / median
    z = (logs / spread**2)[:, None] + 1j * np.arange(0.125, 11, 0.25) / spread
    exponent = variance * z * z / 2 - _log_gamma_ratio(shape, z) - z * logs[:, None]
    weights = np.exp(exponent).real.sum(axis=1)
    kept = weights > 1e-300
    weights, scales = weights[kept] / weights[kept].sum(), np.exp(logs[kept])
    return weights, shape, scales * mean / (shape * (weights @ scales))


def _log_gamma_ratio(k: float, z: np.ndarray) -> np.ndarray:
    """log(Γ(k + z) / (Γ(k) k^z)) by Stirling's series, for k and Re(k + z) above 20."""

    def correction(x: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.polyval([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], 1 / (x * x)) / x)

    return np.asarray((k + z - 0.5) * complex_log1p(z / k) - z + correction(k + z) - correction(k))
