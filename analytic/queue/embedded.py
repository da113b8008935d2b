"""The exact methods for many servers that watch the queue only at some moments, and where each applies."""

import math
from functools import lru_cache

import numpy as np

from busyhour.analytic.distributions.service import Service
from busyhour.analytic.markov.arrivals import arrival_order, count_growth, superpose
from busyhour.analytic.markov.phase_type import phase_order
from busyhour.analytic.method import Method, above_limit, deferred
from busyhour.analytic.numerics.precision import UNDERFLOW_DEPTH
from busyhour.analytic.queue.size import last_distinct_level, too_costly
from busyhour.model.arrivals import Renewal
from busyhour.model.distributions import Distribution, families
from busyhour.model.distributions.quadrature import rate_limits
from busyhour.model.features import ACCESS_FUNCTIONS, MODELLED_ARRIVALS, OPEN_ENDED_ACCESS, WAITING
from busyhour.model.systems.queue import Queue

_MOST_PHASES = 256  # a budget of time


@lru_cache(maxsize=4)  # the limits, the cost and the solver each ask
def most_arrivals(queue: Queue) -> int:
    """In a service time D, by Chernoff's bound, in which the count A has log E z^A ≈ D `count_growth`.

    More are rarer than exp(−70) even in the making of a long queue, which weights the count by the z that has
    E z^A = z^c; or else they are too rare for doubles.
    """
    tilts = np.exp2(np.arange(-30, 4.1, 0.5))  # log z
    growth = queue.common_service.moment(1) * count_growth(queue.sources(), tilts)
    most = ((growth + 750) / tilts).min()
    if (root := np.argmax(growth > queue.servers * tilts)) < len(tilts) - 1:
        most = min(most, ((growth - growth[root] + 70)[root + 1 :] / (tilts[root + 1 :] - tilts[root])).min())
    return int(max(most, queue.servers)) + 2


def _crommelin_cost(queue: Queue) -> tuple[float, float]:
    """Seconds and bytes: to count the arrivals, to factorise, and to sum for the waits."""
    order, counts = arrival_order(queue.sources()) or 0, most_arrivals(queue)
    fastest = sum(-superpose([source]).d0.diagonal().min() for source in queue.sources())
    events = (mean := fastest * queue.common_service.moment(1)) + 39 * math.sqrt(mean) + 200
    counting = events * (6e-5 + counts * order * (order + 12) * (2e-9 + 1.5e-10 * order))
    factorising = 2.5e-8 * (counts - queue.servers) * queue.servers * order**3 + 6e-5 * counts * order
    return counting + factorising, 8 * counts * order * (10 * order + 400)


def _crommelin_limits(queue: Queue) -> str | None:
    is_discrete = all(isinstance(part, families.PointMasses) for _, part in queue.common_service.components())
    if not is_discrete or Service.of(queue.common_service).constant is None:
        return "needs constant service times"
    if queue.top_level < math.inf:
        return "needs unlimited waiting places"
    if (order := arrival_order(queue.sources())) is None:
        return "needs phase-type interarrival times"
    return above_limit(order, "arrival phases", _MOST_PHASES) or too_costly(
        f"would need {most_arrivals(queue):,} matrices of {order} by {order} phases", *_crommelin_cost(queue)
    )


def lone_interarrival(queue: Queue) -> Distribution:
    (source,) = queue.sources()
    assert isinstance(source, Renewal)
    return source.interarrival


def events_followed(queue: Queue, interarrival: Distribution, above: int = 0) -> int:
    """For GI/M/c: until the next arrival has surely come, or all have surely left of c and `above` more present."""
    servers = int(min(queue.servers, queue.top_level))
    arrived = Service.of(interarrival).count_bound(servers / queue.common_service.moment(1), UNDERFLOW_DEPTH)
    return int(min(arrived, above + servers * (math.log(servers) + 40))) + 4  # exp(−40) is below rounding


def _renewal_cost(queue: Queue) -> tuple[float, float]:
    """Seconds and bytes."""
    top, time = last_distinct_level(queue), lone_interarrival(queue)
    servers = min(queue.servers, top)
    followed = events_followed(queue, time, top - servers)
    waiting = (top - servers) * (2e-5 + 1e-8 * followed)
    serving = events_followed(queue, time) * (4e-6 + 3e-9 * servers) + 1e-8 * servers**2
    return waiting + serving, 200 * (top + followed)


def _renewal_limits(queue: Queue) -> str | None:
    if len(queue.streams) > 1 or not isinstance(queue.sources()[0], Renewal):
        return "needs one renewal stream"
    if phase_order(queue.common_service) != 1:
        return "needs exponential service"
    return rate_limits(
        lone_interarrival(queue).components(), 1 / queue.common_service.moment(1)
    ) or too_costly(f"would need {last_distinct_level(queue) + 1:,} states", *_renewal_cost(queue))


EMBEDDED_METHODS: tuple[Method[Queue], ...] = (
    Method(
        "crommelin",
        "Solves MAP/D/c with unlimited room through Crommelin's chain, which watches the queue once every "
        "service time. The waits follow from it as in Franx's formula.",
        _crommelin_limits,
        lambda queue: True,
        deferred("queue.constant_service"),
        MODELLED_ARRIVALS | WAITING,
        seconds=lambda queue: _crommelin_cost(queue)[0],
    ),
    Method(
        "arrival_chain",
        "Solves GI/M/c/K, for any distribution of the interarrival times, through the chain of the numbers "
        "that arrivals find. It adds only positive terms, so tiny probabilities keep their relative accuracy.",
        _renewal_limits,
        lambda queue: True,
        deferred("queue.renewal_input"),
        {"streams.arrivals=renewal", "streams.arrivals=two_moment"}
        | ACCESS_FUNCTIONS
        | OPEN_ENDED_ACCESS
        | WAITING,
        seconds=lambda queue: _renewal_cost(queue)[0],
    ),
)
