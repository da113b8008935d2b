"""The product form of the batch Poisson ON-OFF link, as published.

The paper's G(j1, j2), on j1 ≤ C units ON and j1 + j2 ≤ C* in all, is a product g1(j1) g2(j2). So two
recursions along one axis each replace the grid, and every metric is a sum of positive terms along one axis.
"""

import dataclasses
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from busyhour.analytic.link.classes import batch_tails, grid_of, loads
from busyhour.analytic.link.engset import finite_classes, with_sources
from busyhour.analytic.link.recursion import conditional_calls, filtered, occupancy_weights
from busyhour.analytic.method import Solution, SolveOptions, Value
from busyhour.analytic.numerics.precision import Arithmetic, Number, Numbers, rounded, solve_in_digits
from busyhour.analytic.numerics.wide import ZERO_EXPONENT, Wide
from busyhour.model.arrays import Bools
from busyhour.model.streams import LinkStream
from busyhour.model.systems.link import Link


def inexact_classes(link: Link) -> list[str]:
    """Those that go OFF and whose batches move singly, or else can be too large for the real link alone."""

    def is_inexact(stream: LinkStream) -> bool:
        most_off = min(stream.batch.largest_size, link.total_capacity // stream.bandwidth)
        return most_off > (1 if link.batch_moves == "singly" else link.capacity // stream.bandwidth)

    return [stream.name for stream in link.streams if stream.off_probability and is_inexact(stream)]


def has_pausing_sources(link: Link) -> bool:
    """Finite sources that go OFF tie g1 to g2. Only j1 + j2 can then be followed, which serves where C* = C."""
    return any(link.streams[k].off_probability for k in finite_classes(link))


def solve(link: Link, options: SolveOptions) -> Solution:
    return solve_in_digits(partial(_solve, link), options.digits)


def _solve(link: Link, arithmetic: Arithmetic) -> Solution:
    form = _ProductForm(link, arithmetic)
    relative_error = form.relative_error()

    @cache
    def series(metric: str, stream: str | None) -> tuple[Numbers, Bools]:
        found = form.metric(metric, 0 if stream is None else link.stream_names.index(stream))
        return np.atleast_1d(found.values()), np.atleast_1d(found.mantissa > 0)

    rows = {}
    for key in link.keys_wanted():
        if form.merged and key.at is not None:
            continue
        values, positive = series(key.metric, key.stream)
        at = int(key.at or 0) // form.grid.unit
        rows[key] = rounded(values[at], values[at] * relative_error) if positive[at] else Value(0.0, 0.0)
    if not (names := ", ".join(inexact_classes(link))):
        return Solution(rows)
    cause = (
        f"calls of {names} arrive in batches and also go OFF. It is exact for the paper's batches, which go OFF "
        'and return together (batch_moves = "together"). In this system the calls of a batch go OFF one at a time, '
        "so congestion can be out by a large factor."
        if link.batch_moves == "singly"
        else f"a batch of {names} can be larger than the real link. No such batch can be OFF, but the formula "
        "counts them. That matters little where such batches are rare."
    )
    return Solution(rows, (f"The product form is not exact here, because {cause}",))


class _ProductForm:
    """`on` is g1 (C + 1,). `on_calls` is g1 times each class's mean calls ON, and `idle` its idle sources, given j1.

    Where the two sides are `merged`, these count the calls OFF too.
    """

    def __init__(self, link: Link, arithmetic: Arithmetic) -> None:
        self.arithmetic, self.together = arithmetic, link.batch_moves == "together"
        self.tails, self.merged = batch_tails(link, arithmetic), has_pausing_sources(link)
        self.grid = grid = dataclasses.replace(grid_of(link), pausing=()) if self.merged else grid_of(link)
        on_loads, self.off_loads = zip(*(loads(stream, arithmetic) for stream in link.streams), strict=True)
        held = [on + off for on, off in zip(on_loads, self.off_loads, strict=True)]
        self._fill_real_link(held if self.merged else on_loads, finite_classes(link))
        # Weights by j1: of all the OFF states that fit beside it, and of those times each class's calls OFF.
        self.beside = Wide.of(arithmetic.number(1))
        self.calls_beside: dict[int, Wide] = {}
        if grid.pausing:
            classes = [(grid.bandwidths[k], self.off_loads[k], self.tails[k]) for k in grid.pausing]
            bandwidths, off_loads, tails = zip(*classes, strict=True)
            off, off_calls = occupancy_weights(grid.total_capacity, bandwidths, off_loads, tails, arithmetic)
            room = grid.total_capacity - np.arange(grid.capacity + 1)
            one = arithmetic.array([1])
            running_sums = partial(filtered, weights=one, ratio=one[0], stride=1, arithmetic=arithmetic)
            self.off, self.off_up_to, self.running_sums = off, running_sums(off), running_sums
            self.off_calls = {k: off_calls[row] for row, k in enumerate(grid.pausing)}
            self.beside = self.off_up_to[room]
            self.calls_beside = {k: running_sums(calls)[room] for k, calls in self.off_calls.items()}
            # The weight of OFF states that leave m = min(C, C* - j2) units for calls ON.
            self.leaving = off[room]
            self.leaving.mantissa[-1] = self.beside.mantissa[-1]
            self.leaving.exponent[-1] = self.beside.exponent[-1]
        self.joint = self.on * self.beside
        self.total = self.joint.sum()
        self.on_totals = {k: (calls * self.beside).sum() for k, calls in self.on_calls.items()}
        self.off_totals = {k: (self.on * calls).sum() for k, calls in self.calls_beside.items()}
        for k, calls in list(self.on_totals.items()) if self.merged else ():
            self.on_totals[k] = calls * Wide.of(on_loads[k] / held[k])
            self.off_totals[k] = calls * Wide.of(self.off_loads[k] / held[k])

    def _fill_real_link(self, loads: Sequence[Number], finite: dict[int, int]) -> None:
        """A class's idle sources have the weights of the link with one source fewer, times their number."""
        grid, arithmetic = self.grid, self.arithmetic
        infinite = [load * (k not in finite) for k, load in enumerate(loads)]
        self.on, calls = occupancy_weights(grid.capacity, grid.bandwidths, infinite, self.tails, arithmetic)
        self.on_calls = {k: calls[k] for k in range(len(loads)) if k not in finite}
        self.idle: dict[int, Wide] = {}
        for k, sources in finite.items():
            join = partial(with_sources, load=loads[k], bandwidth=grid.bandwidths[k], arithmetic=arithmetic)
            for table in (self.on_calls, self.idle):
                table.update({other: join(weights, sources) for other, weights in table.items()})
            one_fewer = join(self.on, sources - 1)
            self.on, self.idle[k] = join(one_fewer, 1), one_fewer * Wide.of(arithmetic.number(sources))
        for k, idle in self.idle.items():
            self.on_calls[k] = _delayed(idle, grid.bandwidths[k]) * Wide.of(loads[k])

    def relative_error(self) -> Number:
        """A first-order bound: with no subtraction, the roundings along the longest chain of steps add up."""
        grid = self.grid
        steps = (grid.capacity + (grid.total_capacity if grid.pausing else 0)) // min(grid.bandwidths)
        per_step = 10 + len(self.tails) + 5 * len(self.idle) + max(len(tail.beyond) for tail in self.tails)
        return self.arithmetic.roundoff * 2 * (steps * per_step + 40)

    def metric(self, name: str, k: int) -> Wide:
        """Class k's value, at every level of the real link if the metric has an argument."""
        match name:
            case "occupancy":
                return self.joint / self.total
            case "time_congestion":
                return self._refused(k, self.on, self.arithmetic.array([1]), self.arithmetic.number(0))
            case "call_congestion":  # (26), with offered less carried calls written as a sum over those lost
                return self._refused(
                    k, self.idle.get(k, self.on), self.tails[k].lost_fraction, self.tails[k].ratio
                )
            case "burst_blocking" if self.together:
                return self._batches_blocked(k) / self.off_totals[k]
            case "burst_blocking":
                crowded = slice(-self.grid.bandwidths[k], None)
                return (self.on[crowded] * self.calls_beside[k][crowded]).sum() / self.off_totals[k]
            case "mean_calls_on":
                return self.on_totals[k] / self.total
            case "mean_calls_off":
                return self.off_totals[k] / self.total
            case "mean_bandwidth_on":
                return self._bandwidth(self.on_totals)
            case "mean_bandwidth_off":
                return self._bandwidth(self.off_totals)
            case "off_occupancy":  # (29)
                room = np.minimum(self.grid.capacity, np.arange(len(self.off))[::-1])
                return self.off * self.running_sums(self.on)[room] / self.total
            case "calls_at_off_occupancy":
                return conditional_calls(self.off_calls[k], self.off)
            case "conditional_calls_on":
                return conditional_calls(self.on_calls[k], self.on)
            case "conditional_calls_off":
                return self.calls_beside[k] / self.beside
        raise KeyError(name)

    def _refused(self, k: int, on: Wide, fractions: Numbers, ratio: Number) -> Wide:
        """The mean of fractions[n], or of ratio^n, where n more calls of class k fit and `on` stands for g1."""
        bandwidth, joint = self.grid.bandwidths[k], self.joint if on is self.on else on * self.beside
        total = self.total if on is self.on else joint.sum()
        if self.grid.pausing:
            weights = _window_sums(on, bandwidth)
            if ratio or len(fractions) > 1:  # otherwise the filter is the identity
                weights = filtered(weights, fractions, ratio, bandwidth, self.arithmetic)
            return (weights * self.leaving).sum() / total
        if ratio:
            fractions = self.tails[k].lost_fractions(self.grid.capacity // bandwidth)
        fullest = joint[: -1 - len(fractions) * bandwidth : -1]
        return (fullest * Wide.of(fractions[np.arange(len(fullest)) // bandwidth])).sum() / total

    def _batches_blocked(self, k: int) -> Wide:
        """p2 Σ P(B ≥ l) g1(m - l b) G2(C* - m) over l and C < m ≤ C*, where G2 is g2's running sum.

        It is the weight of the calls OFF in batches of l that would take the real link to m.
        """
        grid, tail, bandwidth = self.grid, self.tails[k], self.grid.bandwidths[k]
        on = _delayed(self.on, bandwidth, grid.total_capacity + 1)
        needing = filtered(on, tail.beyond, tail.ratio, bandwidth, self.arithmetic)
        return (needing * self.off_up_to[::-1])[grid.capacity + 1 :].sum() * Wide.of(self.off_loads[k])

    def _bandwidth(self, totals: dict[int, Wide]) -> Wide:
        units = [self.arithmetic.number(bandwidth * self.grid.unit) for bandwidth in self.grid.bandwidths]
        first, *others = (calls * Wide.of(units[k]) for k, calls in totals.items())
        return sum(others, first) / self.total


def _window_sums(x: Wide, width: int) -> Wide:
    """Entry j is the sum of the `width` entries up to j, by doubling: no subtraction, O(n log width)."""
    if width == 1:
        return x
    if width % 2:
        return x + _delayed(_window_sums(x, width - 1), 1)
    half = _window_sums(x, width // 2)
    return half + _delayed(half, width // 2)


def _delayed(x: Wide, places: int, length: int = 0) -> Wide:
    """Entry j is x(j - places), or 0. It is as long as x unless a `length` is given."""
    padding, length = (places, max(0, length - len(x))), length or len(x)
    exponent = np.pad(x.exponent, padding, constant_values=ZERO_EXPONENT)
    return Wide(np.pad(x.mantissa, padding), exponent)[:length]
