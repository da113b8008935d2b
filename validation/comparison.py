"""The simulator's side of a row, and the two sides compared."""

import math
from collections.abc import Iterator, Sequence

from busyhour.analytic.method import Value
from busyhour.model.measure import Claim
from busyhour.model.metrics import Key
from busyhour.simulation.output_analysis.diagnostics import CONTROLS_CONFLICT, NO_ARRIVALS
from busyhour.simulation.output_analysis.intervals import Interval
from busyhour.simulation.output_analysis.replication_set import Estimate
from busyhour.simulation.output_analysis.run_length import Run, arrivals_needed
from busyhour.validation import verdicts
from busyhour.validation.figures import why_impossible
from busyhour.validation.options import Options
from busyhour.validation.report.formatting import rough
from busyhour.validation.results.reasons import BEFORE_LENGTH, FEW_EVENTS
from busyhour.validation.results.rows import UNSOLVED, Row, finite, key_of, solver_rows, solver_side
from busyhour.validation.solutions import Solved
from busyhour.validation.verdicts import Judgement


def _simulator_side(estimate: Estimate) -> Row:
    shown = zip(("estimate", "ci_low", "ci_high"), map(finite, estimate.interval), strict=False)
    plain = zip(("plain_estimate", "plain_low", "plain_high"), map(finite, estimate.plain), strict=False)
    return {**dict(shown), "estimator": estimate.estimator, **dict(plain)}


def _record_side(run: Run, key: Key, confidence: float) -> Row:
    if not run.record:
        return {}
    figures = run.record.interval(key, confidence)[:3]
    return dict(zip(("record", "record_low", "record_high"), map(finite, figures), strict=True))


def _why_unsettled(run: Run, key: Key, estimate: Estimate, reason: str | None, width: float) -> Row:
    """The reason, and about how long a run would settle the row."""
    replications = run.replications
    needed = max(arrivals_needed(replications, estimate, width), 1.5 * replications.arrivals)
    note = estimate.diagnostic.reason if estimate.diagnostic else reason
    if not estimate.diagnostic and estimate.interval.sparse and not estimate.interval.estimate > 0:
        note = f"{FEW_EVENTS}: none were seen"
    if key in replications.not_rare_because:
        note = f"{note}; no rare-event estimate, as {replications.not_rare_because[key]}"
    if run.replayed:
        note = f"the interval is in doubt: {note}"
    if needed < math.inf:
        note = f"{note}{BEFORE_LENGTH}{rough(needed)} arrivals{' of trace' * run.replayed} would settle it"
    return {"note": note, "arrivals_needed": finite(float(f"{needed:.1e}"))}


def _caveat(run: Run, key: Key, estimate: Estimate, options: Options) -> Row:
    if estimate.diagnostic or estimate.interval.sparse:
        return _why_unsettled(run, key, estimate, FEW_EVENTS, options.tolerance)
    return {"note": None, "arrivals_needed": None}


def simulator_rows(run: Run, options: Options) -> list[Row]:
    replications = run.replications
    estimates = {key: replications.estimate(key, options.confidence) for key in replications.row_keys()}
    return [
        key.to_dict()
        | _simulator_side(each)
        | _record_side(run, key, options.confidence)
        | _caveat(run, key, each, options)
        for key, each in estimates.items()
    ]


def compared_row(key: Key, side: Row, estimate: Estimate, judgement: Judgement) -> Row:
    value, simulated = side["value"], estimate.interval.estimate
    row = key.to_dict() | side | _simulator_side(estimate)
    row["relative_error"] = finite(value / simulated - 1) if value is not None and simulated else None
    return row | {"verdict": judgement.verdict, "note": judgement.reason, "arrivals_needed": None}


def unsimulated_rows(solutions: Sequence[Solved]) -> list[Row]:
    unknown = Interval(math.nan, math.nan, math.nan)
    nothing = Estimate(unknown, "plain", None, unknown)
    judgement = Judgement("inconclusive", "every rate is 0, so there is nothing to simulate")
    return [compared_row(key_of(row), row, nothing, judgement) for row in solver_rows(solutions)]


