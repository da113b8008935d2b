"""The offered wait V with exponential service: what an arrival would wait if it never gave up.

Let the busy servers finish at the rate d, let patience have the distribution G, and let H(x) = ∫₀ˣ (1 − G). With
Poisson arrivals, V has the density H(x)^j exp(−dx) / Φ_j among those who find j others waiting, whatever the
arrival rate at each level. Summed over j, that is Baccelli and Hébuterne's density. The number present is
distributed as in a birth-and-death process in which j + 1 who wait give up at the rate d E G(V) / E (1 − G(V)).
With exponential patience, both hold for any arrivals.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from busyhour.analytic.distributions.survival import GAUSS_NODES, both_tails, gauss_rule, smooth_edges
from busyhour.analytic.numerics.precision import EPSILON
from busyhour.model.arrays import Floats
from busyhour.model.distributions import Distribution

DEPTH = 230  # each density is followed until it has fallen by exp(−DEPTH)
# Takes a polynomial's values at the nodes to those of its integral from −1.
_INTEGRAL = legendre.legval(
    GAUSS_NODES, legendre.legint(np.linalg.inv(legendre.legvander(GAUSS_NODES, 23)), lbnd=-1)
)


class Rule(NamedTuple):
    """Gauss's rule between `edges`. The other arrays are (panels, 24)."""

    edges: Floats
    times: Floats
    weights: Floats
    gone: Floats  # G
    staying: Floats  # 1 − G

    def integral(self, values: Floats) -> Floats:
        """From the first edge to each node."""
        whole = (values * self.weights).sum(axis=1)
        before = np.append(0, np.cumsum(whole[:-1]))[:, None]
        return np.asarray(before + values @ _INTEGRAL * np.diff(self.edges)[:, None] / 2)


class OfferedWait:
    """For j below `places`. `abandonment` (places,) holds the rates, and `error` is as `Chain.error`."""

    def __init__(self, patience: Distribution, drain: float, places: int) -> None:
        self.patience, self._drain, self._places = patience, drain, places
        self.rule = rule = self._refined()
        self.waited = rule.integral(rule.staying)  # H, the mean wait of one who is offered that time
        times, logs = rule.times.ravel(), self._logs(self.waited.ravel())
        columns = (np.array([rule.gone, rule.staying]) * rule.weights).reshape(2, -1).T
        self._bands: list[tuple[slice, float, float]] = []
        self._scales, sums, start = np.empty(places), np.empty((places, 2)), 0
        while start < places:
            band = slice(start, start := min(start + 8 + 4 * math.isqrt(start), start + 512, places))
            ends = np.outer([band.start, band.stop - 1], logs) - drain * times
            kept = np.flatnonzero((ends > ends.max(axis=1, keepdims=True) - DEPTH).any(axis=0))
            nodes = slice(kept[0], kept[-1] + 1)
            exponents = np.outer(np.arange(band.start, band.stop), logs[nodes]) - drain * times[nodes]
            self._scales[band] = exponents.max(axis=1)
            sums[band] = np.exp(exponents - self._scales[band, None]) @ columns[nodes]
            self._bands.append((band, times[kept[0]] * (kept[0] > 0), times[kept[-1]]))
        self._scales += np.log(sums.sum(axis=1))  # log Φ_j
        self.abandonment = drain * sums[:, 0] / sums[:, 1]
        # By parts, Φ_(j+1) = (j + 1) Φ_j E (1 − G(V)), with H in units of 1 / d. That tests the quadrature.
        expected = np.log(np.arange(1, places + 1) * sums[:, 1] / sums.sum(axis=1))[:-1]
        misses = np.cumsum(np.diff(self._scales) - expected)
        rounding = 8 * EPSILON * (np.abs(self._scales).max() + drain * times[-1])
        self.error = float(4 * np.abs(misses).max(initial=0) + rounding)

    def _logs(self, waited: Floats) -> Floats:
        return np.log(np.maximum(self._drain * waited, 1e-300))

    def _rule(self, edges: Floats) -> Rule:
        times, weights = gauss_rule(edges)
        return Rule(edges, times, weights, *both_tails(self.patience, times))

    def _refined(self) -> Rule:
        """Panels are halved until no density's logarithm, which is concave, varies much on one where it matters."""
        last = (self._places + math.sqrt(2 * DEPTH * self._places) + DEPTH) / self._drain
        own = smooth_edges(self.patience)
        edges = np.union1d(
            own[own < last],
            np.append(np.exp2(np.arange(-50.0, math.log2(last * self._drain))) / self._drain, last),
        )
        tried = np.append(np.arange(0, math.sqrt(self._places), 1.5) ** 2, self._places)[:, None, None]
        for _ in range(60):
            rule, some = self._rule(edges), [0, 8, 15, 23]
            exponents = (
                tried * self._logs(rule.integral(rule.staying)[:, some]) - self._drain * rule.times[:, some]
            )
            highest, spread = exponents.max(axis=2), np.ptp(exponents, axis=2)
            depth = highest.max(axis=1, keepdims=True) - highest
            rough = ((depth < DEPTH + spread) & (spread > np.minimum(6 + depth, 40)))[:, 1:].any(axis=0)
            if not rough.any():
                break
            edges = np.union1d(edges, (edges[2:] + edges[1:-1])[rough] / 2)
        return rule

    def masses(self, found: Floats, rule: Rule, waited: Floats) -> Floats:
        """V's probability at each node, (groups, panels, 24), where j are found with the probabilities `found`."""
        times, logs = rule.times.ravel(), self._logs(waited.ravel())
        density = np.zeros((len(found), len(times)))
        for band, low, high in self._bands:
            if low <= times[-1] and times[0] <= high and found[:, band].any():
                nodes = slice(np.searchsorted(times, low), np.searchsorted(times, high, side="right"))
                exponents = (
                    np.outer(np.arange(band.start, band.stop), logs[nodes]) - self._drain * times[nodes]
                )
                density[:, nodes] += found[:, band] @ np.exp(exponents - self._scales[band, None])
        return density.reshape(len(found), *waited.shape) * rule.weights

    def divided(self, found: Floats, time: float) -> tuple[int, Rule, Floats]:
        """The panel that holds `time`, and the rule and the `masses` on its two parts."""
        edges = self.rule.edges
        panel = min(int(np.searchsorted(edges, time, side="right")), len(edges) - 1) - 1
        rule = self._rule(np.array([edges[panel], min(time, edges[-1]), edges[panel + 1]]))
        before = (self.rule.staying * self.rule.weights)[:panel].sum()
        return panel, rule, self.masses(found, rule, before + rule.integral(rule.staying))
