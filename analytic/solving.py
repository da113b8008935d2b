"""Choosing methods from each system's table, and running them."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

from busyhour.analytic.link.methods import METHODS as LINK_METHODS
from busyhour.analytic.method import Method, Solution, SolveOptions, TooLarge
from busyhour.analytic.multiplexer.methods import METHODS as MULTIPLEXER_METHODS
from busyhour.analytic.network.methods import METHODS as NETWORK_METHODS
from busyhour.analytic.overflow.methods import METHODS as OVERFLOW_METHODS
from busyhour.analytic.queue.methods import METHODS as QUEUE_METHODS
from busyhour.model.errors import InputError, suggestion
from busyhour.model.features import features, unhandled
from busyhour.model.systems import Link, Multiplexer, Network, Overflow, Queue, Scenario, entry_for

_MOST_SECONDS = 3  # for an exact answer, where an approximation would do

_METHODS: dict[type, Sequence[Method[Any]]] = {
    Queue: QUEUE_METHODS,
    Overflow: OVERFLOW_METHODS,
    Link: LINK_METHODS,
    Multiplexer: MULTIPLEXER_METHODS,
    Network: NETWORK_METHODS,
}


def methods_of(scenario: Scenario) -> Sequence[Method[Any]]:
    return entry_for(scenario, _METHODS)


def _takes_long(method: Method[Any], scenario: Scenario) -> bool:
    if method.seconds is None or method.reason_unsupported(scenario):
        return False
    return method.seconds(scenario) > _MOST_SECONDS


def best_method(scenario: Scenario, *, however_long: bool = False) -> Method[Any]:
    """The first exact method that applies and takes a few seconds at most, or else the first approximation.

    An exact method that takes longer comes last, or before the approximations if `however_long`.
    """
    candidates = [method for method in methods_of(scenario) if method.by_default]
    if reason := unhandled(scenario, {feature for method in candidates for feature in method.handles}):
        raise InputError(f"no method can solve this scenario: each {reason}")

    def rank(method: Method[Any]) -> tuple[bool, ...]:
        exact, long = method.is_exact(scenario), _takes_long(method, scenario)
        gives_way = bool(method.gives_way and method.gives_way(scenario))
        return exact and long and not however_long, not exact, long, gives_way

    refusals = []
    for method in sorted(candidates, key=rank):
        if (reason := method.reason_unsupported(scenario)) is None:
            return method
        refusals.append((len(features(scenario).keys() - method.handles), f"{method.name} {reason}"))
    fewest_lacking = min(refusals)[0]
    reasons = [reason for lacking, reason in refusals if lacking == fewest_lacking]
    raise InputError(
        f"no method can solve this scenario: {'; '.join(reasons)}. `busyhour simulate` can run it"
    )


def passed_over(scenario: Scenario, chosen: Method[Any]) -> list[str]:
    """Why the default is an approximation where there is an exact method, or cruder than the published one."""
    if chosen.is_exact(scenario):
        return []
    if (exact := best_method(scenario, however_long=True)).seconds and exact.is_exact(scenario):
        seconds = float(f"{exact.seconds(scenario):.1g}")
        return [
            f"{exact.name} is exact, but would take about {seconds:,.0f} s; name it as the method to run it."
        ]
    earlier = list(itertools.takewhile(lambda method: method is not chosen, methods_of(scenario)))
    refusals = [(m, why) for m in earlier if (why := m.reason_unsupported(scenario))]
    too_large = [(m, why) for m, why in refusals if isinstance(why, TooLarge) and m.is_exact(scenario)]
    told = refusals if any(method.published for method in earlier) else too_large[:1]
    return [f"{method.name} was not used: it {why}." for method, why in told]


def check_names(scenario: Scenario, names: Sequence[str]) -> None:
    known = [method.name for method in methods_of(scenario)]
    for name in names:
        if name != "all" and name not in known:
            raise InputError(f"this system has no method {name!r}; {suggestion(name, known)}", "method")


def choose_methods(
    scenario: Scenario, names: Sequence[str], *, add_published: bool = False
) -> list[Method[Any]]:
    check_names(scenario, names)
    table = {method.name: method for method in methods_of(scenario)}
    chosen: dict[str, Method[Any]] = {}
    for name in names:
        if name != "all" and (reason := table[name].reason_unsupported(scenario)):
            raise InputError(f"{name} {reason}", "method")
        wanted = table.values() if name == "all" else [table[name]]
        chosen |= {method.name: method for method in wanted if not method.reason_unsupported(scenario)}
    if chosen:
        return list(chosen.values())
    best = best_method(scenario)
    others = [m for m in table.values() if add_published and m.published and m is not best]
    return [best, *(m for m in others if not (m.is_exact(scenario) or m.reason_unsupported(scenario)))]


def run_method(method: Method[Any], scenario: Scenario, options: SolveOptions) -> Solution:
    if options.digits is None or method.takes_digits:
        return method.solve(scenario, options)
    solution = method.solve(scenario, dataclasses.replace(options, digits=None))
    note = "This method has no high-precision form, so it ran in doubles."
    return dataclasses.replace(solution, notes=(*solution.notes, note))
