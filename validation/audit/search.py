"""The stages of an audit: spread points, climb the error, settle close calls, simplify, and find a safe region."""

import itertools
import math

import numpy as np

from busyhour.validation.audit.climbing import climb, height
from busyhour.validation.audit.region import probe_safe_region
from busyhour.validation.audit.trial import FIRST_RUN, Trial
from busyhour.validation.audit.trials import Trials

# Budgets of time; see `Trials.affordable`.
_POINTS_PER_KEY = 64
_STARTS = 4  # of climbs
_NEARER_PER_KEY = 16
_ATTEMPTS_PER_POINT = 10  # where much of the ranges makes no system


def search(trials: Trials, rng: np.random.Generator) -> None:
    """The corners come before the clock starts, so that they are always tried, and compiling is not counted."""
    for place in trials.space.cube.corners(rng):
        trials.at(place)
    with trials.clock.stage("spreading points", 0.45):
        _spread(trials, rng)
    with trials.clock.stage("climbing", 0.3):
        climb(trials, trials.space.cube, trials.affordable(_STARTS))
    with trials.clock.stage("settling close calls", 0.5 if trials.with_status("fails") else 0.8):
        _settle(trials)
    if failure := simplest(trials):
        with trials.clock.stage("simplifying the failure", 0.4):
            _simplify(trials, failure, rng)
        with trials.clock.stage("probing the safe region", 0.8):
            probe_safe_region(trials, rng)
        with trials.clock.stage("confirming the worst point", 1):
            _confirm_worst(trials)


def worst(trials: Trials) -> Trial | None:
    """An exception or an impossible figure is worse than any error, and the simplest of those is the worst."""
    return max(
        trials.with_status("fails"), key=lambda t: (t.is_invalid, t.proven_error, -t.distance), default=None
    )


def largest_error(trials: Trials) -> Trial | None:
    """Of the points that were decided by their error."""
    decided = (t for t in trials.tried.values() if t.status in ("fails", "holds") and not t.is_invalid)
    return max(decided, key=lambda trial: (height(trial), -trial.distance), default=None)


def simplest(trials: Trials) -> Trial | None:
    return min(trials.with_status("fails"), key=lambda trial: trial.distance, default=None)


def _spread(trials: Trials, rng: np.random.Generator) -> None:
    space, asked = trials.space, trials.options.points
    most = asked or _POINTS_PER_KEY * max(space.dimensions, 2)
    if every := space.all_points(asked or trials.affordable(4 * most)):
        for index in rng.permutation(len(every)):
            trials.at(space.place(every[index]))
        return
    judged = set()
    for place in itertools.islice(space.cube.evenly(rng), _ATTEMPTS_PER_POINT * most):
        if (trial := trials.at(place)).status != "skipped":
            judged.add(trial.point)
        if len(judged) >= (asked or trials.affordable(most)):
            return


def _settle(trials: Trials) -> None:
    """The cheapest first, except that until something has failed, points that look like failures lead."""
    while unsettled := [trial for trial in trials.with_status("undecided") if trials.can_settle(trial)]:
        threshold = math.inf if trials.with_status("fails") else trials.options.tolerance
        trials.lengthen(
            min(unsettled, key=lambda trial: (trial.proven_error < threshold, trial.arrivals_needed))
        )


def _confirm_worst(trials: Trials) -> None:
    """The worst of many short runs owes something to luck. A fresh and longer one does not."""
    while (trial := worst(trials)) and trial.run and not trial.replayed:
        if trial.run["arrivals"] >= min(4 * FIRST_RUN, trials.options.longest_run):
            return
        trials.lengthen(trial)


def _simplify(trials: Trials, failure: Trial, rng: np.random.Generator) -> None:
    """Pull the failure toward the low ends, then look in other directions for failures that are nearer still."""
    space = trials.space
    _pull_in(trials, failure)
    count = trials.affordable(_NEARER_PER_KEY * (space.dimensions - 1))
    for direction in [*np.eye(space.dimensions), *itertools.islice(space.cube.evenly(rng), count)]:
        reach = 0.999 * (simplest(trials) or failure).distance / np.linalg.norm(direction)
        if (trial := trials.at(reach * direction)).status == "fails":
            _pull_in(trials, trial)


def _pull_in(trials: Trials, failing: Trial) -> None:
    """By bisection: straight toward the low ends, and then along each key."""
    for kept in (0, *(1 - np.eye(trials.space.dimensions))):
        passing = trials.at(kept * failing.place)
        if passing.status == "fails":
            failing = passing
        for _ in range(4 if failing.run else 30):
            middle = trials.decided((failing.place + passing.place) / 2)
            if middle is failing or middle is passing:
                break
            failing, passing = (middle, passing) if middle.status == "fails" else (failing, middle)
