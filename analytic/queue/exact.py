"""The exact methods for Markovian arrivals and phase-type service, and where each applies."""

import math

from busyhour.analytic.markov.arrivals import arrival_order
from busyhour.analytic.markov.phase_type import phase_order
from busyhour.analytic.method import Method, above_limit, deferred
from busyhour.analytic.queue.finite_sources import source_limits, source_seconds
from busyhour.analytic.queue.size import LOADING_SECONDS, MOST_STATES, Size, iterative_seconds, size_of
from busyhour.model.features import (
    ACCESS_FUNCTIONS,
    FINITE_SOURCES,
    MODELLED_ARRIVALS,
    OPEN_ENDED_ACCESS,
    PATIENCE,
    WAITING,
)
from busyhour.model.systems.queue import Queue

CHAIN_FEATURES = MODELLED_ARRIVALS | ACCESS_FUNCTIONS | WAITING
LEVEL_DEPENDENT_FEATURES = CHAIN_FEATURES | OPEN_ENDED_ACCESS | PATIENCE | FINITE_SOURCES
_MOST_PLACES = 2_000_000  # with patience; a budget of time


def markovian_size(queue: Queue, *, unlimited: bool) -> Size | str:
    """The size of the queue's chain, or the reason why it has none of this kind."""
    if (size := size_of(queue)) is None:
        return "needs phase-type " + (
            "interarrival times" if phase_order(queue.common_service) else "service"
        )
    if size.unlimited != unlimited:
        return f"needs {'unlimited' if unlimited else 'limited'} waiting places"
    if queue.patience and phase_order(queue.patience) != 1:
        return "needs exponential patience"
    return source_limits(queue) or size


def _birth_death_limits(queue: Queue) -> str | None:
    size = size_of(queue, service_phases=1)
    if size is None or arrival_order(queue.sources()) != 1:
        return "needs Poisson arrivals"
    if queue.top_level > queue.servers and phase_order(queue.common_service) != 1:
        return "needs exponential service where arrivals can wait"
    if queue.patience and (reason := above_limit(size.top - size.servers, "waiting places", _MOST_PLACES)):
        return reason
    return source_limits(queue) or size.direct_limits()


def _direct_limits(queue: Queue, *, unlimited: bool) -> str | None:
    size = markovian_size(queue, unlimited=unlimited)
    return size if isinstance(size, str) else size.direct_limits()


def _iterative_limits(queue: Queue) -> str | None:
    size = markovian_size(queue, unlimited=False)
    if isinstance(size, str):
        return size
    return "needs two or more service phases" if size.service_phases == 1 else size.iterative_limits()


def _reduction_is_slow(queue: Queue) -> bool:
    size = markovian_size(queue, unlimited=False)
    if isinstance(size, str) or size.direct_limits():
        return False
    seconds = size.direct_cost()[0]
    return seconds > LOADING_SECONDS and seconds > iterative_seconds(queue, size)


def _embedding_is_quicker(queue: Queue) -> bool:
    """With one server, the cost of embedded_chain hardly grows with the service's phases."""
    size = markovian_size(queue, unlimited=True)
    if queue.servers > 1 or isinstance(size, str) or size.direct_limits():
        return False
    return size.service_phases >= 10 and size.direct_cost()[0] > 0.2


def _direct_seconds(queue: Queue) -> float:
    return size.direct_cost()[0] if (size := size_of(queue)) else math.inf


def _iterative_seconds(queue: Queue) -> float:
    """On many servers the cycles grow in proportion to them; measured on 117 and on 368."""
    if (size := size_of(queue)) is None:
        return math.inf
    return LOADING_SECONDS + (iterative_seconds(queue, size) - LOADING_SECONDS) * max(1, size.servers / 16)


def _engset_limits(queue: Queue) -> str | None:
    if min(queue.source_counts()) == math.inf:
        return "needs finite sources"
    if queue.top_level > queue.servers:
        return "needs a system in which nobody waits"
    return source_limits(queue) or above_limit(queue.top_level + 1, "states", MOST_STATES)


EXACT_METHODS: tuple[Method[Queue], ...] = (
    Method(
        "engset",
        "Engset's loss system, for one or more groups of finite sources, and Poisson streams beside them. Nobody "
        "waits, so only the mean of each stream's service time matters.",
        _engset_limits,
        lambda queue: True,
        deferred("queue.solver", "solve_engset"),
        LEVEL_DEPENDENT_FEATURES - MODELLED_ARRIVALS | {"streams.arrivals=poisson", "streams.service"},
        seconds=source_seconds,
    ),
    Method(
        "birth_death",
        "The birth-and-death process of Erlang's formulas, with access functions and several Poisson streams or "
        "finite sources. Service is exponential, or of any distribution where nobody waits. Patience has any "
        "distribution.",
        _birth_death_limits,
        lambda queue: True,
        deferred("queue.solver", "solve_birth_death"),
        LEVEL_DEPENDENT_FEATURES - {"streams.arrivals=ipp"},
    ),
    Method(
        "level_reduction",
        "Linear level reduction of the MAP/PH/n/K chain of the number present, the servers' phases and the "
        "arrival phase. It is GTH elimination by blocks, so tiny probabilities keep their relative accuracy.",
        lambda queue: _direct_limits(queue, unlimited=False),
        lambda queue: True,
        deferred("queue.solver", "solve_chain"),
        LEVEL_DEPENDENT_FEATURES,
        gives_way=_reduction_is_slow,
        seconds=_direct_seconds,
    ),
    Method(
        "matrix_geometric",
        "The matrix-geometric solution of the MAP/PH/n queue as a quasi-birth-and-death process (QBD). The "
        "matrix R comes from cyclic reduction, without a subtraction. Nothing is truncated.",
        lambda queue: _direct_limits(queue, unlimited=True),
        lambda queue: True,
        deferred("queue.solver", "solve_chain"),
        MODELLED_ARRIVALS | WAITING | OPEN_ENDED_ACCESS | {"streams.access", "streams.access=reservation"},
        gives_way=_embedding_is_quicker,
        seconds=_direct_seconds,
    ),
    Method(
        "iterative_aggregation",
        "Iterative aggregation-disaggregation of a large MAP/PH/n/K chain, with Gauss-Seidel sweeps, until "
        "every state's probability has converged in relative terms.",
        _iterative_limits,
        lambda queue: True,
        deferred("queue.solver", "solve_by_iteration"),
        LEVEL_DEPENDENT_FEATURES,
        seconds=_iterative_seconds,
    ),
)


def quickest_exact(queue: Queue) -> Method[Queue] | None:
    usable = [method for method in EXACT_METHODS if not method.reason_unsupported(queue)]
    return min(usable, key=lambda method: bool(method.gives_way and method.gives_way(queue)), default=None)
