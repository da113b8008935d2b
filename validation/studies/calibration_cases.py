"""The systems on which the validator is itself tested. Each has an exact solution, by a method or by hand."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from busyhour.model.arrivals import MMPP, FiniteSources, Poisson, Renewal, TwoMoment
from busyhour.model.batches import GeometricBatch
from busyhour.model.distributions import (
    Coxian,
    Deterministic,
    Distribution,
    Erlang,
    Exponential,
    Geometric,
    Lognormal,
)
from busyhour.model.io.scenario_file import load
from busyhour.model.measure import Measure
from busyhour.model.streams import LinkStream, Stream
from busyhour.model.systems import Scenario
from busyhour.model.systems.link import Link
from busyhour.model.systems.network import Network, NetworkLink, NetworkStream
from busyhour.model.systems.overflow import Overflow
from busyhour.model.systems.queue import Queue


class Case(NamedTuple):
    name: str
    scenario: Scenario
    options: Mapping[str, Any]  # none: the defaults, which stop by precision
    only: str | None = None  # the one metric that an approximate method has exactly
    known: Mapping[str, float] | None = None  # by metric, where no method is exact


def _mmpp(quiet: float, busy: float, speed: float = 1.0) -> list[Stream]:
    generator = [[-0.5 * speed, 0.5 * speed], [2 * speed, -2 * speed]]
    return [Stream(arrivals=MMPP(rates=[quiet, busy], generator=generator))]


def _poisson(rate: float) -> list[Stream]:
    return [Stream(arrivals=Poisson(rate=rate))]


def _short(arrivals: int, **more: object) -> dict[str, Any]:
    """A run that is short for its system, with a tolerance so wide that its intervals get verdicts."""
    return {"arrivals": arrivals, "tolerance": 0.25, "rare": "off", **more}


def _rare(arrivals: int, **more: object) -> dict[str, Any]:
    return _short(arrivals, rare="auto", tolerance=0.5, **more)


def _one_server(
    service: Distribution, streams: list[Stream], places: float = math.inf, waits: Sequence[float] = ()
) -> Queue:
    measure = Measure(wait_tail=waits)
    return Queue(servers=1, waiting_places=places, service=service, streams=streams, measure=measure)


def cases() -> list[Case]:
    memoryless = Exponential(mean=1)
    heavy = _one_server(memoryless, _poisson(0.95))
    heavy = heavy.replace(measure=Measure(wait_tail=[40], wait_quantile=[0.9]))
    trunks = Queue(servers=20, service=memoryless, streams=_poisson(8))
    delay = Queue(servers=4, waiting_places=6, service=Erlang(stages=2, mean=1), streams=_mmpp(2, 6))
    waits = Measure(wait_tail=[1], wait_quantile=[0.9, 0.99])
    peaked = Overflow(
        servers=12, service=memoryless, streams=[Stream(arrivals=TwoMoment(mean=10, peakedness=3))]
    )
    calls = LinkStream(name="a", bandwidth=1, rate=0.6, mean_on=1, batch=GeometricBatch(mean=2))
    calls = calls.replace(mean_off=1, off_probability=0.5)
    variable = _one_server(Lognormal(mean=1, cv=1.5), _poisson(0.6)).replace(measure=waits)
    constant = _one_server(Deterministic(mean=1), _mmpp(0.4, 1.5)).replace(measure=waits)
    link = Link(
        capacity=6, fictitious_capacity=9, streams=[calls, calls.replace(name="b", bandwidth=2, rate=0.2)]
    )
    voice = load("example:voice-multiplexer", set={"streams.voice.sources": 100, "measure.wait_tail": [1, 3]})
    return [
        Case("loss, defaults", Queue(servers=5, service=Coxian(mean=1, cv=2), streams=_mmpp(5, 30)), {}),
        Case("delay, defaults", delay, {}),
        Case("overflow, defaults", peaked, {}),
        Case("link, defaults", link, {}),
        Case("link, reservation and bursts", _reserved_link(), _short(400_000)),
        Case("early stopping", delay.replace(measure=waits), {"precision": 0.1, "tolerance": 0.25}),
        Case("load 0.95", heavy, _short(3_000_000)),
        Case("slow modulation", delay.replace(streams=_mmpp(2, 6, 0.002)), _short(2_000_000)),
        Case("lognormal service", variable, _short(4_500_000)),
        Case("lognormal, short run", _one_server(Lognormal(mean=1, cv=2), _poisson(0.3)), _short(100_000)),
        Case("few losses", trunks, _short(1_500_000)),
        Case("quantiles", constant, _short(300_000)),
        Case("occupancy", delay.replace(measure=Measure(occupancy=True)), _short(100_000)),
        Case(
            "peakedness", peaked.replace(servers=20, measure=Measure(factorial_moments=[3])), _short(300_000)
        ),
        Case("voice, surrogate", voice, _short(1_000_000, surrogate=True)),
        Case("voice, real sources", voice, _short(1_000_000, method="two_scale"), only="mean_busy"),
        *_callers_cases(),
        Case("network", _tandem(), _short(200_000)),
        *_clocked_cases(),
        *_rare_cases(),
    ]


def _callers_cases() -> list[Case]:
    """Patience and finite sources, each below its capacity and above it."""
    planned = Measure(service_level=[0.25], metrics=["mean_sojourn", "mean_waiting"], sojourn_quantile=[0.9])
    centre = Queue(
        servers=6,
        waiting_places=math.inf,
        service=Exponential(mean=1),
        patience=Exponential(mean=0.8),
        streams=_mmpp(3, 12),
        measure=planned,
    )

    def finite(sources: int, rate: float, **changes: object) -> Queue:
        streams = [Stream(arrivals=FiniteSources(sources=sources, rate=rate))]
        return centre.replace(streams=streams, patience=None, **changes)

    overloaded = centre.replace(streams=_poisson(7), patience=Lognormal(mean=4, cv=1.2))
    return [
        Case("abandonment, bursts", centre, _short(100_000)),
        Case("abandonment, overload", overloaded, _short(100_000)),
        Case("Engset", finite(15, 0.4, waiting_places=0, measure=Measure()), _short(100_000)),
        Case("machine repair, overload", finite(60, 0.11), _short(100_000)),
    ]


def _reserved_link() -> Link:
    narrow = LinkStream(name="a", bandwidth=1, mean_on=1, arrivals=_mmpp(4, 14)[0].arrivals, reservation=3)
    wide = LinkStream(name="b", bandwidth=4, mean_on=3, arrivals=_mmpp(0.2, 1.5, 0.5)[0].arrivals)
    return Link(capacity=24, streams=[narrow, wide])


def _tandem() -> Network:
    """Bursts overflow to a route of two links, of which one reserves a trunk for its own stream."""
    links = [NetworkLink(name=name, capacity=4, reservation=int(name == "AT")) for name in ("AB", "AT", "TB")]
    bursts = NetworkStream(name="ab", arrivals=_mmpp(2, 6)[0].arrivals, routes=[["AB"], ["AT", "TB"]])
    others = [NetworkStream(name=name, arrivals=Poisson(rate=2), routes=[[name]]) for name in ("AT", "TB")]
    return Network(service=Exponential(mean=1), links=links, streams=[bursts, *others])


def _clocked_cases() -> list[Case]:
    """In tenths, which doubles do not hold, and with run lengths that are no multiple of a cycle."""

    def case(
        name: str, gap: Distribution, service: float, servers: int, places: float, **known: float
    ) -> Case:
        streams = [Stream(arrivals=Renewal(interarrival=gap))]
        queue = Queue(
            servers=servers, waiting_places=places, service=Deterministic(mean=service), streams=streams
        )
        return Case(name, queue, _short(64_000), known=known)

    tenth, fifth_of_slots = Deterministic(mean=0.1), Geometric(mean=0.5, step=0.1)
    return [
        # A service blocks the next two slots, and each brings an arrival with probability 1/2.
        case("slotted loss", Geometric(mean=0.2, step=0.1), 0.3, 1, 0, call_congestion=0.5, mean_busy=0.75),
        # Geo/D/1 with p = 0.2 and s = 3 slots: P(W = 0) = (1 - p s) / (1 - p), E[W] = p s (s - 1) / 2 (1 - p s).
        case("slotted delay", fifth_of_slots, 0.3, 1, math.inf, wait_probability=0.5, mean_wait=0.15),
        # The server never rests, and takes one arrival in three.
        case("periodic queue", tenth, 0.3, 1, 2, call_congestion=2 / 3, mean_wait=0.6),
        # Seven arrivals in a row get a trunk, and the next six are lost. All are busy for 0.65 + 6 × 0.05 in 1.3.
        case("periodic trunks", tenth, 1.25, 7, 0, call_congestion=6 / 13, time_congestion=19 / 26),
    ]


def _rare_cases() -> list[Case]:
    """One for each technique, in runs little longer than its diagnostics allow."""
    lognormal, constant = Lognormal(mean=1, cv=1), Deterministic(mean=1)
    batches = LinkStream(bandwidth=1, rate=2, mean_on=1, batch=GeometricBatch(mean=1.5))
    # Sources that never pause are the voice line whose waits are known exactly.
    talking = {"streams.voice.sources": 30, "streams.voice.mean_talk": 1e12, "measure.wait_tail": [4.5]}
    voice = load("example:voice-multiplexer", set=talking)
    trunks = Queue(servers=24, service=Coxian(mean=1, cv=2), streams=_mmpp(3, 6))
    buffer = _one_server(Erlang(stages=2, mean=1), _mmpp(0.4, 1.2), 36)
    return [
        Case("rare loss", load("example:rare-loss"), _rare(320_000)),
        Case("rare loss, Coxian calls", trunks, _rare(320_000)),
        Case("rare loss, long buffer", buffer, _rare(320_000)),
        Case("rare loss, lognormal", _one_server(lognormal, _poisson(0.3), 40), _rare(320_000)),
        Case("rare wait", _one_server(constant, _mmpp(0.3, 1.2), waits=[20]), _rare(320_000)),
        Case("rare wait, lognormal", _one_server(lognormal, _poisson(0.6), waits=[190]), _rare(320_000)),
        Case("rare wait, voice", voice, _rare(1_400_000, method="two_scale"), only="wait_tail"),
        Case("rare link", Link(capacity=30, streams=[batches]), _rare(320_000)),
    ]
