"""The methods for one server, which the table for a queue includes."""

import math
from functools import partial

from busyhour.analytic.fitted_times import Fitting, interarrivals_to_fit
from busyhour.analytic.markov.arrivals import arrival_order
from busyhour.analytic.markov.phase_type import phase_order
from busyhour.analytic.method import Method
from busyhour.analytic.single_server.level_model import LevelModel
from busyhour.analytic.single_server.lucantoni import TOO_MANY_TERMS, by_substitution, substitution_weights
from busyhour.analytic.single_server.solver import limits, solve_single_server
from busyhour.model.features import ACCESS_FUNCTIONS, MODELLED_ARRIVALS, OVERLOAD, WAITING
from busyhour.model.systems.queue import Queue

_HANDLES = MODELLED_ARRIVALS | ACCESS_FUNCTIONS | WAITING | OVERLOAD
_FIT_ORDERS = (40, 25, 16, 10, 6, 4, 3, 2, 1)  # chosen: about a third fewer each time
_QUICK_PHASES = 48  # of all fitted streams together; a budget of time


def _substitution_limits(queue: Queue) -> str | None:
    if queue.servers == 1 and queue.top_level < math.inf:
        return "needs unlimited waiting places"
    if reason := limits(queue):
        return reason
    model = LevelModel(queue)
    return TOO_MANY_TERMS if substitution_weights(model.services[-1], model.rate) is None else None


def _fit_limits(queue: Queue) -> str | None:
    if queue.servers != 1:
        return "needs one server"
    if interarrivals_to_fit(queue) and not queue.overload and phase_order(queue.common_service):
        return "leaves phase-type service to phase_type_fit"
    return None


def _is_quick(fitted: Queue, order: int) -> bool:
    return (order <= 2 or (arrival_order(fitted.sources()) or 0) <= _QUICK_PHASES) and not limits(fitted)


METHODS: tuple[Method[Queue], ...] = (
    Method(
        "embedded_chain",
        "Solves one server with Markovian arrivals and any service time through the chain embedded at the "
        "starts of services. With unlimited room, Newton's method finds the G matrix. Tails of the wait come "
        "from its transform.",
        limits,
        lambda queue: True,
        solve_single_server,
        _HANDLES,
    ),
    Method(
        "lucantoni_iteration",
        "The same as embedded_chain, but the G matrix comes from Heffes and Lucantoni's iteration (B8), which "
        "slows down as the load nears 1.",
        _substitution_limits,
        lambda queue: True,
        partial(solve_single_server, find_g=by_substitution),
        _HANDLES,
        by_default=False,
    ),
)
GAP_FIT = Fitting(
    interarrivals_to_fit, _FIT_ORDERS, _is_quick, limits, solve_single_server, _fit_limits
).method(
    "gap_fit",
    "Replaces interarrival times that are not phase-type by Coxian ones with the same first moments, "
    "keeps the service times as they are, and solves that one-server queue exactly.",
    _HANDLES,
)
