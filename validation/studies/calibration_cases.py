"""The systems on which the validator is itself tested. Each has an exact solution."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from busyhour.model.arrivals import MMPP, Poisson, TwoMoment
from busyhour.model.distributions import Coxian, Deterministic, Erlang, Exponential, Lognormal
from busyhour.model.link import GeometricBatch, Link, LinkStream
from busyhour.model.metrics import Measure
from busyhour.model.overflow import Overflow
from busyhour.model.queue import Queue, Stream
from busyhour.model.scenario import Scenario, load


class Case(NamedTuple):
    name: str
    scenario: Scenario
    options: Mapping[str, Any]  # none: the defaults, which stop by precision
    only: str | None = None  # the one metric that an approximate method has exactly


def _mmpp(quiet: float, busy: float, speed: float = 1.0) -> list[Stream]:
    return [
        Stream(
            arrivals=MMPP(
                rates=[quiet, busy], generator=[[-0.5 * speed, 0.5 * speed], [2 * speed, -2 * speed]]
            )
        )
    ]


def _poisson(rate: float) -> list[Stream]:
    return [Stream(arrivals=Poisson(rate=rate))]


def _short(arrivals: int, **more: object) -> dict[str, Any]:
    """A run that is short for its system, with a tolerance so wide that its intervals get verdicts."""
    return {"arrivals": arrivals, "tolerance": 0.25, "rare": "off", **more}


def cases() -> list[Case]:
    memoryless, unlimited = Exponential(mean=1), float("inf")
    one_server = Queue(servers=1, waiting_places=unlimited, service=memoryless, streams=_poisson(0.95))
    trunks = Queue(servers=20, service=memoryless, streams=_poisson(8))
    delay = Queue(servers=4, waiting_places=6, service=Erlang(stages=2, mean=1), streams=_mmpp(2, 6))
    waits = Measure(wait_tail=[1], wait_quantile=[0.9, 0.99])
    peaked = Overflow(
        servers=12, service=memoryless, streams=[Stream(arrivals=TwoMoment(mean=10, peakedness=3))]
    )
    calls = LinkStream(
        name="a",
        bandwidth=1,
        rate=0.6,
        mean_on=1,
        mean_off=1,
        off_probability=0.5,
        batch=GeometricBatch(mean=2),
    )
    link = Link(
        capacity=6, fictitious_capacity=9, streams=[calls, calls.replace(name="b", bandwidth=2, rate=0.2)]
    )
    voice = load("example:voice-multiplexer", set={"streams.voice.sources": 100, "measure.wait_tail": [1, 3]})
    return [
        Case("loss, defaults", Queue(servers=5, service=Coxian(mean=1, cv=2), streams=_mmpp(5, 30)), {}),
        Case("delay, defaults", delay, {}),
        Case("overflow, defaults", peaked, {}),
        Case("link, defaults", link, {}),
        Case("early stopping", delay.replace(measure=waits), {"precision": 0.1, "tolerance": 0.25}),
        Case(
            "load 0.95",
            one_server.replace(measure=Measure(wait_tail=[40], wait_quantile=[0.9])),
            _short(3_000_000),
        ),
        Case("slow modulation", delay.replace(streams=_mmpp(2, 6, 0.002)), _short(2_000_000)),
        Case(
            "lognormal service",
            one_server.replace(service=Lognormal(mean=1, cv=1.5), streams=_poisson(0.6), measure=waits),
            _short(4_500_000),
        ),
        Case("few losses", trunks, _short(1_500_000)),
        Case(
            "quantiles",
            one_server.replace(service=Deterministic(mean=1), streams=_mmpp(0.4, 1.5), measure=waits),
            _short(300_000),
        ),
        Case("occupancy", delay.replace(measure=Measure(occupancy=True)), _short(100_000)),
        Case(
            "peakedness", peaked.replace(servers=20, measure=Measure(factorial_moments=[3])), _short(300_000)
        ),
        Case("voice, surrogate", voice, _short(1_000_000, surrogate=True)),
        Case("voice, real sources", voice, _short(1_000_000, method="two_scale"), only="mean_busy"),
        Case("rare loss", load("example:rare-loss"), _short(2_500_000, rare="auto", tolerance=0.5)),
        Case(
            "rare wait",
            one_server.replace(
                service=Deterministic(mean=1), streams=_mmpp(0.3, 1.2), measure=Measure(wait_tail=[20])
            ),
            _short(500_000, rare="auto", tolerance=0.5),
        ),
        Case(
            "rare link",
            Link(
                capacity=30,
                streams=[LinkStream(bandwidth=1, rate=2, mean_on=1, batch=GeometricBatch(mean=1.5))],
            ),
            _short(2_000_000, rare="auto", tolerance=0.5),
        ),
    ]
