"""Handing the rows that plain simulation cannot resolve to the rare-event estimators."""

import functools

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.model.metrics import Key
from busyhour.simulation.output_analysis.design import RARE, REPLICATIONS, seeds_for
from busyhour.simulation.output_analysis.options import RunOptions
from busyhour.simulation.output_analysis.replication_set import RareEstimate, ReplicationSet
from busyhour.simulation.output_analysis.workers import Checkpoint, Workers
from busyhour.simulation.rare.estimator import Plan, make_plans
from busyhour.simulation.statistic import time_share
from busyhour.simulation.systems import spec_of

# Budgets of time:
LEAST_EFFORT = 10_000
LEAST_ARRIVALS = LEAST_EFFORT * REPLICATIONS  # shorter runs should not wait for a compiler
_EFFORT_RATIO = 9  # to the plain run, since a rare row nearly always sets the length
# Rules of thumb: a row is rare below this probability, unless its plain interval is as narrow as this.
_RARE_BELOW, _RESOLVED_WIDTH = 1e-3, 0.05


def add_rare_rows(
    replications: ReplicationSet, seed: int, options: RunOptions, workers: Workers, deadline: float
) -> None:
    forced, scenario = options.rare == "on", replications.scenario
    if options.rare == "off" or (replications.arrivals < LEAST_ARRIVALS and not forced):
        return
    keys = [key for key in replications.row_keys() if key.about.kind == "probability"]
    keys = [key for key in keys if not key.about.is_occupancy and (forced or _unresolved(replications, key))]
    effort = max(LEAST_EFFORT, _EFFORT_RATIO * replications.arrivals // REPLICATIONS)
    plans, refused = make_plans(scenario, keys, spec_of(scenario).rare_estimators, effort)
    replications.not_rare_because.update(refused)
    found = {}
    for number, plan in enumerate(plans):
        seeds = [seeds_for(seed, replications.arrivals, RARE, number, index) for index in range(REPLICATIONS)]
        tasks = [functools.partial(_replicate, plan, own) for own in seeds]
        done = dict(workers.run(tasks, "threads", deadline))
        sums = np.array([done[index] for index in range(REPLICATIONS)])
        for column, (key, diagnostic) in enumerate(zip(plan.keys, plan.diagnostics(sums), strict=True)):
            statistic = time_share(*sums[:, column].T)
            if statistic.sums[0].sum() > 0 and (not diagnostic or replications.interval(key, 0.95).sparse):
                found[key] = RareEstimate(plan.technique, statistic, diagnostic)
            else:
                replications.not_rare_because[key] = diagnostic or "it never reached the event"
    replications.rare.update(found)


def _unresolved(replications: ReplicationSet, key: Key) -> bool:
    """Judged by fixed bounds, not the run's options, so that seed and length alone repeat a run."""
    plain = replications.interval(key, 0.95)
    return not plain.estimate >= _RARE_BELOW and (plain.sparse or plain.width > _RESOLVED_WIDTH)


def _replicate(plan: Plan, seeds: np.random.SeedSequence, stop: Checkpoint) -> Floats:
    stop()
    return plan.replicate(seeds)
