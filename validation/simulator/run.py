"""`validate` with a user's simulator: how many replications to run, and the result."""

import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from busyhour.model.errors import STOPS, InputError, failure_in, unless_failed
from busyhour.model.fields import whole_number
from busyhour.model.metrics import Key
from busyhour.model.signatures import function_name
from busyhour.model.systems import Scenario
from busyhour.simulation.output_analysis.workers import OutOfTimeError, Workers
from busyhour.validation.figures import with_rows
from busyhour.validation.options import SHAPE_THE_ROWS, Options
from busyhour.validation.results.result import Result
from busyhour.validation.results.rows import Row
from busyhour.validation.simulator.judging import judged_rows
from busyhour.validation.simulator.replications import (
    FIRST_ROUND,
    MOST_REPLICATIONS,
    Replications,
    Simulator,
    check_sendable,
)
from busyhour.validation.solutions import Solved, make_plan, with_answers

_FEWEST = 8  # replications, however long they take
_MOST_GROWTH = 4
_BEYOND_DOUBT = 1 - 1e-5  # a refutation that ends the run early; it adds next to nothing to the false alarms
_NOT_REPEATABLE = (
    "The simulator gave different figures for the same seed, so this run cannot be repeated. The verdicts stand "
    "only if its replications are independent."
)
_START_UP = (
    "The simulator's figures are too low wherever they disagree. Starting empty does that too: drop a warm-up, or "
    "lengthen the replications, and see whether the difference shrinks."
)


def validate_simulator(scenario: Scenario, simulator: Simulator, count: object, options: Options) -> Result:
    fixed = _checked_count(count, options)
    if options.scheduler or (options.jobs or 1) > 1:
        check_sendable(simulator)
    scenario, options = with_answers(scenario, options)
    plan, seed = make_plan(scenario, options), options.seed_or_fresh()
    end = time.monotonic() + options.max_seconds

    @functools.cache
    def solutions(keys: tuple[Key, ...]) -> list[Solved]:
        return make_plan(with_rows(scenario, keys), options).solve(options)

    runs, interrupted, warnings = Replications(simulator, scenario, seed), False, []
    failure = None
    wanted = functools.partial(_wanted, runs, solutions, options)
    try:
        with Workers(options.jobs or 1, options.scheduler) as workers:
            for total in [fixed] if fixed else _rounds(runs, wanted):
                for done in runs.extend(total, workers, math.inf if fixed or total == _FEWEST else end):
                    options.progress(done / total, f"running {total:,} replications")
    except OutOfTimeError:
        warnings.append(f"Time was up ({options.max_seconds:g} s); `max_seconds` allows more.")
    except STOPS as stop:
        if len(runs) < _FEWEST:
            raise
        interrupted, failure = True, failure_in(stop)
        warnings.append("Interrupted: these are the results so far.")
    solved = solutions(runs.row_keys())
    rows = list(judged_rows(runs, solved, options))
    warnings += [*_start_up_hint(rows), *[_NOT_REPEATABLE] * (not runs.is_repeatable), *plan.warnings]
    notes = [*warnings, *runs.done[0].left_out, *plan.notes]
    notes += ["The claims are not judged when a simulator is given."] * bool(scenario.claims)
    data: dict[str, Any] = {
        "rows": rows,
        "notes": notes,
        "warnings": warnings,
        "methods": [each.to_dict() for each in solved],
        "simulator": function_name(simulator),
        "seed": seed,
        "replications": len(runs),
        "replayed": False,
        "interrupted": interrupted,
        "confidence": options.confidence,
        "tolerance": options.tolerance,
        "options": options.changed(*SHAPE_THE_ROWS) | {"seed": seed, "replications": len(runs)},
        "scenario": with_rows(scenario, runs.row_keys()).to_dict(),
    }
    return unless_failed(Result("validate", data, list), failure)


def _checked_count(count: object, options: Options) -> int | None:
    if ours := options.changed("arrivals", "engine", "rare", "control_variates", "surrogate"):
        raise InputError(
            "is about busyhour's own simulator, so it cannot go with `simulator`", next(iter(ours))
        )
    if count is None:
        return None
    if others := options.changed("precision", "max_seconds"):
        raise InputError(
            f"fixes the length of the run, so it cannot go with {next(iter(others))}", "replications"
        )
    try:
        return whole_number(count, _FEWEST, MOST_REPLICATIONS)
    except InputError as error:
        raise error.under("replications") from None


def _rounds(runs: Replications, wanted: Callable[[], float]) -> Iterator[int]:
    """Each total in turn. A fifth more than should just do makes it rare to stop on a variance that is low by luck."""
    yield from (_FEWEST, FIRST_ROUND)
    while len(runs) < MOST_REPLICATIONS and (needed := wanted()) > len(runs):
        yield math.ceil(min(1.2 * needed, _MOST_GROWTH * len(runs), MOST_REPLICATIONS))


def _wanted(
    runs: Replications, solutions: Callable[[tuple[Key, ...]], Sequence[Solved]], options: Options
) -> float:
    """The replications that the slowest row needs, of those that more replications can settle."""
    solved = solutions(runs.row_keys())
    rows = list(judged_rows(runs, solved, options, _BEYOND_DOUBT))
    if any(row["verdict"] == "disagree" for row in rows):
        return 0
    needs = [0.0]
    for key in runs.row_keys():
        values = [s.solution.values.get(key) for s in solved if s.exact or options.method]
        if (value := next(filter(None, values), None)) is None or runs.fault(key):
            continue
        found = runs.interval(key, options.confidence)
        if found.estimate:
            width = min(options.precision, options.tolerance)
            needs.append(len(runs) * max((found.width / width) ** 2, 2 * found.sparse))
        elif key.about.kind == "probability" and value.value * MOST_REPLICATIONS > 20:
            needs.append(20 / value.value)  # enough to refute a share that is never seen
    return max(needs)


def _start_up_hint(rows: Sequence[Row]) -> list[str]:
    errors = [row["relative_error"] for row in rows if row["verdict"] == "disagree"]
    return [_START_UP] if errors and all(error and error > 0 for error in errors) else []
