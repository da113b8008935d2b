"""Importance sampling for the waiting tails of one server with no limit on its line.

A customer waits more than x just if, looking back from its arrival, the work that came in some stretch of the
past exceeds that stretch by more than x. So the sources are run backwards from their steady state, under the
tilt θ that makes the excess grow, until it passes x. The likelihood ratio is then exp(-θ · excess) times the
sources' r at the start over their r at the end. Samples are independent, and there is no warm-up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.model.metrics import Key
from busyhour.simulation.rare.clocks import phase_table
from busyhour.simulation.rare.experiment import CONSTANT, MOST_OVERRUN, PastArrays
from busyhour.simulation.rare.queue_parts import QueueParts, service_duration
from busyhour.simulation.rare.twisting import balanced_twists, is_simple

STEP_COST = 0.25  # in plain arrivals
FEWEST_HITS = 300


@dataclass(frozen=True)
class Backward:
    past: PastArrays
    readings: tuple[tuple[int | None, int], ...]  # a stream, or all of them, and a tail point

    def run(self, effort: int, rng: np.random.Generator) -> Floats | None:
        """The number of samples depends on their cost, which by Wald's identity leaves the ratio fair."""
        from busyhour.simulation.rare.wait_walk import sample_tails  # Numba is slow to import

        sums = np.zeros((len(self.past.shares), len(self.past.tail_points)))
        scratch = np.zeros(len(sums), dtype=int), np.zeros(len(sums))
        steps = math.ceil(effort / STEP_COST)
        if not (samples := sample_tails(self.past, steps, MOST_OVERRUN * steps, sums, *scratch, rng)):
            return None
        together = self.past.shares @ sums
        return np.array([((together if s is None else sums[s])[at], samples) for s, at in self.readings])

    def shortfalls(self, effort: int, replications: Floats) -> list[str | None]:
        """A route to the event that keeps to one phase weighs about exp(-θx). It must not be easy to miss."""
        points = self.past.tail_points[[at for _, at in self.readings]]
        hits = replications[:, :, 0].sum(axis=0) * np.exp(np.minimum(self.past.tilt * points, 700))
        return [
            f"the samples are worth only {count:.2g} hits, of the {FEWEST_HITS} needed"
            if 0 < count < FEWEST_HITS
            else None
            for count in hits
        ]


def prepare(parts: QueueParts, keys: Sequence[Key]) -> Backward | None:
    """The experiment for these waiting tails, or None where splitting must serve."""
    system, count = parts.system, len(parts.sources)
    if system.server_count > 1 or system.capacity < math.inf or system.thresholds or any(system.accesses()):
        return None
    if max(parts.copies) > 1 or (count > 1 and not all(map(is_simple, parts.sources))):
        return None
    sources = [clock.reversed() for clock in parts.sources]
    durations = [service_duration(system.service_tiers(stream)[0]) for stream in range(count)]
    if not (twists := balanced_twists(sources, [whole.repeated() for whole in durations], 1)):
        return None
    arriving, serving = twists
    firsts = np.cumsum([0, *(len(twist.values) for twist in (*arriving, *serving))])
    starts = [
        (int(first), whole.initial * np.exp(twist.values + twist.gain))
        for first, whole, twist in zip(firsts[count:], durations, serving, strict=False)
    ]

    openings, opening_values = np.zeros((2, 2, count, firsts[count]))
    for stream, (clock, twist) in enumerate(zip(sources, arriving, strict=True)):
        own = slice(firsts[stream], firsts[stream + 1])
        # A constant phase that is under way has a uniform time left, which is not tilted.
        found = twist.values - twist.tilt * clock.means * (clock.kinds == CONSTANT)
        for row, (chances, values) in enumerate(
            [(clock.time_shares(), found), (clock.after_tick(), twist.values)]
        ):
            tilted = chances * np.exp(twist.values)
            # Half untilted, so that a quiet phase's part in a short wait is seen too.
            used = openings[row, stream, own] = (chances + tilted / tilted.sum()) / 2
            ratios = np.divide(chances, used, out=np.ones(len(used)), where=used > 0)
            opening_values[row, stream, own] = values + np.log(ratios)
    points = sorted({key.at or 0.0 for key in keys})
    past = PastArrays(
        phases=phase_table([twist.clock for twist in arriving], [twist.clock for twist in serving], starts),
        tilt=serving[0].tilt,
        decays=np.array([-twist.tilt for twist in arriving]),
        values=np.concatenate([twist.values for twist in arriving]),
        openings=openings,
        opening_values=opening_values,
        shares=parts.rates / parts.rates.sum(),
        tail_points=np.array(points, dtype=float),
    )
    streams = [None if key.stream is None else system.stream_names.index(key.stream) for key in keys]
    return Backward(past, tuple(zip(streams, (points.index(key.at or 0.0) for key in keys), strict=True)))
