"""A user's function as a method.

It is called in the user's own process, and only its answer travels to other processes or into a stored point's
name. So it need not be picklable, and no edit to it, or to anything that it reads, can go unnoticed.
"""

import dataclasses
import math
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np

from busyhour.analytic.method import Method, Solution, Value
from busyhour.model.errors import InputError
from busyhour.model.metrics import Key
from busyhour.model.signatures import function_name, takes_one_argument
from busyhour.model.systems import Scenario
from busyhour.validation.figures import FigureError, name_of, read_figures, why_impossible

Function: TypeAlias = Callable[[Any], Mapping[str, Any]]
MethodChoice: TypeAlias = str | Function | Sequence[str | Function]

_LONGEST_MESSAGE = 300


@dataclass(frozen=True)
class Answer:
    """What a function made of one scenario."""

    values: Mapping[Key, float]
    left_out: Sequence[str] = ()
    exception: str | None = None
    raised_at: str = ""

    @classmethod
    def of(cls, error: BaseException, file: str = "") -> Self:
        """It names the last line run in that file, or else in the file of the function that was called."""
        text = f"{type(error).__name__}: {error}".removesuffix(": ")[:_LONGEST_MESSAGE]
        frames = traceback.extract_tb(error.__traceback__)[1:]
        own = [f for f in frames if Path(f.filename).name == Path(file or frames[0].filename).name]
        return cls({}, (), text, f" (line {own[-1].lineno} of {Path(own[-1].filename).name})" if own else "")

    @property
    def problem(self) -> str | None:
        """How it failed here, whatever the true figures are, as the end of a sentence about it."""
        if self.exception:
            return f"raised {self.exception}{self.raised_at}"
        reasons = ((key, why_impossible(key, value)) for key, value in self.values.items())
        return next((f"says that {name_of(key)} {why}" for key, why in reasons if why), None)


@dataclass(frozen=True)
class Formula:
    name: str  # in rows
    source: str  # in a result's options, as `--method` takes it
    function: Function | Answer  # an Answer once it is settled for one scenario

    @classmethod
    def of(cls, function: Function, source: str = "") -> Self:
        name = source.rpartition(":")[2] or function_name(function).strip("<>")
        if not takes_one_argument(function):
            raise InputError(f"{name} must take one argument, the scenario")
        module = getattr(getattr(function, "func", function), "__module__", "")
        return cls(name, source or f"{module}:{name}", function)

    def __str__(self) -> str:
        return self.source

    def answer(self, scenario: Scenario) -> Answer:
        if isinstance(self.function, Answer):
            return self.function
        try:
            with np.errstate(all="ignore"):  # an overflow shows in the figures
                given = self.function(scenario)
        except (Exception, SystemExit) as error:
            return Answer.of(error)
        try:
            return Answer(*read_figures(given, scenario))
        except FigureError as error:
            raise FigureError(f"{self.name}: {error.cause}", "method") from None

    def settled(self, scenario: Scenario) -> Self:
        return dataclasses.replace(self, function=self.answer(scenario))

    def as_method(self, scenario: Scenario, taken: Sequence[str]) -> Method[Any]:
        """For this scenario alone, under a name that is not `taken`."""
        answer = self.answer(scenario)
        if not (answer.values or answer.exception):
            raise InputError(" ".join([f"{self.name} gives no figure here.", *answer.left_out]), "method")
        names = [self.name, *(f"{self.name} ({number})" for number in range(2, len(taken) + 3))]
        values = {k: Value(x, math.inf if why_impossible(k, x) else 0.0) for k, x in answer.values.items()}
        solution = Solution(
            values, tuple(answer.left_out), {"source": self.source, "problem": answer.problem}
        )
        return Method(
            next(name for name in names if name not in taken),
            f"It is the function {self.source}. Its numerical error is unknown, and is given as 0.",
            limits=lambda _: None,
            is_exact=lambda _: False,
            solve=lambda *_: solution,
            handles=frozenset(),
        )
