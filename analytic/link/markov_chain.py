"""The exact Markov chain of a link, on the calls of each class that are ON and OFF."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import sparse

from busyhour.analytic.link.classes import batch_tails, grid_of, loads
from busyhour.analytic.link.recursion import occupancy_weights
from busyhour.analytic.link.states import States
from busyhour.analytic.markov.sparse_stationary import conditional_probabilities, stationary
from busyhour.analytic.method import Solution, SolveOptions, Value
from busyhour.analytic.numerics.precision import DOUBLES, UNIT_ROUNDOFF, Numbers, rounded
from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.systems.link import Link

# Heuristics for speed and memory. The error bound is checked, so it holds whatever they are.
_WIDEST_CUT = 600  # states across the lattice, up to which factorising is quicker than iterating
_MOST_PLANAR_NODES = 2_100_000
_MOST_GROUPS = 3000  # in an aggregated chain
_SEPARATION = 30  # a ratio of mean times that separates two time scales

_Moves = tuple[Ints, Ints, Floats | float]  # from, to, rate


def solve(link: Link, options: SolveOptions) -> Solution:
    chain = _Chain(link)
    direct = chain.is_quick_to_factorise()
    found = stationary(chain.inflow(), chain.guess(), None if direct else chain.groupings(), options.progress)
    averages = _Averages(chain, found.logs[chain.real], found.relative_errors[chain.real])

    @cache
    def series(metric: str, stream: str | None) -> dict[int, Value]:
        return averages.metric(metric, 0 if stream is None else link.stream_names.index(stream))

    with np.errstate(invalid="ignore", over="ignore"):  # an error may be infinite
        rows = {key: series(key.metric, key.stream)[int(key.at or 0)] for key in link.keys_wanted()}
    details = {"states": len(chain.states), "residual": found.residual}
    details |= {} if direct else {"iterations": found.iterations}
    unsure = "The chain's rates lie too far apart to solve it to three digits that can be proved."
    return Solution(rows, () if found.relative_errors.max() < 1e-4 else (unsure,), details)


class _Chain:
    """The chain on the real states, with an auxiliary node before each for every geometric class.

    An auxiliary node is the moment when a batch has just brought a call. It leads to the next call's node or
    to its real state, so a geometric batch needs three transitions a state, not one for every size. Censoring
    those nodes gives the real chain exactly.
    """

    def __init__(self, link: Link) -> None:
        self.streams = link.streams
        self.grid = grid_of(link)
        self.states = states = States(self.grid)
        self.tails = batch_tails(link, DOUBLES)
        geometric = [k for k, tail in enumerate(self.tails) if tail.ratio]
        exists = np.column_stack([*(states.calls_on[geometric] > 0), np.ones(len(states), dtype=bool)])
        *auxiliary, self.real = (np.cumsum(exists, dtype=np.int32).reshape(exists.shape) - 1).T
        self.auxiliary = dict(zip(geometric, auxiliary, strict=True))
        self.owner = np.nonzero(exists)[0]

    def is_quick_to_factorise(self) -> bool:
        """Fill grows with the cuts across the lattice of states, which large batches thicken."""
        axes = len(self.tails) + len(self.grid.pausing)
        thickness = min(30, max(len(tail.beyond) for tail in self.tails)) ** 0.5
        if axes <= 2:
            return bool(len(self.owner) * thickness <= _MOST_PLANAR_NODES)
        return bool(len(self.owner) ** (1 - 1 / axes) <= _WIDEST_CUT)

    def inflow(self) -> sparse.csr_array:
        moves = [move for k in range(len(self.tails)) for move in (*self._arrivals(k), *self._endings(k))]
        rates = np.concatenate([np.broadcast_to(rate, source.shape) for source, _, rate in moves])
        sources, targets = (np.concatenate([move[end] for move in moves]) for end in (0, 1))
        return sparse.csr_array((rates, (targets, sources)), shape=(len(self.owner),) * 2)

    def _arrivals(self, k: int) -> Iterator[_Moves]:
        states, tail, rate, real = self.states, self.tails[k], self.streams[k].batch_rate, self.real
        fit = states.free // self.grid.bandwidths[k]
        with_one_more = states.number(states.on.more[k, states.on_mix], states.off_mix)
        source = np.flatnonzero(fit)
        target = with_one_more[source]
        if tail.ratio:
            auxiliary, mean = self.auxiliary[k], self.streams[k].batch.mean_size
            entered = np.flatnonzero(states.calls_on[k])
            onward = entered[fit[entered] > 0]
            yield real[source], auxiliary[target], rate
            yield auxiliary[onward], auxiliary[with_one_more[onward]], rate * tail.ratio
            yield auxiliary[entered], real[entered], np.where(fit[entered], rate / mean, rate)
            return
        exactly = self.streams[k].batch.sizes
        for size, at_least in enumerate(tail.beyond, 1):
            fills = fit[source] == size
            rates = rate * np.where(fills, at_least, exactly.get(size, 0.0))
            yield real[source[rates > 0]], real[target[rates > 0]], rates[rates > 0]
            source, target = source[~fills], with_one_more[target[~fills]]

    def _endings(self, k: int) -> Iterator[_Moves]:
        """The ends of ON and OFF periods. A blocked burst changes nothing, so it has no transition."""
        states, stream, real = self.states, self.streams[k], self.real
        source = np.flatnonzero(states.calls_on[k])
        on_mix, off_mix = states.on.fewer[k, states.on_mix[source]], states.off_mix[source]
        ending = states.calls_on[k, source] / stream.mean_on
        yield real[source], real[states.number(on_mix, off_mix)], ending * (1 - stream.off_probability)
        if stream.off_probability and stream.mean_off:
            paused = states.number(on_mix, states.off.more[self.grid.pausing.index(k), off_mix])
            yield real[source], real[paused], ending * stream.off_probability
            yield real[paused], real[source], states.calls_off[k][paused] / stream.mean_off

    def guess(self) -> Floats:
        """Logarithms of the product form's weights."""
        logs = np.zeros(len(self.states))
        for k, stream in enumerate(self.streams):
            counts = (self.states.calls_on[k], self.states.calls_off.get(k))
            for calls, load in zip(counts, loads(stream, DOUBLES), strict=True):
                if calls is not None:
                    weights, _ = occupancy_weights(int(calls.max()), [1], [load], [self.tails[k]], DOUBLES)
                    logs += weights.logs()[calls]
        nodes = logs[self.owner]
        for k, auxiliary in self.auxiliary.items():
            # Batches bring a class's n-th call as often as one of n calls leaves.
            entered = np.flatnonzero(self.states.calls_on[k])
            load = loads(self.streams[k], DOUBLES)[0]
            nodes[auxiliary[entered]] += np.log(self.states.calls_on[k, entered] / load)
        return np.asarray(nodes - nodes.max())

    def groupings(self) -> list[Ints]:
        """By counts that may change slowly.

        These are each class's calls in all, its calls OFF, and the counts on the slower of two time scales.
        """
        states, streams = self.states, self.streams
        sides = [[calls + states.calls_off.get(k, 0) for k, calls in enumerate(states.calls_on)]]
        if states.calls_off:
            sides.append(list(states.calls_off.values()))
        counts = [*states.calls_on, *states.calls_off.values()]
        times = np.array([*(s.mean_on for s in streams), *(streams[k].mean_off for k in states.calls_off)])
        order = np.argsort(times)
        steps = np.diff(np.log(times[order]), prepend=np.log(times.min()))
        if steps.max() > np.log(_SEPARATION):
            sides.append([counts[axis] for axis in order[steps.argmax() :]])
        return [_grouped(np.array(side))[self.owner] for side in sides]


