"""The compiled engine, which matches `simpy_model.py` event for event."""

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.model.compiling import jit
from busyhour.model.features import MODELLED_ARRIVALS
from busyhour.model.systems.overflow import Overflow
from busyhour.simulation.heap import Heap, pop, push
from busyhour.simulation.overflow.events import FREED, OVERFLOW, TRUNKS, Calls, Log


class CompiledOverflow:
    handles = MODELLED_ARRIVALS

    def __init__(self, system: Overflow, seeds: np.random.SeedSequence) -> None:
        self.trunks = system.servers
        self.heap = Heap()
        self.now, self.sizes = 0.0, np.zeros(3, dtype=np.int64)
        self.parcels = np.zeros(len(system.streams), dtype=np.int64)

    def run(self, calls: Calls) -> Log:
        heap, parcels = self.heap, self.parcels.copy()
        heap.reserve(2 * len(calls.times))
        most = 3 * len(calls.times) + heap.size + 1
        path = times, sizes, streams = np.empty(most), np.empty((most, 3), np.int64), np.empty(most, np.int64)
        times[0], sizes[0], streams[0] = self.now, self.sizes, 0
        heap.size, changes = _run(self.trunks, heap.times, heap.tags, heap.size, self.parcels, *calls, *path)
        self.now, self.sizes = times[changes - 1], sizes[changes - 1]
        return Log(times[:changes], sizes[:changes], streams[:changes], parcels)


# fmt: off
@jit
def _run(
    trunks: int, ends: Floats, tags: Ints, pending: int, parcels: Ints,
    times: Floats, streams: Ints, holds: Floats, fresh_holds: Floats,
    change_times: Floats, sizes: Ints, change_streams: Ints,
) -> tuple[int, int]:
    # fmt: on
    """A call's tag is 3 times its stream, plus its group."""
    call, change = 0, 0
    while True:
        leaving = pending > 0 and ends[0] <= times[min(call, len(times) - 1)]
        if not leaving and call == len(times):
            return pending, change + 1
        change += 1
        for group in range(3):
            sizes[change, group] = sizes[change - 1, group]
        if leaving:
            now, step, (stream, group) = ends[0], -1, divmod(tags[0], 3)
            pending = pop(ends, tags, pending)
        else:
            now, step, stream = times[call], 1, streams[call]
            group = TRUNKS if sizes[change, TRUNKS] < trunks else OVERFLOW
            pending = push(ends, tags, pending, now + holds[call], 3 * stream + group)
            if group == TRUNKS:
                sizes[change, FREED] += 1
                pending = push(ends, tags, pending, now + fresh_holds[call], 3 * stream + FREED)
            call += 1
        change_times[change], change_streams[change] = now, stream
        sizes[change, group] += step
        parcels[stream] += step * (group == OVERFLOW)
