"""Solving a link's Markov chain, and its metrics as averages over the states."""

import math
from functools import cache

import numpy as np
from scipy.special import gammaln

from busyhour.analytic.link.chain_size import is_quick_to_factorise
from busyhour.analytic.link.classes import loads
from busyhour.analytic.link.generator import Chain
from busyhour.analytic.link.recursion import occupancy_weights
from busyhour.analytic.markov.sparse_stationary import conditional_probabilities, stationary
from busyhour.analytic.method import Solution, SolveOptions, Value
from busyhour.analytic.numerics.precision import DOUBLES, UNIT_ROUNDOFF, Numbers, rounded
from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.systems.link import Link

# Heuristics for speed and memory. The error bound is checked, so it holds whatever they are.
_MOST_GROUPS = 3000  # in an aggregated chain
_SEPARATION = 30  # a ratio of mean times that separates two time scales


def solve(link: Link, options: SolveOptions) -> Solution:
    chain = Chain(link)
    direct = is_quick_to_factorise(link, len(chain.owner))
    found = stationary(chain.inflow, _guess(chain), None if direct else _groupings(chain), options.progress)
    averages = _Averages(chain, found.logs, found.relative_errors)

    @cache
    def series(metric: str, stream: str | None) -> dict[int, Value]:
        return averages.metric(metric, 0 if stream is None else link.stream_names.index(stream))

    with np.errstate(invalid="ignore", over="ignore"):  # an error may be infinite
        rows = {key: series(key.metric, key.stream)[int(key.at or 0)] for key in link.keys_wanted()}
    details = {"states": len(averages.logs), "residual": found.residual}
    details |= {} if direct else {"iterations": found.iterations}
    unsure = "The chain's rates lie too far apart to solve it to three digits that can be proved."
    return Solution(rows, () if found.relative_errors.max() < 1e-4 else (unsure,), details)


def _guess(chain: Chain) -> Floats:
    """Logarithms of the product form's weights, at the mean rates and with no reservation."""
    states, streams = chain.states, chain.link.streams
    logs = np.zeros(len(states))
    for side, (mixes, mix) in enumerate([(states.on, states.on_mix), (states.off, states.off_mix)]):
        for group, counts in mixes.counts.items():
            stream, tail = streams[group.stream], chain.tails[group.stream]
            load = loads(stream, DOUBLES)[side]
            if group.stream in chain.together:
                load *= tail.at_least(group.size)[-1] / group.size
                logs += (counts * math.log(max(load, 1e-300)) - gammaln(counts + 1))[mix]
            else:
                weights = occupancy_weights(int(counts.max()), [1], [load], [tail], DOUBLES)[0]
                logs += weights.logs()[counts][mix]
    for k in range(len(streams)):
        logs -= gammaln(states.idle(k) + 1)
    nodes = logs[chain.owner]
    for k, auxiliary in chain.auxiliary.items():
        # Batches bring a class's n-th call as often as one of n calls leaves.
        entered = np.flatnonzero(states.calls_on[k])
        nodes[auxiliary[entered]] += np.log(states.calls_on[k, entered] / loads(streams[k], DOUBLES)[0])
    pairs = nodes[chain.node]
    for k, process in enumerate(chain.arrivals):
        pairs += np.log(process.phase_shares()[chain.own_phase(k)])
    return np.asarray(pairs - pairs.max())


