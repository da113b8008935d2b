"""The accuracy goal for a default answer, and the simulation that is long enough to judge it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from busyhour.model.metrics import METRICS
from busyhour.model.systems import Scenario
from busyhour.validation.harness import simulate_with
from busyhour.validation.options import Options
from busyhour.validation.results.rows import Row, key_of

LIKELY = 0.01  # a smaller probability counts as a tail
GOALS = {"mean": 1.1, "tail": 1.35, "loss": 1.25}  # the factor by which a figure may be out
FIRST_RUN, LONGEST_RUN = 10**6, 2 * 10**7  # arrivals; a budget of time


class Judged(NamedTuple):
    row: Mapping[str, Any]  # of the simulation
    kind: str
    ratio: float  # of the solver's value to the estimate
    meets_goal: bool

    @property
    def error(self) -> float:
        """The factor by which the value is out, either way, less 1."""
        return max(self.ratio, 1 / self.ratio) - 1 if self.ratio > 0 else math.inf


def kind_of(row: Mapping[str, Any], system: str) -> str | None:
    """Which goal holds for a simulated row, if any."""
    metric = METRICS[row["metric"]]
    if system == "network":
        return "loss" if metric.name == "call_congestion" else None
    is_small = metric.kind == "probability" and row["estimate"] < LIKELY
    return "tail" if is_small or metric.name in ("wait_tail", "wait_std") else "mean"


def _coarseness(row: Mapping[str, Any], system: str) -> float:
    """The interval's half-width over half of what the goal allows. Up to 1 the row can be judged."""
    if not (row["estimate"] and row["ci_low"] and row["ci_high"] and (kind := kind_of(row, system))):
        return math.inf
    return math.log(row["ci_high"] / row["ci_low"]) / math.log(GOALS[kind])


def reference_rows(scenario: Scenario, seed: int, longest: int = LONGEST_RUN) -> list[Row]:
    """A pilot run sets the length at which every row within reach can be judged. No solver's answer goes in."""

    def run(arrivals: int, number: int) -> list[Row]:
        options = Options(seed=2 * seed + number, arrivals=arrivals, rare="off", jobs=1)
        return simulate_with(scenario, options).rows

    pilot = run(first := min(FIRST_RUN, longest), 0)
    needs = [first * _coarseness(row, scenario.system) ** 2 for row in pilot if kind_of(row, scenario.system)]
    need = max((need for need in needs if need < 3 * longest), default=longest)
    return pilot if need <= first or longest == first else run(int(min(longest, 1.5 * need)), 1)


def judge(solved: Sequence[Row], simulated: Sequence[Row], system: str) -> list[Judged]:
    """A value misses if it is further than the goal allows from the whole interval, or is missing.

    A wide interval, as for an event that was hardly seen, still refutes a value that is far above it and not small.
    """
    values, judged = {key_of(row): row["value"] for row in solved}, []
    for row in simulated:
        if not (kind := kind_of(row, system)) or row["ci_high"] is None:
            continue
        value, high = values.get(key_of(row)) or 0.0, row["ci_high"] * GOALS[kind]
        if _coarseness(row, system) <= 1:
            judged.append(
                Judged(row, kind, value / row["estimate"], row["ci_low"] / GOALS[kind] <= value <= high)
            )
        elif METRICS[row["metric"]].kind == "probability" and value > max(high, LIKELY):
            judged.append(Judged(row, kind, value / row["ci_high"], False))
    return judged
