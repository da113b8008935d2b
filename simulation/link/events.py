"""What goes into either engine of a link, and what comes out."""

from typing import NamedTuple

import numpy as np

from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.features import (
    BATCHES,
    FINITE_SOURCES,
    MODELLED_ARRIVALS,
    ON_OFF_CALLS,
    SILENT_STREAMS,
    TRACES,
)
from busyhour.model.systems.link import Link
from busyhour.simulation.inputs.sampling import generator
from busyhour.simulation.inputs.superposition import Arrivals

SIMULATED = frozenset({"streams.reservation", "batch_moves"}).union(
    BATCHES, ON_OFF_CALLS, MODELLED_ARRIVALS, FINITE_SOURCES, SILENT_STREAMS, TRACES
)
ENTERS, LEAVES, PAUSES, RESUMES, IS_BLOCKED = range(5)
ON_CHANGE = np.array([1, -1, -1, 1, 0])
OFF_CHANGE = np.array([0, 0, 1, -1, 0])


class Calls(NamedTuple):
    """Batches of calls."""

    times: Floats
    streams: Ints
    sizes: Ints
    draws: Ints  # that decide whether a finite source's candidate is a call


def empty_batch(time: float) -> Calls:
    return Calls(np.array([time]), np.zeros(1, np.int32), np.zeros(1, np.int64), np.zeros(1, np.int32))


class Log(NamedTuple):
    """All that happened while some batches arrived."""

    start: Floats  # (1,): when the last log ended
    start_on: Ints  # by class: calls ON then
    start_off: Ints
    called: Bools  # by batch: false for a candidate that was thrown away
    lost: Ints
    times: Floats  # by event
    streams: Ints
    kinds: Ints
    sizes: Ints  # the calls that it moves: one, unless batches move together


def period_generators(seeds: np.random.SeedSequence) -> tuple[np.random.Generator, np.random.Generator]:
    """For the lengths of periods, and for the choice after each ON period; both drawn in order of events."""
    return generator(seeds, 1), generator(seeds, 2)


class CallMaker:
    def __init__(self, system: Link, seeds: np.random.SeedSequence) -> None:
        self._batches = [stream.batch for stream in system.streams]
        self._rng = generator(seeds, 0)

    def __call__(self, arrivals: Arrivals) -> Calls:
        sizes = np.empty(len(arrivals.times), dtype=np.int64)
        for stream, batch in enumerate(self._batches):
            places = np.flatnonzero(arrivals.streams == stream)
            sizes[places] = batch.sample(self._rng, len(places))
        return Calls(arrivals.times, arrivals.streams, sizes, arrivals.phases)
