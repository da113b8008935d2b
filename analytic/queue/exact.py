"""The exact methods for Markovian arrivals and phase-type service, and where each applies."""

import dataclasses
import math

from busyhour.analytic.markov.arrivals import arrival_order
from busyhour.analytic.markov.phase_type import PhaseForm, phase_order, series
from busyhour.analytic.method import Method, Solution, SolveOptions
from busyhour.analytic.queue.size import LOADING_SECONDS, Size, iterative_seconds, size_of
from busyhour.model.features import ACCESS_FUNCTIONS, MODELLED_ARRIVALS, WAITING
from busyhour.model.systems.queue import Queue

CHAIN_FEATURES = MODELLED_ARRIVALS | ACCESS_FUNCTIONS | WAITING


def markovian_size(queue: Queue, *, unlimited: bool) -> Size | str:
    """The size of the queue's chain, or the reason why it has none of this kind."""
    if (size := size_of(queue)) is None:
        return "needs phase-type " + (
            "interarrival times" if phase_order(queue.common_service) else "service"
        )
    if size.unlimited != unlimited:
        return f"needs {'unlimited' if unlimited else 'limited'} waiting places"
    return size


def _birth_death_limits(queue: Queue) -> str | None:
    size = size_of(queue, service_phases=1)
    if size is None or arrival_order(queue.sources()) != 1:
        return "needs Poisson arrivals"
    if queue.top_level > queue.servers and phase_order(queue.common_service) != 1:
        return "needs exponential service where arrivals can wait"
    return size.direct_limits()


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
    return iterative_seconds(queue, size) if (size := size_of(queue)) else math.inf


def _solve_directly(queue: Queue, options: SolveOptions, service: PhaseForm | None = None) -> Solution:
    from busyhour.analytic.queue import chain, direct, metrics

    built = chain.build_chain(queue, service)
    solver = direct.solve_finite if queue.top_level < math.inf else direct.solve_unlimited
    return metrics.solution_of(queue, built, solver(built, options.progress))


def _solve_birth_death(queue: Queue, options: SolveOptions) -> Solution:
    solution = _solve_directly(queue, options, series([1 / queue.common_service.moment(1)], []))
    if phase_order(queue.common_service) == 1:
        return solution
    note = "With Poisson arrivals and no waiting, only the mean of the service time matters."
    return dataclasses.replace(solution, notes=(note, *solution.notes))


def _solve_iteratively(queue: Queue, options: SolveOptions) -> Solution:
    from busyhour.analytic.queue import chain, iterative, metrics

    built = chain.build_chain(queue)
    stationary, cycles = iterative.solve_iteratively(built, options.progress)
    solution = metrics.solution_of(queue, built, stationary)
    notes = solution.notes
    if stationary.error > 1e-6:
        notes += (f"The iteration converged slowly, and stopped after {cycles:,} cycles; see each error.",)
    return Solution(solution.values, notes, {**solution.details, "iterations": cycles})


EXACT_METHODS: tuple[Method[Queue], ...] = (
    Method(
        "birth_death",
        "The birth-and-death process of Erlang's formulas, with access functions and several Poisson streams. "
        "Service is exponential, or of any distribution where nobody waits.",
        _birth_death_limits,
        lambda queue: True,
        _solve_birth_death,
        CHAIN_FEATURES - {"streams.arrivals=ipp"},
    ),
    Method(
        "level_reduction",
        "Linear level reduction of the MAP/PH/n/K chain of the number present, the servers' phases and the "
        "arrival phase. It is GTH elimination by blocks, so tiny probabilities keep their relative accuracy.",
        lambda queue: _direct_limits(queue, unlimited=False),
        lambda queue: True,
        _solve_directly,
        CHAIN_FEATURES,
        is_slow=_reduction_is_slow,
        seconds=_direct_seconds,
    ),
    Method(
        "matrix_geometric",
        "The matrix-geometric solution of the MAP/PH/n queue as a quasi-birth-and-death process (QBD). The "
        "matrix R comes from cyclic reduction, without a subtraction. Nothing is truncated.",
        lambda queue: _direct_limits(queue, unlimited=True),
        lambda queue: True,
        _solve_directly,
        MODELLED_ARRIVALS | WAITING | {"streams.access=reservation"},
        is_slow=_embedding_is_quicker,
        seconds=_direct_seconds,
    ),
    Method(
        "iterative_aggregation",
        "Iterative aggregation-disaggregation of a large MAP/PH/n/K chain, with Gauss-Seidel sweeps, until "
        "every state's probability has converged in relative terms.",
        _iterative_limits,
        lambda queue: True,
        _solve_iteratively,
        CHAIN_FEATURES,
        seconds=_iterative_seconds,
    ),
)


def quickest_exact(queue: Queue) -> Method[Queue] | None:
    usable = [method for method in EXACT_METHODS if not method.reason_unsupported(queue)]
    return min(usable, key=lambda method: bool(method.is_slow and method.is_slow(queue)), default=None)
