"""P(X > t) of any distribution, on a grid fine enough to integrate over it."""

import math

import numpy as np
from scipy import special

from busyhour.model.arrays import Floats
from busyhour.model.distributions import Distribution, families


def survival(distribution: Distribution, times: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(sum(weight * _of_family(part, times) for weight, part in distribution.components()))


def survival_cells(distribution: Distribution) -> tuple[Floats, Floats]:
    """Edges (n + 1,) from 0, and the integral (n,) of P(X > t) between them. Few atoms lie inside a cell."""
    mean = distribution.moment(1)
    atoms = [p.values[:100] for _, p in distribution.components() if isinstance(p, families.PointMasses)]
    edges = np.unique(np.concatenate([[0], mean * np.geomspace(1e-7, 1e5, 3000), *atoms]))
    areas = survival(distribution, (edges[1:] + edges[:-1]) / 2) * np.diff(edges)
    used = np.count_nonzero(areas > 1e-200 * mean)
    return edges[: used + 1], areas[:used] * (mean / areas.sum())


def _of_family(family: families.Family, t: Floats) -> Floats:
    match family:
        case families.PointMasses(values, probabilities):
            order = np.argsort(values)
            above = np.append(np.cumsum(probabilities[order][::-1])[::-1], 0.0)
            return above[np.searchsorted(values[order], t, side="right")]
        case families.Uniform(low, high):
            return ((high - t) / (high - low)).clip(0, 1)
        case families.Geometric(step, mean):
            return np.asarray((1 - step / mean) ** np.floor(t / step))
        case families.Gamma():
            return np.asarray(special.gammaincc(family.shape, t / family.scale))
        case families.Lognormal(mean, cv):
            variance = math.log1p(cv**2)
            return np.asarray(special.ndtr(-(np.log(t / mean) + variance / 2) / math.sqrt(variance)))
        case families.Continuous():
            return np.where(t > family.low, np.exp(family.log_survival(t)), 1.0)
    return _of_phases(family, t)


def _of_phases(form: families.PhaseForm, t: Floats) -> Floats:
    """α exp(T t) 1 at steps that double now and then, with its logarithm interpolated between them."""
    generator = form.generator
    step = 1e-5 / abs(generator).max()
    power = np.eye(form.order) + generator * step + generator @ generator * step**2 / 2
    states, times, tails = form.initial, [0.0], [1.0]
    while times[-1] < t.max() and tails[-1] > 1e-300:
        states = states @ power
        times.append(times[-1] + step)
        tails.append(states.sum())
        if len(times) % 32 == 0:
            power, step = power @ power, 2 * step
    return np.exp(np.interp(t, times, np.log(np.maximum(tails, 1e-320))))
