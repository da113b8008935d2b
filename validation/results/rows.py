"""Rows, and the solver's side of them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from busyhour.analytic.method import Value
from busyhour.model.metrics import Key
from busyhour.validation.solutions import Solved

Row: TypeAlias = dict[str, Any]
UNSOLVED = "no method gives this row, so it comes from the simulation alone"


def key_of(row: Mapping[str, Any]) -> Key:
    return Key(row["metric"], row["stream"], row["at"], row.get("link"))


def is_rare(row: Mapping[str, Any]) -> bool:
    """Did a rare-event estimator give its estimate?"""
    return row.get("estimator", "plain") not in ("plain", "control_variates")


def problems_in(data: Mapping[str, Any]) -> list[str]:
    """How users' functions failed, from a result's JSON object."""
    return [f"{m['name']} {m['problem']}" for m in data.get("methods", ()) if m.get("problem")]


def finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def solver_side(method: str | None, exact: bool | None, value: Value | None) -> Row:
    return {
        "method": method,
        "value": value and finite(value.value),
        "exact": exact,
        "error": value and finite(value.error),
        "reliable": value and bool(value.reliable),
    }


def solver_rows(solutions: Sequence[Solved]) -> list[Row]:
    return [
        key.to_dict() | solver_side(solved.method.name, solved.exact, value)
        for solved in solutions
        for key, value in solved.solution.values.items()
    ]
