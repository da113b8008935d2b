"""A scenario solved at trial values of one key, and how each stands against the targets."""

import math
from collections.abc import Sequence
from typing import Any

from busyhour.model.errors import InputError, UnstableError
from busyhour.model.io.overrides import value_at
from busyhour.model.io.scenario_file import from_table
from busyhour.model.systems import Scenario
from busyhour.validation.figures import with_rows
from busyhour.validation.harness import solve_with
from busyhour.validation.options import Options
from busyhour.validation.results.result import Result
from busyhour.validation.results.rows import Row, key_of, problems_in
from busyhour.validation.scenario_argument import takes_whole_numbers
from busyhour.validation.sizing.search import Axis
from busyhour.validation.sizing.targets import Target, parse_targets

_PASSED_OVER = "The search passed over the values at which it failed."


class Trials:
    activity = "trying"
    looks_twice = True  # whether the search allows for a metric that turns

    def __init__(
        self, template: dict[str, Any], key: str, texts: Sequence[str], options: Options, start: float = 0
    ) -> None:
        self.template, self.key, self.texts, self.options = template, key, texts, options
        self.notes: list[str] = []
        self.targets: list[Target] = []
        self.tried: dict[float, Result | InputError] = {}
        template.pop("claims", None)  # they are about the file's own values
        if key == "capacity" and template.get("fictitious_capacity", -1) == template.get(key):
            del template["fictitious_capacity"]
            self.notes.append("The fictitious capacity equalled the capacity, and was moved along with it.")
        given = value_at(template, key)
        if isinstance(given, list | dict | bool):
            raise InputError(f"{key} is not a single number; name one of its entries", "find")
        start = start or (given if isinstance(given, int | float) and 0 < given < math.inf else 1)
        self.axis = Axis(whole=takes_whole_numbers(template, key))
        self.start, self.targets = self._first_valid(self.axis.snap(start))
        if isinstance(failure := self.solved(self.start), InputError):  # a user's function may work elsewhere
            working = (x for x in self.axis.around(self.start) if isinstance(self.solved(x), Result))
            if (elsewhere := next(working, None)) is None:
                raise failure
            self.start = elsewhere

    def _first_valid(self, start: float) -> tuple[float, list[Target]]:
        """A system that has the targets' rows. With a server for each finite source, say, none has a wait."""
        errors = []
        for x in (start, *self.axis.around(start)):
            try:
                scenario = self.scenario_at(x)
                return x, [target for text in self.texts for target in parse_targets(text, scenario)]
            except InputError as error:
                errors.append(error)
        raise next((error for error in errors if error.key == "target"), errors[0])

    def scenario_at(self, x: float) -> Scenario:
        """With the rows that the targets need, where it has them."""
        return with_rows(from_table(self.template, {self.key: x}), (target.key for target in self.targets))

    def evaluate(self, scenario: Scenario) -> Result:
        return solve_with(scenario, self.options.quiet().replace(surrogate=False))

    def solved(self, x: float) -> Result | InputError:
        """An error for a value that makes no system. A system that no method can solve ends the search."""
        if x not in self.tried:
            self.options.progress(min(0.95, len(self.tried) / 30), f"{self.activity} {self.key} = {x:g}")
            try:
                scenario = self.scenario_at(x)
            except InputError as error:
                self.tried[x] = error
                return error
            try:
                self.tried[x] = result = self.evaluate(scenario)
            except UnstableError as error:  # a model of the scenario, with more load
                self.tried[x] = error
                return error
            except InputError as error:
                raise InputError(f"the search reached {self.key} = {x:g}, where {error}") from None
            for problem in problems_in(result.to_dict()):
                if not any(note.endswith(_PASSED_OVER) for note in self.notes):
                    self.notes.append(f"At {self.key} = {x:g}, {problem}. {_PASSED_OVER}")
                self.tried[x] = InputError(problem, "method")
        return self.tried[x]

    def _row(self, target: Target, x: float, result: Result) -> Row | None:
        """None for a row that is zero by construction."""
        row = next((row for row in result.rows if key_of(row) == target.key), None)
        if row is None and target.key not in self.scenario_at(x).keys_wanted():
            return None
        if row is None or row["value"] is None or row["error"] is None:
            raise InputError(
                f"{result.rows[0]['method']} does not give {target.key} at {self.key} = {x:g}", "target"
            )
        if not row["reliable"] and row["error"] >= abs(target.excess(row["value"])):
            raise InputError(
                f"{row['method']} has too few digits at {self.key} = {x:g} to judge {target}", "target"
            )
        return row

    def signed_value(self, target: Target, x: float) -> float:
        """The metric, negated for a lower bound, so that less is better. NaN where there is no system."""
        result = self.solved(x)
        if isinstance(result, InputError):
            return math.inf if isinstance(result, UnstableError) else math.nan
        value = row["value"] if (row := self._row(target, x, result)) else 0.0
        return float(value if target.at_most else -value)

    def meets_all(self, x: float) -> bool:
        return all(self.signed_value(target, x) <= target.signed_limit for target in self.targets)

    def checks(self, x: float) -> dict[str, Any]:
        result = self.solved(x)
        if isinstance(result, InputError):
            return {"value": x, "problem": result.cause, "targets": [], "method": None, "exact": None}
        values = [abs(self.signed_value(target, x)) for target in self.targets]
        checks = [
            {"target": str(target), "value": value, "met": target.excess(value) <= 0}
            for target, value in zip(self.targets, values, strict=True)
        ]
        method, exact = result.rows[0]["method"], result.rows[0]["exact"]
        return {"value": x, "problem": None, "targets": checks, "method": method, "exact": exact}
