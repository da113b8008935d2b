"""What a finished set of replications estimates, by which estimator, and whether that can be trusted."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from busyhour.model.metrics import Key
from busyhour.model.systems import Scenario
from busyhour.simulation.controls.regression import Controlled
from busyhour.simulation.output_analysis import diagnostics, long_services
from busyhour.simulation.output_analysis.diagnostics import Diagnostic
from busyhour.simulation.output_analysis.intervals import Interval, interval
from busyhour.simulation.output_analysis.time_scales import Relaxation, longest_relaxation, may_be_periodic
from busyhour.simulation.output_analysis.warm_up import WarmUp, measured_relaxation
from busyhour.simulation.replication import collector_for
from busyhour.simulation.spec import EngineName
from busyhour.simulation.statistic import Quantile, Statistic, power_sums
from busyhour.simulation.tally import Tallies

CONTROLLED = "control_variates"
_WIDEST_CONTROLLED = 0.3  # a rule of thumb: a wider plain interval rests on too few events to regress on
_ONE_LONG_QUEUE = 2.0  # chosen on M/M/n queues in which a few hundred calls wait


class RareEstimate(NamedTuple):
    technique: str
    statistic: Statistic
    diagnostic: str | None


class Estimate(NamedTuple):
    """A row of the simulation."""

    interval: Interval
    estimator: str
    diagnostic: Diagnostic | None
    plain: Interval  # the same, unless another estimator gave the row


@dataclass
class ReplicationSet:
    scenario: Scenario
    arrivals: int
    tallies: Tallies
    warm_up: WarmUp
    engine: EngineName
    events_checked: int = 0
    congested: Sequence[bool] = ()  # by replication: did it start so?
    controlled: Controlled | None = None  # the same sums, less what control variates explain
    rare: dict[Key, RareEstimate] = field(default_factory=dict)
    not_rare_because: dict[Key, str] = field(default_factory=dict)
    _sharper: dict[Key, Statistic | Quantile | None] = field(default_factory=dict)

    @functools.cached_property
    def _measured_relaxation(self) -> Relaxation:
        sums = np.array(power_sums(self.tallies, "level"))
        length = self.arrivals / self.tallies.count
        return Relaxation(measured_relaxation(sums, length), "its occupancy drifts slowly")

    @functools.cached_property
    def _silent_streams(self) -> set[str]:
        rates = zip(self.scenario.stream_names, self.scenario.stream_rates(), strict=True)
        return {name for name, rate in rates if not rate}

    def row_keys(self, highest: int = 0) -> list[Key]:
        """Where occupancy has no limit, its rows run to `highest`, or else to the highest level reached."""
        return self.scenario.keys_wanted(highest or int(self.tallies.histogram("level")[0][-1]))

    def interval(self, key: Key, confidence: float) -> Interval:
        return self._interval_by(*self._best(key), key, confidence)

    def _interval_by(
        self, estimator: str, statistic: Statistic | Quantile, key: Key, confidence: float
    ) -> Interval:
        found = self._interval(statistic, key, confidence)
        if estimator == CONTROLLED and key.about.kind == "deviation":
            return _allowing_for_long_queues(found, self._interval(self._plain(key), key, confidence))
        return found

    def estimate(self, key: Key, confidence: float) -> Estimate:
        (estimator, statistic), rare = self._best(key), self.rare.get(key)
        plain = self._interval(self._plain(key), key, confidence)
        found = plain if estimator == "plain" else self._interval_by(estimator, statistic, key, confidence)
        if math.isnan(found.estimate) and key.stream in self._silent_streams:
            return Estimate(found, estimator, diagnostics.NO_ARRIVALS, plain)
        if rare and estimator == rare.technique:
            own = Diagnostic(rare.diagnostic, 4.0 * self.arrivals) if rare.diagnostic else None
            diagnostic = _worst(self._of_any_run(key, found), own)
        else:
            diagnostic = (rare and self._conflict(key)) or self._of_plain_run(key, found)
        return Estimate(found, estimator, diagnostic or self._controls_conflict, plain)

    def _best(self, key: Key) -> tuple[str, Statistic | Quantile]:
        """A sharper estimator and its statistic, where there is one that the plain run does not contradict."""
        if key in self.rare:
            if not self._conflict(key):
                return self.rare[key].technique, self.rare[key].statistic
        elif not self._controls_conflict and (sharper := self._with_controls(key)):
            return CONTROLLED, sharper
        return "plain", self._plain(key)

    def _with_controls(self, key: Key) -> Statistic | Quantile | None:
        """For a row whose intervals stand, and rest on enough events. The run's options play no part."""
        if not self.controlled:
            return None
        if key not in self._sharper:
            sharper = collector_for(self.scenario).statistic(self.controlled.for_row(key), key)
            usable = self._stands(self._plain(key), key) and self._stands(sharper, key)
            usable = usable and not long_services.may_be_missed(self.scenario, self.arrivals, key)
            self._sharper[key] = sharper if usable else None
        return self._sharper[key]

    def _stands(self, statistic: Statistic | Quantile, key: Key) -> bool:
        found = self._interval(statistic, key, 0.95)
        ceiling = statistic.ceiling if isinstance(statistic, Statistic) else math.inf
        inside = found.low > 0 and found.high < ceiling and found.width < _WIDEST_CONTROLLED
        return inside and not found.sparse and not self._of_plain_run(key, found)

    @functools.cached_property
    def _controls_conflict(self) -> Diagnostic | None:
        """A fault in the simulator can give the controls a mean, and so be regressed away. The plain run keeps it.

        One such row puts all in doubt.
        """
        rows = {key: found for key in self.row_keys() if (found := self._with_controls(key))}
        confidence = 1 - diagnostics.FALSE_CONTROL_CONFLICTS / max(len(rows), 1)
        for key, sharper in rows.items():
            if diagnostics.lie_apart(
                *(self._interval(s, key, confidence) for s in (self._plain(key), sharper))
            ):
                return diagnostics.CONTROLS_CONFLICT
        return None

    def _plain(self, key: Key) -> Statistic | Quantile:
        return collector_for(self.scenario).statistic(self.tallies, key)

    def _interval(self, statistic: Statistic | Quantile, key: Key, confidence: float) -> Interval:
        # Events come in clusters, so a run has one opportunity to see them in each relaxation time.
        trials = self.arrivals / max(self._measured_relaxation, longest_relaxation(self.scenario)).arrivals
        found = interval(statistic, confidence, trials, may_be_periodic(self.scenario))
        if found.estimate == 0 and self.scenario.rules_out(key):
            return Interval(0.0, 0.0, 0.0)
        if self.has_both_starts and self._unsettled and isinstance(statistic, Statistic):
            each = found, *self._by_start(statistic, confidence)
            found = found._replace(low=min(one.low for one in each), high=max(one.high for one in each))
        return long_services.widened(found, self.scenario, self.arrivals, key, confidence)

    def by_start(self, key: Key, confidence: float) -> list[Interval]:
        """From the replications that started empty, and from those that started congested."""
        statistic = self._plain(key)
        assert isinstance(statistic, Statistic)
        return self._by_start(statistic, confidence)

    def _by_start(self, statistic: Statistic, confidence: float) -> list[Interval]:
        congested = np.array(self.congested)
        trials = self.arrivals / longest_relaxation(self.scenario).arrivals
        halves = (replace(statistic, sums=statistic.sums[:, half]) for half in (~congested, congested))
        return [interval(half, confidence, trials / 2, may_be_periodic(self.scenario)) for half in halves]

    @property
    def has_both_starts(self) -> bool:
        return 2 <= sum(self.congested) <= self.tallies.count - 2

    @functools.cached_property
    def remembers_its_start(self) -> bool:
        """Do the two kinds of replication differ, in their loss or their level, long after a transient would end?"""
        short = diagnostics.short_run(self.arrivals, self.tallies.count, longest_relaxation(self.scenario))
        if short or not self.has_both_starts:
            return False
        loss = self._plain(Key("call_congestion"))
        assert isinstance(loss, Statistic)
        ratios = (np.divide(*sums) for sums in (loss.sums, power_sums(self.tallies, "level")[:2]))
        return any(diagnostics.halves_differ(values, np.array(self.congested)) for values in ratios)

    def _conflict(self, key: Key) -> Diagnostic | None:
        """A rare-event estimator is code of its own, which no SimPy model checks. The plain run does."""
        rare, statistic, confidence = self.rare[key], self._plain(key), 1 - diagnostics.FALSE_CONFLICTS
        if rare.diagnostic or not isinstance(statistic, Statistic):
            return None
        own, plain = (self._interval(each, key, confidence) for each in (rare.statistic, statistic))
        stands = not self._of_plain_run(key, plain)
        if diagnostics.too_many_events(statistic, own.high) or (stands and diagnostics.lie_apart(plain, own)):
            reason = f"{rare.technique} gives {own.estimate:.3g}, which conflicts with the plain run"
            return Diagnostic(f"{reason}; please report this scenario and seed", math.inf)
        return None

    def _of_any_run(self, key: Key, found: Interval) -> Diagnostic | None:
        return _worst(
            diagnostics.missed_phase(self.scenario, self.arrivals, found, key.about.kind == "probability"),
            diagnostics.short_run(self.arrivals, self.tallies.count, longest_relaxation(self.scenario)),
        )

    def _of_plain_run(self, key: Key, found: Interval) -> Diagnostic | None:
        return _worst(
            self._of_any_run(key, found),
            self._unsettled,
            long_services.too_few(self.scenario, self.arrivals, key),
            diagnostics.coarse_clock(self.scenario, float(self.tallies.whole("level").max()), found),
        )

    @functools.cached_property
    def _unsettled(self) -> Diagnostic | None:
        count, warm_up = self.tallies.count, self.warm_up
        cut_short = Diagnostic("the run is short beside the system's warm-up", 2.0 * warm_up.wanted * count)
        return (
            diagnostics.infinite_variance(self.scenario)
            or (diagnostics.TWO_STATES if self.remembers_its_start else None)
            or diagnostics.short_run(self.arrivals, count, self._measured_relaxation)
            or (cut_short if warm_up.wanted > warm_up.arrivals else None)
        )


def _allowing_for_long_queues(controlled: Interval, plain: Interval) -> Interval:
    """Where few wait, one long queue can move the deviation, and no control makes up for a run that had none.

    A run of K queues has a plain half-width h of order 1 / √K, so the share of one is of order h².
    """
    upper_half, plain_half = (math.log(each.high / each.estimate) for each in (controlled, plain))
    upper_half = math.hypot(upper_half, _ONE_LONG_QUEUE * plain_half**2)
    return controlled._replace(high=controlled.estimate * math.exp(min(upper_half, 200)))


def _worst(*found: Diagnostic | None) -> Diagnostic | None:
    return max(filter(None, found), key=lambda diagnostic: diagnostic.arrivals_needed, default=None)
