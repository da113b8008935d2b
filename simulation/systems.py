"""The table of simulated systems."""

from typing import Any

from busyhour.model.arrivals import Modulated
from busyhour.model.systems import (
    Link,
    Multiplexer,
    Network,
    Overflow,
    Queue,
    Scenario,
    cached_by_scenario,
    entry_for,
)
from busyhour.simulation.inputs.finite_sources import candidates_per_arrival
from busyhour.simulation.link.spec import LINK
from busyhour.simulation.multiplexer.spec import MULTIPLEXER
from busyhour.simulation.network.spec import NETWORK
from busyhour.simulation.overflow.spec import OVERFLOW
from busyhour.simulation.queue.spec import QUEUE
from busyhour.simulation.spec import Spec

SPECS: dict[type, Spec[Any]] = {
    Queue: QUEUE,
    Overflow: OVERFLOW,
    Link: LINK,
    Multiplexer: MULTIPLEXER,
    Network: NETWORK,
}


def spec_of(scenario: Scenario) -> Spec[Any]:
    return entry_for(scenario, SPECS)


@cached_by_scenario
def events_per_arrival(scenario: Scenario) -> float:
    """What an arrival costs to simulate: the system's own events, changes of phase, and wasted candidates."""
    modulated = [source for source in scenario.sources() if isinstance(source, Modulated)]
    changes = sum(float(source.phase_shares() @ source.transitions()[0].sum(axis=1)) for source in modulated)
    wasted = candidates_per_arrival(scenario) - 1
    return spec_of(scenario).events_per_arrival(scenario) + wasted + changes / scenario.arrival_rate
