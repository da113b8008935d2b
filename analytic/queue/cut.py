"""Where to cut off a chain whose rates go on changing with the level, as with patience or finite sources.

Far up, the probabilities fall by a factor z from one level to the next, where z > 1 balances the growth rates of
log E z^(arrivals) and log E z^(−departures). That gives the first cut. The solver checks it, and its error says so.
"""

import math
from functools import lru_cache

import numpy as np

from busyhour.analytic.markov.arrivals import arrival_order, count_growth
from busyhour.analytic.markov.phase_type import phase_order
from busyhour.model.arrays import Floats
from busyhour.model.arrivals import FiniteSources, Process, Renewal
from busyhour.model.systems.queue import Queue

_TILTS = np.exp2(np.arange(-20, 3.1, 0.25))  # log z
_PLACES = np.unique(np.geomspace(1, 1e9, 400).astype(int))
_MOST_PHASES = 30  # whose eigenvalues are worth finding for a first guess
_SLACK = 15  # of the depth, for what that guess leaves out


def is_cut(queue: Queue) -> bool:
    can_wait, has_sources = queue.top_level > queue.servers, min(queue.source_counts()) < math.inf
    return bool(queue.patience and can_wait) or (has_sources and queue.top_level == math.inf)


def _depth(queue: Queue) -> float:
    """−log of the top level's share of the time with all servers busy. A small loss needs the most."""
    if queue.top_level < math.inf:
        return 700
    is_cheap = (arrival_order(queue.sources()) or 0) <= 4 and phase_order(queue.common_service) == 1
    return 200 if is_cheap else 50


def is_rare_enough(queue: Queue, share: float) -> bool:
    return share <= math.exp(_SLACK - _depth(queue))


def _growth(process: Process, tilts: Floats) -> Floats:
    is_small = (arrival_order([process]) or math.inf) <= _MOST_PHASES
    return count_growth([process], tilts) if is_small else process.mean_rate * np.expm1(tilts)


@lru_cache(maxsize=8)  # each method's limits and cost ask
def first_cut(queue: Queue) -> int:
    levels = queue.servers + _PLACES
    departures = queue.servers * _growth(Renewal(interarrival=queue.common_service), -_TILTS)
    balance = np.tile(departures, (len(levels), 1))
    if queue.patience:
        balance += np.outer(_PLACES / queue.patience.moment(1), np.expm1(-_TILTS))
    for source, access in zip(queue.sources(), queue.accesses(), strict=True):
        idle = (1 - levels / source.sources).clip(0) if isinstance(source, FiniteSources) else 1
        balance += np.outer(idle * access.admission(levels).max(axis=1), _growth(source, _TILTS))
    falls = np.append(0, _TILTS)[np.cumprod(balance < 0, axis=1).sum(axis=1)]
    depths = np.append(0, np.cumsum(falls[:-1] * np.diff(_PLACES)))
    reached = np.flatnonzero(depths - depths[falls == 0].max(initial=0) < _depth(queue))
    return int(min(levels[min(reached.max(initial=0) + 1, len(levels) - 1)], queue.top_level))
