"""The kinds of `Component` whose transforms and counts have closed forms or recursions."""

import math
from dataclasses import dataclass

import numpy as np

from busyhour.analytic.distributions.component import (
    ORDERS,
    cut_counts,
    longest_that_matters,
    moments_beyond,
    negative_binomial_bound,
    poisson_bound,
    poisson_probabilities,
)
from busyhour.analytic.numerics.arrays import Complexes, complex_log1p, sums_from
from busyhour.analytic.numerics.precision import UNDERFLOW_DEPTH
from busyhour.model.arrays import Floats
from busyhour.model.distributions.families import PhaseForm

_WIDE_SPAN = 2000  # events; from here on, the counts by the two ends differ enough to be subtracted


@dataclass(frozen=True)
class Atoms:
    """Point masses of `weights` (k,) at `values` (k,)."""

    weights: Floats
    values: Floats

    @property
    def weight(self) -> float:
        return float(self.weights.sum())

    def decay(self) -> float:
        return math.inf

    def one_minus_lst(self, s: Complexes) -> Complexes:
        return np.asarray(-(np.expm1(-s[:, None] * self.values) * self.weights).sum(axis=1))

    def count_bound(self, rate: float, depth: float) -> float:
        return poisson_bound(rate * self.values.max(), depth)

    def counts(self, rate: float, size: int) -> tuple[Floats, Floats]:
        head, beyond = np.zeros(size), np.zeros(ORDERS)
        for weight, value in zip(self.weights, self.values, strict=True):
            own_head, own_beyond = cut_counts(weight * poisson_probabilities(rate * value), size)
            head, beyond = head + own_head, beyond + own_beyond
        return head, beyond


@dataclass(frozen=True)
class Uniform:
    """Uniform from `low` to `low + width`."""

    weight: float
    low: float
    width: float

    def decay(self) -> float:
        return math.inf

    def one_minus_lst(self, s: Complexes) -> Complexes:
        z = s * self.width
        small = abs(z) < 0.5
        series = z * np.polyval([(-1) ** k / math.factorial(k + 2) for k in range(14, -1, -1)], z)
        within = np.where(small, series, 1 + np.expm1(-z) / np.where(small, 1, z))
        return np.asarray(self.weight * (np.exp(-s * self.low) * within - np.expm1(-s * self.low)))

    def count_bound(self, rate: float, depth: float) -> float:
        return poisson_bound(rate * (self.low + self.width), depth)

    def counts(self, rate: float, size: int) -> tuple[Floats, Floats]:
        """P(N = j) is the probability that event j + 1 falls within the span, over the events expected there."""
        before, expected = poisson_probabilities(rate * self.low), rate * self.width
        if expected < _WIDE_SPAN:
            first = int(np.flatnonzero(before)[0])
            beyond = sums_from(poisson_probabilities(expected))[1:]
            within = np.pad(np.convolve(before[first:], beyond), (first, 0))
        else:
            by_end = poisson_probabilities(rate * (self.low + self.width))
            gain = by_end - np.pad(before, (0, len(by_end) - len(before)))
            # Summed from the nearer end, the terms have one sign.
            within = np.minimum(np.cumsum(np.maximum(-gain, 0))[:-1], sums_from(np.maximum(gain, 0))[1:])
        return cut_counts(self.weight / expected * within, size)


@dataclass(frozen=True)
class Geometric:
    """A geometric number of steps of length `step`. Each is the last with the probability `stop`, below 1."""

    weight: float
    step: float
    stop: float

    def decay(self) -> float:
        return -math.log1p(-self.stop) / self.step

    def one_minus_lst(self, s: Complexes) -> Complexes:
        one_step = -np.expm1(-s * self.step)
        return np.asarray(self.weight * one_step / (self.stop + (1 - self.stop) * one_step))

    def count_bound(self, rate: float, depth: float) -> float:
        return depth / math.log1p(self.decay() / rate) + poisson_bound(rate * self.step, depth)

    def counts(self, rate: float, size: int) -> tuple[Floats, Floats]:
        """By the recursion that ends Heffes and Lucantoni's Appendix B, and likewise for the tail sums."""
        size_needed = min(size, int(self.count_bound(rate, UNDERFLOW_DEPTH)))
        one_step, go_on = poisson_probabilities(rate * self.step), 1 - self.stop
        later = sums_from(one_step)
        pivot, backward = self.stop + go_on * later[1], go_on * one_step[:0:-1]
        lag = len(backward)
        probabilities = np.zeros(lag + size_needed + lag + 1)
        probabilities[lag : lag + lag + 1] = self.stop * one_step
        for j in range(lag, lag + size_needed):
            probabilities[j] = (probabilities[j] + backward @ probabilities[j - lag : j]) / pivot
        head = cut_counts(probabilities[lag : lag + size_needed], size)[0]
        # One step crosses `size`. By the lack of memory, another whole S may follow it.
        crossing = np.convolve(head[-lag:], one_step)[min(lag, size) :] * go_on / self.stop
        crossed = cut_counts(crossing, 0)[1] + cut_counts(one_step, size)[1]
        whole = np.zeros(ORDERS)  # E C(N, r)
        per_step = cut_counts(one_step, 0)[1]
        after = np.eye(1, ORDERS)[0]
        for order in range(1, ORDERS):
            whole[order] = per_step[order:0:-1] @ after[:order] / self.stop
            after[order] = go_on * whole[order]
        return self.weight * head, self.weight * np.convolve(crossed, after)[:ORDERS]


