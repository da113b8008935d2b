"""The importance of one server's state, when a lognormal service may outlast any exponential bound.

The linear importance takes such a service for a gamma, and so misses the likeliest way to a very long line: one
very long service. Say that it lacks u of its target once the service under way has ended, and that a customer
gains g. If that service lasts r more, Chernoff's bound on the rest of the way is exp(-c), with

    c = max over 0 ≤ f ≤ 1 of f·u - k(f·g)·r,

where k is the sum of the sources' tilts for that gain; a wait grows with r itself, so there k is linear. The
importance is the logarithm of the mean of exp(-c) over r, given the service's age. This covers one long service,
many moderate ones, and a long service that meets a burst of arrivals.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri_exp

from busyhour.model.arrays import Floats
from busyhour.simulation.rare.capped_tilts import time_of
from busyhour.simulation.rare.experiment import LOGNORMAL, Ageing, QueueArrays
from busyhour.simulation.rare.queue_importance import Importance, TiltedQueue
from busyhour.simulation.rare.queue_parts import QueueParts

NO_AGEING = Ageing(np.zeros((0, 0)), np.zeros(0, dtype=int), 0.0, 0.0)

COLUMNS = 500
ROOTS = 100  # at which the mean is computed, for each aim
AIM_RATIO = 1.5
AGES = 80  # rows for a lognormal phase; a service reaches each with 1/e of the chance of the one before
NODES = 8  # of the quadrature, in each row
LEAST_CLIMB = 2.0  # of the linear importance; with less the event is not rare
MARGIN = 10.0  # of the linear importance below its usual value, that the table still covers


class _Table(NamedTuple):
    """The importance for one aim, in the rows of `Ageing`, by the root of what the linear importance lacks."""

    roots: Floats
    rows: Floats
    usual: float


def with_ageing(
    parts: QueueParts, tilted: TiltedQueue, importance: Importance, queue: QueueArrays, target: float
) -> tuple[QueueArrays, float] | None:
    """`queue` with this importance, whose target is 0, and its usual value. None where it does not apply."""
    phases, climb = queue.phases, target - importance.usual
    aged = (phases.kinds == LOGNORMAL) & (phases.streams < 0)
    if queue.servers > 1 or not aged.any():
        return None
    tables = [
        (target - aim, table)
        for aim in _aims(parts, importance, queue, target)
        if (table := _towards(parts, tilted, importance, queue, aim))
    ]
    if not tables or tables[0][0]:
        return None
    # Rows that are less rare have nearer aims. A state is worth the most that it has gained towards any.
    roots, usual = np.linspace(0, math.sqrt(climb + MARGIN), COLUMNS), tables[0][1].usual
    values = [
        [
            np.interp(np.sqrt(np.maximum(roots**2 - nearer, 0)), table.roots, row) - table.usual
            for row in table.rows
        ]
        for nearer, table in tables
    ]
    ages = [
        _times(phases.means[p], phases.variations[p], np.arange(AGES, dtype=float))
        for p in np.flatnonzero(aged)
    ]
    stays = np.concatenate([[math.inf], *(np.diff(times, append=math.inf) for times in ages)])
    whole = np.column_stack([stays, np.minimum(usual + np.max(values, axis=0), 0.0)])
    queue = queue._replace(
        phases=phases._replace(hidden=phases.hidden | aged),
        weights=queue.weights * ~aged,
        slopes=queue.slopes * ~aged,
        ageing=Ageing(whole, aged * (1 + AGES * (np.cumsum(aged) - 1)), target, 1 / roots[1]),
    )
    return queue, usual


def _aims(parts: QueueParts, importance: Importance, queue: QueueArrays, target: float) -> list[float]:
    """The linear importance of the rarest event, and of others that lie well below it."""
    if len(points := queue.tail_points):
        others = np.interp(points, (0, points[-1]), (importance.usual, target))
    else:
        others = importance.offsets[[limit for limit in parts.limits() if limit < len(importance.offsets)]]
    aims = [target]
    for aim in sorted(others, reverse=True):
        if AIM_RATIO * (aim - importance.usual) < aims[-1] - importance.usual:
            aims.append(float(aim))
    return aims


def _towards(
    parts: QueueParts, tilted: TiltedQueue, importance: Importance, queue: QueueArrays, aim: float
) -> _Table | None:
    phases, climb = queue.phases, aim - importance.usual
    level = max(int(np.searchsorted(importance.offsets, aim)) - 1, 0)
    gain = queue.start_loss if len(queue.tail_points) else float(importance.gains[level])
    if climb < LEAST_CLIMB or gain * parts.system.top_level < 1:
        return None
    fractions = np.linspace(0, 1, 41) ** 2
    if len(queue.tail_points):
        rises = fractions * queue.wait_gain
    else:
        rises = tilted.rise(fractions * gain, parts.admission(np.full(len(fractions), level)))
        rises[0] = 0.0

    roots, serving = np.linspace(0, math.sqrt(climb + MARGIN), ROOTS), phases.streams < 0
    aged = phases.kinds[serving] == LOGNORMAL
    laws = zip(phases.means[serving][aged], phases.variations[serving][aged], strict=True)
    blocks = [_by_age(*law, roots**2 + gain, fractions, rises) for law in laws]
    # Any other service is worth at least the chance that the next is lognormal.
    shares = np.concatenate([clock.after_tick() for clock in parts.services])[aged] / len(parts.services)
    fresh = logsumexp([block[0] - gain for block in blocks], axis=0, b=shares[:, None])
    others = np.maximum(-(roots**2), fresh)
    return _Table(roots, np.vstack([others, *blocks]), float(np.interp(math.sqrt(climb), roots, others)))


def _by_age(mean: float, variation: float, lacking: Floats, fractions: Floats, rises: Floats) -> Floats:
    """log E[exp(-c)] (AGES, columns), for each u in `lacking`; `rises` are the k at `fractions`."""
    # The log of the survival falls by an exponential amount, so the nodes are evenly spaced in that.
    falls = (np.arange(NODES * (AGES + 20)) + 0.5) / NODES
    lengths = _times(mean, variation, falls)
    # c / u depends on r / u alone.
    ratios = np.linspace(0, fractions[1] / rises[1], 400)
    costs = (fractions - np.outer(ratios, rises)).max(axis=1)
    rows = []
    for row, age in enumerate(_times(mean, variation, np.arange(AGES, dtype=float))):
        left = lengths[NODES * row :] - age
        logs = (
            row - falls[NODES * row :] - lacking[:, None] * np.interp(left / lacking[:, None], ratios, costs)
        )
        rows.append(logsumexp(logs, axis=1) - math.log(NODES))
    return np.array(rows)


def _times(mean: float, variation: float, falls: Floats) -> Floats:
    """The times that a lognormal outlasts with the chances exp(-falls)."""
    return time_of(-ndtri_exp(-falls), mean, variation)
