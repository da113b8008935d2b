"""A link's units held and units OFF, and the martingales of its batches' sizes and its calls' periods."""

import numpy as np

from busyhour.model.arrays import Ints
from busyhour.model.features import BATCHES, FINITE_SOURCES, MODELLED_ARRIVALS, ON_OFF_CALLS, SILENT_STREAMS
from busyhour.model.systems.link import Link
from busyhour.simulation.controls.martingales import Clocks, Jumps, Part, Path, steps_at
from busyhour.simulation.link.events import (
    IS_BLOCKED,
    LEAVES,
    OFF_CHANGE,
    ON_CHANGE,
    PAUSES,
    RESUMES,
    Calls,
    Log,
)

_MOST_CLASSES = 6  # a budget of time: those with the most traffic have martingales


class LinkPaths:
    """A batch that moves together ends its periods as fast as its calls would, so the same rates hold for it."""

    handles = frozenset({"streams.reservation", "batch_moves"}).union(
        BATCHES, ON_OFF_CALLS, MODELLED_ARRIVALS, FINITE_SOURCES, SILENT_STREAMS
    )

    def __init__(self, system: Link) -> None:
        self.streams, self.together = system.streams, system.batch_moves == "together"
        loads = [s.batch_rate * s.batch.mean_size * s.time_on * s.bandwidth for s in self.streams]
        self.followed = np.argsort(np.negative(loads), kind="stable")[:_MOST_CLASSES].tolist()
        self.bandwidths = np.array([stream.bandwidth for stream in self.streams])

    def __call__(self, calls: Calls, log: Log) -> Path:
        kinds = np.concatenate([[0], log.streams * len(ON_CHANGE) + log.kinds])
        nobody = np.zeros_like(self.bandwidths)

        def path(on: Ints, off: Ints) -> Ints:
            """By step: the calls ON and OFF, with these weights for the classes."""
            values = (np.outer(on, ON_CHANGE) + np.outer(off, OFF_CHANGE)).take(kinds)
            if self.together:
                values[1:] *= log.sizes
            values[0] = log.start_on @ on + log.start_off @ off
            return np.asarray(values.cumsum(out=values))

        edges = np.concatenate([log.start, log.times, calls.times[-1:]])
        steps, ending = steps_at(edges, calls.times), np.append(kinds[1:], -1)
        martingales: list[Part] = []
        for number in self.followed:
            stream, own = self.streams[number], (np.arange(len(nobody)) == number).astype(np.int64)
            kind, on, pauses = ending - number * len(ON_CHANGE), path(own, nobody), stream.off_probability
            martingales.append(Clocks(on, kind == LEAVES, (1 - pauses) / stream.mean_on))
            if pauses and stream.mean_off:
                martingales.append(Clocks(on, kind == PAUSES, pauses / stream.mean_on))
                off_ends = (kind == RESUMES) | (kind == IS_BLOCKED)
                martingales.append(Clocks(path(nobody, own), off_ends, 1 / stream.mean_off))
            if stream.batch.largest_size > stream.batch.mean_size:
                excess = (calls.sizes - stream.batch.mean_size) * (log.called & (calls.streams == number))
                martingales.append(Jumps(steps, excess))
        state = [path(self.bandwidths, self.bandwidths)]
        if any(stream.off_probability for stream in self.streams):
            state.append(path(nobody, self.bandwidths))
        return Path(edges, state, steps, martingales)
