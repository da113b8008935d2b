"""The sequences on which all of Brandt and Brandt's formulas rest.

Source: Brandt and Brandt, "On the moments of the overflow and freed carried traffic for the GI/M/C/0 system".
Time is counted in holding times. There are C trunks, M erlangs are offered, and A* is the Laplace-Stieltjes
transform of the interarrival time.
With c_j = (1 - A*(j)) / A*(j) and G_k = c_1 ... c_k / M, the offered factorial moments are k! / G_k of order
k + 1, and every sum of the paper runs over the terms binomial(C, n) G_(n+k) for a fixed shift k.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from busyhour.analytic.distributions.transforms import LEAST_TRANSFORM, interrupted_poisson, transform
from busyhour.analytic.numerics.arrays import sums_from
from busyhour.analytic.numerics.precision import DOUBLE_DIGITS, DOUBLES, Arithmetic, Number, Numbers
from busyhour.analytic.numerics.wide import Wide
from busyhour.model.arrays import Ints
from busyhour.model.arrivals import IPP, Poisson, Renewal
from busyhour.model.distributions import Distribution, Exponential, families
from busyhour.model.systems.overflow import Overflow

_CONTINUOUS_ERROR = 1e-13  # relative, of a transform by quadrature; the tests hold it to mpmath


def _interarrival(group: Overflow) -> Distribution | IPP | None:
    processes = group.sources()
    if all(isinstance(process, Poisson) for process in processes):
        return Exponential.model_construct(rate=math.fsum(process.mean_rate for process in processes))
    match processes:
        case [IPP() as interarrival] | [Renewal(interarrival=interarrival)]:
            return interarrival
    return None


def is_renewal(group: Overflow) -> bool:
    return _interarrival(group) is not None


def _families(group: Overflow) -> list[families.Family]:
    time = _interarrival(group)
    return [family for _, family in time.components()] if isinstance(time, Distribution) else []


def needs_quadrature(group: Overflow) -> bool:
    """Does the transform need quadrature, as that of a lognormal, Weibull or Pareto time does?"""
    return any(isinstance(part, families.Lognormal | families.Continuous) for part in _families(group))


def has_doubles_only(group: Overflow) -> bool:
    """A general density is evaluated in doubles, whatever the arithmetic."""
    return any(isinstance(part, families.Continuous) for part in _families(group))


class Terms(NamedTuple):
    """The terms binomial(C, n) G_(n+k) / G_k for n = 0, 1, ..., of which the first is 1."""

    terms: Wide
    total: Wide
    shares: Numbers  # the terms over their total
    relative_error: Number  # of the total, and of averages under the shares

    def tails(self) -> Numbers:
        """The shares of n ≥ j, for each j and one more."""
        return np.append(sums_from(self.shares), self.shares[0] * 0)

    def heads(self) -> Numbers:
        """The shares of n < j, for each j and one more."""
        return np.append(self.shares[0] * 0, np.cumsum(self.shares))


class RenewalGroup:
    """`offered` is M and `odds` holds c_1, c_2, ... for moments up to `order`. Sums stop at n = `depth`.

    `for_differences` is as in `transform`, and keeps every term.
    """

    def __init__(
        self, group: Overflow, order: int, arithmetic: Arithmetic, *, for_differences: bool = False
    ) -> None:
        depth = (
            group.servers
            if for_differences
            else depth_needed(group, order, arithmetic.digits or DOUBLE_DIGITS)
        )
        self.trunks, self.order, self.depth, self.arithmetic = group.servers, order, depth, arithmetic
        multiples = np.arange(1, depth + order + 1)
        if multiples[-1] < self.trunks:
            multiples = np.append(multiples, self.trunks)  # time congestion needs c_C at any depth
        self.offered, self.odds = _odds(group, multiples, arithmetic, for_differences)
        phases = sum(part.order for part in _families(group) if isinstance(part, families.PhaseForm))
        self._quadrature_error = _CONTINUOUS_ERROR * (has_doubles_only(group) and not for_differences)
        self._roundings = 16 + 4 * phases + (4 + 4 / self.odds[0] if for_differences else 0)
        self._terms: dict[int, Terms] = {}
        last = min(self.trunks, len(self.odds))
        self.last_odds = self.odds[last - 1], self.odds_error(last)

    def odds_error(self, j: int) -> Number:
        """The relative error of c_1 to c_j and a product with one. exp(-x) magnifies an error x times."""
        exponent = self.arithmetic.apply("log1p", self.odds[j - 1])
        rounding = self.arithmetic.roundoff * (self._roundings + 4 * exponent)
        return rounding + self._quadrature_error * (1 + exponent)

    def offered_moments(self) -> Wide:
        """The factorial moments of orders 1 to `order`, by (1.1)."""
        factors = np.arange(1, self.order + 1) / self.odds[: self.order]
        return Wide.products(factors)[:-1] * Wide.of(self.offered)

    def terms(self, shift: int) -> Terms:
        if shift not in self._terms:
            n = self.arithmetic.array(np.arange(1, self.depth + 1))
            terms = Wide.products((self.trunks + 1 - n) / n * self.odds[shift : shift + self.depth])
            total = terms.sum()
            shares = (terms / total).values()
            # The n-th term is a product of n rounded factors.
            length = 2 + np.sqrt(float((shares * np.arange(self.depth + 1) ** 2).sum()))
            self._terms[shift] = Terms(terms, total, shares, self.odds_error(shift + self.depth) * length)
        return self._terms[shift]

    def freed_coefficients(self, highest: int, sign: int = -1) -> Iterator[Numbers]:
        """B_j of the freed traffic for orders k = 0 to `highest`: recursion (2.15), with terms regrouped.

        Let W_j and H_j be the shares of n ≥ j and of n < j at shift k, and mark order k - 1 by a prime. With
        u_n = B'_n (1 + c_(n+k)), and γ = B_C over the last share,

            B_j = B'_j + (Σ_(n<j) u_n - γ' H'_(j+1)) W_j - (Σ_(n≥j) u_n - γ' W'_(j+1)) H_j,
            γ = Σ u_n - γ' (1 + the mean of c_(n+k) under the shares at shift k - 1).

        A `sign` of 1 adds what the formula subtracts, which gives the size that rounding errors scale with.
        """
        before = self.terms(0)
        coefficients, gamma = before.tails()[:-1], self.arithmetic.number(1)
        yield coefficients
        for k in range(1, highest + 1):
            odds, now = self.odds[k - 1 : k + self.depth], self.terms(k)
            spread = coefficients * (1 + odds)
            below = np.append(gamma * 0, np.cumsum(spread[:-1])) + before.heads()[1:] * (sign * gamma)
            above = sums_from(spread) + before.tails()[1:] * (sign * gamma)
            coefficients = coefficients + below * now.tails()[:-1] + above * now.heads()[:-1] * sign
            gamma = spread.sum() + sign * gamma * (1 + (before.shares * odds).sum())
            before = now
            yield coefficients


def _odds(
    group: Overflow, j: Ints, arithmetic: Arithmetic, for_differences: bool = False
) -> tuple[Number, Numbers]:
    """M, and c_j at each j."""
    holding_time = transform(group.service, arithmetic.array([1]), arithmetic).mean
    s, time = arithmetic.array(j) / holding_time, _interarrival(group)
    assert time is not None, "the method's limits refuse other streams"
    if isinstance(time, IPP):
        value, complement, mean = interrupted_poisson(time, s, arithmetic)
    else:
        value, complement, mean = transform(time, s, arithmetic, for_differences=for_differences)
    floored = value if arithmetic.digits else np.maximum(value, LEAST_TRANSFORM)
    return holding_time / mean, complement / floored


def depth_needed(group: Overflow, order: int, digits: float) -> int:
    """An n beyond which the terms are too small to show in so many digits, at any shift up to `order`.

    As c_j rises with j, its values at marks 1% apart bound the terms' growth between the marks from both
    sides. A shift changes the ratio of two terms by less than the margin.
    """
    trunks = group.servers
    marks = (100 * np.expm1(np.arange(100 * math.log1p(trunks / 100)) / 100)).astype(np.int64)
    marks = np.append(marks[marks < trunks], trunks)
    first, last = marks[:-1] + 1, marks[1:]
    _, odds = _odds(group, np.append(last, trunks + order), DOUBLES)
    at_most = np.diff(marks) * np.log((trunks + 1 - first) / first * odds[:-1])
    at_least = np.diff(marks) * np.log((trunks + 1 - last) / last * np.append(odds[0], odds[:-2]))
    peak = np.append(0, np.cumsum(at_least)).argmax()
    growth = np.log(odds[-1]) - np.log(odds[0]) + np.log1p(odds[-1]) + math.log(trunks)
    margin = order * growth + math.log(trunks) + math.log(10) * (digits + 2)
    negligible = np.append(0, np.cumsum(at_most[peak:])) < -margin
    return int(marks[min(peak + np.flatnonzero(~negligible)[-1] + 1, len(marks) - 1)])
