"""A box within the ranges in which every point tried held."""

import itertools

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.validation.audit.climbing import climb
from busyhour.validation.audit.space import Box
from busyhour.validation.audit.trial import Trial
from busyhour.validation.audit.trials import Trials

# Budgets of time.
_SEEDS = 40
_PROBES_PER_KEY = 8
_STARTS = 2  # of climbs
_MARGIN = 0.01  # each cut is this much deeper than the last, or a box would creep along a ragged edge
_THIN = 0.01  # added to each side of a box, so that flat ones can be compared too


def probe_safe_region(trials: Trials, rng: np.random.Generator) -> None:
    """Cut a box back until it stands up to an audit of its own, then push its sides out while it still does."""
    box, margin = _largest(trials, trials.space.cube), 0.0
    while box and not _passes_audit(trials, box, rng):
        margin += _MARGIN
        trials.safe_box = box = _largest(trials, box, margin)
    if not box:
        return
    trials.safe_box = box
    for share, side, key in itertools.product((1, 1 / 2, 1 / 4), (0, 1), range(trials.space.dimensions)):
        ends = np.array(box)
        ends[side, key] += share * (side - ends[side, key])
        wider = Box(*(trials.space.place(trials.space.point(end)) for end in ends))
        if _volume(wider) > _volume(box) and _passes_audit(trials, wider, rng):
            trials.safe_box = box = wider


def safe_region(trials: Trials) -> list[Trial]:
    """The points that held in it. Its sides are their extremes."""
    box = _largest(trials, trials.safe_box or trials.space.cube)
    return [trial for trial in trials.inside(box) if trial.status == "holds"] if box else []


def _is_unsafe(trial: Trial) -> bool:
    """A point that makes no system, such as an unstable one, is nothing against a formula."""
    return trial.status != "holds" and trial.scenario is not None


def _passes_audit(trials: Trials, box: Box, rng: np.random.Generator) -> bool:
    if any(map(_is_unsafe, trials.inside(box))):
        return False
    inner = itertools.islice(box.evenly(rng), trials.affordable(_PROBES_PER_KEY * len(box.low)))
    if any(_is_unsafe(trials.decided(place)) for place in itertools.chain(box.corners(rng), inner)):
        return False
    climb(trials, box, _STARTS * (not trials.mostly_simulated))
    return not any(map(_is_unsafe, trials.inside(box)))


def _volume(box: Box) -> float:
    return float(np.prod(box.high - box.low + _THIN))


def _largest(trials: Trials, outer: Box, margin: float = 0) -> Box | None:
    """About the largest box, within `outer`, that is spanned by points that held and has no unsafe one."""
    inside, shape = trials.inside(outer), (-1, trials.space.dimensions)
    good = np.reshape([trial.place for trial in inside if trial.status == "holds"], shape)
    bad = np.reshape([trial.place for trial in inside if _is_unsafe(trial)], shape)
    boxes = (_grown(seed, good, bad, margin) for seed in good[:: 1 + len(good) // _SEEDS])
    return max(boxes, key=_volume, default=None)


def _grown(seed: Floats, good: Floats, bad: Floats, margin: float) -> Box:
    """Cut off the bad places, nearest the seed first, each along the key that leaves the largest box."""
    box = Box.around(good)
    while len(bad := bad[box.holds(bad)]):
        nearest = bad[np.abs(bad - seed).max(axis=1).argmin()]
        way = seed - nearest
        sides = (good - nearest) * np.sign(way) > np.minimum(margin, np.abs(way) / 2)
        good = max((good[side] for side in sides.T if side.any()), key=lambda kept: _volume(Box.around(kept)))
        box = Box.around(good)
    return box