def _grouped(counts: Ints) -> Ints:
    """Numbers the distinct columns of counts (classes, states), in cells wide enough to keep them few."""
    while True:
        groups = np.zeros(counts.shape[1], dtype=np.int64)
        for row in counts:
            codes = groups * (row.max() + 1) + row
            groups = np.unique(codes, return_inverse=True)[1]
        if groups.max() < _MOST_GROUPS:
            return groups
        counts = counts.copy()
        counts[counts.max(axis=1).argmax()] //= 2


class _Averages:
    """The metrics as averages over the real states, with the errors that the states' own errors allow."""

    def __init__(self, chain: _Chain, logs: Floats, relative_errors: Floats) -> None:
        self.chain, self.logs = chain, logs
        self.errors = relative_errors + UNIT_ROUNDOFF * len(logs)  # adding up rounds too

    def metric(self, name: str, k: int) -> dict[int, Value]:
        """Class k's value at each level of the real link, or at 0 if the metric has no argument."""
        states, grid = self.chain.states, self.chain.grid
        fit = states.free // grid.bandwidths[k]
        match name:
            case "time_congestion":
                return self._mean(fit == 0)
            case "call_congestion":
                return self._mean(self.chain.tails[k].lost_fractions(int(fit.max()))[fit])
            case "burst_blocking":
                trying = np.flatnonzero(states.calls_off[k])
                blocked = states.level[trying] + grid.bandwidths[k] > grid.capacity
                logs = self.logs[trying] + np.log(states.calls_off[k][trying])
                return _means(blocked, logs, self.errors[trying], np.zeros_like(trying))
            case "mean_bandwidth_on":
                return self._mean(states.level * grid.unit)
            case "mean_bandwidth_off":
                return self._mean(states.off.used[states.off_mix] * grid.unit)
            case "occupancy":
                return self._occupancy()
            case "mean_calls_on":
                return self._mean(states.calls_on[k])
            case "mean_calls_off":
                return self._mean(states.calls_off[k])
            case "conditional_calls_on":
                return _means(states.calls_on[k], self.logs, self.errors, states.level * grid.unit)
            case "conditional_calls_off":
                return _means(states.calls_off[k], self.logs, self.errors, states.level * grid.unit)
        raise KeyError(name)

    def _mean(self, values: Floats | Ints | Bools) -> dict[int, Value]:
        return _means(values, self.logs, self.errors, np.zeros(len(values), dtype=np.int64))

    def _occupancy(self) -> dict[int, Value]:
        levels, groups = np.unique(self.chain.states.level * self.chain.grid.unit, return_inverse=True)
        weights = conditional_probabilities(self.logs, np.zeros_like(groups))
        means = np.bincount(groups, weights)
        errors = _widened(np.bincount(groups, weights * self.errors), means, weights @ self.errors)
        return dict(zip(levels.tolist(), map(rounded, means, errors), strict=True))


def _means(values: Floats | Ints | Bools, logs: Floats, errors: Floats, labels: Ints) -> dict[int, Value]:
    """The mean of values (n,), none negative, among the states of each label."""
    names, groups = np.unique(labels, return_inverse=True)
    weights = conditional_probabilities(logs, groups)
    means = np.bincount(groups, weights * values)
    weighted = weights * errors
    bounds = _widened(np.bincount(groups, weighted * values), means, np.bincount(groups, weighted))
    rows = zip(names.tolist(), means, bounds, np.bincount(groups, values > 0), strict=True)
    return {name: rounded(x, bound) if positive else Value(0.0, 0.0) for name, x, bound, positive in rows}


def _widened(errors: Numbers, means: Numbers, total_error: Numbers) -> Floats:
    """The errors of means whose weights were scaled by a total that has a relative error of its own."""
    widened = (errors + means * total_error) / (1 - np.minimum(total_error, 0.5))
    return np.where(total_error < 0.5, widened, np.inf)
