"""Sizing: the fewest resources, or the most traffic, that meets every target."""

from collections.abc import Sequence
from typing import Any, Literal

from busyhour.model.errors import STOPS, InputError, failure_in, quoted, unless_failed
from busyhour.model.io.overrides import Overrides
from busyhour.model.progress import Progress
from busyhour.model.signatures import public
from busyhour.simulation.output_analysis.options import Scheduler
from busyhour.validation import commands
from busyhour.validation.formula import MethodChoice
from busyhour.validation.harness import validate_with
from busyhour.validation.options import SHAPE_THE_ROWS, Options
from busyhour.validation.results.result import Result
from busyhour.validation.scenario_argument import ScenarioOrFile, as_template
from busyhour.validation.sizing.by_replay import RecordTrials, has_trace
from busyhour.validation.sizing.choice import choose
from busyhour.validation.sizing.result import SizeResult
from busyhour.validation.sizing.trials import Trials


@public(commands.validate)
def size(
    scenario: ScenarioOrFile,
    find: str,
    target: str | Sequence[str],
    *,
    validate: bool = False,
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
) -> SizeResult:
    """Find the value of one key that just meets the targets. It takes the options of `busyhour.validate` too.

    The result's `found` is None if no value meets them all. With a trace it is what the record itself
    needs, unless a `method` is named, and the answers of the fitted model and of Erlang's formula stand beside it.

    find: a dotted key, such as "servers" or "streams.voice.sources".
    target: one or several, such as "call_congestion<=0.01" or "wait_tail(20)[voice]<=0.001".
    validate: also simulate the answer.
    method: one method, by name or as a function. By default the best that applies at each value tried.

    >>> import busyhour
    >>> busyhour.size("example:erlang-b", "servers", "call_congestion<=0.1%").found
    18
    """
    chosen = Options.of(locals())
    template = as_template(scenario, set, encoding)
    replays = has_trace(template) and not (chosen.method or chosen.surrogate)
    chosen.check_validate(validate, replays)
    if len(chosen.method) > 1 or "all" in chosen.method:
        raise InputError("sizing takes one method", "method")
    texts: list[Any] = list(target) if isinstance(target, list | tuple) else [target]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise InputError(f'must be text such as "call_congestion<=0.01", not {quoted(target)}', "target")
    sizing = (RecordTrials if replays else Trials)(template, find, texts, chosen)
    if has_trace(template) and not replays:
        sizing.notes.append(
            "The trace itself may need more or less. Without `method` and `surrogate`, it is replayed."
        )
    return _size(sizing, texts, validate)


def _size(sizing: Trials, texts: list[str], validate: bool) -> SizeResult:
    found, direction, reason = choose(sizing)
    data: dict[str, Any] = {
        "find": sizing.key,
        "targets": texts,
        "found": found,
        "reason": reason,
        "validate": validate,
        "least": None,
        "at_found": None,
        "neighbour": None,
        "search_notes": sizing.notes,
    }
    if found is None:
        asked = {"options": sizing.options.changed(*SHAPE_THE_ROWS), "scenario": sizing.template}
        return SizeResult({"rows": [], "notes": [], "warnings": [], "methods": []} | asked | data, None)
    neighbour = sizing.axis.beside(found, -direction)
    data |= {"least": direction > 0, "at_found": sizing.checks(found), "neighbour": sizing.checks(neighbour)}
    if isinstance(sizing, RecordTrials):
        return sizing.result(data)
    answer = sizing.solved(found)
    assert isinstance(answer, Result)
    failure = None
    if validate:
        try:
            answer = validate_with(sizing.scenario_at(found), sizing.options)
        except STOPS as stop:
            data["interrupted"], failure = True, failure_in(stop)
            answer = getattr(stop, "result", None) or answer
        for wanted, check in zip(sizing.targets, data["at_found"]["targets"], strict=True):
            check["simulation"] = wanted.in_simulation(answer.rows)
    whole = answer.to_dict()
    del whole["command"]
    return unless_failed(SizeResult(whole | data, answer), failure)
