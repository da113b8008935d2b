"""Sizing on a trace: what the record itself needs, and beside it what models of the record would have said."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from busyhour.model.errors import InputError
from busyhour.model.systems import Scenario
from busyhour.validation.harness import reading_notes, simulate_with, validate_with
from busyhour.validation.options import Options
from busyhour.validation.results.result import Result
from busyhour.validation.results.rows import finite, key_of
from busyhour.validation.sizing.choice import choose
from busyhour.validation.sizing.models import models_of
from busyhour.validation.sizing.replay_result import ReplaySizeResult
from busyhour.validation.sizing.trials import Trials

if TYPE_CHECKING:
    from busyhour.simulation.spec import EngineName

_USUAL_TRIALS = 20  # for the choice of engine
_DECISIVE = (
    0.9999  # the confidence at which a trial needs no more replays to tell whether it meets the targets
)
_POINTS = 20  # on the record's curve, beside those that the search tried


class RecordTrials(Trials):
    """Every trial has the same random numbers, so that sampling error hardly enters their differences."""

    activity = "replaying the record with"

    def __init__(self, template: dict[str, Any], key: str, texts: Sequence[str], options: Options) -> None:
        self.seed, self.in_full = options.seed or 0, False
        self._engine: EngineName | None = None
        super().__init__(template, key, texts, options.replace(seed=self.seed))
        self.looks_twice = key != "servers"  # with the same calls, more servers do no harm

    def evaluate(self, scenario: Scenario) -> Result:
        from busyhour.simulation.output_analysis.replay import engine_for, notes_on
        from busyhour.simulation.output_analysis.whole_record import WholeRecord, replay_whole

        self._engine = self._engine or engine_for(scenario, self.seed, self.options, _USUAL_TRIALS)[0]
        wanted = set(scenario.keys_wanted())
        targets = [target for target in self.targets if target.key in wanted]

        def is_clear(whole: WholeRecord) -> bool:
            bounds = ((target.limit, whole.interval(target.key, _DECISIVE)) for target in targets)
            return not (self.in_full or any(each.low <= limit <= each.high for limit, each in bounds))

        whole = replay_whole(scenario, self.seed, self.options.quiet(), self._engine, is_clear)
        rows = []
        for key in [target.key for target in targets] or wanted:
            value, low, high, _ = whole.interval(key, self.options.confidence)
            side = {"method": "replay", "exact": whole.replays == 1, "error": 0.0, "reliable": True}
            rows.append(key.to_dict() | side | {"value": finite(value) or 0.0, "low": low, "high": high})
        return Result(
            "simulate", {"rows": rows, "notes": [*notes_on(whole), *reading_notes(scenario)]}, tuple
        )

    def checks(self, x: float) -> dict[str, Any]:
        """With as many replays as `simulate` makes, and the bounds within which they fix each value."""
        self.in_full = True
        self.tried.pop(x, None)
        checks, result, self.in_full = super().checks(x), self.solved(x), False
        if isinstance(result, Result):
            rows = {key_of(row): row for row in result.rows}
            for target, check in zip(self.targets, checks["targets"], strict=True):
                check |= {end: rows.get(target.key, {}).get(end, 0.0) for end in ("low", "high")}
        return checks

    def result(self, data: dict[str, Any]) -> ReplaySizeResult:
        """From what the search found. After Ctrl-C it lacks the models that had not finished."""
        found, answer = data["found"], None
        data |= {"limits": [target.limit for target in self.targets], "beside": []}
        if isinstance(replayed := self.solved(found), Result):
            data["record_notes"] = replayed.to_dict()["notes"]
        scenario = self.scenario_at(found).to_dict()
        whole = {"rows": [], "notes": [], "warnings": [], "methods": [], "scenario": scenario}
        try:
            answer = self._answer_at(found)
            whole = {name: value for name, value in answer.to_dict().items() if name != "command"}
            for target, check in zip(self.targets, data["at_found"]["targets"], strict=True):
                check["simulation"] = target.in_simulation(answer.rows)
            data["beside"].extend(_models_beside(self, found))
            answers = [found, *(entry["found"] for entry in data["beside"] if entry["found"] is not None)]
            for x in np.linspace(0.9 * min(answers), 1.1 * max(answers), _POINTS):
                self.solved(self.axis.snap(float(x)))
        except KeyboardInterrupt:
            data["interrupted"] = True
        return ReplaySizeResult({"options": {}} | whole | data | {"tried": _curve_of(self)}, answer)

    def _answer_at(self, x: float) -> Result:
        """The record's answer stands even if no model fits it."""
        self.options.progress(0.95, "comparing the fitted model with the record")
        scenario, options = self.scenario_at(x), self.options.quiet()
        try:
            return validate_with(scenario, options)
        except InputError:
            return simulate_with(scenario, options)


class _ModelTrials(Trials):
    looks_twice = False

    def __init__(
        self, record: RecordTrials, start: float, name: str, model: Callable[[Any], Scenario]
    ) -> None:
        self.model, self.activity = model, f"solving the {name.replace('_', ' ')} model with"
        self.end = time.monotonic() + record.options.max_seconds
        super().__init__(record.template, record.key, record.texts, record.options, start)

    def evaluate(self, scenario: Scenario) -> Result:
        if time.monotonic() > self.end:
            raise InputError("time was up; --max-seconds (`max_seconds`) allows more")
        return super().evaluate(self.model(scenario))


def has_trace(template: Mapping[str, Any]) -> bool:
    """The template need not be a valid scenario as it stands."""
    streams = template.get("streams")
    parts = [s.get("arrivals") for s in streams if isinstance(s, dict)] if isinstance(streams, list) else []
    return any(isinstance(part, dict) and str(part.get("type")).strip().lower() == "trace" for part in parts)


def _models_beside(record: RecordTrials, found: float) -> Iterator[dict[str, Any]]:
    """Each model's own answer, what it predicts there, and what the record would have done there."""
    for name, model in models_of(record.scenario_at(found)).items():
        entry: dict[str, Any] = dict.fromkeys(("found", "reason", "predicted", "record"))
        try:
            trials = _ModelTrials(record, found, name, model)
            entry["found"], _, entry["reason"] = choose(trials)
            if entry["found"] is not None:
                entry |= {"predicted": trials.checks(entry["found"]), "record": record.checks(entry["found"])}
            entry["tried"] = _curve_of(trials)
        except InputError as error:
            entry |= {"reason": str(error), "tried": []}
        yield {"model": name} | entry


def _curve_of(trials: Trials) -> list[list[float]]:
    """Each value that was tried and makes a system, followed by the targets' metrics there."""
    points = ([x, *(abs(trials.signed_value(t, x)) for t in trials.targets)] for x in sorted(trials.tried))
    return [point for point in points if math.isfinite(sum(point))]
