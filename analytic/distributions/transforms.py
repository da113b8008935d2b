"""Laplace-Stieltjes transforms A*(s) = E[exp(-sX)], with 1 - A*(s) computed free of cancellation."""

import math
from collections.abc import Sequence
from typing import NamedTuple, assert_never

import numpy as np

from busyhour.analytic.markov.m_matrix import m_matrix_inverse
from busyhour.analytic.numerics.precision import DOUBLE_DIGITS, DOUBLES, Arithmetic, Number, Numbers
from busyhour.model import arrivals
from busyhour.model.arrays import Floats
from busyhour.model.distributions import Distribution, families
from busyhour.model.distributions.quadrature import panels_of

LEAST_TRANSFORM = 1e-299  # smaller ones only move values that are too small for doubles anyway
_BLOCK = 2**16  # numbers in a temporary array, so that it stays in the cache
_FARTHEST_SCORE = 39.0  # a normal density beyond it is too small for a double


class Transform(NamedTuple):
    """A*(s) and 1 - A*(s), each of the shape of s, and E[X]."""

    value: Numbers
    complement: Numbers
    mean: Number


def transform(
    distribution: Distribution, s: Numbers, arithmetic: Arithmetic = DOUBLES, *, for_differences: bool = False
) -> Transform:
    """The transform at real points s > 0 of shape (n,). Both parts keep their relative accuracy.

    That of a `Continuous` component has the accuracy of doubles, whatever the arithmetic.

    `for_differences` is for s = h, 2h, ..., nh in an arithmetic with digits to spare, where differences up
    to order n will be taken. The result is then that of one true distribution to all digits: where there is
    quadrature, of a discrete one that stands for the given one to the accuracy of doubles.
    """
    components = distribution.components()
    weights = arithmetic.array([weight for weight, _ in components])
    totals: list[Number] = [0, 0, 0]
    for weight, (_, family) in zip(weights / weights.sum(), components, strict=True):
        part = _of_family(family, s, arithmetic, for_differences)
        totals = [total + item * weight for total, item in zip(totals, part, strict=True)]
    return Transform(*totals)


def _of_family(family: families.Family, s: Numbers, arithmetic: Arithmetic, evenly: bool) -> Transform:
    number, array, apply = arithmetic.number, arithmetic.array, arithmetic.apply
    match family:
        case families.PointMasses(values, probabilities):
            return _atoms(array(values), array(probabilities), s, arithmetic, evenly)
        case families.Uniform(low, high):
            width = s * (number(high) - low)
            delay = apply("exp", -s * low)
            complement = -apply("expm1", -s * low) + delay * _uniform_complement(width, arithmetic)
            return Transform(-delay * apply("expm1", -width) / width, complement, (number(high) + low) / 2)
        case families.Geometric(step, mean):
            one = _atoms(array([step]), array([1]), s, arithmetic, evenly)
            killed = one.complement * (number(mean) / step)
            return Transform(one.value / (one.value + killed), killed / (one.value + killed), number(mean))
        case families.Gamma():
            fractions = (family.exact_shape, family.exact_mean)
            shape, mean = (number(x.numerator) / x.denominator for x in fractions)
            if shape == 1:
                return _exponential(mean, s)
            exponent = apply("log1p", s * (mean / shape)) * -shape
            return Transform(apply("exp", exponent), -apply("expm1", exponent), mean)
        case families.CoxianForm():
            return _coxian(family.rates, family.proceed, s, arithmetic)
        case families.PhaseForm(initial, moves, exits):
            return _phase_type(array(initial) / array(initial).sum(), array(moves), array(exits), s)
        case families.Lognormal():
            return _atoms(*_lognormal_rule(family, s, arithmetic, evenly), s, arithmetic, evenly)
        case families.Continuous():
            times, weights = _continuous_rule(family, s.astype(float), evenly)
            if evenly:
                return _atoms(array(times), array(weights), s, arithmetic, evenly)
            value, complement, mean = _atoms(times, weights, s.astype(float), DOUBLES, evenly)
            return Transform(array(np.maximum(value, LEAST_TRANSFORM)), array(complement), number(mean))
    assert_never(family)


def interrupted_poisson(process: arrivals.IPP, s: Numbers, arithmetic: Arithmetic = DOUBLES) -> Transform:
    """The transform of the interarrival times, which are independent.

    Each is an exponential ON time and the OFF periods that fall in it. So A*(s) is that time's transform at
    s (1 + (mean_off / mean_on) / (1 + s mean_off)).
    """
    pause, on_time = arithmetic.number(process.mean_off), 1 / arithmetic.number(process.rate)
    stretch = pause / process.mean_on
    value, complement, _ = _exponential(on_time, s * (1 + stretch / (1 + s * pause)))
    return Transform(value, complement, on_time * (1 + stretch))


def _exponential(mean: Number, s: Numbers) -> Transform:
    odds = s * mean
    value = 1 / (1 + odds)
    return Transform(value, odds * value, mean)


def _coxian(
    rates: Sequence[float], proceed: Sequence[float], s: Numbers, arithmetic: Arithmetic
) -> Transform:
    rest = Transform(s * 0, s * 0, 0)  # of the time from the next stage on
    stages = arithmetic.array([rates, [*proceed, 0]]).T
    for rate, onward in stages[::-1]:
        stage = _exponential(1 / rate, s)
        rest = Transform(
            stage.value * (rest.value * onward + (1 - onward)),
            stage.complement + stage.value * rest.complement * onward,
            stage.mean + rest.mean * onward,
        )
    return rest


