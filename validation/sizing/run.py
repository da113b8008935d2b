"""Sizing: the fewest resources, or the most traffic, that meets every target."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from busyhour.model.errors import InputError, UnstableError
from busyhour.model.link import Link
from busyhour.model.overrides import value_at
from busyhour.model.scenario import Scenario, from_table
from busyhour.validation.commands import ScenarioOrFile, solve_with, validate_with
from busyhour.validation.options import Options, ValidateArguments
from busyhour.validation.result import Result
from busyhour.validation.rows import Row, key_of
from busyhour.validation.sizing.result import SizeResult
from busyhour.validation.sizing.search import Axis, Bound, find_bound
from busyhour.validation.sizing.targets import Target, parse_targets
from busyhour.validation.template import template_of

_RESOURCES = ("servers", "waiting_places", "capacity", "fictitious_capacity", "line_kbps", "limit")


def size(
    scenario: ScenarioOrFile,
    find: str,
    target: str | Sequence[str],
    *,
    validate: bool = False,
    set: Mapping[str, object] | None = None,
    encoding: str | None = None,
    **options: Unpack[ValidateArguments],
) -> SizeResult:
    """Find the value of one key that just meets the targets. It takes the options of `validate`, and:

    find: a dotted key, such as "servers" or "streams.voice.sources".
    target: one or several, such as "call_congestion<=0.01" or "wait_tail(20)[voice]<=0.001".
    validate: also simulate the answer.
    set, encoding: as in `load`.

    The result's `found` is None if no value meets them all.
    """
    chosen = Options.of(options, ValidateArguments)
    if not validate:
        chosen.refuse_simulation_options()
    if len(chosen.method) > 1 or "all" in chosen.method:
        raise InputError("sizing takes one method", "method")
    texts = [target] if isinstance(target, str) else list(target)
    if not texts:
        raise InputError("needs at least one", "target")
    sizing = _Sizing(template_of(scenario, set, encoding), find, texts, chosen)
    found, direction, reason = sizing.search()
    data: dict[str, Any] = {
        "find": find,
        "targets": texts,
        "found": found,
        "reason": reason,
        "neighbour": None,
        "search_notes": sizing.notes,
    }
    if found is None:
        return SizeResult(data | {"rows": [], "scenario": sizing.template}, None)
    neighbour = sizing.axis.beside(found, -direction)
    data |= {"least": direction > 0, "at_found": sizing.checks(found), "neighbour": sizing.checks(neighbour)}
    answer = sizing.solved(found)
    assert isinstance(answer, Result)
    if validate:
        answer = validate_with(sizing.scenario_at(found), chosen)
    whole = answer.to_dict()
    del whole["command"]
    return SizeResult(whole | data, answer)


class _Sizing:
    def __init__(self, template: dict[str, Any], key: str, texts: Sequence[str], options: Options) -> None:
        self.template, self.key, self.options = template, key, options
        self.notes: list[str] = []
        self.targets: list[Target] = []
        self._solved: dict[float, Result | InputError] = {}
        template.pop("claims", None)  # they are about the file's own values
        if key == "capacity" and template.get("fictitious_capacity", -1) == template.get(key):
            del template["fictitious_capacity"]
            self.notes.append("The fictitious capacity equalled the capacity, and was moved along with it.")
        given = value_at(template, key)
        if isinstance(given, list | dict | bool):
            raise InputError(f"{key} is not a single number; name one of its entries", "find")
        start = given if isinstance(given, int | float) and 0 < given < math.inf else 1
        self.axis = Axis(whole=self._takes_whole_numbers())
        self.start = self._first_valid(self.axis.snap(start))
        scenario = self.scenario_at(self.start)
        self.targets = [target for text in texts for target in parse_targets(text, scenario)]
        if isinstance(failure := self.solved(self.start), InputError):
            raise failure

    def _takes_whole_numbers(self) -> bool:
        try:
            from_table(self.template, {self.key: 1.5})
        except InputError as error:
            return error.cause.startswith("must be a whole number")
        return False

    def _first_valid(self, start: float) -> float:
        errors = []
        for x in (start, *self.axis.around(start)):
            try:
                self.scenario_at(x)
            except InputError as error:
                errors.append(error)
            else:
                return x
        raise errors[0]

    def scenario_at(self, x: float) -> Scenario:
        """With the rows that the targets need, where it has them."""
        scenario = from_table(self.template, {self.key: x})
        measure = scenario.measure
        for key in (target.key for target in self.targets if target.key.at is not None):
            name = "factorial_moments" if "factorial" in key.metric else key.metric
            if name in ("wait_tail", "wait_quantile", "factorial_moments"):
                measure = measure.replace(**{name: dict.fromkeys([*getattr(measure, name), key.at]).keys()})
            elif name.endswith("occupancy"):
                measure = measure.replace(occupancy=True)
        return scenario.replace(measure=measure)

    def solved(self, x: float) -> Result | InputError:
        """An error for a value that makes no system. A system that no method can solve ends the search."""
        if x not in self._solved:
            self.options.progress(min(0.95, len(self._solved) / 30), f"trying {self.key} = {x:g}")
            try:
                scenario = self.scenario_at(x)
            except InputError as error:
                self._solved[x] = error
                return error
            try:
                self._solved[x] = solve_with(scenario, self.options.quiet().replace(surrogate=False))
            except InputError as error:
                raise InputError(f"the search reached {self.key} = {x:g}, where {error}") from None
        return self._solved[x]

    def _row(self, target: Target, x: float, result: Result) -> Row | None:
        """None for a row that is zero by construction."""
        row = next((row for row in result.rows if key_of(row) == target.key), None)
        if row is None and target.key not in self.scenario_at(x).keys_wanted():
            return None
        if row is None or row["value"] is None or row["error"] is None:
            raise InputError(
                f"{result.rows[0]['method']} does not give {target.key} at {self.key} = {x:g}", "target"
            )
        if not row["reliable"] and row["error"] >= abs(target.shortfall(row["value"])):
            raise InputError(
                f"{row['method']} has too few digits at {self.key} = {x:g} to judge {target}", "target"
            )
        return row

    def _badness(self, target: Target, x: float) -> float:
        result = self.solved(x)
        if isinstance(result, InputError):
            return math.inf if isinstance(result, UnstableError) else math.nan
        value = row["value"] if (row := self._row(target, x, result)) else 0.0
        return float(value if target.at_most else -value)

    def _meets_all(self, x: float) -> bool:
        return all(self._badness(target, x) <= _signed_limit(target) for target in self.targets)

    def checks(self, x: float) -> dict[str, Any]:
        result = self.solved(x)
        if isinstance(result, InputError):
            return {"value": x, "problem": result.cause, "targets": []}
        values = [abs(self._badness(target, x)) for target in self.targets]
        checks = [
            {"target": str(target), "value": value, "met": target.shortfall(value) <= 0}
            for target, value in zip(self.targets, values, strict=True)
        ]
        first = result.rows[0]
        return {
            "value": x,
            "problem": None,
            "targets": checks,
            "method": first["method"],
            "exact": first["exact"],
        }

    def _bound(self, target: Target) -> Bound:
        return find_bound(lambda x: self._badness(target, x), _signed_limit(target), self.axis, self.start)

    def search(self) -> tuple[float | None, int, str | None]:
        """The answer and which way helps from there; or why there is no answer."""
        bounds = {target: self._bound(target) for target in self.targets}
        for target, bound in bounds.items():
            if not bound.met:
                nearest = f"{abs(self._badness(target, bound.best_tried)):.6g}"
                how = f"it is {nearest} at {bound.best_tried:g}" if bound.helps else f"it stays at {nearest}"
                return None, 0, f"No value of {self.key} meets {target}: {how}."
        lows, highs = (
            [b.value for b in bounds.values() if b.value is not None and b.helps == way] for way in (1, -1)
        )
        if lows and highs and max(lows) > min(highs):
            needs = f"one needs at least {max(lows):g}, and another at most {min(highs):g}"
            return None, 0, f"No value of {self.key} meets all the targets: {needs}."
        if lows and (not highs or self.key.rpartition(".")[2] in _RESOURCES):
            return self._past_ripples(max(lows)), 1, None
        if highs:
            return min(highs), -1, None
        if self.axis.whole and self.key.rpartition(".")[2] in _RESOURCES and self._meets_all(0):
            return 0, 1, None
        return (
            None,
            0,
            f"Every value of {self.key} that was tried meets the targets, so they do not bound it.",
        )

    def _past_ripples(self, found: float) -> float:
        """On a link, blocking ripples with the capacity, in periods of the widest call."""
        scenario = self.scenario_at(found)
        if not (isinstance(scenario, Link) and self.axis.whole):
            return found
        period = max(stream.bandwidth for stream in scenario.streams)
        while (
            lower := next((found - k for k in range(1, period + 1) if self._meets_all(found - k)), None)
        ) is not None:
            found = lower
        return found


def _signed_limit(target: Target) -> float:
    return target.limit if target.at_most else -target.limit
