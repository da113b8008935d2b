"""The exact methods for Markovian arrivals and phase-type service, and where each applies."""

import dataclasses
import math
from functools import partial

from busyhour.analytic.markov.arrivals import arrival_order
from busyhour.analytic.markov.phase_type import PhaseForm, phase_order, series
from busyhour.analytic.method import Method, Solution, SolveOptions, above_limit
from busyhour.analytic.numerics.precision import TINY
from busyhour.analytic.queue.cut import is_rare_enough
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
_WITH_CALLERS = CHAIN_FEATURES | OPEN_ENDED_ACCESS | PATIENCE | FINITE_SOURCES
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


def _solve_chain(
    queue: Queue, options: SolveOptions, service: PhaseForm | None = None, *, iterate: bool = False
) -> Solution:
    """A chain that is cut off is solved again, twice as long, until its top level is rare enough."""
    from busyhour.analytic.queue import chain, direct, metrics

    size, details, notes = size_of(queue, service.order if service else None), {}, []
    assert size is not None
    while True:
        built = chain.build_chain(queue, service, None if size.unlimited else size.top)
        if iterate:
            from busyhour.analytic.queue.iterative import solve_iteratively

            stationary, details["iterations"] = solve_iteratively(built, options.progress)
        else:
            solver = direct.solve_unlimited if size.unlimited else direct.solve_finite
            stationary = solver(built, options.progress)
        if size.unlimited or not size.top == built.top < queue.top_level:
            break
        full, top = (float(stationary.states[built.first_row[v] :].sum()) for v in (size.servers, size.top))
        share, places = top / (full or 1), size.top - size.servers
        size = dataclasses.replace(size, top=int(min(size.top + places, queue.top_level)))
        if is_rare_enough(queue, share) or (size.iterative_limits() if iterate else size.direct_limits()):
            # The levels left out are fewer than `places` that matter, and their arrivals would delay as many more.
            share *= (places + 1) ** 2
            stationary = stationary._replace(
                error=stationary.error + share,
                resolution=stationary.resolution + share,
                cut=share * full + TINY,
            )
            details["cut_at"] = built.top
            break
    if iterate and stationary.error > 1e-6:
        cycles = details["iterations"]
        notes.append(f"The iteration converged slowly, and stopped after {cycles:,} cycles; see each error.")
    solution = metrics.solution_of(queue, built, stationary)
    return Solution(solution.values, (*solution.notes, *notes), {**solution.details, **details})


def _solve_birth_death(queue: Queue, options: SolveOptions) -> Solution:
    solution = _solve_chain(queue, options, series([1 / queue.common_service.moment(1)], []))
    if phase_order(queue.common_service) == 1:
        return solution
    note = "With these arrivals and no waiting, only the mean of the service time matters."
    return dataclasses.replace(solution, notes=(note, *solution.notes))


def _engset_limits(queue: Queue) -> str | None:
    if min(queue.source_counts()) == math.inf:
        return "needs finite sources"
    if queue.top_level > queue.servers:
        return "needs a system in which nobody waits"
    return source_limits(queue) or above_limit(queue.top_level + 1, "states", MOST_STATES)


def _solve_engset(queue: Queue, options: SolveOptions) -> Solution:
    from busyhour.analytic.markov.birth_death import birth_death_distribution
    from busyhour.analytic.queue import chain, direct, metrics

    built = chain.build_chain(queue, series([1.0], []))
    means = [queue.mean_holding_time(stream) for stream in range(len(queue.streams))]
    loads = means @ built.arrivals.thinned_rates(built.admission)[1:, :-1, 0]
    states = birth_death_distribution(loads / built.busy[1:])[:, None]
    return metrics.solution_of(queue, built, chain.Stationary(states, direct.rounding_error(built)))


EXACT_METHODS: tuple[Method[Queue], ...] = (
    Method(
        "engset",
        "Engset's loss system, for one or more groups of finite sources, and Poisson streams beside them. Nobody "
        "waits, so only the mean of each stream's service time matters.",
        _engset_limits,
        lambda queue: True,
        _solve_engset,
        _WITH_CALLERS - MODELLED_ARRIVALS | {"streams.arrivals=poisson", "streams.service"},
        seconds=source_seconds,
    ),
    Method(
        "birth_death",
        "The birth-and-death process of Erlang's formulas, with access functions and several Poisson streams or "
        "finite sources. Service is exponential, or of any distribution where nobody waits. Patience has any "
        "distribution.",
        _birth_death_limits,
        lambda queue: True,
        _solve_birth_death,
        _WITH_CALLERS - {"streams.arrivals=ipp"},
    ),
    Method(
        "level_reduction",
        "Linear level reduction of the MAP/PH/n/K chain of the number present, the servers' phases and the "
        "arrival phase. It is GTH elimination by blocks, so tiny probabilities keep their relative accuracy.",
        lambda queue: _direct_limits(queue, unlimited=False),
        lambda queue: True,
        _solve_chain,
        _WITH_CALLERS,
        is_slow=_reduction_is_slow,
        seconds=_direct_seconds,
    ),
    Method(
        "matrix_geometric",
        "The matrix-geometric solution of the MAP/PH/n queue as a quasi-birth-and-death process (QBD). The "
        "matrix R comes from cyclic reduction, without a subtraction. Nothing is truncated.",
        lambda queue: _direct_limits(queue, unlimited=True),
        lambda queue: True,
        _solve_chain,
        MODELLED_ARRIVALS | WAITING | OPEN_ENDED_ACCESS | {"streams.access", "streams.access=reservation"},
        is_slow=_embedding_is_quicker,
        seconds=_direct_seconds,
    ),
    Method(
        "iterative_aggregation",
        "Iterative aggregation-disaggregation of a large MAP/PH/n/K chain, with Gauss-Seidel sweeps, until "
        "every state's probability has converged in relative terms.",
        _iterative_limits,
        lambda queue: True,
        partial(_solve_chain, iterate=True),
        _WITH_CALLERS,
        seconds=_iterative_seconds,
    ),
)


def quickest_exact(queue: Queue) -> Method[Queue] | None:
    usable = [method for method in EXACT_METHODS if not method.reason_unsupported(queue)]
    return min(usable, key=lambda method: bool(method.is_slow and method.is_slow(queue)), default=None)
