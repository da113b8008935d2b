"""The compiled engine, which matches `simpy_model.py` event for event.

Numba draws from a NumPy generator the numbers that NumPy would.
"""

import numpy as np
from numba import njit

from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.compiling import jit
from busyhour.model.systems.link import Link
from busyhour.simulation.heap import Heap, pop, push
from busyhour.simulation.inputs.finite_sources import idle_share, is_call
from busyhour.simulation.link import events
from busyhour.simulation.link.events import ENTERS, IS_BLOCKED, LEAVES, PAUSES, RESUMES, Calls, Log

_idle_share, _is_call = (njit(inline="always")(function) for function in (idle_share, is_call))


class CompiledLink:
    handles = events.SIMULATED

    def __init__(self, system: Link, seeds: np.random.SeedSequence) -> None:
        self.rules = (
            system.capacity,
            system.total_capacity,
            system.batch_moves == "together",
            np.array([stream.bandwidth for stream in system.streams]),
            np.array([stream.reservation for stream in system.streams]),
            np.array(system.source_counts(), dtype=float),
            np.array([[stream.mean_on, stream.mean_off or 0.0] for stream in system.streams]),
            np.array([stream.off_probability for stream in system.streams], dtype=float),
            *events.period_generators(seeds),
        )
        self.most_calls = system.total_capacity
        self.now = 0.0
        self.heap = Heap()
        self.heap.tags = self.heap.tags.astype(np.int64)
        self.calls = np.zeros((2, len(system.streams)), dtype=np.int64)  # ON, then OFF
        self.log_size = 4096

    def run(self, calls: Calls) -> Log:
        start = np.array([self.now]), self.calls[0].copy(), self.calls[1].copy()
        heap, lost, batch = self.heap, calls.sizes.copy(), 0
        heap.reserve(min(self.most_calls, int(lost.sum())))
        called, pieces = np.ones(len(lost), dtype=bool), []
        batches = calls.times, calls.streams, calls.draws, called, lost
        while batch < len(lost):  # how many events there will be is not known beforehand
            log = np.empty(self.log_size), *np.empty((3, self.log_size), dtype=np.int64)
            state = (self.calls, heap.times, heap.tags, heap.size, batch)
            heap.size, batch, logged = _run(*self.rules, *state, *batches, *log)
            pieces.append([column[:logged] for column in log])
            self.log_size *= 2 if batch < len(lost) else 1
        self.now = float(calls.times[-1])
        columns = pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
        return Log(*start, called, lost, *columns)


# fmt: off
@jit
def _run(
    capacity: int, total_capacity: int, together: bool, bandwidths: Ints, reservations: Ints, sources: Floats,
    mean_periods: Floats, off_probabilities: Floats, lengths: np.random.Generator, choices: np.random.Generator,
    calls: Ints, ends: Floats, tags: Ints, pending: int, batch: int,
    batch_times: Floats, batch_streams: Ints, draws: Ints, called: Bools, unserved: Ints,
    times: Floats, streams: Ints, kinds: Ints, sizes: Ints,
) -> tuple[int, int, int]:
    # fmt: on
    """Run until the batches end or the log is full. A tag is 2³² × a group's size + 2 × its class + 1 if OFF."""
    units_on = units_off = logged = 0
    for stream in range(len(bandwidths)):
        units_on += calls[0, stream] * bandwidths[stream]
        units_off += calls[1, stream] * bandwidths[stream]
    while batch < len(batch_times) and logged < len(times):
        if pending > 0 and ends[0] <= batch_times[batch]:
            now, group, stream, was_off = ends[0], tags[0] >> 32, (tags[0] & 0xFFFFFFFF) >> 1, tags[0] & 1
            pending = pop(ends, tags, pending)
            if was_off:
                kind = IS_BLOCKED if units_on + group * bandwidths[stream] > capacity else RESUMES
            else:
                pauses = off_probabilities[stream] > 0 and choices.random() < off_probabilities[stream]
                kind = PAUSES if pauses else LEAVES
        else:
            now, stream, kind = batch_times[batch], batch_streams[batch], ENTERS
            idle = _idle_share(sources[stream], calls[0, stream] + calls[1, stream])
            if unserved[batch] and not _is_call(draws[batch], idle, 1.0):
                called[batch], unserved[batch] = False, 0
            free = min(capacity - reservations[stream], total_capacity - units_off) - units_on
            if unserved[batch] == 0 or free < bandwidths[stream]:
                batch += 1
                continue
            group = min(unserved[batch], free // bandwidths[stream]) if together else 1
            unserved[batch] -= group
        moved, group = (1, group - 1) if kind == LEAVES else (group, group)
        more_on, more_off = events.ON_CHANGE[kind] * moved, events.OFF_CHANGE[kind] * moved
        calls[0, stream] += more_on
        calls[1, stream] += more_off
        units_on += more_on * bandwidths[stream]
        units_off += more_off * bandwidths[stream]
        times[logged], streams[logged], kinds[logged], sizes[logged] = now, stream, kind, moved
        logged += 1
        if group:
            off = int(kind in (PAUSES, IS_BLOCKED))
            end = now + mean_periods[stream, off] / group * lengths.standard_exponential()
            pending = push(ends, tags, pending, end, (group << 32) + 2 * stream + off)
    return pending, batch, logged
