"""The classic approximations as methods, and where each applies."""

import importlib
import math
from collections.abc import Callable, Set
from typing import Any

from busyhour.analytic.markov.phase_type import phase_order
from busyhour.analytic.method import Method, Solution, SolveOptions, Value
from busyhour.analytic.numerics.precision import UNDERFLOW
from busyhour.model.arrivals import Poisson, Renewal
from busyhour.model.distributions import families
from busyhour.model.features import MODELLED_ARRIVALS, WAITING
from busyhour.model.metrics import Key
from busyhour.model.systems import Overflow, Queue

_RENEWAL = MODELLED_ARRIVALS - {"streams.arrivals=mmpp", "streams.arrivals=map"}
_MARKOVIAN = MODELLED_ARRIVALS - {"streams.arrivals=renewal", "streams.arrivals=two_moment"}
_RELATIVE_ERROR = 1e-8  # generous; the tests hold Erlang's formula to it at a million trunks

Limit = Callable[[Any], str | None]


def _exponential(system: Queue | Overflow) -> str | None:
    return None if phase_order(system.holding_times()[0]) == 1 else "needs exponential service"


def _not_smooth(group: Queue | Overflow) -> str | None:
    from busyhour.analytic.classic.loss import offered

    peakedness = offered(group)[1]
    return f"needs a peakedness of at least 1, not {peakedness:.6g}" if peakedness < 1 else None


def _one_server(queue: Queue) -> str | None:
    return None if queue.servers == 1 else "needs one server"


def _unlimited(queue: Queue) -> str | None:
    return None if queue.top_level == math.inf else "needs unlimited waiting places"


def _two_moments(queue: Queue) -> str | None:
    sources = queue.sources()
    if len(sources) > 1 and not all(isinstance(source, Poisson) for source in sources):
        return "needs one renewal stream, or only Poisson streams"
    times = [
        queue.common_service,
        *(source.interarrival for source in sources if isinstance(source, Renewal)),
    ]
    return None if all(time.moment(2) < math.inf for time in times) else "needs finite variances"


def _exponential_tail(queue: Queue) -> str | None:
    if any(
        isinstance(part, families.Lognormal | families.Continuous)
        for _, part in queue.common_service.components()
    ):
        return f"needs the service time's moment generating function, and has none for {queue.common_service.type}"
    if not any(key.metric in ("wait_tail", "wait_quantile") for key in queue.keys_wanted()):
        return "gives only the wait's tail, so needs `measure.wait_tail` or `measure.wait_quantile`"
    return None


def _value(key: Key, figures: dict[str, float]) -> float | None:
    if key.stream and key.about.of != "wait":
        return None  # the streams' losses differ, and the formulas do not say how
    if "decay" in figures and key.at is not None:
        waits, decay = figures.get("wait_probability", 1.0), figures["decay"]
        if key.metric == "wait_tail":
            return waits * math.exp(-decay * key.at)
        if key.metric == "wait_quantile":
            return math.log(max(waits / (1 - key.at), 1)) / decay
    return figures.get(key.metric)


def _classic(path: str, summary: str, handles: Set[str], *limits: Limit) -> Method[Any]:
    """`path` is a function in this package, which is imported on first use since it needs SciPy."""
    module, name = path.split(".")

    def solve(system: Queue | Overflow, _: SolveOptions) -> Solution:
        figures = getattr(importlib.import_module(f"{__package__}.{module}"), name)(system)
        values = {
            key: Value(value, _RELATIVE_ERROR * value + UNDERFLOW * (key.about.kind == "probability"))
            for key in system.keys_wanted()
            if (value := _value(key, figures)) is not None
        }
        given = ", ".join(dict.fromkeys(key.metric for key in values))
        return Solution(values, (f"This formula gives only {given}.",))

    def first_broken(system: Queue | Overflow) -> str | None:
        return next(filter(None, (limit(system) for limit in limits)), None)

    return Method(name, summary, first_broken, lambda _: False, solve, handles, by_default=False)


LOSS_FORMULAS = (
    _classic(
        "loss.hayward",
        "Hayward's approximation: Erlang's loss formula, with the trunks and the offered traffic both divided by "
        "the peakedness.",
        MODELLED_ARRIVALS,
        _exponential,
    ),
    _classic(
        "loss.equivalent_random",
        "Wilkinson's equivalent random method. It takes the traffic to be the overflow of Poisson traffic from a "
        "group of trunks, chosen to give the same mean and peakedness.",
        MODELLED_ARRIVALS,
        _exponential,
        _not_smooth,
    ),
)
DELAY_FORMULAS = (
    _classic(
        "delay.kingman",
        "Kingman's heavy-traffic approximation of the mean wait in GI/G/1, from two moments of each time.",
        _RENEWAL | WAITING,
        _one_server,
        _unlimited,
        _two_moments,
    ),
    _classic(
        "delay.kraemer_langenbach_belz",
        "Kingman's mean wait in GI/G/1, with Krämer and Langenbach-Belz's correction for lighter loads.",
        _RENEWAL | WAITING,
        _one_server,
        _unlimited,
        _two_moments,
    ),
    _classic(
        "delay.allen_cunneen",
        "Allen and Cunneen's approximation for GI/G/n: the mean wait of M/M/n, times the average of the two "
        "times' squared coefficients of variation.",
        _RENEWAL | WAITING,
        _unlimited,
        _two_moments,
    ),
    _classic(
        "delay.halfin_whitt",
        "Halfin and Whitt's limit of Erlang's delay formula for many servers, on which square-root staffing rests.",
        {"streams.arrivals=poisson"} | WAITING,
        _unlimited,
        _exponential,
    ),
    _classic(
        "delay.effective_bandwidth",
        "The effective-bandwidth approximation for one server: the wait's tail has its true asymptotic decay "
        "rate, and the constant in front is taken to be 1.",
        _MARKOVIAN | WAITING,
        _one_server,
        _unlimited,
        _exponential_tail,
    ),
)
