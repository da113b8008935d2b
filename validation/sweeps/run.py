"""Running a sweep: in parallel, saving points as they finish, and taking up where it left off."""

import math
import os
import time
from collections.abc import Iterator
from typing import Any, Literal

from busyhour.analytic.solving import check_names
from busyhour.model.errors import STOPS, InputError, UnstableError, failure_in, unless_failed
from busyhour.model.io.overrides import Overrides
from busyhour.model.io.scenario_file import from_table
from busyhour.model.progress import Progress
from busyhour.model.signatures import public
from busyhour.simulation.output_analysis.options import Scheduler
from busyhour.simulation.output_analysis.workers import Workers
from busyhour.validation import commands
from busyhour.validation.figures import FigureError
from busyhour.validation.formula import MethodChoice
from busyhour.validation.options import SHAPE_THE_ROWS, Options
from busyhour.validation.scenario_argument import ScenarioOrFile, as_template
from busyhour.validation.solutions import with_answers
from busyhour.validation.sweeps.grid import Vary, points_of
from busyhour.validation.sweeps.identity import digest
from busyhour.validation.sweeps.point import Point, failure, unfinished
from busyhour.validation.sweeps.result import SweepResult
from busyhour.validation.sweeps.store import Store, seed_for, store_in

_SECONDS_WORTH_PROCESSES = 1.5  # a budget of time: about what starting the worker processes costs


@public(commands.validate)
def sweep(
    scenario: ScenarioOrFile,
    vary: Vary,
    *,
    validate: bool = False,
    out: str | os.PathLike[str] | None = None,
    redo: bool = False,
    tolerance: float | str | None = None,
    method: MethodChoice | None = None,
    digits: int | None = None,
    stop_tolerance: float | None = None,
    relaxation: float | None = None,
    aggregation: bool = False,
    seed: int | None = None,
    precision: float | str | None = None,
    max_seconds: float | None = None,
    arrivals: int | float | None = None,
    confidence: float | str | None = None,
    rare: Literal["auto", "on", "off"] = "auto",
    control_variates: Literal["auto", "off"] = "auto",
    surrogate: bool = False,
    engine: Literal["auto", "simpy", "compiled"] = "auto",
    jobs: int | None = None,
    scheduler: Scheduler | None = None,
    set: Overrides | None = None,
    encoding: str | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Solve a scenario at every point of a grid. It takes the options of `busyhour.validate` too.

    vary: values by dotted key, as in {"servers": [5, 10], "service.mean": "1:2:5"}; or a list of points, each
        a dict of keys, for keys that must move together.
    validate: also simulate each point, and give its rows verdicts.
    out: a folder in which finished points are kept. The same call takes up where an earlier one stopped.
    redo: compute again those points in `out` that another version of busyhour made.

    >>> import busyhour
    >>> table = busyhour.sweep("example:erlang-b", {"servers": [10, 15]}).to_frame()
    >>> table.query("metric == 'call_congestion'")["value"].round(4).tolist()
    [0.1217, 0.0091]
    """
    chosen = Options.of(locals())
    chosen.check_validate(validate)
    template, settings = as_template(scenario, set, encoding), points_of(vary)
    return _sweep(template, settings, chosen, validate, store_in(out, redo))


def _sweep(
    template: dict[str, Any],
    settings: list[dict[str, Any]],
    chosen: Options,
    validate: bool,
    store: Store | None,
) -> SweepResult:
    seed = seed_for(chosen, store)
    outcomes, points = _build(template, settings, chosen, seed, validate)
    stopped_by = None
    with Workers(chosen.jobs, chosen.scheduler) as workers:
        names = {n: point.identity() for n, point in points.items()} if store else {}
        if store:
            store.begin(seed)
            outcomes |= {n: kept for n, name in names.items() if (kept := store.load(name))}
        resumed = len(points.keys() & outcomes.keys())
        to_do = {n: point for n, point in points.items() if n not in outcomes}
        try:
            chosen.progress(len(outcomes) / len(settings), f"{len(outcomes)} of {len(settings)} points")
            for number, outcome in _outcomes(to_do, workers, at_once=validate or bool(chosen.scheduler)):
                # A trace that changed meanwhile may have been read before or after.
                if store and outcome["status"] == "ok" and points[number].identity() == names[number]:
                    store.save(names[number], outcome)
                if outcome["status"] == "unfinished":
                    stopped_by = outcome["problem"]
                outcomes[number] = outcome
                chosen.progress(len(outcomes) / len(settings), f"{len(outcomes)} of {len(settings)} points")
        except STOPS as stop:
            stopped_by = failure_in(stop)
    missing = unfinished("interrupted")
    repeats = chosen.changed(*SHAPE_THE_ROWS, "arrivals", "precision", "max_seconds")
    result = SweepResult(
        {
            "points": [{"set": setting} | outcomes.get(n, missing) for n, setting in enumerate(settings)],
            "validate": validate,
            "seed": seed if validate else None,
            "resumed": resumed,
            "interrupted": bool(stopped_by) or len(outcomes) < len(settings),
            "options": repeats | ({"validate": True, "seed": seed} if validate else {}),
            "scenario": template,
        }
    )
    if store:
        result.to_csv(store.folder / "sweep.csv")
    return unless_failed(result, stopped_by)


def _build(
    template: dict[str, Any], settings: list[dict[str, Any]], chosen: Options, seed: int, validate: bool
) -> tuple[dict[int, dict[str, Any]], dict[int, Point]]:
    """The points that are not valid scenarios, and those that are. If none is, the sweep itself is at fault."""
    shared = chosen.quiet().replace(jobs=1 if len(settings) > 1 else chosen.jobs, seed=None)
    # Rounded up, so that a grid that grows a little keeps its finished points.
    runs = 10 ** math.ceil(math.log10(len(settings)))
    errors, points = {}, {}
    for number, setting in enumerate(settings):
        if chosen.formulas:
            chosen.progress(number / len(settings), f"calling {chosen.formulas[0].name}")
        own_seed = int(digest([seed, setting])[:12], 16)
        options = shared.replace(seed=own_seed, runs_compared=runs) if validate else shared
        try:
            points[number] = Point(*with_answers(from_table(template, setting), options), validate)
        except FigureError:
            raise
        except InputError as error:
            errors[number] = error
    if not points and not any(isinstance(error, UnstableError) for error in errors.values()):
        raise errors[0]
    for point in list(points.values())[:1]:  # a misspelt method is no single point's fault
        check_names(point.scenario, chosen.method_names)
    return {number: failure(error) for number, error in errors.items()}, points


def _outcomes(
    points: dict[int, Point], workers: Workers, at_once: bool
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Quick solves are over before other processes could start, so those get only what is left after a while."""
    waiting = list(points)
    deadline = time.monotonic() + (0 if at_once else _SECONDS_WORTH_PROCESSES)
    while waiting and time.monotonic() < deadline:
        number = waiting.pop(0)
        yield number, points[number](lambda: None)
    if waiting:
        for index, outcome in workers.run([points[number] for number in waiting], "processes"):
            yield waiting[index], outcome
