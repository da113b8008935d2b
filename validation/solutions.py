"""Running the chosen methods on a scenario."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from busyhour.analytic import solving
from busyhour.analytic.method import Method, Solution, SolveOptions
from busyhour.model.errors import InputError
from busyhour.model.systems import Scenario, traces_of
from busyhour.validation.figures import with_rows
from busyhour.validation.fitting.in_scenario import with_fitted_traces
from busyhour.validation.options import Options


@dataclass(frozen=True)
class Solved:
    method: Method[Any]
    exact: bool
    solution: Solution

    @property
    def is_users(self) -> bool:
        return "source" in self.solution.details

    def to_dict(self) -> dict[str, Any]:
        method, solution = self.method, self.solution
        return {
            "name": method.name,
            "exact": self.exact,
            "summary": method.summary,
            "notes": list(solution.notes),
            **solution.details,
        }


@dataclass(frozen=True)
class Plan:
    """What the solvers see, which methods run on it, and what the simulator runs."""

    solvable: Scenario
    methods: Sequence[Method[Any]]
    simulated: Scenario
    fitted: bool  # the solvers see a fit in place of a trace that is simulated
    surrogate: bool
    notes: Sequence[str]
    warnings: Sequence[str] = ()

    def is_exact(self, method: Method[Any]) -> bool:
        return self.surrogate or (not self.fitted and method.is_exact(self.solvable))

    def solve(self, options: Options) -> list[Solved]:
        return [Solved(m, self.is_exact(m), run_method(m, self.solvable, options)) for m in self.methods]


def run_method(method: Method[Any], scenario: Scenario, options: Options) -> Solution:
    chosen = SolveOptions(**{f.name: getattr(options, f.name) for f in dataclasses.fields(SolveOptions)})
    return solving.run_method(method, scenario, chosen)


def with_answers(scenario: Scenario, options: Options) -> tuple[Scenario, Options]:
    """Call the user's functions. The scenario then asks for their rows, and the options hold only their answers."""
    if not options.formulas:
        return scenario, options
    solvable = with_fitted_traces(scenario)[0]
    options = options.replace(
        method=[m if isinstance(m, str) else m.settled(solvable) for m in options.method]
    )
    return with_rows(scenario, (k for f in options.formulas for k in f.answer(solvable).values)), options


def _chosen(solvable: Scenario, options: Options, add_published: bool = False) -> list[Method[Any]]:
    methods = []
    if options.method_names or not options.formulas:
        methods = solving.choose_methods(solvable, options.method_names, add_published=add_published)
    for formula in options.formulas:
        methods.append(formula.as_method(solvable, ["claim", *(method.name for method in methods)]))
    return methods


def make_plan(scenario: Scenario, options: Options, *, add_published: bool = False) -> Plan:
    solvable, warnings, notes = with_fitted_traces(scenario)
    if not options.surrogate:
        methods = _chosen(solvable, options, add_published)
        notes += [] if options.method else solving.passed_over(solvable, methods[0])
        return Plan(solvable, methods, scenario, solvable is not scenario, False, notes, warnings)
    methods = _chosen(solvable, options)
    if not options.method and _surrogate_of(methods[0], solvable) is None:
        with_one = (
            m for m in solving.methods_of(solvable) if m.surrogate and not m.reason_unsupported(solvable)
        )
        methods = [next(with_one, methods[0])]
    simulated = _surrogate_of(methods[0], solvable)
    if simulated is None:
        raise InputError(f"{methods[0].name} is not the exact solution of any fitted model", "surrogate")
    for method in methods[1:]:
        if _surrogate_of(method, solvable) != simulated:
            raise InputError(
                f"{methods[0].name} and {method.name} solve different models; name one", "surrogate"
            )
    note = (
        "Nothing is fitted in this scenario, so its surrogate is the scenario itself."
        if simulated is scenario
        else f"The simulation ran the fitted model that {methods[0].name} solves, not the real sources. "
        "So it tests the numerics, and says nothing of how well that model describes the traffic."
    )
    return Plan(solvable, methods, simulated, False, True, [note, *notes], warnings)


def best_solution(scenario: Scenario) -> list[Solved]:
    """What other methods and claims are held against. It is empty where no method is exact."""
    if traces_of(scenario):
        return []
    try:
        method = solving.best_method(scenario, however_long=True)
        if not method.is_exact(scenario):
            return []
        return [Solved(method, True, run_method(method, scenario, Options()))]
    except InputError:
        return []


def _surrogate_of(method: Method[Any], scenario: Scenario) -> Scenario | None:
    if method.is_exact(scenario):
        return scenario
    return method.surrogate(scenario) if method.surrogate else None
