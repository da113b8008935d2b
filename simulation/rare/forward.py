"""An experiment that starts from a plain run, and how it shares out its effort."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.simulation.rare.buffer_sampling import ALL_BUSY, TiltedBuffer
from busyhour.simulation.rare.experiment import MOST_OVERRUN, LinkArrays, QueueArrays, Reading, Scales

SPACING = 2.0  # of importance between thresholds
MOST_STAGES = 150
PLAIN_SHARE = 0.2  # of the effort, at the least
FEWEST_VISITS = 200  # of the rarest phase or batch, in all plain runs together


@dataclass(frozen=True)
class Forward:
    """A plain run, whose excursions are split, or else tilted towards a full `buffer`."""

    system: QueueArrays | LinkArrays
    first_state: Callable[[np.random.Generator], Floats]
    readings: tuple[Reading, ...]
    scales: Scales
    buffer: TiltedBuffer | None = None

    def thresholds(self) -> Floats:
        usual, target = self.scales.usual, self.scales.target
        stages = min(int((target - usual) / SPACING), MOST_STAGES)
        # Just below the target, so that a state that is exactly there counts as above.
        return np.linspace(usual, target, max(stages, 0) + 1)[1:] - 0.01

    def budget(self, effort: int) -> tuple[float, float, float]:
        """The time of warm-up, the time of the plain run after it, and the events of each later stage."""
        events, stages = effort / self.scales.event_cost, 2 if self.buffer else len(self.thresholds())
        plain = events * max(PLAIN_SHARE, 1 / (1 + stages))
        warm_up = min(self.scales.settling_time, events / self.scales.event_rate)
        return warm_up, plain / self.scales.event_rate, (events - plain) / max(stages, 1)

    def run(self, effort: int, rng: np.random.Generator) -> Floats | None:
        from busyhour.simulation.rare.splitting import Runner  # Numba is slow to import

        warm_up, length, stage_events = self.budget(effort)
        most_events = math.ceil(MOST_OVERRUN * effort / self.scales.event_cost)
        runner, thresholds = Runner(self.system, self.first_state(rng), most_events, rng), self.thresholds()
        first = ALL_BUSY if self.buffer else float(thresholds.min(initial=math.inf))
        runner.plain(warm_up, first)
        plain = runner.plain(warm_up + length, first)
        if self.buffer:
            tally = runner.climb(plain, self.buffer, stage_events)
        else:
            tally = runner.split(plain, thresholds, stage_events)
        if runner.events_left <= 0:
            return None
        return np.array([reading.pair(tally, plain.tallies) for reading in self.readings])

    def shortfalls(self, effort: int, replications: Floats) -> list[str | None]:
        warm_up, length, _ = self.budget(effort)
        visits, why = len(replications) * length * self.scales.rarest_rate, None
        if warm_up < self.scales.settling_time:
            factor = self.scales.settling_time / warm_up
            why = f"the system settles too slowly; it needs at least {factor:.2g} times the effort"
        elif visits < FEWEST_VISITS:
            why = (
                f"the rarest phase or batch comes up only about {visits:.2g} times; "
                f"it needs at least {FEWEST_VISITS / visits:.2g} times the effort"
            )
        return [why] * len(self.readings)