def judge_unreliable(solved: Solved, key: Key) -> Judgement | None:
    """The verdict on a value that no simulation could bear out."""
    value = solved.solution.values[key]
    if solved.is_users and (why := why_impossible(key, value.value)):
        return Judgement("disagree", f"it {why}")
    return None if value.reliable else Judgement("inconclusive", "the method has lost its digits")


class Comparison:
    """The rows of `validate`."""

    def __init__(self, run: Run, solutions: Sequence[Solved], options: Options) -> None:
        self.run, self.solutions, self.options = run, solutions, options
        solved = {key for solved in solutions for key in solved.solution.values}
        highest = max((int(key.at or 0) for key in solved if key.about.is_occupancy), default=0)
        keys = run.replications.row_keys(highest)
        self.estimates = {key: run.replications.estimate(key, options.confidence) for key in keys}
        self.refuting = verdicts.refuting_confidence(len(keys) * options.runs_compared)
        self.unsolved = [
            k for k in keys if k not in solved and self.estimates[k].diagnostic is not NO_ARRIVALS
        ]

    def rows(self) -> Iterator[Row]:
        for solved in self.solutions:
            for key, value in solved.solution.values.items():
                if key in self.estimates:
                    side = solver_side(solved.method.name, solved.exact, value)
                    judgement = judge_unreliable(solved, key) or self._judge_solved(key, solved)
                    yield self._row(key, side, judgement)
        for key in self.unsolved:
            caveat = _caveat(self.run, key, self.estimates[key], self.options)["note"]
            note = UNSOLVED + (f"; {caveat}" if caveat else "")
            yield self._row(key, solver_side(None, None, None), Judgement("inconclusive", note))

    def claim_row(self, claim: Claim, key: Key, references: Sequence[Solved]) -> Row:
        value = Value(claim.value, claim.leeway)
        side = solver_side("claim", None, value) | {"reliable": True}
        for solved in references:
            if solved.exact and (exact := solved.solution.values.get(key)) and exact.reliable:
                return self._row(key, side, verdicts.judge_claim(value, exact, solved.method.name))
        return self._row(key, side, self._judge(key, value, exact=True))

    def _judge_solved(self, key: Key, solved: Solved) -> Judgement:
        values, record = solved.solution.values, self.run.record
        if not record:
            return self._judge(key, values[key], solved.exact)
        is_wait = key.about.of == "wait" and key.about.kind != "probability"
        event, calls = Key("wait_probability", key.stream) if is_wait else key, record.calls(key.stream)
        if event.about.kind == "probability":
            calls *= max(values.get(event, Value(0, 0)).value, record.interval(event, 0.95).estimate)
        own, other_days = record.interval(key, self.refuting), self.estimates[key].interval
        return verdicts.judge_by_record(values[key], own, other_days, calls, self.options.tolerance)

    def _judge(self, key: Key, value: Value, exact: bool) -> Judgement:
        estimate, tolerance = self.estimates[key], self.options.tolerance
        refuting = self.run.replications.interval(key, self.refuting)
        judge = verdicts.judge_exact if exact else verdicts.judge_approximate
        if not (diagnostic := estimate.diagnostic):
            return judge(value, estimate.interval, refuting, tolerance)
        if diagnostic is CONTROLS_CONFLICT:  # what the plain run refutes stays refuted
            verdict = judge(value, estimate.interval, refuting, tolerance).verdict
            if verdict in ("disagree", "off"):
                return Judgement(verdict, diagnostic.reason)
        return Judgement("inconclusive", diagnostic.reason, tolerance)

    def _row(self, key: Key, side: Row, judgement: Judgement) -> Row:
        estimate = self.estimates[key]
        row = compared_row(key, side, estimate, judgement)
        if record := _record_side(self.run, key, self.options.confidence):
            value, done = side["value"], record["record"]
            row |= record | {"record_error": finite(value / done - 1) if value is not None and done else None}
        if judgement.width_needed:
            row |= _why_unsettled(self.run, key, estimate, judgement.reason, judgement.width_needed)
        elif record and not judgement.reason:
            row |= _caveat(self.run, key, estimate, self.options)
        return row
