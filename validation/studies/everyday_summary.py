"""The `everyday` study's errors by system and method, for its table and for `accuracy.json`."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

from busyhour.validation.accuracy import error_text
from busyhour.validation.report.blocks import Table
from busyhour.validation.results.rows import Row, finite
from busyhour.validation.studies.everyday_goal import GOALS

REFUSED = "(refused)"  # in place of a method's name


def summary(cases: Sequence[Row]) -> dict[str, Any]:
    """A scenario's error is that of its worst row of a kind, and the typical error is the median of those."""
    cases = [case for case in cases if case["meets_goal"] is not None]
    errors = {
        kind: [_or_infinite(case["errors"][kind]) for case in cases if kind in case["errors"]]
        for kind in GOALS
    }
    solved = [case for case in cases if case["method"] != REFUSED]
    names = dict.fromkeys(name for case in solved for name in case["traits"])
    spans = {name: [case["traits"][name] for case in solved if name in case["traits"]] for name in names}
    return {
        "scenarios": len(cases),
        "met_goal": sum(case["meets_goal"] for case in cases),
        "typical": {kind: _rounded(statistics.median(own)) for kind, own in errors.items() if own},
        "worst": {kind: _rounded(max(own)) for kind, own in errors.items() if own},
        "smallest": _rounded(min((case["smallest"] for case in solved), default=1)),
        "traits": {name: [_rounded(min(own)), _rounded(max(own))] for name, own in spans.items()},
    } | {name: sorted({each for case in solved for each in case[name]}) for name in ("metrics", "features")}


def _or_infinite(error: float | None) -> float:
    return math.inf if error is None else error


def _rounded(number: float) -> float | None:
    return finite(float(f"{number:.3g}"))


def by_method(cases: Sequence[Row]) -> dict[str, dict[str, list[Row]]]:
    """By system, and then by method. The exact methods count as one."""
    groups: dict[str, dict[str, list[Row]]] = {}
    for case in cases:
        groups.setdefault(case["system"], {}).setdefault(
            "exact" if case["exact"] else case["method"], []
        ).append(case)
    return groups


def table(cases: Sequence[Row]) -> Table:
    lines = []
    for system, methods in by_method(cases).items():
        for method, own in sorted(methods.items()):
            found, seconds = summary(own), sorted(case["seconds"] for case in own)
            errors = [
                f"{error_text(found['typical'][kind])}, {error_text(found['worst'][kind])}".replace(
                    "a factor of ", "×"
                )
                if kind in found["typical"] and method != "exact"
                else "-"
                for kind in ("loss" if system == "network" else "mean", "tail")
            ]
            times = f"{statistics.median(seconds):.2f}, {seconds[-1]:.1f}"
            lines.append((system, method, f"{found['met_goal']} of {found['scenarios']}", *errors, times))
    return Table(("system", "default", "meet the goal", "means", "tails", "CPU s"), lines, 2)
