"""Verdicts on a user's replications."""

import math
from collections.abc import Iterator, Sequence

from busyhour.analytic.method import Value
from busyhour.simulation.output_analysis.intervals import Interval
from busyhour.simulation.output_analysis.replication_set import Estimate
from busyhour.validation import verdicts
from busyhour.validation.comparison import compared_row, judge_unreliable
from busyhour.validation.options import Options
from busyhour.validation.report.formatting import relative_error, rough
from busyhour.validation.results.rows import UNSOLVED, Row, solver_side
from busyhour.validation.simulator.replications import Replications
from busyhour.validation.solutions import Solved
from busyhour.validation.verdicts import Judgement

# Of the tolerance. A replication of finite length is biased, and more of them narrow the interval but not the bias.
# With no allowance, enough of them would refute every simulator.
_BIAS_ALLOWED = 0.2
_NOT_EXACT = "no method is exact here; name one as `method` to hold the simulator to an approximation"


def judged_rows(
    runs: Replications, solutions: Sequence[Solved], options: Options, refuting: float | None = None
) -> Iterator[Row]:
    """A row for each figure and each method that gives it. `refuting` is the confidence that a refutation needs."""
    keys = runs.row_keys()
    for key in keys:
        shown, fault = runs.interval(key, options.confidence), runs.fault(key)
        wide = runs.interval(key, refuting or verdicts.refuting_confidence(len(keys)))
        estimate, giving = (
            Estimate(shown, "plain", None, shown),
            [s for s in solutions if key in s.solution.values],
        )
        for solved in giving:
            value = solved.solution.values[key]
            if judgement := fault or judge_unreliable(solved, key):
                pass
            elif solved.exact:
                judgement = _against_exact(value, shown, wide, options.tolerance)
            elif options.method:
                judgement = verdicts.judge_approximate(value, shown, wide, options.tolerance)
            else:
                judgement = Judgement("inconclusive", _NOT_EXACT)
            side = solver_side(solved.method.name, solved.exact, value)
            yield compared_row(key, side, estimate, _with_advice(judgement, shown, len(runs)))
        if not giving:
            judgement = fault or Judgement("inconclusive", UNSOLVED)
            yield compared_row(key, solver_side(None, None, None), estimate, judgement)


def _against_exact(value: Value, shown: Interval, wide: Interval, tolerance: float) -> Judgement:
    if not shown.estimate:
        if not value.value:
            return Judgement("agree")
        wide = wide._replace(sparse=False)  # this bound needs no margin
    allowed = value._replace(error=value.error + _BIAS_ALLOWED * tolerance * value.value)
    judgement = verdicts.judge_exact(allowed, shown, wide, tolerance)
    if (
        judgement.verdict == "agree"
        and verdicts.judge_exact(value, shown, wide, tolerance).verdict != "agree"
    ):
        miss = relative_error(shown.estimate / value.value - 1)
        return Judgement("agree", f"the simulator is really {miss} out, which start-up bias could explain")
    return judgement


def _with_advice(judgement: Judgement, shown: Interval, count: int) -> Judgement:
    if not judgement.width_needed:
        return judgement
    if shown.sparse or shown.width == math.inf:
        return judgement._replace(reason="too few replications saw the event, so lengthen them")
    needed = rough(count * max((shown.width / judgement.width_needed) ** 2, 1.5))
    return judgement._replace(reason=f"{judgement.reason}, and some {needed} replications would settle it")
