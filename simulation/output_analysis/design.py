"""The design of a run: each replication's seeds, start, warm-up and batches, and the controls that it records."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from busyhour.model.systems import Scenario
from busyhour.simulation.controls.axes import axes_from
from busyhour.simulation.controls.recorder import Observer, Recorder, Surveyor, has_controls
from busyhour.simulation.inputs.sampling import child, generator
from busyhour.simulation.output_analysis.time_scales import may_be_periodic
from busyhour.simulation.output_analysis.workers import Checkpoint
from busyhour.simulation.replication import Replication, starts_congested
from busyhour.simulation.spec import EngineName
from busyhour.simulation.systems import events_per_arrival
from busyhour.simulation.tally import Tally

REPLICATIONS = 32  # enough for Student's t to be near the normal, and few enough to keep each one long
PILOT, MAIN, RARE, STAGGER, WHOLE, SURVEY = range(6)  # what a branch of the seed is for

# Rules of thumb for control variates, which the calibration study tests together.
_FEWEST_BATCHES, _MOST_BATCHES = 4, 32  # in a replication
_SHORTEST_CONTROLLED, _EVENTS_IN_A_BATCH = 1000, 8000
_BATCHES_TO_A_REGRESSOR = 4
_LONGER_WARM_UP = 8  # times; but at most a sixteenth of the length
_LONGEST_SURVEY, MOST_SUMS = 10**6, 2 * 10**7  # budgets of time and memory


def seeds_for(seed: int, arrivals: int, *purpose: int) -> np.random.SeedSequence:
    """Runs of different lengths share no numbers, so a short one cannot bias the long one that it plans."""
    return child(np.random.SeedSequence(seed), arrivals, *purpose)


class Schedule(NamedTuple):
    """One replication."""

    seeds: np.random.SeedSequence
    warm_up: int
    length: int
    congested: bool = False
    batches: int = 1
    observer: Callable[[Scenario], Observer] | None = None

    def run(self, scenario: Scenario, engine: EngineName, stop: Checkpoint) -> list[Tally]:
        """A tally for each batch."""
        observer = self.observer(scenario) if self.observer else None
        replication = Replication(scenario, self.seeds, engine, observer=observer)
        if self.congested:
            replication.congest(self.length)
        replication.advance(self.warm_up, stop)
        return [replication.advance((self.length + n) // self.batches, stop) for n in range(self.batches)]


def plain_schedules(scenario: Scenario, arrivals: int, seed: int, warm_up: int) -> list[Schedule]:
    starts, lengths = [warm_up] * REPLICATIONS, [(arrivals + n) // REPLICATIONS for n in range(REPLICATIONS)]
    if may_be_periodic(scenario):
        starts, lengths = _staggered(starts, lengths, seeds_for(seed, arrivals, STAGGER))
    return [
        Schedule(seeds_for(seed, arrivals, MAIN, n), start, length, starts_congested(scenario, n))
        for n, (start, length) in enumerate(zip(starts, lengths, strict=True))
    ]


def _staggered(
    starts: list[int], lengths: list[int], seeds: np.random.SeedSequence
) -> tuple[list[int], list[int]]:
    """Random starts and ends, of the same total length.

    Replications that all begin and end at the same point of a cycle share the error of its broken parts, and so
    hide it. Staggered, they scatter around the truth.
    """
    rng, reach = generator(seeds), lengths[0] // 4
    delays = rng.integers(0, reach + 1, len(starts))
    changes = rng.integers(0, reach + 1, len(lengths) // 2)
    return (starts + delays).tolist(), (lengths + np.concatenate([changes, -changes])).tolist()


def controlled_schedules(
    scenario: Scenario, arrivals: int, seed: int, warm_up: int, engine: EngineName, stop: Checkpoint
) -> list[Schedule] | None:
    """The same replications, in batches that record control variates. None where the run can have none."""
    length = arrivals // REPLICATIONS
    if (
        not has_controls(scenario)
        or may_be_periodic(scenario)
        or length < max(_SHORTEST_CONTROLLED, 2 * warm_up)
    ):
        return None
    survey = Schedule(
        seeds_for(seed, arrivals, SURVEY), warm_up, min(length, _LONGEST_SURVEY), observer=Surveyor
    )
    (seen,) = survey.run(scenario, engine, stop)
    shortest = max(_EVENTS_IN_A_BATCH / events_per_arrival(scenario), warm_up)
    room = MOST_SUMS // REPLICATIONS // sum(len(span.sums) for span in seen.spans.values())
    batches = min(max(_FEWEST_BATCHES, int(length / shortest)), _MOST_BATCHES, room)
    if batches < _FEWEST_BATCHES:
        return None
    axes = axes_from(seen, REPLICATIONS * batches // _BATCHES_TO_A_REGRESSOR, scenario.top_level)
    # A narrow interval would show a start that the pilots, who can be far out, took for forgotten.
    longer = max(warm_up, min(_LONGER_WARM_UP * warm_up, length // 16))
    recorder = functools.partial(Recorder, axes=axes)
    return [
        each._replace(batches=batches, observer=recorder)
        for each in plain_schedules(scenario, arrivals, seed, longer)
    ]
