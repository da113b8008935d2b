"""The states of a link's Markov chain: how many calls of each class are ON, and how many OFF."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from busyhour.analytic.link.classes import Grid
from busyhour.model.arrays import Ints


def count_states(grid: Grid, most: int) -> int | None:
    """The number of states, or None where the calls ON or OFF alone have more than `most` mixes."""
    sides = []
    for bandwidths, capacity in _sides(grid):
        used = np.zeros(1, dtype=np.int64)
        for bandwidth in bandwidths:
            if ((capacity - used) // bandwidth + 1).sum() > most:
                return None
            parent, calls = _branches((capacity - used) // bandwidth + 1)
            used = used[parent] + calls * bandwidth
        sides.append(np.sort(used))
    return int(np.searchsorted(sides[0], grid.total_capacity - sides[1], side="right").sum())


def _sides(grid: Grid) -> list[tuple[Sequence[int], int]]:
    return [
        (grid.bandwidths, grid.capacity),
        ([grid.bandwidths[k] for k in grid.pausing], grid.total_capacity),
    ]


def _branches(counts: Ints) -> tuple[Ints, Ints]:
    """All pairs (i, n) with n < counts[i], in order."""
    parent = np.repeat(np.arange(len(counts)), counts)
    return parent, np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]


@dataclass(frozen=True)
class Mixes:
    """Every mix of calls that fits a capacity, in order of the units `used` (mixes,).

    `calls`, `more` and `fewer` are (classes, mixes). The last two number the mix with one call of that class
    more or fewer, and have no meaning where there is no such mix.
    """

    used: Ints
    calls: Ints
    more: Ints
    fewer: Ints


def _mixes(bandwidths: Sequence[int], capacity: int) -> Mixes:
    used, calls = np.zeros(1, dtype=np.int64), np.zeros((0, 1), dtype=np.int32)
    for bandwidth in bandwidths:
        parent, count = _branches((capacity - used) // bandwidth + 1)
        used, calls = used[parent] + count * bandwidth, np.vstack([calls[:, parent], count], dtype=np.int32)
    order = np.argsort(used, kind="stable")
    used, calls = used[order], calls[:, order]
    more, fewer = np.zeros_like(calls), np.zeros_like(calls)
    for k, bandwidth in enumerate(bandwidths):
        # One more call keeps mixes in their order, so the i-th with room leads to the i-th with a call.
        with_room, with_call = np.flatnonzero(used + bandwidth <= capacity), np.flatnonzero(calls[k])
        more[k, with_room], fewer[k, with_call] = with_call, with_room
    return Mixes(used, calls, more, fewer)


class States:
    """Pairs of a mix ON and a mix OFF that fit together. The OFF mixes' classes are `grid.pausing`."""

    def __init__(self, grid: Grid) -> None:
        self.on, self.off = (_mixes(bandwidths, capacity) for bandwidths, capacity in _sides(grid))
        counts = np.searchsorted(self.on.used, grid.total_capacity - self.off.used, side="right")
        self._starts = np.cumsum(counts) - counts
        self.off_mix, self.on_mix = _branches(counts)
        self.level = self.on.used[self.on_mix]
        in_all = self.level + self.off.used[self.off_mix]
        self.free = np.minimum(grid.capacity - self.level, grid.total_capacity - in_all)  # for a new call
        self.calls_on = self.on.calls[:, self.on_mix]
        self.calls_off = dict(zip(grid.pausing, self.off.calls[:, self.off_mix], strict=True))

    def __len__(self) -> int:
        return len(self.level)

    def number(self, on_mix: Ints, off_mix: Ints) -> Ints:
        return np.asarray(self._starts[off_mix] + on_mix)
