"""Brandt and Brandt's method as a whole: which rows it gives, and in how many digits."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from busyhour.analytic.markov.arrivals import arrival_order
from busyhour.analytic.method import Solution, SolveOptions
from busyhour.analytic.numerics.bounded import ONE, Bounded
from busyhour.analytic.numerics.precision import (
    DOUBLE_DIGITS,
    DOUBLES,
    SMALLEST,
    Arithmetic,
    range_notes,
    rounded,
    solve_in_digits,
)
from busyhour.analytic.overflow.moments import moments
from busyhour.analytic.overflow.partial_moments import by_busy_trunks
from busyhour.analytic.overflow.renewal import RenewalGroup, depth_needed, has_doubles_only, needs_quadrature
from busyhour.model.metrics import Key
from busyhour.model.systems.overflow import Overflow

_GOOD_ENOUGH = 1e-6  # our aim for the relative error bound; above it more digits are taken
_MOST_WORK = 300_000  # a budget of time: terms times orders at a few dozen digits; some tens of seconds


def is_by_trunks(key: Key) -> bool:
    return key.about.at == "level"


def most_trunks_split(group: Overflow) -> int:
    """The largest group for which Theorem 2.1's sums are taken; a budget of time."""
    return 200 if needs_quadrature(group) else 2000


def solve(group: Overflow, options: SolveOptions) -> Solution:
    keys = group.keys_wanted()
    with np.errstate(all="ignore"):  # what overflows gets an infinite error, and so more digits
        solution = _totals(group, [key for key in keys if not is_by_trunks(key)], options.digits)
    rows, notes = dict(solution.values), list(solution.notes)
    if split := [key for key in keys if is_by_trunks(key)]:
        if group.servers > (most := most_trunks_split(group)):
            notes.append(f"Rows by busy trunks are left out: this method's limit is {most:,} trunks.")
        else:
            series = by_busy_trunks(group, {key.metric for key in split}, options.progress)
            rows |= {key: series[key.metric][int(key.at or 0)] for key in split}
            if options.digits is not None:
                notes.append("Rows by the number of busy trunks always get the hundreds of digits they need.")
    rows = {key: rows[key] for key in keys if key in rows}
    return Solution(rows, (*notes, *range_notes(rows)), solution.details)


def _totals(group: Overflow, keys: Sequence[Key], digits: int | None) -> Solution:
    """The rows not split by busy trunks. Without `digits`, as many are used as they need and the work allows."""
    order, poisson = max(1, *(int(key.at or 0) for key in keys)), arrival_order(group.sources()) == 1

    def bounded(arithmetic: Arithmetic) -> dict[Key, Bounded]:
        totals = moments(RenewalGroup(group, order, arithmetic), [k for k in keys if not k.stream], poisson)
        return totals | {key: _parcel(group, key, totals, arithmetic) for key in keys if key.stream}

    if digits is not None:
        return solve_in_digits(lambda arithmetic: _solution(bounded(arithmetic)), digits)
    found = bounded(DOUBLES)
    while (worst := _worst_error(found.values())) > _GOOD_ENOUGH:
        if has_doubles_only(group):
            return _solution(found, "Terms cancel in some rows, and this transform has no more digits.")
        so_far = digits or math.ceil(DOUBLE_DIGITS)
        digits = so_far + 15 + math.ceil(math.log10(worst)) if worst < 0.1 else 3 * so_far
        if _work(group, order, digits) > _MOST_WORK:
            advice = f"More digits would take long, so they were not used; try `--digits {digits}`."
            return _solution(found, f"Terms cancel in some rows, as their errors show. {advice}")
        found = bounded(Arithmetic(digits))
    if digits is None:
        return _solution(found)
    solution = _solution(found, f"Terms cancel too much for doubles, so {digits} digits were used.")
    return Solution(solution.values, solution.notes, {"digits": digits})


def _parcel(group: Overflow, key: Key, totals: dict[Key, Bounded], arithmetic: Arithmetic) -> Bounded:
    """Among Poisson streams, each lost call is a stream's own with probability p: M1 p, and 1 + (Z1 - 1) p."""
    rates, whole = arithmetic.array(group.stream_rates()), totals[Key(key.metric)]
    part = rates[group.stream_names.index(str(key.stream))] / rates.sum()
    share = Bounded.within(part, (len(rates) + 4) * arithmetic.roundoff)
    return {"overflow_mean": whole * share, "overflow_peakedness": ONE + (whole - ONE) * share}.get(
        key.metric, whole
    )


def _work(group: Overflow, order: int, digits: int) -> float:
    quadrature = digits**2 / 8 if needs_quadrature(group) else 0
    return (depth_needed(group, order, digits) + order) * (1 + order + quadrature) * (1 + (digits / 500) ** 2)


def _solution(found: dict[Key, Bounded], *notes: str) -> Solution:
    return Solution({key: rounded(number.value, number.error) for key, number in found.items()}, notes)


def _worst_error(numbers: Collection[Bounded]) -> float:
    """The largest relative error among the numbers that are not certainly too small for doubles."""
    sized = [number for number in numbers if not abs(number.value) + number.error < SMALLEST]
    errors = [float(number.error / abs(number.value)) if number.value else math.inf for number in sized]
    return math.inf if any(map(math.isnan, errors)) else max(errors)
