"""Splitting with a fixed effort at each level, for long-run rates.

An excursion at level k starts when the importance reaches threshold k, and ends when it falls somewhat below
it. Every excursion at level k + 1 lies within one at level k. A plain run counts the excursions at level 1 and
keeps a fair sample of the states in which they start. Copies of those states each run one excursion, which
gives the excursions at level 2 for each at level 1, and so on. Each stage tallies only what happens outside the
next one's excursions, so the weighted tallies add up to an unbiased total, whatever the importance and the
thresholds are.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.rare.buffer_sampling import ALL_BUSY, FULL, TiltedBuffer
from busyhour.simulation.rare.compiling import compiled
from busyhour.simulation.rare.experiment import (
    ABOVE,
    FIRST_TAIL,
    FRONT,
    IMPORTANCE,
    NOW,
    PRESENT,
    WEIGHT,
    LinkArrays,
    QueueArrays,
)
from busyhour.simulation.rare.link_walk import walk_link
from busyhour.simulation.rare.queue_walk import walk_queue

SLACK = 1.0  # of importance below its threshold, at which an excursion ends
MOST_FLOATS = 2**21  # in a stage's sample of states
MOST_STATES = 2**14
PILOT_SHARE = 0.15
PRIOR_EXCURSIONS = 4  # the weight of the last stage's cost in the forecast of the next


def _walk(system: Any, *arguments: Any) -> int:
    return (walk_link if isinstance(system, LinkArrays) else walk_queue)(system, *arguments)


def _choose_walk(system, *arguments):  # type: ignore[no-untyped-def]
    """Chosen while compiling, so that only the walk in use is compiled."""
    walk = walk_link if system.instance_class is LinkArrays else walk_queue
    return lambda system, *arguments: walk(system, *arguments)


overload(_walk, jit_options={"_nrt": False})(_choose_walk)


@compiled
def _copy(source: Floats, target: Floats, line: tuple[int, int]) -> bool:
    """Copy a state, if it fits. `line` is where its ring starts, and the servers; unused rows are left out."""
    head, servers = line
    for i in range(head):
        target[i] = source[i]
    if head < len(source):
        used, at = 3 * max(int(source[PRESENT]) - servers, 0), head + 3 * int(source[FRONT])
        if head + used > len(target):
            return False
        target[FRONT] = 0
        straight = min(used, len(source) - at)
        for i in range(straight):
            target[head + i] = source[at + i]
        for i in range(used - straight):
            target[head + straight + i] = source[head + i]
    return True


@compiled
def _run_stage(
    system: QueueArrays | LinkArrays,
    line: tuple[int, int],
    starts: Floats,
    copies: Ints,
    band: tuple[float, float],
    until: float,
    most_events: int,
    end_on_entry: bool,
    state: Floats,
    entries: Floats,
    tallies: Floats,
    rng: np.random.Generator,
) -> tuple[int, int, int, int]:
    """Run `copies` of each of `starts`, each until it falls below `band` or the time is `until`.

    `entries` receives a uniform sample of the states that begin an excursion above the band, and `tallies`
    (2, streams, columns) what happens outside and inside those. Returns the trials begun, the excursions,
    the events inside them, and all events.
    """
    floor, threshold = band
    trials = found = inside = events = 0
    for start in range(len(starts)):
        for _ in range(copies[start] if events < most_events else 0):
            _copy(starts[start], state, line)
            trials += events < most_events
            is_copy = floor > -math.inf
            while state[IMPORTANCE] >= floor and state[NOW] < until and events < most_events:
                if not state[ABOVE] and state[IMPORTANCE] >= threshold:
                    row = found if found < len(entries) else int(rng.random() * (found + 1))
                    if row < len(entries) and not _copy(state, entries[row], line):
                        return trials, 0, inside, most_events
                    found += 1
                    if end_on_entry:
                        break
                    state[ABOVE] = 1
                above = int(state[ABOVE])
                limits = (threshold - SLACK, math.inf) if above else band
                made = _walk(system, state, limits, until, most_events - events, is_copy, tallies[above], rng)
                events += made
                inside += above * made
                is_copy = False
                if state[IMPORTANCE] < threshold - SLACK:
                    state[ABOVE] = 0
    return trials, found, inside, events


class Stage(NamedTuple):
    trials: int
    found: int
    inside: int
    events: int
    entries: Floats
    tallies: Floats


class Runner:
    """The stages of one replication, which share a generator and a limit on their events."""

    def __init__(
        self, system: QueueArrays | LinkArrays, state: Floats, most_events: int, rng: np.random.Generator
    ) -> None:
        self.system, self.state, self.events_left, self.rng = system, state, most_events, rng
        self.width, self.line = len(state), (len(state), 0)
        self.copying = 4.0  # the cost of starting a trial, in events, without its line
        if isinstance(system, LinkArrays):
            self.shape = (len(system.bandwidths), FIRST_TAIL)
        else:
            self.shape = (system.service_row.shape[1], FIRST_TAIL + len(system.tail_points))
            self.copying += 2 * system.most_timers * bool(system.phases.hidden.any())
            self.line = len(state) - 3 * system.line_length, system.servers
            self.width = self.line[0] + 3 * system.kept_length
        self.copying += self.line[0] / 50
        self.rows = max(2, min(MOST_FLOATS // self.width, MOST_STATES))

    def plain(self, until: float, threshold: float) -> Stage:
        """Carry the plain run on. Call it before any other stage."""
        starts, once = self.state[None].copy(), np.ones(1, dtype=int)
        return self._stage(self.system, starts, once, (-math.inf, threshold), until=until)

    def split(self, stage: Stage, thresholds: Floats, stage_events: float) -> Floats:
        """The tally of the plain `stage`, with its excursions replaced by those of the levels above."""
        total, weight, length = stage.tallies[0].copy(), 1.0, stage.inside / max(stage.found, 1)
        for reached, threshold in pairwise([*thresholds, math.inf]):
            if not stage.found:
                break
            # The number of trials is settled before they run. Stopping on their cost would bias the result.
            length = (stage.inside + PRIOR_EXCURSIONS * length) / (stage.found + PRIOR_EXCURSIONS)
            waiting = stage.entries[:, PRESENT].mean() if self.width > self.line[0] else 0.0
            trials = math.ceil(stage_events / (length + self.copying + waiting / 5))
            weight *= stage.found / trials
            copies = self._share(np.ones(len(stage.entries)), trials)
            stage = self._stage(self.system, stage.entries, copies, (reached - SLACK, threshold))
            total += weight * stage.tallies[0]
            length = stage.events / trials
        return np.asarray(total)

    def climb(self, stage: Stage, tilted: TiltedBuffer, stage_events: float) -> Floats:
        """The tally of the excursions that fill the buffer, by importance sampling; see `buffer_sampling`."""
        floor = ALL_BUSY - SLACK
        if not stage.found:
            return np.zeros(self.shape)
        starts, worth = stage.entries, tilted.first_log_worth(stage.entries)
        scale, worth = worth.max(), np.exp(worth - worth.max())
        # Half of the trials are shared evenly, so that no route to a full buffer goes unsampled.
        chances = (worth / worth.sum() + 1 / len(worth)) / 2
        starts[:, WEIGHT] = stage.found / len(starts) * worth / chances
        trials = self._affordable(tilted.queue, starts, chances, (floor, FULL), stage_events)
        stage = self._stage(
            tilted.queue, starts, self._share(chances, trials), (floor, FULL), end_on_entry=True
        )
        if not stage.found:
            return np.zeros(self.shape)
        starts = stage.entries
        weights = starts[:, WEIGHT] * np.exp(scale - tilted.log_worth(starts))
        if not (fillings := weights.mean() * stage.found / trials):
            return np.zeros(self.shape)
        trials = self._affordable(self.system, starts, weights, (floor, math.inf), stage_events)
        stage = self._stage(self.system, starts, self._share(weights, trials), (floor, math.inf))
        return np.asarray(fillings / trials * stage.tallies[0])

    def _affordable(
        self,
        system: QueueArrays | LinkArrays,
        starts: Floats,
        weights: Floats,
        band: tuple[float, float],
        events: float,
    ) -> int:
        """How many trials make about `events`, judged by a pilot whose results are thrown away."""
        size = min(self.rows, math.ceil(PILOT_SHARE * events / self.copying))
        picks = starts[self.rng.choice(len(starts), size, p=weights / weights.sum())]
        most = math.ceil(PILOT_SHARE * events)
        pilot = self._stage(
            system, picks, np.ones(size, dtype=int), band, end_on_entry=True, most_events=most
        )
        return math.ceil(events / (pilot.events / max(pilot.trials, 1) + self.copying))

    def _share(self, weights: Floats, trials: int) -> Ints:
        """Whole numbers that sum to `trials`, with means in proportion to `weights`."""
        ends = np.cumsum(weights)
        so_far: Ints = np.floor(ends / ends[-1] * trials + self.rng.random()).astype(int)
        return np.diff(so_far, prepend=0)

    def _stage(
        self,
        system: QueueArrays | LinkArrays,
        starts: Floats,
        copies: Ints,
        band: tuple[float, float],
        *,
        until: float = math.inf,
        end_on_entry: bool = False,
        most_events: float = math.inf,
    ) -> Stage:
        entries, tallies = np.empty((self.rows, self.width)), np.zeros((2, *self.shape))
        most = int(min(most_events, self.events_left))
        trials, found, inside, events = _run_stage(
            system,
            self.line,
            starts,
            copies,
            band,
            until,
            most,
            end_on_entry,
            self.state,
            entries,
            tallies,
            self.rng,
        )
        self.events_left -= events
        return Stage(trials, found, inside, events, entries[:found], tallies)
