"""Solving, simulating and validating one scenario, with options that are already checked."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from busyhour.model.errors import InputError, unless_failed
from busyhour.model.systems import Network, Scenario, traces_of
from busyhour.validation.options import SHAPE_THE_ROWS, Options
from busyhour.validation.results.curves import curve_blocks
from busyhour.validation.results.network import network_blocks
from busyhour.validation.results.result import Result
from busyhour.validation.results.rows import Row, solver_rows
from busyhour.validation.solutions import Plan, Solved, best_solution, make_plan, with_answers

if TYPE_CHECKING:
    from busyhour.simulation.output_analysis.run_length import Run


def solve_with(scenario: Scenario, options: Options) -> Result:
    scenario, options = with_answers(scenario, options)
    plan = make_plan(scenario, options)
    solutions = plan.solve(options)
    notes = ["The claims are checked by `validate`, not by `solve`."] if scenario.claims else []
    return _result("solve", scenario, options, solver_rows(solutions), plan, solutions, None, notes)


def simulate_with(scenario: Scenario, options: Options) -> Result:
    from busyhour.simulation.output_analysis.run_length import run_simulation
    from busyhour.validation.comparison import simulator_rows

    plan = make_plan(scenario, options) if options.surrogate else None
    run = run_simulation(plan.simulated if plan else scenario, options)
    return _result("simulate", scenario, options, simulator_rows(run, options), plan, [], run, [])


def validate_with(scenario: Scenario, options: Options) -> Result:
    from busyhour.simulation.output_analysis.run_length import run_simulation
    from busyhour.validation.comparison import Comparison, unsimulated_rows

    scenario, options = with_answers(scenario, options)
    notes: list[str] = []
    try:
        plan = make_plan(scenario, options, add_published=True)
    except InputError as error:
        if options.method or options.surrogate or not scenario.claims:
            raise
        plan = Plan(scenario, [], scenario, False, False, [f"Only the claims are judged, as {error.cause}."])
    solutions = plan.solve(options)
    if not (scenario.arrival_rate or scenario.claims):  # as at the start of a sweep
        return _result(
            "validate", scenario, options, unsimulated_rows(solutions), plan, solutions, None, notes
        )
    run = run_simulation(plan.simulated, options)
    comparison = Comparison(run, solutions, options)
    rows = list(comparison.rows())
    if scenario.claims and plan.simulated is not scenario:
        notes.append("The claims are about the real system, so a run of its surrogate does not judge them.")
    elif scenario.claims:
        references = [*best_solution(scenario), *solutions] if options.method else solutions
        rows += [comparison.claim_row(c, scenario.claim_key(c), references) for c in scenario.claims]
    return _result("validate", scenario, options, rows, plan, solutions, run, notes)


def reading_notes(scenario: Scenario) -> list[str]:
    return [f"{name}: {' '.join(trace.record().notes)}" for name, trace in traces_of(scenario).items()]


def _described(solved: Solved, plan: Plan, simulated: bool) -> dict[str, Any]:
    """An approximate method's last note says how far out it may be, unless a simulation stands beside it."""
    entry = solved.to_dict()
    if solved.exact or solved.is_users or solved.method.is_exact(plan.solvable):
        return entry
    from busyhour.validation.accuracy import NOT_STUDIED, accuracy_note, accuracy_of

    entry["accuracy"] = accuracy = accuracy_of(plan.solvable, solved.method.name, solved.solution.values)
    if accuracy and plan.fitted:
        accuracy["outside"].append("the fit of a trace")
    if not simulated:
        entry["notes"].append(accuracy_note(accuracy) if accuracy else NOT_STUDIED)
    return entry


def _result(
    command: str,
    scenario: Scenario,
    options: Options,
    rows: list[Row],
    plan: Plan | None,
    solutions: Sequence[Solved],
    run: "Run | None",
    notes: Sequence[str],
) -> Result:
    warnings, notes = list(plan.warnings if plan else ()), [*scenario.notes(), *notes]
    if run:  # a replay's notes describe it, where another run's say what went amiss
        (notes if run.replayed else warnings).extend(run.notes)
    notes = [*warnings, *notes, *(plan.notes if plan else ()), *reading_notes(scenario)]
    data: dict[str, Any] = {"rows": rows, "notes": notes, "warnings": warnings}
    repeats = options.changed(*SHAPE_THE_ROWS)
    if plan and command != "simulate":
        data["methods"] = [_described(solved, plan, simulated=run is not None) for solved in solutions]
    if run:
        data |= run.to_dict() | {"confidence": options.confidence}
        repeats |= {"seed": run.seed} | (
            options.changed("precision") if run.replayed else {"arrivals": run.replications.arrivals}
        )
    if command == "validate":
        data["tolerance"] = options.tolerance
        data |= {} if run else {"confidence": options.confidence, "replayed": False, "interrupted": False}
    data |= {"options": repeats, "scenario": scenario.to_dict()}
    # The curves are computed only for a report. Their arguments are pickled with the result, which a Method cannot be.
    found = {solved.method.name: solved.solution for solved in solutions if not solved.is_users}
    quiet = options.quiet().replace(digits=None)
    curves = functools.partial(curve_blocks, scenario, plan.solvable if plan else None, found, run, quiet)
    if isinstance(scenario, Network):
        curves = functools.partial(network_blocks, scenario, rows)
    return unless_failed(Result(command, data, curves), run.failure if run else None)
