"""Climbing toward the largest error."""

import itertools

import numpy as np

from busyhour.validation.audit.space import Box
from busyhour.validation.audit.trial import Trial
from busyhour.validation.audit.trials import Trials

_NEIGHBOURHOOD = 0.25  # a climb starts from a point that is the highest within this distance in the unit cube
_LAST_STEP, _LAST_SIMULATED_STEP = 1 / 1000, 1 / 40


def height(trial: Trial) -> tuple[bool, float, float]:
    """What a climb raises. Errors that are too small for the reference to vouch for are ranked last, by size."""
    seen = trial.deciding_check and trial.status == "holds" and trial.deciding_check.relative_error
    return trial.status == "fails" and not trial.is_invalid, trial.proven_error, abs(seen or 0.0)


def climb(trials: Trials, box: Box, starts: int) -> None:
    """From that many points in the box that have no higher one near them, the highest first."""
    ranked = sorted((trial for trial in trials.inside(box) if trial.proven_error), key=height, reverse=True)
    places = np.array([trial.place for trial in ranked])
    tops = (
        n for n in range(len(ranked)) if (np.abs(places[:n] - places[n]).max(axis=1) > _NEIGHBOURHOOD).all()
    )
    for top in itertools.islice(tops, starts):
        _compass_search(trials, box, ranked[top])


def _compass_search(trials: Trials, box: Box, best: Trial) -> None:
    """Step along each key, move where the error is larger, and halve the step where it is not."""
    step, sides = _NEIGHBOURHOOD / 2, np.diag(box.high - box.low)
    while step > (_LAST_SIMULATED_STEP if best.run else _LAST_STEP):
        start = best
        for move in np.vstack([sides, -sides]):
            best = max(best, trials.at(np.clip(best.place + step * move, *box)), key=height)
        step /= 2 if best is start else 1
