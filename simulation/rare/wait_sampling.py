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
from busyhour.simulation.rare import long_waits
from busyhour.simulation.rare.capped_tilts import needs_stand_in
from busyhour.simulation.rare.experiment import MOST_OVERRUN, Experiment, PastArrays
from busyhour.simulation.rare.past import looking_back, past_arrays, readings_of, too_few_hits
from busyhour.simulation.rare.queue_parts import QueueParts
from busyhour.simulation.rare.twisting import balanced_twists

STEP_COST = 0.25  # in plain arrivals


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
        totals, points = replications[:, :, 0].sum(axis=0), self.past.tail_points
        return [
            too_few_hits(self.past, points[at], total)
            for (_, at), total in zip(self.readings, totals, strict=True)
        ]


def prepare(parts: QueueParts, keys: Sequence[Key]) -> Experiment | None:
    """The experiment for these waiting tails, or None where it does not apply."""
    if not (found := looking_back(parts)):
        return None
    sources, durations = found
    points = sorted({key.at or 0.0 for key in keys})
    readings = readings_of(parts, keys, points)
    if needs_stand_in(parts.services[0]).any():
        return long_waits.prepare(sources, durations, points, readings)
    if not (twists := balanced_twists(sources, [whole.repeated() for whole in durations], 1)):
        return None
    return Backward(past_arrays(sources, durations, *twists, points), readings)
