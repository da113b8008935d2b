"""What a solving method is, and what it returns."""

import math
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Generic, NamedTuple, TypeVar

from busyhour.model.features import unhandled
from busyhour.model.metrics import Key
from busyhour.model.progress import Progress, ignore_progress
from busyhour.model.systems import Scenario

S = TypeVar("S", bound=Scenario)

# Where the number present has no limit, its distribution is listed until
LEFT_OUT = 1e-12  # less than this remains, a chosen probability,
MOST_LEVELS = 100_000  # or to this level, a budget of memory


class Value(NamedTuple):
    """A computed value and an estimate of its absolute numerical error."""

    value: float
    error: float

    @property
    def reliable(self) -> bool:
        """Do at least three digits stand?"""
        return math.isfinite(self.value) and self.error <= 1e-3 * abs(self.value)


@dataclass(frozen=True)
class Solution:
    """A method's values. A wanted row that it cannot give is left out, and a note says so."""

    values: Mapping[Key, Value]
    notes: tuple[str, ...] = ()  # sentences for the reader: what was fitted, what is missing, and why
    details: Mapping[str, Any] = field(default_factory=dict)  # JSON values: states, iterations, residual


@dataclass(frozen=True)
class SolveOptions:
    digits: int | None = None  # rerun a direct recursion with this many
    stop_tolerance: float | None = None  # of the published iterations; None is each one's tight default
    relaxation: float | None = None
    aggregation: bool = False
    progress: Progress = ignore_progress


class TooLarge(str):
    """A reason from a method's `limits` that is about size: it could solve a smaller scenario of the same kind."""


def above_limit(count: float, things: str, most: int) -> str | None:
    """The reason, if a method would need more of something than it allows."""
    if count > most:
        return TooLarge(f"would need {round(count):,} {things}, above its limit of {most:,}")
    return None


def deferred(module: str, function: str = "solve") -> Callable[[Any, SolveOptions], Solution]:
    """A solver in a module of this package that is imported on first use, since SciPy is slow to load."""

    def solve(scenario: Scenario, options: SolveOptions) -> Solution:
        solution: Solution = getattr(import_module(f"{__package__}.{module}"), function)(scenario, options)
        return solution

    return solve


@dataclass(frozen=True)
class Method(Generic[S]):
    """One entry in a system's table of methods. The table's order is the order of preference.

    `limits` and `is_exact` are quick, build no matrices, and leave the heavy imports to `solve`.
    """

    name: str
    summary: str  # for the report: what it does and what it assumes, in plain words
    limits: Callable[[S], str | None]  # which of its conditions or size limits a scenario breaks, if any
    is_exact: Callable[[S], bool]
    solve: Callable[[S, SolveOptions], Solution]
    handles: Set[str]  # the features that `solve` reads; any other is refused
    by_default: bool = True  # False: used only when named
    published: bool = False  # `validate` adds it wherever it is an approximation
    takes_digits: bool = False
    surrogate: Callable[[S], Scenario | None] | None = None  # the system that an approximation solves exactly
    gives_way: Callable[[S], bool] | None = None  # where a later method is quicker, or approximates better
    seconds: Callable[[S], float] | None = None  # estimated from sizes alone; see `best_method`

    def reason_unsupported(self, scenario: S) -> str | None:
        """Why it cannot solve this scenario, as the end of a sentence; None if it can."""
        return unhandled(scenario, self.handles) or self.limits(scenario)
