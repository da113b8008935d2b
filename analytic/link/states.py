"""The states of a link's Markov chain: how many groups of each kind are ON, and how many OFF."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from busyhour.analytic.link.classes import grid_of
from busyhour.model.arrays import Floats, Ints
from busyhour.model.systems.link import Link

_LARGEST_GROUP = 100  # up to this size, the partitions of one batch already number 1.6e9
_MOST_TALLIED = 5_000_000  # levels times kinds of group: a budget of time


class Group(NamedTuple):
    """A kind of thing that the chain counts: a class's single calls, or its batches of a size that move together."""

    stream: int
    size: int
    units: int
    most: int  # a bound on how many there are, beside the capacity's


def groups_of(link: Link) -> list[Group]:
    """In order of class, and then of size from 1."""
    grid, groups = grid_of(link), []
    for k, (stream, sources) in enumerate(zip(link.streams, link.source_counts(), strict=True)):
        units, pauses = grid.bandwidths[k], k in grid.pausing
        room = link.total_capacity if pauses else link.capacity - stream.reservation
        most, largest = int(min(sources, room // stream.bandwidth)), 1.0
        if pauses and link.batch_moves == "together":
            largest = min(stream.batch.largest_size, grid.capacity // units, _LARGEST_GROUP)
        groups += [Group(k, size, size * units, most) for size in range(1, int(largest) + 1)]
    return groups


def count_states(link: Link, most: int) -> float | None:
    """The length of `States`. None on a vast link, where the mixes ON or OFF alone are more than `most`."""
    sides, total = [], grid_of(link).total_capacity
    for groups, capacity in _sides(link):
        if total * len(groups) <= _MOST_TALLIED:
            sides.append((np.arange(capacity + 1), _mixes_by_level(groups, capacity)))
            continue
        used = np.zeros(1, dtype=np.int64)
        for group in groups:
            if (counts := _choices(group, capacity - used)).sum() > most:
                return None
            parent, number = _branches(counts)
            used = used[parent] + number * group.units
        sides.append((np.sort(used), np.ones(len(used))))
    (on, on_mixes), (off, off_mixes) = sides
    return float(off_mixes @ on_mixes.cumsum()[np.searchsorted(on, total - off, side="right") - 1])


def _mixes_by_level(groups: Sequence[Group], capacity: int) -> Floats:
    """The coefficients of the product of 1 + z^units + ... + z^(most units). They stop growing at 1e100."""
    mixes = np.eye(1, capacity + 1)[0]
    for group in groups:
        sums = np.pad(mixes, (0, -len(mixes) % group.units)).reshape(-1, group.units).cumsum(axis=0)
        sums[group.most + 1 :] -= sums[: -group.most - 1].copy()
        mixes = np.minimum(sums.ravel()[: capacity + 1], 1e100)
    return np.asarray(mixes)


def _sides(link: Link) -> list[tuple[list[Group], int]]:
    grid, groups = grid_of(link), groups_of(link)
    return [(groups, grid.capacity), ([g for g in groups if g.stream in grid.pausing], grid.total_capacity)]


def _choices(group: Group, room: Ints) -> Ints:
    return np.minimum(room // group.units, group.most) + 1


def _branches(counts: Ints) -> tuple[Ints, Ints]:
    """All pairs (i, n) with n < counts[i], in order."""
    parent = np.repeat(np.arange(len(counts)), counts)
    return parent, np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]


@dataclass(frozen=True)
class Mixes:
    """Every mix of groups that fits a capacity, in order of the units `used` (mixes,).

    `counts`, `more` and `fewer` have an array (mixes,) for each kind of group. The last two number the mix with one
    such group more or fewer, and are 0 where there is no such mix.
    """

    used: Ints
    counts: dict[Group, Ints]
    more: dict[Group, Ints]
    fewer: dict[Group, Ints]

    def calls(self, stream: int) -> Ints:
        return np.asarray(sum(g.size * count for g, count in self.counts.items() if g.stream == stream))


def _mixes(groups: Sequence[Group], capacity: int) -> Mixes:
    used, counts = np.zeros(1, dtype=np.int64), np.zeros((0, 1), dtype=np.int32)
    for group in groups:
        parent, count = _branches(_choices(group, capacity - used))
        used, counts = (
            used[parent] + count * group.units,
            np.vstack([counts[:, parent], count], dtype=np.int32),
        )
    order = np.argsort(used, kind="stable")
    used, counts = used[order], counts[:, order]
    more, fewer = np.zeros_like(counts), np.zeros_like(counts)
    for row, group in enumerate(groups):
        # One more group keeps mixes in their order, so the i-th with room leads to the i-th with a group.
        with_room = np.flatnonzero((used + group.units <= capacity) & (counts[row] < group.most))
        with_one = np.flatnonzero(counts[row])
        more[row, with_room], fewer[row, with_one] = with_one, with_room
    return Mixes(used, *(dict(zip(groups, table, strict=True)) for table in (counts, more, fewer)))


class States:
    """Pairs of a mix ON and a mix OFF that fit together. State 0 is the empty link.

    Reservation and finite sources can keep the link from some of them.
    """

    def __init__(self, link: Link) -> None:
        self.link, self.grid = link, grid_of(link)
        self.on, self.off = (_mixes(groups, capacity) for groups, capacity in _sides(link))
        self.groups = [[g for g in self.on.counts if g.stream == k] for k in range(len(link.streams))]
        counts = np.searchsorted(self.on.used, self.grid.total_capacity - self.off.used, side="right")
        self._starts = np.cumsum(counts) - counts
        self.off_mix, self.on_mix = _branches(counts)
        self.level, self.off_level = self.on.used[self.on_mix], self.off.used[self.off_mix]
        self.calls_on = np.array([self.on.calls(k)[self.on_mix] for k in range(len(link.streams))])
        self.calls_off = {k: self.off.calls(k)[self.off_mix] for k in self.grid.pausing}

    def __len__(self) -> int:
        return len(self.level)

    def number(self, on_mix: Ints, off_mix: Ints) -> Ints:
        return np.asarray(self._starts[off_mix] + on_mix)

    def fit(self, k: int) -> Ints:
        """How many new calls of class k would be admitted."""
        open_to_it = (self.link.capacity - self.link.streams[k].reservation) // self.grid.unit
        free = np.minimum(open_to_it, self.grid.total_capacity - self.off_level) - self.level
        return np.asarray(np.maximum(free, 0) // self.grid.bandwidths[k])

    def idle(self, k: int) -> Ints:
        """How many of class k's sources can call. An infinite source counts as one."""
        if (sources := self.link.source_counts()[k]) == np.inf:
            return np.ones(len(self), dtype=np.int32)
        return np.asarray(np.maximum(int(sources) - self.calls_on[k] - self.calls_off.get(k, 0), 0))