@dataclass(frozen=True)
class GammaMixture:
    """Gamma distributions of one `shape`, with `weights` (k,) and `scales` (k,)."""

    weights: Floats
    shape: float
    scales: Floats

    @property
    def weight(self) -> float:
        return float(self.weights.sum())

    def decay(self) -> float:
        return float(1 / self.scales.max())

    def one_minus_lst(self, s: Complexes) -> Complexes:
        growth = -self.shape * np.log1p(min(s.real.min(initial=0), 0) * self.scales)
        shares = np.log(self.weights) + np.log(self.scales)  # of the mean
        kept = (shares + growth > shares.max() - 50) | (self.weights > 1e-22 * self.weights.max())
        total = np.zeros_like(s)
        for start in range(0, len(s), 1024):
            logs = complex_log1p(s[start : start + 1024, None] * self.scales[kept])
            total[start : start + 1024] = -(np.expm1(-self.shape * logs) * self.weights[kept]).sum(axis=1)
        return total

    def count_bound(self, rate: float, depth: float) -> float:
        mean = rate * longest_that_matters(self.weights, self.scales, depth)
        return negative_binomial_bound(self.shape, mean, depth)

    def counts(self, rate: float, size: int) -> tuple[Floats, Floats]:
        """N is a mixture of negative binomial counts, whose tails are incomplete beta functions."""
        from scipy.special import betainc, betaincc

        means, j = rate * self.scales, np.arange(size)
        mean_count = self.shape + size  # keeps the running sum of logarithms, and so its rounding, small
        ways = np.concatenate([[0], np.cumsum(np.log((self.shape + j[:-1]) / (j[1:] * mean_count / size)))])
        slopes = math.log(mean_count / size) - np.log1p(1 / means)
        starts = np.log(self.weights) - self.shape * np.log1p(means)
        head = np.zeros(size)
        for start, slope, mean in zip(starts, slopes, means.tolist(), strict=True):
            end = int(min(size, negative_binomial_bound(self.shape, mean, UNDERFLOW_DEPTH)))
            logs = start + slope * j[:end] + ways[:end]
            head[:end] += np.exp(logs, where=logs > -UNDERFLOW_DEPTH, out=np.zeros(end))
        partial, factor = [], self.weights
        for i in range(ORDERS):
            at_least = np.where(
                means < 1,
                betainc(size - i, self.shape + i, means / (1 + means)),
                betaincc(self.shape + i, size - i, 1 / (1 + means)),
            )
            partial.append(factor @ at_least)
            factor = factor * means * (self.shape + i) / (i + 1)
        return head, moments_beyond(partial, size)


@dataclass(frozen=True)
class PhaseType:
    """PH(α, T), for which 1 − LST is s α (sI − T)⁻¹ 1."""

    weight: float
    form: PhaseForm

    def decay(self) -> float:
        return float(-np.linalg.eigvals(self.form.generator).real.max())

    def one_minus_lst(self, s: Complexes) -> Complexes:
        shifted = s[:, None, None] * np.eye(self.form.order) - self.form.generator
        staying = np.linalg.solve(shifted, np.ones(self.form.order))
        return np.asarray(self.weight * s * (staying * self.form.initial).sum(axis=1))

    def count_bound(self, rate: float, depth: float) -> float:
        return negative_binomial_bound(self.form.order, rate / self.decay(), depth)

    def counts(self, rate: float, size: int) -> tuple[Floats, Floats]:
        """With M the phase at the next event, P(N = j) = α M^j (1 − M 1), and M (I − M)⁻¹ = rate (−T)⁻¹."""
        outflow = -self.form.generator
        until_event = np.linalg.inv(rate * np.eye(self.form.order) + outflow).clip(0)
        at_event, power = self.weight * self.form.initial[None], rate * until_event
        while len(at_event) <= size:
            at_event, power = np.vstack([at_event, at_event @ power]), power @ power
        beyond, left, events = np.zeros(ORDERS), at_event[size], rate * np.linalg.inv(outflow).clip(0)
        for order in range(ORDERS):
            beyond[order], left = left.sum(), left @ events
        return at_event[:size] @ (until_event @ self.form.exits), beyond
