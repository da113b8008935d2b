"""The `Component` of a general density, whose transform and counts come from quadrature."""

import math
from dataclasses import dataclass

import numpy as np

from busyhour.analytic.distributions.component import (
    ORDERS,
    cut_counts,
    longest_that_matters,
    moments_beyond,
    poisson_bound,
    poisson_probabilities,
)
from busyhour.analytic.numerics.arrays import Complexes
from busyhour.analytic.numerics.precision import UNDERFLOW_DEPTH
from busyhour.model.arrays import Floats
from busyhour.model.distributions.quadrature import NODES, Panels

# The k-th derivative of the Legendre polynomial P_n at 1, by [n, k]. At −1 it has the sign (−1)^(n+k).
_DERIVATIVES = np.array(
    [[math.comb(n + k, k) * math.perm(n, k) / 2**k for k in range(NODES)] for n in range(NODES)]
)


@dataclass(frozen=True)
class PiecewisePolynomial:
    """A general density, or a stretch of one, as polynomials on panels."""

    panels: Panels

    @property
    def weight(self) -> float:
        return float(self.panels.masses.sum())

    def decay(self) -> float:
        """The panels end, but a greater tilt would overflow on the last."""
        return UNDERFLOW_DEPTH / float(self.panels.edges[-1])

    def one_minus_lst(self, s: Complexes) -> Complexes:
        """By Gauss's rule on a panel of half-width h while |sh| ≤ 8, where the rule is exact to rounding.

        At higher frequencies the polynomial p is integrated by parts, exactly, as in Filon's method:
        ∫ p(t) exp(−zt) dt = Σ_k (p⁽ᵏ⁾(−1) exp(z) − p⁽ᵏ⁾(1) exp(−z)) / z^(k+1) over [−1, 1], where z = sh.
        """
        (edges, coefficients), masses, (nodes, weights) = self.panels, self.panels.masses, self.panels.rule()
        signs, halves = (-1.0) ** np.arange(NODES), np.diff(edges) / 2
        at_ends = np.array([(coefficients * signs) @ _DERIVATIVES * signs, coefficients @ _DERIVATIVES])
        total = np.zeros(len(s), dtype=complex)
        for start in range(0, len(s), 256):
            z = s[start : start + 256, None] * edges[1:]
            bounds = masses * np.minimum(np.abs(z), 1) * np.exp((-z.real).clip(0, UNDERFLOW_DEPTH))
            point, panel = np.nonzero(bounds > 1e-19 * bounds.max(axis=1, keepdims=True))
            point += start
            slow = np.abs(s[point]) * halves[panel] <= 8
            i, j = point[slow], panel[slow]
            np.add.at(total, i, -(np.expm1(-s[i, None] * nodes[j]) * weights[j]).sum(axis=1))
            i, j = point[~slow], panel[~slow]
            powers = np.vander(1 / (s[i] * halves[j]), NODES + 1, increasing=True)[:, 1:]
            left, right = (at_ends[:, j] * powers).sum(axis=2) * np.exp(-s[i] * edges[[j, j + 1]])
            np.add.at(total, i, masses[j] - left + right)
        return total

    def count_bound(self, rate: float, depth: float) -> float:
        longest = longest_that_matters(self.panels.masses, self.panels.edges[1:], depth)
        return poisson_bound(rate * longest, depth)

    def counts(self, rate: float, size: int) -> tuple[Floats, Floats]:
        """By Gauss's rule. A Poisson probability is a peak of deviation 1/2 in √mean, so cuts are 2 apart in that.

        Above a mean of 2 size + 2000, P(N < size) underflows, and only the factorial moments are needed.
        """
        roots = np.arange(2, math.sqrt(2 * size + 2000) + 2, 2)
        nodes, weights = self.panels.rule(roots**2 / rate)
        means = rate * nodes
        near = means[:, 0] < roots[-1] ** 2
        probabilities = np.zeros(int(poisson_bound(roots[-1] ** 2, UNDERFLOW_DEPTH)) + 2)
        for mean, weight in zip(means[near], weights[near], strict=True):
            # P(N = j) at each node, from that at the last; the ratio's logarithm is small, and so is its error.
            last, shift = poisson_probabilities(mean[-1]), mean - mean[-1]
            j = np.flatnonzero(last > 1e-305)
            probabilities[j] += last[j] * (np.exp(np.outer(j, np.log1p(shift / mean[-1])) - shift) @ weight)
        head, beyond = cut_counts(probabilities, size)
        far = [float((weights[~near] * means[~near] ** i).sum()) / math.factorial(i) for i in range(ORDERS)]
        return head, beyond + moments_beyond(far, size)
