"""What goes into either engine of a queue, and what comes out."""

from typing import NamedTuple

import numpy as np

from busyhour.model import features
from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.distributions import Deterministic
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.model.trace.column import Recorded
from busyhour.simulation.inputs.sampling import generator
from busyhour.simulation.inputs.superposition import Arrivals
from busyhour.simulation.inputs.time_base import time_base

SIMULATED = frozenset({"streams.service", "streams.service=trace", "streams.packet_bytes=trace"}).union(
    features.MODELLED_ARRIVALS,
    features.TRACES,
    features.FINITE_SOURCES,
    features.SILENT_STREAMS,
    features.ACCESS_FUNCTIONS,
    features.OPEN_ENDED_ACCESS,
    features.WAITING,
    features.PATIENCE,
    features.OVERLOAD,
    features.UNLIMITED_SERVERS,
)


class Calls(NamedTuple):
    """Arrivals, with all the random numbers that they need. `uniforms` and `patiences` are empty if unused."""

    times: Floats
    streams: Ints
    phases: Ints
    uniforms: Floats  # a call is refused if its uniform is below the probability of refusal
    patiences: Floats
    services: Floats  # (calls, tiers)


class Log(NamedTuple):
    """All that happened while some calls arrived."""

    called: Bools  # by call: false for a finite source's candidate that was thrown away
    found: Ints  # how many were present
    admitted: Bools
    change_times: Floats  # the number present, from where the last log ended to where this one does
    present: Ints
    start_times: Floats  # by start of service
    start_streams: Ints
    waits: Floats
    services: Floats
    abandoned_streams: Ints  # by call that gave up, in order of arrival
    abandoned_waits: Floats


def with_room(column: np.ndarray, more: int) -> np.ndarray:
    longer = np.empty((len(column) + more, *column.shape[1:]), dtype=column.dtype)
    longer[: len(column)] = column
    return longer


def admission_of(system: WaitingSystem) -> tuple[Floats, Floats]:
    """Each stream's limit, and below it the probability of refusal by (stream, number found, arrival phase).

    That table is empty where no stream's admission is random. Its last row and phase stand for any beyond them.
    """
    accesses = system.accesses()
    limits = np.array([access.limit for access in accesses], dtype=float)
    if all(access.is_threshold for access in accesses):
        return limits, np.zeros((0, 0, 0))
    last = max(access.settles_at for access in accesses if not access.is_threshold)
    tables = [access.refusal(np.arange(last + 1)) for access in accesses]
    width = max(table.shape[1] for table in tables)
    return limits, np.array([np.pad(each, ((0, 0), (0, width - each.shape[1])), "edge") for each in tables])


class CallMaker:
    def __init__(self, system: WaitingSystem, seeds: np.random.SeedSequence) -> None:
        self._tiers = [system.service_tiers(stream) for stream in range(len(system.stream_names))]
        self._own = {
            n: own.in_order() for n, (own, *_) in enumerate(self._tiers) if isinstance(own, Recorded)
        }
        self._alike = all(tiers == self._tiers[0] for tiers in self._tiers)
        self._random_admission = not all(access.is_threshold for access in system.accesses())
        self._base = time_base(system)
        self._service_rng, self._admission_rng = generator(seeds, 0), generator(seeds, 1)
        self._patience, self._patience_rng = system.patience_time, generator(seeds, 2)

    def __call__(self, arrivals: Arrivals) -> Calls:
        count = len(arrivals.times)
        services = np.empty((count, len(self._tiers[0])))
        for stream, tiers in enumerate(self._tiers[:1] if self._alike else self._tiers):
            places = slice(None) if self._alike else np.flatnonzero(arrivals.streams == stream)
            size = count if isinstance(places, slice) else len(places)
            for tier, service in enumerate(tiers):
                if not tier and stream in self._own:
                    times = self._own[stream][arrivals.phases[places]]
                else:  # one constant stands for all, which spares turning each into ticks
                    times = service.sample(self._service_rng, 1 if type(service) is Deterministic else size)
                services[:, tier][places] = self._base.ticks(times)
        uniforms = self._admission_rng.random(count) if self._random_admission else np.empty(0)
        patiences = np.empty(0)
        if self._patience:
            patiences = self._base.ticks(self._patience.sample(self._patience_rng, count))
        return Calls(*arrivals, uniforms, patiences, services)
