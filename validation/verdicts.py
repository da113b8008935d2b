"""Judging a value against the simulation, and a claim against an exact value."""

import math
from typing import Literal, NamedTuple

from busyhour.analytic.method import Value
from busyhour.simulation.output_analysis.intervals import SPARSE_MARGIN, Interval
from busyhour.validation.results.reasons import FEW_EVENTS, TOO_WIDE

Verdict = Literal["disagree", "off", "inconclusive", "agree"]

FALSE_ALARMS = 0.01  # the probability that a run refutes any true value
FEWEST_CALLS = 5  # a rule of thumb: where a model expects fewer, a record may well have none


class Judgement(NamedTuple):
    verdict: Verdict
    reason: str | None = None
    width_needed: float | None = None  # the relative half-width that would settle an inconclusive row


def refuting_confidence(rows: int) -> float:
    """Bonferroni's share of the false alarms for each simulated row, which all the methods' values for it share."""
    return 1 - FALSE_ALARMS / max(rows, 1)


def _lies_outside(value: float, leeway: float, bounds: Interval) -> bool:
    margin = SPARSE_MARGIN if bounds.sparse else 1
    return value + leeway < bounds.low / margin or value - leeway > bounds.high * margin


def judge_exact(solved: Value, shown: Interval, refuting: Interval, tolerance: float) -> Judgement:
    """`shown` is the row's own interval, and `refuting` the one widened for the number of rows."""
    if _lies_outside(solved.value, solved.error, refuting):
        return Judgement("disagree")
    if shown.sparse:
        return Judgement("inconclusive", FEW_EVENTS, tolerance)
    if shown.width > tolerance:
        return Judgement("inconclusive", TOO_WIDE, tolerance)
    return Judgement("agree")


def judge_approximate(solved: Value, shown: Interval, refuting: Interval, tolerance: float) -> Judgement:
    """The value is within the tolerance if the truth lies from value / (1 + t) to value / (1 - t)."""
    value = solved.value
    allowed = refuting._replace(low=refuting.low * (1 - tolerance), high=refuting.high * (1 + tolerance))
    if _lies_outside(value, solved.error, allowed):
        return Judgement("off")
    if shown.sparse:
        return Judgement("inconclusive", FEW_EVENTS, tolerance)
    if shown.high * (1 - tolerance) <= value <= shown.low * (1 + tolerance):
        return Judgement("agree")
    miss = abs(value / shown.estimate - 1) if shown.estimate else math.inf
    # A miss is shown by the refuting interval, which is about twice as wide as the row's own.
    room = tolerance - miss if miss < tolerance else min(miss - tolerance, 1.0) / 2
    known_to = min(shown.width, tolerance) / 3  # the miss is itself an estimate
    return Judgement("inconclusive", TOO_WIDE, min(max(room, known_to), 0.7 * shown.width))


def judge_by_record(
    solved: Value, record: Interval, other_days: Interval, calls: float, tolerance: float
) -> Judgement:
    """A fitted model against the record itself. `calls` are those on which the row rests, on its larger side."""
    record = record._replace(sparse=False)
    judgement = judge_approximate(solved, record, record, tolerance)
    if judgement.verdict != "agree" and calls < FEWEST_CALLS:
        return Judgement(
            "inconclusive", f"the record and the model both put fewer than {FEWEST_CALLS} calls here"
        )
    if judgement.verdict == "inconclusive":
        return Judgement(
            "inconclusive", "the miss is too near the tolerance; a finer --precision may settle it"
        )
    if judgement.verdict == "off" and other_days.low <= solved.value <= other_days.high < math.inf:
        return Judgement("off", "off for this record, but inside the interval for another such day")
    return judgement


def judge_claim(claim: Value, exact: Value, method: str) -> Judgement:
    """A claim's `error` is its leeway."""
    refuted = abs(claim.value - exact.value) > claim.error * (1 + 1e-9) + exact.error
    reason = f"judged against {method}, which gives {exact.value:.9g}"
    return Judgement("disagree" if refuted else "agree", reason)
