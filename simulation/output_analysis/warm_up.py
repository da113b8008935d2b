"""How many arrivals a replication throws away before it measures, chosen from pilot runs."""

import functools
import math
from typing import NamedTuple

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.model.systems import Scenario
from busyhour.simulation.inputs.sampling import child
from busyhour.simulation.output_analysis.time_scales import longest_relaxation, may_be_periodic
from busyhour.simulation.output_analysis.workers import Checkpoint, Place, Workers
from busyhour.simulation.replication import Replication, starts_congested
from busyhour.simulation.spec import EngineName
from busyhour.simulation.statistic import power_sums
from busyhour.simulation.tally import Tallies

# Rules of thumb, which the calibration study tests together.
_PILOTS = 8
_BATCHES = 25
_RELAXATIONS_IN_A_PILOT = 40
_RELAXATIONS_OF_WARM_UP = 8  # leaves e⁻⁸, or 0.03%, of an exponential transient


class WarmUp(NamedTuple):
    arrivals: int
    wanted: int  # more than `arrivals` if the run is too short to afford it


def mser(series: Floats) -> int:
    """How many leading values to drop so that the mean of the rest looks most precise, at most half.

    White, "An effective truncation heuristic for bias reduction in simulation output".
    """
    return int(np.argmin([series[cut:].var() / (len(series) - cut) for cut in range(len(series) // 2 + 1)]))


def measured_relaxation(level_sums: Floats, length: float) -> float:
    """The level's autocorrelation time τ in arrivals, from its power sums (3, R) over runs of `length`.

    A run's mean has a variance of 2 τ / length times the level's own. This saturates near length / 2.
    """
    total, time, squares = level_sums.sum(axis=1)
    if not time or not level_sums[1].all():
        return 0.0
    variance = squares / time - (total / time) ** 2
    between = np.square(level_sums[0] - level_sums[1] * total / time).sum() / (len(level_sums[1]) - 1)
    return float(length * between / level_sums[1].mean() ** 2 / (2 * variance)) if variance > 1e-12 else 0.0


def _differ(earlier: Floats, later: Floats) -> bool:
    """Do two stretches (pilots, batches) differ in their means by five standard errors, pilot by pilot?"""
    differences = earlier.mean(axis=1) - later.mean(axis=1)
    return bool(
        abs(differences.mean())
        > 5 * differences.std(ddof=1) / math.sqrt(len(differences)) + 1e-6 * abs(later.mean())
    )


def _pilot(
    scenario: Scenario,
    seeds: np.random.SeedSequence,
    engine: EngineName,
    batch: int,
    congested: bool,
    checkpoint: Checkpoint,
) -> Floats:
    replication = Replication(scenario, seeds, engine)
    if congested:
        replication.congest(_BATCHES * batch)
    batches = Tallies([replication.advance(batch, checkpoint) for _ in range(_BATCHES)])
    return np.array(power_sums(batches, "level"))


def choose_warm_up(
    scenario: Scenario,
    seeds: np.random.SeedSequence,
    length: int,
    engine: EngineName,
    workers: Workers,
    place: Place,
    deadline: float,
) -> WarmUp:
    """The longer of twice MSER's cut and eight relaxation times, but no longer than the `length` that is measured.

    MSER reads the level averaged over the pilots. They have seeds of their own, so the choice cannot bias the
    run, and they are lengthened until the level stops drifting and they span forty of the relaxation times
    that they show.
    """
    described = longest_relaxation(scenario).arrivals
    span = min(length, max(500, _RELAXATIONS_IN_A_PILOT * described, length / 16))
    shown = 0.0
    while True:
        batch = math.ceil(span / _BATCHES)
        # Equal batches would break a cycle at the same points in every pilot, and that looks like a drift.
        batches = [batch + n * may_be_periodic(scenario) for n in range(_PILOTS)]
        tasks = [
            functools.partial(_pilot, scenario, child(seeds, n), engine, b, starts_congested(scenario, n))
            for n, b in enumerate(batches)
        ]
        done = dict(workers.run(tasks, place if span > 20_000 else "here", deadline))
        sums = np.stack([done[n] for n in range(_PILOTS)], axis=1)  # (3, pilots, batches)
        levels = sums[0] / np.maximum(sums[1], 1e-300)
        cut = mser(levels.mean(axis=0))
        if cut and not _differ(levels[:, :cut], levels[:, cut:]):
            cut = 0  # MSER also cuts a stretch that is unusual by chance
        drifting = _differ(levels[:, _BATCHES // 3 : -_BATCHES // 3], levels[:, -_BATCHES // 3 :])
        shown = max(shown, measured_relaxation(sums[:, :, cut:].sum(axis=2), batch * (_BATCHES - cut)))
        if span >= length or (not drifting and span >= _RELAXATIONS_IN_A_PILOT * shown):
            settled = _RELAXATIONS_OF_WARM_UP * max(described, shown)
            wanted = math.ceil(max(2 * cut * batch, settled, 2 * span * drifting))
            return WarmUp(min(wanted, length), wanted)
        span = min(length, 4 * span)