def _phase_type(initial: Numbers, moves: Numbers, exits: Numbers, s: Numbers) -> Transform:
    """With u = α (sI − T)⁻¹, the mean times in the phases before a clock of rate s rings, 1 − A*(s) is s u 1."""
    points = np.append(s, s[0] * 0)
    blocks = np.array_split(points, min(len(points), 1 + len(points) * moves.size // _BLOCK))
    times = np.concatenate([initial @ m_matrix_inverse(moves, exits + block[:, None]) for block in blocks])
    return Transform(times[:-1] @ exits, times[:-1].sum(axis=1) * s, times[-1].sum())


def _uniform_complement(x: Numbers, arithmetic: Arithmetic) -> Numbers:
    """1 - (1 - exp(-x)) / x, by the series x/2! - x²/3! + ... where the two terms cancel."""
    result: Numbers = 1 + arithmetic.apply("expm1", -x) / x
    small = x < 1
    terms = 2
    while math.lgamma(terms) < math.log(10) * (arithmetic.digits or DOUBLE_DIGITS):
        terms += 1
    series = x[small] * 0
    for k in range(terms, 1, -1):
        series = x[small] * (1 - series) / k
    result[small] = series
    return result


def _atoms(times: Numbers, weights: Numbers, s: Numbers, arithmetic: Arithmetic, evenly: bool) -> Transform:
    probabilities = weights / weights.sum()
    mean = (times * probabilities).sum()
    if evenly:
        factors, terms, sums = arithmetic.apply("exp", -times * s[0]), probabilities, []
        for _ in s:
            terms = terms * factors
            sums.append(terms.sum())
        return Transform(np.array(sums), 1 - np.array(sums), mean)
    values, complements = [], []
    for block in np.array_split(s, min(len(s), 1 + len(s) * len(times) // _BLOCK)):
        exponents = np.multiply.outer(-block, times)
        values.append((arithmetic.apply("exp", exponents) * probabilities).sum(axis=1))
        complements.append((arithmetic.apply("expm1", exponents) * -probabilities).sum(axis=1))
    return Transform(np.concatenate(values), np.concatenate(complements), mean)


def _lognormal_rule(
    family: families.Lognormal, s: Numbers, arithmetic: Arithmetic, for_differences: bool
) -> tuple[Numbers, Numbers]:
    """Times and weights of the trapezoidal rule in the normal score z, where X = median · exp(σz).

    The integrand exp(-z²/2 - sX) is analytic for |Im z| < π/2σ, and its peak at z = -p has curvature
    1 + σp. A step h leaves errors of about exp(-π²/σh) and exp(-2π²/(h² curvature)); Trefethen and
    Weideman, "The exponentially convergent trapezoidal rule". Differences of order n add σ²n of curvature.
    """
    variance = arithmetic.apply("log1p", arithmetic.number(family.cv) ** 2)
    sigma = math.sqrt(variance)
    digits = DOUBLE_DIGITS if for_differences else arithmetic.digits or DOUBLE_DIGITS
    depth = math.log(10) * digits + 5
    pull = math.log(sigma * float(s.max()) * family.mean) - sigma**2 / 2
    scores = np.arange(0.25, _FARTHEST_SCORE, 0.25)
    peak = 0.25 * (1 + np.count_nonzero(np.log(scores) + sigma * scores < pull))
    curvature = 1 + sigma * peak + (sigma**2 * len(s) if for_differences else 0)
    step = 1 / math.hypot(math.sqrt(depth * curvature / 2) / math.pi, 1.3 * sigma * depth / math.pi**2)
    reach = math.sqrt(2 * depth)
    highest = sigma + (_FARTHEST_SCORE if for_differences else reach)
    z = arithmetic.array(np.arange(-math.ceil((peak + reach) / step), math.ceil(highest / step) + 1)) * step
    times = arithmetic.apply("exp", z * variance**0.5 - variance / 2) * family.mean
    return times, arithmetic.apply("exp", -z * z / 2)


def _continuous_rule(family: families.Continuous, s: Floats, for_differences: bool) -> tuple[Floats, Floats]:
    """Times and weights of a Gauss rule. Times too short, or too long, for any s to tell apart become one atom.

    A difference of order n integrates exp(−jhx) (1 − exp(−hx))^n, a peak whose width in √(hx) is about
    1 / 2√(j + n) or more. Panels are cut to four such widths, up to hx = 40, where 1 − exp(−hx) is 1 in doubles.
    """
    cuts = np.arange(0, math.sqrt(40), 2 / math.sqrt(len(s))) ** 2 / s[0] if for_differences else None
    times, weights = (part.ravel() for part in panels_of(family).rule(cuts))
    short, long = times * s.max() < 1e-9, (times - times[0]) * s.min() > 750
    sides, kept = [side for side in (short, long) if weights[side].any()], ~(short | long)
    masses = [weights[side].sum() for side in sides]
    means = [np.average(times[side], weights=weights[side]) for side in sides]
    return np.append(times[kept], means), np.append(weights[kept], masses)
