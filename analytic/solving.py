"""Choosing methods from each system's table, and running them."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

from busyhour.analytic.link.methods import METHODS as LINK_METHODS
from busyhour.analytic.method import Method, Solution, SolveOptions
from busyhour.analytic.multiplexer.methods import METHODS as MULTIPLEXER_METHODS
from busyhour.analytic.overflow.methods import METHODS as OVERFLOW_METHODS
from busyhour.analytic.queue.methods import METHODS as QUEUE_METHODS
from busyhour.model.errors import InputError, suggestion
from busyhour.model.features import unhandled
from busyhour.model.systems import Link, Multiplexer, Network, Overflow, Queue, Scenario, entry_for

_METHODS: dict[type, Sequence[Method[Any]]] = {
    Queue: QUEUE_METHODS,
    Overflow: OVERFLOW_METHODS,
    Link: LINK_METHODS,
    Multiplexer: MULTIPLEXER_METHODS,
    Network: (),
}


def methods_of(scenario: Scenario) -> Sequence[Method[Any]]:
    return entry_for(scenario, _METHODS)


def best_method(scenario: Scenario) -> Method[Any]:
    """The first exact method that applies, or else the first that applies at all."""
    candidates = [method for method in methods_of(scenario) if method.by_default]
    if reason := unhandled(scenario, {feature for method in candidates for feature in method.handles}):
        raise InputError(f"no method can solve this scenario: each {reason}")
    candidates.sort(key=lambda method: bool(method.is_slow and method.is_slow(scenario)))
    reasons = []
    for method in sorted(candidates, key=lambda method: not method.is_exact(scenario)):
        if (reason := method.reason_unsupported(scenario)) is None:
            return method
        reasons.append(f"{method.name} {reason}")
    raise InputError(
        f"no method can solve this scenario: {'; '.join(reasons)}. `busyhour simulate` can run it"
    )


def passed_over(scenario: Scenario, chosen: Method[Any]) -> list[str]:
    """Where the default is cruder than the published approximation, why that one and any better were not used."""
    earlier = list(itertools.takewhile(lambda method: method is not chosen, methods_of(scenario)))
    if chosen.is_exact(scenario) or not any(method.published for method in earlier):
        return []
    return [f"{m.name} was not used: it {why}." for m in earlier if (why := m.reason_unsupported(scenario))]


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
