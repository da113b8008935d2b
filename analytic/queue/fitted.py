"""Queues whose service or interarrival times are not phase-type, solved with Coxian fits in their place."""

import math

from busyhour.analytic.fitted_times import Fitting, Times, interarrival_times
from busyhour.analytic.markov.phase_type import phase_order
from busyhour.analytic.method import Solution, SolveOptions
from busyhour.analytic.queue.exact import CHAIN_FEATURES, quickest_exact
from busyhour.analytic.queue.size import iterative_seconds, size_of
from busyhour.model.distributions import Distribution, Mixture, families
from busyhour.model.systems.queue import Queue

_ORDERS = (50, 40, 32, 25, 20, 16, 13, 10, 8, 7, 6, 5, 4, 3, 2, 1)  # chosen: about a fifth fewer each time
# Budgets of time.
_SECONDS = 2  # for more phases
_SECONDS_FOR_VARIANCE = 20  # for two or three, without which even the variance may be far off


def _unfitted(queue: Queue) -> Times:
    times = {None: queue.common_service, **interarrival_times(queue)}
    return {
        name: time
        for name, time in times.items()
        if phase_order(time) is None or (_has_free_shape(time) and not quickest_exact(queue))
    }


def _has_free_shape(time: Distribution) -> bool:
    """A gamma time is phase-type only by the accident of a whole shape, which should not get it refused.

    Nor should the many phases of a mixture, which may be of several streams' services.
    """
    if isinstance(time, Mixture):
        return True
    parts = (family for _, family in time.components())
    return any(isinstance(part, families.Gamma) and not isinstance(part.exact_shape, int) for part in parts)


def _is_quick(fitted: Queue, order: int) -> bool:
    size = size_of(fitted)
    assert size is not None
    seconds = min(
        iterative_seconds(fitted, size), math.inf if size.direct_limits() else size.direct_cost()[0]
    )
    return seconds < (_SECONDS if order > 3 else _SECONDS_FOR_VARIANCE)


def _limits(fitted: Queue) -> str | None:
    size = size_of(fitted)
    assert size is not None
    return None if quickest_exact(fitted) else size.direct_limits()


def _solve(fitted: Queue, options: SolveOptions) -> Solution:
    method = quickest_exact(fitted)
    assert method is not None
    solution = method.solve(fitted, options)
    return Solution(solution.values, solution.notes, {**solution.details, "solved_by": method.name})


PHASE_TYPE_FIT = Fitting(_unfitted, _ORDERS, _is_quick, _limits, _solve).method(
    "phase_type_fit",
    "Replaces service and interarrival times that are not phase-type by Coxian ones with the same first "
    "three moments, as far as the size of the chain allows, and solves that queue exactly.",
    CHAIN_FEATURES,
)
