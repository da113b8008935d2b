"""`busyhour.audit`."""

from typing import Literal

import numpy as np

from busyhour.model.errors import STOPS, InputError, failure_in, unless_failed
from busyhour.model.io.overrides import Overrides
from busyhour.model.progress import Progress
from busyhour.model.signatures import public
from busyhour.validation import commands
from busyhour.validation.audit import search
from busyhour.validation.audit.findings import findings
from busyhour.validation.audit.options import AuditOptions
from busyhour.validation.audit.result import AuditResult
from busyhour.validation.audit.space import Over, Space
from busyhour.validation.audit.trial import Trial
from busyhour.validation.audit.trials import Trials
from busyhour.validation.figures import parse_name, row_for
from busyhour.validation.formula import Function
from busyhour.validation.scenario_argument import ScenarioOrFile, as_template


@public(commands.validate)
def audit(
    scenario: ScenarioOrFile,
    method: str | Function,
    over: Over,
    *,
    tolerance: float | str | None = None,
    figures: str | list[str] | tuple[str, ...] | None = None,
    floor: float | None = None,
    reference: Literal["auto", "exact", "simulation"] = "auto",
    points: int | None = None,
    longest_run: int | float | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    stop_tolerance: float | None = None,
    relaxation: float | None = None,
    aggregation: bool = False,
    rare: Literal["auto", "on", "off"] = "auto",
    control_variates: Literal["auto", "off"] = "auto",
    engine: Literal["auto", "simpy", "compiled"] = "auto",
    jobs: int | None = None,
    set: Overrides | None = None,
    encoding: str | None = None,
    progress: Progress | None = None,
) -> AuditResult:
    """Search ranges of keys for points at which a formula is wrong. It is a search, and no proof.

    After Ctrl-C the result holds what had been found.

    method: a function from a scenario to a dict of figures, or the name of one of busyhour's methods.
    over: (low, high) by dotted key. A third entry, "log" or "linear", chooses the scale of the search.
    tolerance: the largest relative error that holds. By default 0.05, or "5%".
    figures: those to judge, such as "mean_wait" or ["wait_tail(0.5)[voice]"]. By default all that it gives.
    floor: a figure holds wherever both it and the reference are below this.
    reference: "auto" takes an exact method where its digits stand, and simulates elsewhere.
    points: how many to spread before climbing. By default 64 for each key, at least 128; a quarter if simulated.
    longest_run: the most arrivals in the simulation of one point. By default 1e7.
    max_seconds: cut the search short after about this long. By default 60.

    >>> import busyhour
    >>> def nothing_lost(queue):
    ...     return {"mean_busy": queue.offered_load}
    >>> found = busyhour.audit("example:erlang-b", nothing_lost, {"load": (0.1, 1)}, tolerance="1%")
    >>> found.holds, found.simplest["set"], found.worst["set"]
    (False, {'load': 0.54}, {'load': 1.0})
    """
    options = AuditOptions.of(locals())
    if len(options.method) != 1 or "all" in options.method:
        raise InputError("an audit takes one method", "method")
    template = as_template(scenario, set, encoding)
    template.pop("claims", None)  # they are about the file's own values
    chosen_seed = options.seed_or_fresh()
    trials = Trials(template, Space(over, template), options, chosen_seed)
    interrupted, failure = False, None
    try:
        search.search(trials, np.random.default_rng(chosen_seed))
    except STOPS as stop:
        if not trials.tried:
            raise
        interrupted, failure = True, failure_in(stop)
    if not interrupted:
        _check_something_was_judged(trials)
    return unless_failed(AuditResult(findings(trials, interrupted)), failure)


def _check_something_was_judged(trials: Trials) -> None:
    judged = [trial for trial in trials.tried.values() if trial.status != "skipped"]
    if not judged:
        raise trials.refusals[0]
    for name in trials.options.figures:
        given = (trial for trial in judged if trial.exception or _has_figure(trial, name))
        if not any(given):
            raise InputError(f"{trials.subject.name} gives {name} at none of the points tried", "figures")


def _has_figure(trial: Trial, name: str) -> bool:
    assert trial.scenario
    try:
        return row_for(parse_name(name, trial.scenario), trial.scenario) in (c.key for c in trial.checks)
    except InputError:
        return False