def _groupings(chain: Chain) -> list[Ints]:
    """By the phases, and counts that may change slowly.

    These are each class's calls in all, its calls OFF, and the counts on the slower of two time scales.
    """
    states, streams = chain.states, chain.link.streams
    sides = [[calls + states.calls_off.get(k, 0) for k, calls in enumerate(states.calls_on)]]
    if states.calls_off:
        sides.append(list(states.calls_off.values()))
    counts = [*states.calls_on, *states.calls_off.values()]
    times = np.array([*(s.mean_on for s in streams), *(streams[k].mean_off for k in states.calls_off)])
    order = np.argsort(times)
    steps = np.diff(np.log(times[order]), prepend=np.log(times.min()))
    if steps.max() > np.log(_SEPARATION):
        sides.append([counts[axis] for axis in order[steps.argmax() :]])
    phases = math.prod(chain.orders)
    cells = (_grouped(np.array(side), max(1, _MOST_GROUPS // phases))[chain.state] for side in sides)
    return [np.unique(cell * phases + chain.phase, return_inverse=True)[1] for cell in cells]


def _grouped(counts: Ints, most: int) -> Ints:
    """Numbers the distinct columns of counts (classes, states), in cells wide enough to keep them few."""
    while True:
        groups = np.zeros(counts.shape[1], dtype=np.int64)
        for row in counts:
            codes = groups * (row.max() + 1) + row
            groups = np.unique(codes, return_inverse=True)[1]
        if groups.max() < most:
            return groups
        counts = counts.copy()
        counts[counts.max(axis=1).argmax()] //= 2


class _Averages:
    """The metrics as averages over the real states, with the errors that the states' own errors allow."""

    def __init__(self, chain: Chain, logs: Floats, relative_errors: Floats) -> None:
        self.chain, self.real = chain, chain.node == chain.real[chain.state]
        self.state, self.logs = chain.state[self.real], logs[self.real]
        self.errors = relative_errors[self.real] + UNIT_ROUNDOFF * len(self.logs)  # adding up rounds too

    def metric(self, name: str, k: int) -> dict[int, Value]:
        """Class k's value at each level, or at 0 if the metric has no argument."""
        chain, states, grid = self.chain, self.chain.states, self.chain.states.grid
        on, off = states.level * grid.unit, states.off_level * grid.unit
        match name:
            case "time_congestion":
                return self._mean(states.fit(k) == 0)
            case "call_congestion":
                fit, rates = states.fit(k), chain.arrivals[k].d1.sum(axis=1)[chain.own_phase(k)[self.real]]
                lost = chain.tails[k].lost_fractions(int(fit.max()))[fit]
                return self._share(lost, rates * states.idle(k)[self.state])
            case "burst_blocking":
                blocked = sum(
                    g.size * states.off.counts[g][states.off_mix] * (states.level + g.units > grid.capacity)
                    for g in states.groups[k]
                )
                return self._share(blocked / states.calls_off[k].clip(1), states.calls_off[k][self.state])
            case "mean_bandwidth_on":
                return self._mean(on)
            case "mean_bandwidth_off":
                return self._mean(off)
            case "occupancy":
                return self._occupancy(on)
            case "off_occupancy":
                return self._occupancy(off)
            case "mean_calls_on":
                return self._mean(states.calls_on[k])
            case "mean_calls_off":
                return self._mean(states.calls_off[k])
            case "conditional_calls_on":
                return self._mean(states.calls_on[k], on)
            case "conditional_calls_off":
                return self._mean(states.calls_off[k], on)
            case "calls_at_off_occupancy":
                return self._mean(states.calls_off[k], off)
        raise KeyError(name)

    def _mean(self, values: Floats | Ints | Bools, given: Ints | None = None) -> dict[int, Value]:
        labels = np.zeros_like(self.state) if given is None else given[self.state]
        return _means(values[self.state], self.logs, self.errors, labels)

    def _share(self, values: Floats, rates: Floats | Ints) -> dict[int, Value]:
        """The mean as events see it, which come at these rates in each state and phase."""
        seen = np.flatnonzero(rates)
        logs = self.logs[seen] + np.log(rates[seen])
        return _means(values[self.state[seen]], logs, self.errors[seen], np.zeros_like(seen))

    def _occupancy(self, units: Ints) -> dict[int, Value]:
        levels, groups = np.unique(units[self.state], return_inverse=True)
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
