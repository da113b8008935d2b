"""What goes into either engine of an overflow system, and what comes out."""

from typing import NamedTuple

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.model.systems.overflow import Overflow
from busyhour.simulation.inputs.sampling import generator
from busyhour.simulation.inputs.superposition import Arrivals

TRUNKS, OVERFLOW, FREED = range(3)


class Calls(NamedTuple):
    times: Floats
    streams: Ints
    holds: Floats  # on a trunk, or in the overflow group
    fresh_holds: Floats  # in the freed group


class Log(NamedTuple):
    """The size of each group, from where the last log ended to where this one does."""

    change_times: Floats
    sizes: Ints  # (changes, 3)
    streams: Ints  # of the call that came or went
    parcels: Ints  # at the start, each stream's calls in the overflow group


class CallMaker:
    def __init__(self, system: Overflow, seeds: np.random.SeedSequence) -> None:
        self._service = system.service
        self._rngs = generator(seeds, 0), generator(seeds, 1)

    def __call__(self, arrivals: Arrivals) -> Calls:
        holds, fresh_holds = (self._service.sample(rng, len(arrivals.times)) for rng in self._rngs)
        return Calls(arrivals.times, arrivals.streams, holds, fresh_holds)
