"""The event list of the compiled engines and walks: a binary heap of times, each with a tag of any one type."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.loops import unsigned


class Heap:
    def __init__(self) -> None:
        self.times: Floats = np.empty(0)
        self.tags: Ints = np.empty(0, dtype=np.int32)
        self.size = 0

    def reserve(self, more: int) -> None:
        """Kernels cannot grow the arrays, so room is made before each call."""
        if self.size + more >= len(self.times):
            room = 2 * self.size + more + 1
            self.times, self.tags = np.resize(self.times, room), np.resize(self.tags, room)


@njit(inline="always")  # type: ignore[untyped-decorator]
def push(times: Floats, tags: NDArray[Any], size: int, time: float, tag: complex) -> int:
    """Add an event, and return the new size."""
    hole = size
    while hole > 0 and times[unsigned((hole - 1) >> 1)] > time:
        parent = (hole - 1) >> 1
        times[unsigned(hole)], tags[unsigned(hole)] = times[unsigned(parent)], tags[unsigned(parent)]
        hole = parent
    times[unsigned(hole)], tags[unsigned(hole)] = time, tag
    return size + 1


@njit(inline="always")  # type: ignore[untyped-decorator]
def pop(times: Floats, tags: NDArray[Any], size: int) -> int:
    """Remove the earliest event, which is at index 0, and return the new size."""
    size -= 1
    time, tag = times[size], tags[size]
    hole, child = 0, 1
    while child < size:
        # Index `size` still holds `time`, so this cannot pass the end.
        child += times[unsigned(child + 1)] < times[unsigned(child)]
        if times[unsigned(child)] >= time:
            break
        times[unsigned(hole)], tags[unsigned(hole)] = times[unsigned(child)], tags[unsigned(child)]
        hole, child = child, 2 * child + 1
    times[unsigned(hole)], tags[unsigned(hole)] = time, tag
    return size
