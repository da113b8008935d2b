"""P(X > t) of any distribution, on a grid fine enough to integrate over it."""

import math

import numpy as np
from scipy import special

from busyhour.analytic.numerics.arrays import sums_from
from busyhour.model.arrays import Floats
from busyhour.model.distributions import Distribution, families
from busyhour.model.distributions.quadrature import panels_of

# How far the logarithm of P(X ≤ t) / P(X > t) is followed, and how closely.
_ODDS_RANGE, _ODDS_STEP = 230, 6
GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(24)
_MOST_ATOMS = 20_000  # of a geometric time; a budget of time


def survival(distribution: Distribution, times: Floats) -> Floats:
    return np.asarray(both_tails(distribution, times)[1])


@np.errstate(all="ignore")
def both_tails(distribution: Distribution, times: Floats) -> Floats:
    """P(X ≤ t) and P(X > t), (2, ...), each with its own digits."""
    return np.asarray(sum(w * np.array(_of_family(part, times)) for w, part in distribution.components()))


def survival_cells(distribution: Distribution) -> tuple[Floats, Floats]:
    """Edges (n + 1,) from 0, and the integral (n,) of P(X > t) between them. Few atoms lie inside a cell."""
    mean = distribution.moment(1)
    atoms = [p.values[:100] for _, p in distribution.components() if isinstance(p, families.PointMasses)]
    edges = np.unique(np.concatenate([[0], mean * np.geomspace(1e-7, 1e5, 3000), *atoms]))
    areas = survival(distribution, (edges[1:] + edges[:-1]) / 2) * np.diff(edges)
    used = np.count_nonzero(areas > 1e-200 * mean)
    return edges[: used + 1], areas[:used] * (mean / areas.sum())


def gauss_rule(edges: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights (panels, 24) between `edges`."""
    halves = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + halves * (1 + GAUSS_NODES), halves * _GAUSS_WEIGHTS


def smooth_edges(distribution: Distribution) -> Floats:
    """Rising times from 0, between which Gauss's rule integrates P(X ≤ t) and P(X > t) to rounding.

    They are the jumps and the kinks, times that double, and others until no component's odds change much between two.
    """
    edges = [np.zeros(1)]
    for _, family in distribution.components():
        own = distribution.moment(1) * np.exp2(np.arange(-60.0, 60))
        match family:
            case families.PointMasses(values, _):
                own = values
            case families.Uniform(low, high):
                own = np.array([low, high])
            case families.Geometric(step, mean):
                own = np.append(step * np.arange(min(_ODDS_RANGE * mean / step, _MOST_ATOMS)), own)
            case families.Continuous():
                own = panels_of(family).edges
            case _:
                for _ in range(40):
                    odds = np.subtract(*np.log(np.maximum(_of_family(family, own), math.exp(-_ODDS_RANGE))))
                    own = np.union1d(own, (own[1:] + own[:-1])[np.diff(odds) > _ODDS_STEP] / 2)
                    if len(own) == len(odds):
                        break
        edges.append(own)
    return np.unique(np.concatenate(edges))


def steps_passed_over(distribution: Distribution) -> float:
    """The largest jump of P(X > t) that is not among the `smooth_edges`, as with a very fine geometric time."""
    stops = [p.step / p.mean for _, p in distribution.components() if isinstance(p, families.Geometric)]
    return max((stop * (1 - stop) ** _MOST_ATOMS for stop in stops), default=0.0)


def _of_family(family: families.Family, t: Floats) -> tuple[Floats, Floats]:
    match family:
        case families.PointMasses(values, probabilities):
            order = np.argsort(values)
            passed, shares = np.searchsorted(values[order], t, side="right"), np.pad(probabilities[order], 1)
            return np.cumsum(shares)[passed], sums_from(shares)[passed + 1]
        case families.Uniform(low, high):
            return ((t - low) / (high - low)).clip(0, 1), ((high - t) / (high - low)).clip(0, 1)
        case families.Gamma(shape=shape, scale=scale):
            return special.gammainc(shape, t / scale), special.gammaincc(shape, t / scale)
        case families.Lognormal(mean, cv):
            variance = math.log1p(cv**2)
            score = (np.log(t / mean) + variance / 2) / math.sqrt(variance)
            return special.ndtr(score), special.ndtr(-score)
        case families.Geometric(step, mean):
            logs = math.log1p(-step / mean) * np.floor(t / step)
        case families.Continuous():
            logs = np.where(t > family.low, family.log_survival(t), 0.0)
        case _:
            return _of_phases(family, t)
    return -np.expm1(logs), np.exp(logs)


def _of_phases(form: families.PhaseForm, t: Floats) -> tuple[Floats, Floats]:
    """α exp(T t) with an absorbing phase: by uniformisation for less than one step, and by squaring for the rest."""
    rate, identity = -form.generator.min(), np.eye(form.order + 1)
    jump = identity + np.pad(np.column_stack([form.generator, form.exits]), ((0, 1), (0, 0))) / rate
    terms = np.array(
        [np.linalg.matrix_power(jump, n) / math.factorial(n) for n in range(form.order + 20)[:150]]
    )
    steps, part = np.divmod(np.minimum(rate * t.ravel(), 1e40), 1)
    states = np.vander(part, len(terms), increasing=True) @ (np.append(form.initial, 0) @ terms)
    power = terms.sum(axis=0)
    while steps.any():
        power /= power.sum(axis=1, keepdims=True)
        steps, odd = np.divmod(steps, 2)
        states[odd > 0] = states[odd > 0] @ power
        power = power @ power
    states /= states.sum(axis=1, keepdims=True)
    return states[:, -1].reshape(t.shape), states[:, :-1].sum(axis=1).reshape(t.shape)
