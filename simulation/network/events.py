"""What goes into either engine of a network, and what comes out.

With L links there are 2L groups. Group l is the trunks of link l, and group L + l is the infinite group that takes a
copy of each call offered to that link.
"""

from typing import Any, NamedTuple

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.model.features import MODELLED_ARRIVALS, SILENT_STREAMS
from busyhour.model.systems import cached_by_scenario
from busyhour.model.systems.network import Network
from busyhour.simulation.inputs.sampling import generator
from busyhour.simulation.inputs.superposition import Arrivals
from busyhour.simulation.inputs.time_base import time_base

HANDLES = MODELLED_ARRIVALS | SILENT_STREAMS | {"links.reservation"}
LOST = -1


class Calls(NamedTuple):
    times: Floats
    streams: Ints
    holds: Floats
    fresh_holds: Floats  # in the infinite groups


class Log(NamedTuple):
    """From where the last log ended to where this one does."""

    choices: Ints  # by call: which of its routes it took, from 0; or LOST
    refusals: Ints  # a link, for each call that it was offered and refused
    change_times: Floats  # the start, and then each time that a call is set up or cleared
    in_progress: Ints  # the calls from then on
    groups: Ints  # by change in a group's size, and then for every group at the end
    sizes: Ints  # that it had until then
    stays: Floats  # for how long


class CallMaker:
    def __init__(self, system: Network, seeds: np.random.SeedSequence) -> None:
        self._service = system.service
        self._rngs = generator(seeds, 0), generator(seeds, 1)
        self._base = time_base(system)

    def __call__(self, arrivals: Arrivals) -> Calls:
        holds = (self._base.ticks(self._service.sample(rng, len(arrivals.times))) for rng in self._rngs)
        return Calls(arrivals.times, arrivals.streams, *holds)


class Routing(NamedTuple):
    """The routes of all streams in one numbering. Each array `first_x` ends with the count of x."""

    first_route: Ints  # by stream
    first_hop: Ints  # by route
    links: Ints  # by hop
    limits: Ints  # by hop: its link admits the call while fewer than this are busy


@cached_by_scenario
def routing(network: Any) -> Routing:
    by_stream = network.numbered_routes()
    routes = [(choice, route) for own in by_stream for choice, route in enumerate(own)]
    return Routing(
        np.cumsum([0, *map(len, by_stream)]),
        np.cumsum([0, *(len(route) for _, route in routes)]),
        np.array([link for _, route in routes for link in route]),
        np.array([network.links[link].limit(choice) for choice, route in routes for link in route]),
    )
