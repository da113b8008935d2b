"""Multilevel splitting with a fixed effort at each level, for long-run rates.

An excursion at level k starts when the importance function reaches threshold k, and ends when it falls `HYSTERESIS`
below it, so each lies within one at level k - 1. Stage 0 is a plain run. Stage k runs n_k trials of one excursion
each, from copies of a uniform sample of the states in which the m_k excursions seen by stage k - 1 began. With T_k
what stage k tallies outside the excursions at level k + 1,

    Σ_k w_k T_k,    w_0 = 1,    w_k = w_(k-1) m_k / n_k,

has the same mean as the plain run's whole tally, whatever the importance function and the thresholds are.

A system may also tilt each trial upwards until it first reaches the next threshold. Its tallies and its entries then
count by their likelihood ratios. Most trials get there, so the thresholds can lie much further apart.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.extending import overload
from numpy.random import Generator

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.rare.compiling import compiled, inlined
from busyhour.simulation.rare.estimator import MOST_OVERRUN, Ratio

# A state is one row of floats, of which the first LENGTH are in use. A system's own fields start at OWN_FIELDS.
NOW, IMPORTANCE, IN_EXCURSION, LENGTH, WEIGHT, OWN_FIELDS = range(6)

# Rules of thumb, which move only the variance:
SPACING, HYSTERESIS = 2.0, 1.0  # in units of the importance function, which is about a log probability
PLAIN_SHARE, TILTED_PLAIN_SHARE = 0.2, 0.35  # of the effort, at the least
PRIOR_EXCURSIONS = 4  # the weight of the last stage's cost in the forecast of the next
TRIAL_COST, FLOAT_COST = 4.0, 0.025  # in events: to start a trial, and to copy one float
# Rules of thumb for the diagnostics:
WARM_UP = 10.0  # relaxation times
FEWEST_VISITS = 200  # to the rarest phase or batch size, in all plain runs together
# Budgets of time and memory:
MOST_STAGES, MOST_STATES, MOST_FLOATS = 150, 2**14, 2**21


class Limits(NamedTuple):
    """A walk goes on while low ≤ importance < high, up to the time `until` and for `most_events`."""

    low: float
    high: float
    until: float
    most_events: int  # a walk that returns this many gives up the replication
    is_copy: bool  # if so, it may first draw again any part of the state's future, given its past
    is_tilted: bool  # if so, it may change its law, and multiply the state's WEIGHT by the likelihood ratio


class Splittable(Protocol):
    """A system as a NamedTuple of arrays."""

    @staticmethod
    def compiled_walk() -> Callable[..., int]:
        """walk(system, state, limits, tally, rng), which advances `state` and returns the events made."""


class Stage(NamedTuple):
    excursions: int  # at the next level
    events: int
    events_inside: int  # those excursions
    entries: Floats  # (n, width) a uniform sample of the states in which they began
    tallies: Floats  # (2, streams, columns) outside them, and inside


@dataclass(frozen=True)
class Splitting:
    """The experiment. The fields from `usual` on only share out its effort, and need be only roughly right."""

    system: Splittable
    first_state: Callable[[Generator], Floats]
    width: int  # of a state that is kept for copying
    tally_shape: tuple[int, int]
    ratios: tuple[Ratio, ...]
    usual: float  # the importance of an ordinary state
    target: float  # and of the rarest event wanted
    event_rate: float
    event_cost: float  # in plain arrivals
    redraw_cost: float  # of a copy, in events
    warm_up: float  # the time in which the first state is forgotten
    rarest_rate: float  # of the rarest change of phase or batch size
    tilted_growth: float = 0.0  # if its walk can tilt, the most that each threshold may be times the last

    def thresholds(self) -> Floats:
        rise = self.target - self.usual
        rises = np.linspace(0, rise, max(0, min(int(rise / SPACING), MOST_STAGES)) + 1)[1:]
        if self.tilted_growth and len(rises) > 1:  # they crowd at the bottom, where a tilt is least accurate
            rises = np.geomspace(1, rise, 1 + math.ceil(math.log(rise, self.tilted_growth)))
        return self.usual + rises - 0.01  # so that a state that is exactly at the target counts as above

    def floor(self, threshold: float) -> float:
        """Where an excursion ends."""
        return threshold - min(HYSTERESIS, (threshold - self.usual) / 2)

    def budget(self, effort: int) -> tuple[float, float, float]:
        """The time of warm-up, the time of the plain run after it, and the events of each later stage."""
        events, stages = effort / self.event_cost, len(self.thresholds())
        plain = events * max(TILTED_PLAIN_SHARE if self.tilted_growth else PLAIN_SHARE, 1 / (1 + stages))
        warm_up = min(self.warm_up, events / self.event_rate)
        return warm_up, plain / self.event_rate, (events - plain) / max(stages, 1)

    def run(self, effort: int, rng: Generator) -> Floats | None:
        warm_up, length, stage_events = self.budget(effort)
        state, thresholds = self.first_state(rng), [*self.thresholds(), math.inf]
        events_left = math.ceil(MOST_OVERRUN * effort / self.event_cost)

        def stage_from(starts: Floats, copies: Ints, band: tuple[float, float], until: float) -> Stage:
            nonlocal events_left
            entries = np.empty((max(2, min(MOST_FLOATS // self.width, MOST_STATES)), self.width))
            found = entries, np.zeros((2, *self.tally_shape))
            is_tilted = self.tilted_growth > 0 and all(map(math.isfinite, band))
            limits = Limits(*band, until, events_left, until == math.inf, is_tilted)
            counts = _run_stage(self.system, starts, copies, limits, self.floor(band[1]), state, found, rng)
            events_left -= counts[1]
            return Stage(counts[0], counts[1], counts[2], entries[: counts[0]], found[1])

        state[WEIGHT] = 1
        for until in (warm_up, warm_up + length):
            plain = stage = stage_from(state[None].copy(), np.ones(1, int), (-math.inf, thresholds[0]), until)
        total, weight, events = plain.tallies[0].copy(), 1.0, plain.events_inside / max(plain.excursions, 1)
        for reached, threshold in pairwise(thresholds):
            if not stage.excursions:
                break
            # The number of trials is settled before they run. Stopping on their cost would bias the result.
            events = (stage.events_inside + PRIOR_EXCURSIONS * events) / (stage.excursions + PRIOR_EXCURSIONS)
            copying = TRIAL_COST + self.redraw_cost + FLOAT_COST * stage.entries[:, LENGTH].mean()
            climb = min(threshold, self.target) - reached if self.tilted_growth else 0.0
            longer = 1 + climb / HYSTERESIS  # than an excursion with no tilt
            trials = math.ceil(stage_events / (longer * events + copying))
            # A tilt gives less weight to an entry that overshot, so that is made up in copies.
            starts, merits = stage.entries, np.exp(np.minimum(stage.entries[:, IMPORTANCE] - reached, climb))
            shares, starts[:, WEIGHT] = np.cumsum(np.r_[0.0, starts[:, WEIGHT] * merits]), 1 / merits
            weight *= stage.excursions / trials * shares[-1] / len(starts)
            copies = np.diff((trials * shares / shares[-1] + rng.random()).astype(int))  # systematic sampling
            stage = stage_from(starts, copies, (self.floor(reached), threshold), math.inf)
            total += weight * stage.tallies[0]
            events = stage.events / trials / longer
        return np.array([r.sums(total, plain.tallies) for r in self.ratios]) if events_left > 0 else None

    def diagnostics(self, effort: int, sums: Floats) -> list[str | None]:
        warm_up, length, _ = self.budget(effort)
        visits, reason = len(sums) * length * self.rarest_rate, None
        if warm_up < self.warm_up:
            factor = self.warm_up / warm_up
            reason = f"the system settles too slowly; it needs at least {factor:.2g} times the effort"
        elif visits < FEWEST_VISITS:
            reason = (
                f"the rarest phase or batch comes up only about {visits:.2g} times; "
                f"it needs at least {FEWEST_VISITS / visits:.2g} times the effort"
            )
        return [reason] * len(self.ratios)


def _walk(system: Splittable, *arguments: Any) -> int:
    return system.compiled_walk()(system, *arguments)


@overload(_walk, jit_options={"_nrt": False})
def _choose_walk(system, *arguments):  # type: ignore[no-untyped-def]
    """The walk is chosen by the system's type while compiling, since passing it in would defeat Numba's cache."""
    walk = system.instance_class.compiled_walk()
    return lambda system, *arguments: walk(system, *arguments)


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for i in range(int(source[LENGTH])):
        target[i] = source[i]


@compiled
def _run_stage(
    system: Splittable,
    starts: Floats,
    copies: Ints,
    limits: Limits,
    next_floor: float,
    state: Floats,
    found: tuple[Floats, Floats],
    rng: Generator,
) -> tuple[int, int, int]:
    """Run `copies` of each of `starts` in `state`, where `limits.high` is the next threshold.

    Fills in `found` the entries of a `Stage`, by reservoir sampling, and its tallies, and returns its counts.
    """
    (floor, threshold, until, most_events, _, _), (entries, tallies) = limits, found
    excursions = events = events_inside = 0
    for start in range(len(starts)):
        for _ in range(copies[start] if events < most_events else 0):
            _copy(starts[start], state)
            is_copy, is_tilted = limits.is_copy, limits.is_tilted
            while state[IMPORTANCE] >= floor and state[NOW] < until and events < most_events:
                if not state[IN_EXCURSION] and state[IMPORTANCE] >= threshold:
                    if state[LENGTH] > entries.shape[1]:
                        return 0, most_events, events_inside
                    row = excursions if excursions < len(entries) else int(rng.random() * (excursions + 1))
                    if row < len(entries):
                        _copy(state, entries[row])
                    excursions += 1
                    state[IN_EXCURSION], is_tilted = 1, False
                inside = int(state[IN_EXCURSION])
                low, high = (next_floor, math.inf) if inside else (floor, threshold)
                own = Limits(low, high, until, most_events - events, is_copy, is_tilted)
                made = _walk(system, state, own, tallies[inside], rng)
                events += made
                events_inside += inside * made
                is_copy = False
                if state[IMPORTANCE] < next_floor:
                    state[IN_EXCURSION] = 0
    return excursions, events, events_inside
