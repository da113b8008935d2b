"""From each target's bound to the one answer, with a second look in case a metric turns."""

import itertools
from typing import NamedTuple

from busyhour.analytic.markov.phase_type import phase_order
from busyhour.model.errors import InputError
from busyhour.validation.sizing.search import Bound, find_bound
from busyhour.validation.sizing.targets import Target
from busyhour.validation.sizing.trials import Trials

_RESOURCES = (
    "servers",
    "waiting_places",
    "capacity",
    "fictitious_capacity",
    "line_kbps",
    "limit",
    "reservation",
)
# Budgets of time for the second look.
_REACH = 16  # it goes up to this many times the value, or down to this fraction of it
_REACH_WITH_PHASES = 3  # with m service phases, the states of n servers grow as n^(m - 1)
_ALL_BELOW = 64  # whole numbers up to here are all tried


class Choice(NamedTuple):
    found: float | None
    helps: int  # +1 if `found` is the least value that serves, -1 if it is the most
    reason: str | None = None


def choose(trials: Trials) -> Choice:
    is_resource = trials.key.rpartition(".")[2] in _RESOURCES
    first = _from_bounds(trials, is_resource)
    if not trials.looks_twice:
        return first
    if first.found is None:
        tried = [trials.start, *_probes(trials, trials.start, 1), *_probes(trials, trials.start, -1)]
        serving = [x for x in tried if _serves(trials, x)]
        if len(serving) in (0, len(tried)):
            return first
        ways = (1, -1) if is_resource else (-1, 1)
        choices = (Choice(_extreme(trials, serving[0], -way), way) for way in ways)
    else:
        start = first.found
        choices = (Choice(_extreme(trials, start, -way), way) for way in (first.helps, -first.helps))
    second = next((choice for choice in choices if choice.found is not None), first)
    if second != first and not _ripple_period(trials):
        trials.notes.append(f"A metric does not move one way with {trials.key}; a sweep shows its course.")
    return second


def _from_bounds(trials: Trials, is_resource: bool) -> Choice:
    bounds = {target: _bound(trials, target) for target in trials.targets}
    for target, bound in bounds.items():
        if not bound.met:
            return Choice(
                None,
                0,
                f"No value of {trials.key} that was tried meets {target}: {_nearest(trials, target, bound)}.",
            )
    lows, highs = (
        [b.value for b in bounds.values() if b.value is not None and b.helps == way] for way in (1, -1)
    )
    if lows and highs and max(lows) > min(highs):
        needs = f"one needs at least {max(lows):g}, and another at most {min(highs):g}"
        return Choice(None, 0, f"No value of {trials.key} meets all the targets: {needs}.")
    if lows and (is_resource or not highs):
        return Choice(max(lows), 1)
    if highs:
        return Choice(min(highs), -1)
    if trials.axis.whole and is_resource and trials.meets_all(0):
        return Choice(0, 1)
    if trials.key == "servers" and not any(trials.signed_value(target, 1) for target in trials.targets):
        return Choice(1, 1)  # a record in which no two calls meet
    return Choice(
        None, 0, f"Every value of {trials.key} that was tried meets the targets, so they do not bound it."
    )


def _bound(trials: Trials, target: Target) -> Bound:
    return find_bound(
        lambda x: trials.signed_value(target, x), target.signed_limit, trials.axis, trials.start
    )


def _nearest(trials: Trials, target: Target, bound: Bound) -> str:
    value = f"{abs(trials.signed_value(target, bound.best_tried)):.6g}"
    if not bound.helps:
        return f"it stays at {value}"
    try:
        trials.scenario_at(trials.axis.beside(bound.best_tried, bound.helps))
    except InputError as error:
        return f"it is {value} at {bound.best_tried:g}, and beyond that there is no system ({error})"
    return f"it is {value} at {bound.best_tried:g}"


def _serves(trials: Trials, x: float) -> bool:
    try:
        return trials.meets_all(x)
    except InputError:  # the second look does not insist on systems that no method solves
        return False


def _ripple_period(trials: Trials) -> int:
    """Where calls have bandwidths, blocking rises and falls with the capacity, in periods of the widest."""
    return trials.scenario_at(trials.start).widest_call


def _probes(trials: Trials, x: float, way: int) -> list[float]:
    """Values ever further from x."""
    if trials.axis.whole and way < 0 and x <= _ALL_BELOW:
        return list(range(int(x) - 1, -1, -1))
    period = _ripple_period(trials) if trials.axis.whole else 0
    near = [x + way * step for step in range(1, min(period, _ALL_BELOW) + 1)]
    memoryless = all(phase_order(time) == 1 for time in trials.scenario_at(trials.start).holding_times())
    reach = _REACH_WITH_PHASES if way > 0 and trials.key == "servers" and not memoryless else _REACH
    far = itertools.takewhile(lambda y: x / reach <= y <= max(x, 1) * reach, trials.axis.away(x, way))
    return sorted({*near, *far}, reverse=way < 0)


def _extreme(trials: Trials, x: float, way: int) -> float | None:
    """The last value in that direction that serves; None if even the furthest tried does."""
    probes = _probes(trials, x, way)
    serving = [index for index, probe in enumerate(probes) if _serves(trials, probe)]
    if not serving:
        return x if not probes else trials.axis.last(lambda y: _serves(trials, y), x, probes[0])
    last = serving[-1]
    if last + 1 == len(probes):
        return 0 if probes[last] == 0 else None
    return _extreme(
        trials, trials.axis.last(lambda y: _serves(trials, y), probes[last], probes[last + 1]), way
    )
