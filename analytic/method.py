"""What a solving method is, and what it returns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from busyhour.model.metrics import Key
from busyhour.model.scenario import Scenario

S = TypeVar("S", bound=Scenario)


class Figure(NamedTuple):
    """A computed value and an estimate of its absolute numerical error."""

    value: float
    error: float

    @property
    def reliable(self) -> bool:
        """Do at least three digits stand?"""
        return math.isfinite(self.value) and self.error <= 1e-3 * abs(self.value)


@dataclass(frozen=True)
class Solution:
    """A method's figures. A wanted row that it cannot give is left out, and a note says so."""

    figures: Mapping[Key, Figure]
    notes: tuple[str, ...] = ()  # sentences for the reader: what was fitted, what is missing, and why
    details: Mapping[str, Any] = field(default_factory=dict)  # JSON values: states, iterations, residual


def ignore_progress(done: float, activity: str) -> None:
    """Where progress goes when nobody watches."""


@dataclass(frozen=True)
class SolveOptions:
    digits: int | None = None  # rerun a direct recursion with this many
    stop_tolerance: float | None = None  # of the published iterations; None is each one's tight default
    relaxation: float | None = None
    aggregation: bool = False
    progress: Callable[[float, str], None] = ignore_progress  # the share done, and what is going on


@dataclass(frozen=True)
class Method(Generic[S]):
    """One entry in a system's table of methods. The table's order is the order of preference.

    `obstacle` and `is_exact` are quick, build no matrices, and leave the heavy imports to `solve`.
    """

    name: str
    summary: str  # for the report: what it does and what it assumes, in plain words
    obstacle: Callable[[S], str | None]  # why it cannot solve this scenario, if it cannot
    is_exact: Callable[[S], bool]
    solve: Callable[[S, SolveOptions], Solution]
    by_default: bool = True  # False: used only when named
    published: bool = False  # `validate` adds it wherever it is an approximation
    takes_digits: bool = False
    surrogate: Callable[[S], Scenario] | None = None  # the system for which an approximation is exact
    is_slow: Callable[[S], bool] | None = None  # where it can solve, but the default should try others first
