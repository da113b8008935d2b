"""A small link's rows from a chain that is found state by state, with none of the solvers' code."""

import itertools
from collections import defaultdict

import numpy as np

from busyhour.model.arrivals import FiniteSources, Modulated
from busyhour.model.phases import stationary


def _calls(groups, k):
    return sum(size for stream, size in groups if stream == k)


def _without(groups, group):
    place = groups.index(group)
    return groups[:place] + groups[place + 1 :]


class LinkOracle:
    """A state is the sorted groups ON, those OFF, and the phases. A group is its class and its size."""

    def __init__(self, link):
        self.link = link
        self.states, rates = [((), (), (0,) * len(link.streams))], defaultdict(float)
        number = {self.states[0]: 0}
        for state in self.states:
            for (on, off, phases), rate in self.moves(*state):
                target = tuple(sorted(on)), tuple(sorted(off)), phases
                if rate and target != state:
                    if target not in number:
                        number[target] = len(self.states)
                        self.states.append(target)
                    rates[number[state], number[target]] += rate
        generator = np.zeros((len(number),) * 2)
        generator[tuple(zip(*rates, strict=True))] = list(rates.values())
        self.shares = stationary(generator)

    def units(self, groups):
        return sum(self.link.streams[k].bandwidth * size for k, size in groups)

    def fit(self, k, on, off):
        link, stream = self.link, self.link.streams[k]
        free = min(
            link.capacity - stream.reservation - self.units(on), link.total_capacity - self.units(on + off)
        )
        return max(free, 0) // stream.bandwidth

    def sizes(self, k):
        batch = self.link.streams[k].batch
        if batch.continuation:
            return {n: batch.continuation ** (n - 1) / batch.mean for n in range(1, 80)}
        return batch.sizes

    def matrices(self, k, on, off):
        source = self.link.streams[k].source
        if isinstance(source, Modulated):
            return source.transitions()
        idle = source.sources - _calls(on + off, k) if isinstance(source, FiniteSources) else 1
        return np.zeros((1, 1)), np.array([[source.rate * idle]])

    def moves(self, on, off, phases):
        for k, phase in enumerate(phases):
            (d0, d1), fit = self.matrices(k, on, off), self.fit(k, on, off)
            for to in range(len(d0)):
                later = (*phases[:k], to, *phases[k + 1 :])
                yield (on, off, later), d0[phase, to]
                for size, probability in self.sizes(k).items():
                    n = min(size, fit)
                    new = ((k, n),) if n and self.link.batch_moves == "together" else ((k, 1),) * n
                    yield (on + new, off, later), d1[phase, to] * probability
        for group in on:
            (k, size), stream = group, self.link.streams[group[0]]
            rest, rate = _without(on, group), size / stream.mean_on
            yield (rest, (*off, group), phases), rate * stream.off_probability
            yield (rest + ((k, size - 1),) * (size > 1), off, phases), rate * (1 - stream.off_probability)
        for group in off:
            if self.units((*on, group)) <= self.link.capacity:
                yield (
                    ((*on, group), _without(off, group), phases),
                    group[1] / self.link.streams[group[0]].mean_off,
                )

    def ratios(self, on, off, phases):
        """Each row's numerator and denominator in one state."""
        j1, j2 = self.units(on), self.units(off)
        yield ("mean_bandwidth_on", None, None), j1, 1
        yield ("mean_bandwidth_off", None, None), j2, 1
        for (metric, units), level in itertools.product(
            [("occupancy", j1), ("off_occupancy", j2)], range(self.link.total_capacity + 1)
        ):
            yield (metric, None, level), units == level, 1
        for k, stream in enumerate(self.link.streams):
            name, fit, x, y = stream.name, self.fit(k, on, off), _calls(on, k), _calls(off, k)
            rate = self.matrices(k, on, off)[1][phases[k]].sum()
            lost = sum(p * max(size - fit, 0) for size, p in self.sizes(k).items())
            blocked = [group for group in off if self.units((*on, group)) > self.link.capacity]
            yield ("time_congestion", name, None), fit == 0, 1
            yield ("call_congestion", name, None), rate * lost, rate * stream.batch.mean_size
            yield ("burst_blocking", name, None), _calls(blocked, k), y
            yield ("mean_calls_on", name, None), x, 1
            yield ("mean_calls_off", name, None), y, 1
            yield ("conditional_calls_on", name, j1), x, 1
            yield ("conditional_calls_off", name, j1), y, 1
            yield ("calls_at_off_occupancy", name, j2), y, 1

    def rows(self):
        sums = defaultdict(lambda: np.zeros(2))
        for state, share in zip(self.states, self.shares, strict=True):
            for key, *parts in self.ratios(*state):
                sums[key] += share * np.array(parts, dtype=float)
        return {key: part / whole for key, (part, whole) in sums.items() if whole}
