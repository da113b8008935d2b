"""Reasons not to trust an interval, however narrow it looks."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtri

from busyhour.model.arrays import Bools, Floats
from busyhour.model.systems import Scenario
from busyhour.simulation.inputs.time_base import time_base
from busyhour.simulation.output_analysis.intervals import SPARSE_MARGIN, Interval
from busyhour.simulation.output_analysis.time_scales import Relaxation, phases_of
from busyhour.simulation.statistic import Statistic

# Rules of thumb, which the calibration study tests together.
_RELAXATIONS_IN_A_RUN = 20
_FEWEST_VISITS = 100
_NEGLIGIBLE = 0.1  # of an interval's half-width

FALSE_CONFLICTS = 1e-4  # for each row: a hundredth of a run's false alarms
FALSE_CONTROL_CONFLICTS = 2e-3  # for all the rows of a run together
_FALSE_BISTABILITY = 1e-3  # for each of two tests in a run; it costs only a verdict


class Diagnostic(NamedTuple):
    reason: str
    arrivals_needed: float  # about; infinity where the run gives no hint


NO_ARRIVALS = Diagnostic("the stream's rate is 0, so it has no arrivals to observe", math.inf)
CONTROLS_CONFLICT = Diagnostic(
    "control variates conflict with the plain run; if another seed does so too, please report this scenario",
    math.inf,
)
TWO_STATES = Diagnostic(
    "the run has not forgotten how it started, so the interval spans both starts", math.inf
)


def short_run(arrivals: int, replications: int, relaxation: Relaxation) -> Diagnostic | None:
    needed = _RELAXATIONS_IN_A_RUN * relaxation.arrivals * replications
    reason = f"the run is short beside the system's relaxation time ({relaxation.cause})"
    return Diagnostic(reason, needed) if arrivals < needed else None


def infinite_variance(scenario: Scenario) -> Diagnostic | None:
    """Such times make the system long-range dependent, and its averages are then not normal at any length."""
    if all(time.moment(2) < math.inf for time in scenario.distributions()):
        return None
    return Diagnostic("a distribution has an infinite variance, so no interval can be trusted", math.inf)


def missed_phase(scenario: Scenario, arrivals: int, interval: Interval, is_share: bool) -> Diagnostic | None:
    """A phase that the run seldom or never enters leaves a tight interval around the wrong value."""
    resolution = _NEGLIGIBLE * min(interval.width, 1.0) * (interval.estimate if is_share else 1.0)
    missed = [
        phase
        for phase in phases_of(scenario)
        if arrivals < _FEWEST_VISITS * phase.arrivals_between_visits and phase.influence > resolution
    ]
    if not missed:
        return None
    longest = max(phase.arrivals_between_visits for phase in missed)
    # A common phase is as seldom entered as the rare one that it alternates with.
    rarest = min((p for p in missed if p.arrivals_between_visits >= longest / 2), key=lambda p: p.time_share)
    reason = f"{rarest.name} is so rare that the run expects {arrivals / rarest.arrivals_between_visits:.2g} visits"
    return Diagnostic(reason, _FEWEST_VISITS * rarest.arrivals_between_visits)


def coarse_clock(scenario: Scenario, duration: float, interval: Interval) -> Diagnostic | None:
    """At a vanishing load the clock runs so far that it rounds the services. A longer run makes that worse.

    `duration` is what the longest replication measured, in ticks. With its warm-up it is up to three times as long.
    """
    base = time_base(scenario)
    shortest_hold = min(time.moment(1) for time in scenario.holding_times()) / base.tick
    if math.ulp(duration) / shortest_hold > max(_NEGLIGIBLE * min(interval.width, 0.1), 1e-7):
        return Diagnostic("arrivals are so far apart that the clock rounds the service times", math.inf)
    if base.slotted and math.ulp(3 * duration) > 1:
        return Diagnostic("the run is so long that the clock no longer tells which events coincide", math.inf)
    return None


def too_many_events(plain: Statistic, probability: float) -> bool:
    """Did the plain run see more than an event of that probability p can explain?

    By Markov's inequality a replication's estimate reaches x with probability at most p / x, however the events
    cluster. So k of R reach it no more often than a Binomial(R, p / x) count reaches k. This needs no normality, and
    a handful of events is enough.
    """
    seen, wholes = plain.sums
    estimates = np.sort(seen[seen > 0])[::-1] / wholes.mean()
    tails = bdtrc(np.arange(len(estimates)), len(seen), np.minimum(probability / estimates, 1))
    return bool((tails < FALSE_CONFLICTS / len(seen)).any())


def halves_differ(values: Floats, chosen: Bools) -> bool:
    """Wilcoxon's rank-sum test, in its normal form. Ranks are not swayed by a few replications that change state."""
    ranks = np.sign(values[:, None] - values).sum(axis=1)  # centred, and equal for ties
    variance = ranks.var(ddof=1) * chosen.sum() * (1 - chosen.mean())
    return bool(abs(ranks[chosen].sum()) > -ndtri(_FALSE_BISTABILITY / 2) * math.sqrt(variance))


def lie_apart(plain: Interval, other: Interval) -> bool:
    """Do two estimates differ by more than their intervals allow, on the logarithm? Errors in common make it rarer."""
    if plain.sparse:
        return other.low > SPARSE_MARGIN * plain.high
    lower, upper = sorted((plain, other))
    if not (lower.estimate and upper.low):
        return False
    allowed = math.hypot(math.log(lower.high / lower.estimate), math.log(upper.estimate / upper.low))
    return math.log(upper.estimate / lower.estimate) > allowed
