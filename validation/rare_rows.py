"""Handing the rows that plain simulation cannot resolve to the rare-event estimators."""

import functools

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.model.metrics import Key
from busyhour.simulation.rare import estimator
from busyhour.simulation.statistic import Statistic, time_share
from busyhour.validation.options import Options
from busyhour.validation.stage import RARE, REPLICATIONS, RareEstimate, Stage, stage_seeds
from busyhour.validation.workers import Checkpoint, Workers

LEAST_EFFORT = 10_000
LEAST_ARRIVALS = LEAST_EFFORT * REPLICATIONS  # shorter runs should not wait for a compiler

_EFFORT_RATIO = 3  # to the plain run, since a rare row nearly always sets the length
_RARE_BELOW = 1e-3
_RESOLVED_WIDTH = 0.05
_METRICS = ("time_congestion", "call_congestion", "burst_blocking", "wait_probability", "wait_tail")


def _unresolved(stage: Stage, key: Key) -> bool:
    """Judged by fixed bounds, not the run's options, so that seed and length alone repeat a run."""
    plain = stage.interval(key, 0.95)
    return not plain.estimate >= _RARE_BELOW and (plain.sparse or plain.width > _RESOLVED_WIDTH)


def _replicate(plan: estimator.Plan, seeds: np.random.SeedSequence, stop: Checkpoint) -> Floats:
    stop()
    return estimator.replicate(plan, seeds)


def add_rare_rows(stage: Stage, seed: int, options: Options, workers: Workers, deadline: float) -> None:
    forced = options.rare == "on"
    if options.rare == "off" or (stage.arrivals < LEAST_ARRIVALS and not forced):
        return
    keys = [key for key in stage.row_keys() if key.metric in _METRICS and (forced or _unresolved(stage, key))]
    obstacles = {key: why for key in keys if (why := estimator.obstacle(stage.scenario, key))}
    stage.not_rare_because.update(obstacles)
    if not (keys := [key for key in keys if key not in obstacles]):
        return
    effort = max(LEAST_EFFORT, _EFFORT_RATIO * stage.arrivals // REPLICATIONS)
    found = {}
    plans = estimator.plan(stage.scenario, keys, effort)
    for number, plan in enumerate(plans):
        seeds = [stage_seeds(seed, stage.arrivals, RARE, number, index) for index in range(REPLICATIONS)]
        tasks = [functools.partial(_replicate, plan, own) for own in seeds]
        done = dict(workers.run(tasks, "threads", deadline))
        sums = np.array([done[index] for index in range(REPLICATIONS)])
        for column, (key, doubt) in enumerate(zip(plan.keys, estimator.doubt(plan, sums), strict=True)):
            statistic: Statistic = time_share(*sums[:, column].T)
            if statistic.sums[0].any() and (not doubt or stage.interval(key, 0.95).sparse):
                found[key] = RareEstimate(plan.technique, statistic, doubt)
            else:
                stage.not_rare_because[key] = doubt or "it never reached the event"
    stage.rare.update(found)
