"""Choosing methods from each system's table, and running them."""

import dataclasses
import importlib
from collections.abc import Sequence
from typing import Any

from busyhour.analytic.method import Method, Solution, SolveOptions
from busyhour.model.errors import InputError, suggestion
from busyhour.model.scenario import Scenario


def methods_of(scenario: Scenario) -> Sequence[Method[Any]]:
    """The table in `analytic/<system>/methods.py`, imported only for the system at hand."""
    table: Sequence[Method[Any]] = importlib.import_module(
        f"busyhour.analytic.{scenario.system}.methods"
    ).METHODS
    return table


def best_method(scenario: Scenario) -> Method[Any]:
    """The first exact method that applies, or else the first that applies at all."""
    candidates = [method for method in methods_of(scenario) if method.by_default]
    candidates.sort(key=lambda method: bool(method.is_slow and method.is_slow(scenario)))
    obstacles = []
    for method in sorted(candidates, key=lambda method: not method.is_exact(scenario)):
        if (obstacle := method.obstacle(scenario)) is None:
            return method
        obstacles.append(f"{method.name} {obstacle}")
    raise InputError(
        f"no method can solve this scenario: {'; '.join(obstacles)}. `busyhour simulate` can run it"
    )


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
        if name != "all" and (obstacle := table[name].obstacle(scenario)):
            raise InputError(f"{name} {obstacle}", "method")
        wanted = table.values() if name == "all" else [table[name]]
        chosen |= {method.name: method for method in wanted if not method.obstacle(scenario)}
    if chosen:
        return list(chosen.values())
    best = best_method(scenario)
    others = [
        method for method in table.values() if add_published and method.published and method is not best
    ]
    return [
        best,
        *(method for method in others if not (method.is_exact(scenario) or method.obstacle(scenario))),
    ]


def run_method(method: Method[Any], scenario: Scenario, options: SolveOptions) -> Solution:
    if options.digits is None or method.takes_digits:
        return method.solve(scenario, options)
    solution = method.solve(scenario, dataclasses.replace(options, digits=None))
    note = "This method has no high-precision form, so it ran in doubles."
    return dataclasses.replace(solution, notes=(*solution.notes, note))
