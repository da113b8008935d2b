"""Any distribution moved onto the points 0, h, 2h, ... in a way that keeps its mean."""

import math
from typing import assert_never

import numpy as np

from busyhour.analytic.numerics.arrays import sums_from
from busyhour.model.arrays import Floats
from busyhour.model.distributions import Distribution, families
from busyhour.model.distributions.quadrature import panels_of


def lattice_masses(distribution: Distribution, step: float, size: int) -> Floats:
    """The probabilities (size,) of the first points, when each value is shared between its two neighbours.

    They are the second differences of the stop-loss function. Sharing adds at most h²/4 to the variance.
    """
    beyond = -np.diff(stop_losses(distribution, step, size + 1)) / step
    return -np.diff(beyond, prepend=1.0)


def stop_losses(distribution: Distribution, step: float, size: int) -> Floats:
    """The stop-loss function E (X − x)⁺ at x = 0, h, ..., (size − 1) h."""
    return np.asarray(sum(p * _stop_losses(family, step, size) for p, family in distribution.components()))


def longest(distribution: Distribution, rare: float) -> float:
    """A value that is exceeded with a probability of at most about `rare`."""
    length = distribution.moment(1)
    while stop_losses(distribution, length, 2)[1] > rare * length / 4:
        length *= 1.25
    return length * 1.25


def _stop_losses(family: families.Family, step: float, size: int) -> Floats:
    x = step * np.arange(size, dtype=float)
    match family:
        case families.PointMasses(values, probabilities):
            return _discrete_stop_loss(values, probabilities, x)
        case families.Uniform(low, high):
            inside = (high - np.clip(x, low, high)) ** 2 / (2 * (high - low))
            return np.asarray(np.maximum(low - x, 0.0) + inside)
        case families.Geometric(unit, mean):
            passed = np.floor(x / unit)
            return np.asarray((1 - unit / mean) ** passed * (passed * unit + mean - x))
        case families.Gamma(shape=shape, scale=scale):
            return scale * np.exp(-x / scale) if shape == 1 else gamma_stop_loss(shape, scale, x)
        case families.PhaseForm():
            return _phase_stop_losses(family, step, size)
        case families.Lognormal(mean, cv):
            from scipy.special import ndtr

            spread = math.sqrt(math.log1p(cv**2))
            margin = np.log(mean / np.maximum(x, mean * 1e-300)) / spread
            return np.asarray(mean * ndtr(margin + spread / 2) - x * ndtr(margin - spread / 2))
        case families.Continuous():
            nodes, weights = panels_of(family).rule(x)
            return _discrete_stop_loss(nodes.ravel(), weights.ravel(), x)
    assert_never(family)


def _discrete_stop_loss(values: Floats, probabilities: Floats, x: Floats) -> Floats:
    """For rising x. The sums run from the largest x down, and every term is positive."""
    below = np.searchsorted(x, values, side="right") - 1
    at_least = sums_from(np.bincount(below, probabilities, len(x)))
    within = np.bincount(below, probabilities * (values - x[below]), len(x))
    return sums_from(within + np.append(np.diff(x) * at_least[1:], 0))


def gamma_stop_loss(shape: float | Floats, scale: float, x: Floats) -> Floats:
    """E (X − x)⁺ for a gamma variable X and x ≥ 0."""
    from scipy.special import gammaincc

    return np.asarray(shape * scale * gammaincc(shape + 1, x / scale) - x * gammaincc(shape, x / scale))


def _phase_stop_losses(form: families.PhaseForm, step: float, size: int) -> Floats:
    """α exp(Tx) (−T)⁻¹ 1, the rows α exp(Tx) doubling in number at each turn."""
    from scipy.linalg import expm

    rows, leap = form.initial[None, :], expm(form.generator * step)
    while len(rows) < size:
        rows, leap = np.vstack([rows, rows @ leap]), leap @ leap
    return np.asarray(rows[:size] @ np.linalg.solve(-form.generator, np.ones(form.order)))
