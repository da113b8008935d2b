"""Splitting with a fixed effort at each level, for long-run rates.

An excursion at level k starts when the importance reaches threshold k, and ends when it falls somewhat below
it. Every excursion at level k + 1 lies within one at level k. A plain run counts the excursions at level 1 and
keeps a fair sample of the states in which they start. Copies of those states each run one excursion, which
gives the excursions at level 2 for each at level 1, and so on. Each stage tallies only what happens outside the
next one's excursions, so the weighted tallies add up to an unbiased total, whatever the importance and the
thresholds are.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from numba.extending import overload

from busyhour.model.arrays import Floats
from busyhour.simulation.rare.experiment import ABOVE, IMPORTANCE, NOW, LinkArrays, QueueArrays
from busyhour.simulation.rare.link_walk import walk_link
from busyhour.simulation.rare.queue_walk import walk_queue

SLACK = 1.0  # of importance below its threshold, at which an excursion ends
MOST_FLOATS = 2**21  # in a stage's sample of states
MOST_STATES = 2**14
PRIOR_EXCURSIONS = 4  # the weight of the last stage's cost in the forecast of the next


def _walk(system, state, band, until, most_events, is_copy, tally, rng):  # type: ignore[no-untyped-def]
    walk = walk_link if isinstance(system, LinkArrays) else walk_queue
    return walk(system, state, band, until, most_events, is_copy, tally, rng)


@overload(_walk)
def _compiled_walk(system, state, band, until, most_events, is_copy, tally, rng) -> Callable[..., Any]:  # type: ignore[no-untyped-def]
    """Choose the walk while compiling, so that only the one in use is compiled."""
    walk = walk_link if system.instance_class is LinkArrays else walk_queue
    return lambda system, state, band, until, most_events, is_copy, tally, rng: walk(
        system, state, band, until, most_events, is_copy, tally, rng
    )


@njit(cache=True, nogil=True, error_model="numpy")
def _run_stage(
    system: QueueArrays | LinkArrays,
    starts: Floats,
    trials: int,
    floor: float,
    threshold: float,
    until: float,
    most_events: int,
    state: Floats,
    entries: Floats,
    tallies: Floats,
    rng: np.random.Generator,
) -> tuple[int, int, int]:
    """Run trials from `starts`, evenly shared, each until it falls below `floor` or the time is `until`.

    `entries` receives a uniform sample of the states that begin an excursion at `threshold`, and `tallies`
    (2, streams, columns) what happens outside and inside those. Returns their number, the events inside
    them, and all events.
    """
    found = inside = events = 0
    offset = rng.random()
    for trial in range(trials):
        start = min(int((trial + offset) * len(starts) / trials), len(starts) - 1)
        for i in range(len(state)):
            state[i] = starts[start, i]
        is_copy = floor > -math.inf
        while state[IMPORTANCE] >= floor and state[NOW] < until and events < most_events:
            if not state[ABOVE] and state[IMPORTANCE] >= threshold:
                row = found if found < len(entries) else int(rng.random() * (found + 1))
                for i in range(len(state) if row < len(entries) else 0):
                    entries[row, i] = state[i]
                found += 1
                state[ABOVE] = 1
            above = int(state[ABOVE])
            band = (threshold - SLACK, math.inf) if above else (floor, threshold)
            made = _walk(system, state, band, until, most_events - events, is_copy, tallies[above], rng)  # type: ignore[no-untyped-call]
            events += made
            inside += above * made
            is_copy = False
            if state[IMPORTANCE] < threshold - SLACK:
                state[ABOVE] = 0
    return found, inside, events


def split(
    system: QueueArrays | LinkArrays,
    state: Floats,
    thresholds: Floats,
    times: tuple[float, float],
    stage_events: float,
    most_events: int,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[Floats, Floats] | None:
    """Two estimates of the tally between `times`: by splitting, and from the plain run alone.

    None if that would take more than `most_events`.
    """
    rows = max(2, min(MOST_FLOATS // len(state), MOST_STATES))
    entries, spare = np.empty((2, rows, len(state)))
    ladder = [*thresholds, math.inf]
    for until in times:  # the first pass is the warm-up
        plain = np.zeros((2, *shape))
        found, inside, events = _run_stage(
            system,
            state[None].copy(),
            1,
            -math.inf,
            ladder[0],
            until,
            most_events,
            state,
            entries,
            plain,
            rng,
        )
        most_events -= events

    total, weight, length = plain[0].copy(), 1.0, inside / max(found, 1)
    copying = (
        4
        + len(state) / 50
        + 2 * (system.most_timers if isinstance(system, QueueArrays) and system.hidden.any() else 0)
    )
    for reached, threshold in zip(ladder, ladder[1:], strict=False):
        if not found or most_events <= 0:
            break
        # The number of trials is settled before they run. Stopping on their cost would bias the result.
        length = (inside + PRIOR_EXCURSIONS * length) / (found + PRIOR_EXCURSIONS)
        trials = math.ceil(stage_events / (length + copying))
        weight *= found / trials
        entries, spare = spare, entries
        tallies = np.zeros((2, *shape))
        found, inside, events = _run_stage(
            system,
            spare[:found],
            trials,
            reached - SLACK,
            threshold,
            math.inf,
            most_events,
            state,
            entries,
            tallies,
            rng,
        )
        total += weight * tallies[0]
        most_events -= events
        length = events / trials
    return (total, plain.sum(axis=0)) if most_events > 0 else None
