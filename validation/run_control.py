"""How long to simulate: fresh runs of growing length, until one is precise enough or time is up.

Only the last run is reported. The earlier ones just plan its length, which keeps the stopping rule from
favouring intervals that happen to look narrow, and lets its seed and length repeat it exactly.
"""

import math
import time
from dataclasses import dataclass, field

from busyhour.model.errors import InputError
from busyhour.model.metrics import Key
from busyhour.model.scenario import Scenario, traces_of
from busyhour.simulation.memory import events_per_arrival
from busyhour.validation import rare_rows
from busyhour.validation.options import Options
from busyhour.validation.replay import replay
from busyhour.validation.stage import Estimate, Stage, StageInterrupted, choose_engine, run_stage
from busyhour.validation.workers import OutOfTimeError, Workers

_FIRST_EVENTS = 64_000
_MOST_EVENTS_PER_ARRIVAL = 100_000
_PREVIEWS = (10**7, 10**9)  # what Ctrl-C has to show
_MARGIN = 1.6  # over the length that should just do, since that is itself an estimate
_MOST_GROWTH = 20
_HOPELESS = 1e9  # arrivals a second, beyond any machine
_SMALLEST_OCCUPANCY = 0.01


@dataclass
class Run:
    stage: Stage
    seed: int
    notes: list[str] = field(default_factory=list)
    interrupted: bool = False
    replayed: bool = False

    def to_dict(self) -> dict[str, object]:
        stage = self.stage
        return {
            "seed": self.seed,
            "arrivals": stage.arrivals,
            "replications": stage.tallies.replications,
            "warm_up": stage.warm_up.arrivals,
            "engine": stage.engine,
            "events_checked": stage.events_checked,
            "replayed": self.replayed,
            "interrupted": self.interrupted,
        }


def arrivals_needed(stage: Stage, estimate: Estimate, width: float) -> float:
    """About how long a run would give this row a trusted interval of that relative half-width."""
    found, doubt = estimate.interval, estimate.doubt
    for_width = stage.arrivals * max((found.width / width) ** 2, 4.0 * found.sparse)
    return max(for_width, doubt.arrivals_needed if doubt else 0.0)


def run_simulation(scenario: Scenario, options: Options) -> Run:
    if (events := events_per_arrival(scenario)) > _MOST_EVENTS_PER_ARRIVAL:
        limit = f"{_MOST_EVENTS_PER_ARRIVAL:,}"
        raise InputError(
            f"each arrival brings about {events:.2g} events, above the simulator's limit of {limit}"
        )
    seed = options.seed_or_fresh()
    if traces_of(scenario):
        stage, notes = replay(scenario, seed, options)
        return Run(stage, seed, notes, replayed=True)
    with Workers(options.jobs, options.scheduler) as workers:
        return _Stages(scenario, seed, options, workers).run()


def _sets_the_pace(key: Key, estimate: Estimate) -> bool:
    """A distribution always has levels too unlikely to resolve, so those do not hold a run up."""
    if key.metric.endswith("occupancy"):
        return estimate.interval.estimate >= _SMALLEST_OCCUPANCY
    return not ("conditional" in key.metric or "partial" in key.metric)


def _two_digits(arrivals: float) -> int:
    return int(float(f"{arrivals:.1e}"))


class _Stages:
    def __init__(self, scenario: Scenario, seed: int, options: Options, workers: Workers) -> None:
        self.scenario, self.seed, self.options, self.workers = scenario, seed, options, workers
        self.latest: Stage | None = None
        self.end = time.monotonic() + options.max_seconds

    def run(self) -> Run:
        try:
            if self.options.arrivals:
                for preview in _PREVIEWS:  # a replication of a very long run is too long to wait for
                    if self.options.arrivals > 100 * preview:
                        self._stage(preview, math.inf)
                return Run(self._stage(self.options.arrivals, math.inf)[0], self.seed)
            return self._until_precise()
        except KeyboardInterrupt as interrupt:
            partial = interrupt.stage if isinstance(interrupt, StageInterrupted) else None
            stages = [stage for stage in (self.latest, partial) if stage]
            if not stages:
                raise KeyboardInterrupt from None
            note = "Interrupted: these are the results so far, and the seed may not repeat them."
            return Run(max(stages, key=lambda stage: stage.arrivals), self.seed, [note], interrupted=True)

    def _stage(self, arrivals: int, deadline: float) -> tuple[Stage, float]:
        """A finished run, and the seconds that it would take again."""
        activity, before = f"simulating {arrivals:,} arrivals", self.workers.steady_seconds
        self.options.progress(0.0, activity)
        shared = self.seed, self.options, self.workers, deadline
        stage = run_stage(
            self.scenario, arrivals, *shared, lambda done: self.options.progress(done, activity)
        )
        self.latest = self.latest or stage
        rare_rows.add_rare_rows(stage, *shared)
        self.latest = stage
        return stage, max(self.workers.steady_seconds - before, 1e-3)

    def _until_precise(self) -> Run:
        first = _two_digits(max(320, _FIRST_EVENTS / events_per_arrival(self.scenario)))
        (stage, seconds), planned = self._stage(first, math.inf), False
        while True:
            pace = stage.arrivals / seconds
            left = max(0.0, self.end - time.monotonic())
            needed = self._needed(stage)
            precise = needed <= stage.arrivals
            if precise and planned:  # one that was not planned to suffice may only look precise
                return Run(stage, self.seed)
            length = self._next_length(stage, needed, 0.85 * pace * left)
            # A short run is not cut off: its time goes on compiling, which would be thrown away with it.
            deadline = math.inf if length / pace < 2 else self.end + 0.2 * self.options.max_seconds
            try:
                if length < 1.3 * stage.arrivals or not left:
                    raise OutOfTimeError
                (stage, seconds), planned = self._stage(length, deadline), length >= 0.9 * _MARGIN * needed
            except OutOfTimeError:
                note = (
                    f"Time was up ({self.options.max_seconds:g} s) before every row was settled to "
                    f"±{100 * self.options.precision:g}%; --max-seconds (`max_seconds`) allows more."
                )
                return Run(stage, self.seed, [] if precise else [note])

    def _needed(self, stage: Stage) -> float:
        """For the slowest row. A doubt that no affordable run can lift is no reason to keep the user waiting."""
        needs = [0.0]
        for key in stage.row_keys():
            estimate = stage.estimate(key, self.options.confidence)
            if estimate.doubt and estimate.doubt.arrivals_needed > _HOPELESS * self.options.max_seconds:
                estimate = estimate._replace(doubt=None)
            if _sets_the_pace(key, estimate):
                needs.append(arrivals_needed(stage, estimate, self.options.precision))
        return max(needs)

    def _next_length(self, stage: Stage, needed: float, affordable: float) -> int:
        """A long way is gone in steps, since a short run says little about the width or speed of a long one."""
        wanted = max(_MARGIN * needed, 2 * stage.arrivals)
        step = _MOST_GROWTH * stage.arrivals
        length = wanted if wanted < 3 * step else step
        if stage.engine != choose_engine(self.scenario, int(length), self.options):
            return _two_digits(length)  # the compiled engine makes up for that much
        if length < wanted and affordable < 6 * length:
            length = wanted  # no time for two more runs
        return _two_digits(min(length, affordable))
