"""Rare-event estimates of rows: what can be estimated, plans, replications, and when to doubt them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.model.link import Link
from busyhour.model.metrics import Key
from busyhour.model.overflow import Overflow
from busyhour.model.scenario import Scenario
from busyhour.simulation.rare import link_setup, queue_setup
from busyhour.simulation.rare.experiment import FIRST_TAIL, LinkArrays, QueueArrays, Reading, Scales

SPACING = 1.5  # of importance between thresholds
MOST_STAGES = 150
PLAIN_SHARE = 0.2  # of the effort, at the least, for the plain run that feeds the first stage
MOST_OVERRUN = 20  # times its effort, at which a replication is given up
FEWEST_VISITS = 200  # of the rarest phase, in all plain runs together
WIDEST_SPREAD = 1.0  # coefficient of variation between replications


@dataclass(frozen=True)
class Plan:
    """One experiment, which estimates all of `keys`."""

    keys: tuple[Key, ...]
    system: QueueArrays | LinkArrays
    start: Floats  # an empty link's state, or the mean clocks in each phase of a queue's sources
    readings: tuple[Reading, ...]
    scales: Scales
    effort: int
    technique: str = "splitting"

    @property
    def thresholds(self) -> Floats:
        usual, target = self.scales.usual, self.scales.target
        stages = min(int((target - usual) / SPACING), MOST_STAGES)
        return np.linspace(usual, target, max(stages, 0) + 1)[1:] - 0.01

    def budget(self, effort: int) -> tuple[float, float, float]:
        """The time of warm-up, the time of the plain run after it, and the events of each later stage."""
        events, stages = effort / self.scales.event_cost, len(self.thresholds)
        plain = events * max(PLAIN_SHARE, 1 / (1 + stages))
        warm_up = min(self.scales.settling_time, events / self.scales.event_rate)
        return warm_up, plain / self.scales.event_rate, (events - plain) / max(stages, 1)


def obstacle(scenario: Scenario, key: Key) -> str | None:
    """Why this row has no rare-event estimate, or None if it has one."""
    if isinstance(scenario, Overflow):
        return "splitting covers queues, links and multiplexers; describe these trunks as a queue"
    covered = link_setup.COLUMNS if isinstance(scenario, Link) else queue_setup.COLUMNS
    if key.metric not in covered:
        return f"splitting estimates only {', '.join(covered)}"
    if isinstance(scenario, Link):
        return link_setup.obstacle(scenario)
    return queue_setup.QueueParts(scenario).obstacle(key)


def plan(scenario: Scenario, keys: Sequence[Key], seeds: np.random.SeedSequence, effort: int) -> list[Plan]:
    """Experiments for `keys`, which have no obstacle. They follow from the model, so `seeds` is not drawn on."""
    groups: dict[str, list[Key]] = {}
    for key in keys:
        if why := obstacle(scenario, key):
            raise ValueError(f"{key} cannot be estimated: {why}")
        groups.setdefault("congestion" if key.metric.endswith("congestion") else key.metric, []).append(key)
    plans = []
    for group in groups.values():
        assert not isinstance(scenario, Overflow)
        system, start, readings, scales = (
            link_setup.prepare(scenario, group)
            if isinstance(scenario, Link)
            else queue_setup.prepare(scenario, group)
        )
        plans.append(Plan(tuple(group), system, start, tuple(readings), scales, effort))
    return plans


def replicate(plan: Plan, seeds: np.random.SeedSequence, effort: int) -> Floats:
    """One independent replication: a numerator and a denominator (keys, 2); all 0 if it was given up."""
    from busyhour.simulation.rare.splitting import split  # Numba is slow to import

    rng, system = np.random.default_rng(seeds), plan.system
    if isinstance(system, LinkArrays):
        state, shape = plan.start.copy(), (len(system.bandwidths), FIRST_TAIL)
    else:
        state = queue_setup.first_state(system, plan.start, rng)
        shape = (system.service_row.shape[1], FIRST_TAIL + len(system.tail_points))
    warm_up, run, stage_events = plan.budget(effort)
    most_events = math.ceil(MOST_OVERRUN * effort / plan.scales.event_cost)
    tallies = split(
        system, state, plan.thresholds, (warm_up, warm_up + run), stage_events, most_events, shape, rng
    )
    if tallies is None:
        return np.zeros((len(plan.keys), 2))
    by_splitting, plain = tallies
    pairs = []
    for numerator, denominator, stream in plan.readings:
        rows = slice(None) if stream is None else slice(stream, stream + 1)
        pairs.append((by_splitting[rows, numerator].sum(), plain[rows, denominator].sum()))
    return np.array(pairs)


def doubt(plan: Plan, replications: Floats) -> list[str | None]:
    """For each key, why the estimate from `replications` (n, keys, 2) should not be trusted, or None."""
    common = _too_short(plan, len(replications))
    if not common and (replications[:, :, 1] == 0).all(axis=1).any():
        common = "a replication was too short to finish, or to see an arrival"
    return [common or _too_uneven(pairs) for pairs in replications.transpose(1, 0, 2)]


def _too_short(plan: Plan, count: int) -> str | None:
    warm_up, run, _ = plan.budget(plan.effort)
    if warm_up < plan.scales.settling_time:
        factor = plan.scales.settling_time / warm_up
        return f"the system settles too slowly for this effort; it needs about {factor:.2g} times as much"
    if (visits := count * run * plan.scales.rarest_rate) < FEWEST_VISITS:
        return (
            f"the rarest phase or batch comes up only about {visits:.2g} times; "
            f"it needs about {FEWEST_VISITS / visits:.2g} times the effort"
        )
    return None


def _too_uneven(pairs: Floats) -> str | None:
    numerators, denominators = pairs.T
    if not numerators.any():
        return "splitting never reached the event"
    residuals = numerators / numerators.mean() - denominators / denominators.mean()
    if residuals.std(ddof=1) > WIDEST_SPREAD:
        return "a few replications dominate the estimate"
    return None
