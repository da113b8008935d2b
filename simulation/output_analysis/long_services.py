"""What a run's estimates may lack because it has not met the longest service times.

With no server to spare, the k-th moment of the wait rests on the services that make up E[S^p], p = k + 1.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from busyhour.model.distributions import families
from busyhour.model.distributions.quadrature import panels_of
from busyhour.model.metrics import Key
from busyhour.model.systems import Scenario
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.simulation.output_analysis.diagnostics import Diagnostic
from busyhour.simulation.output_analysis.intervals import Interval

_LONGEST_SERVICES = 100  # that a run should expect, for a relative standard error of 10% in E[S^p]
_UNSEEN = 0.75  # of the possible deficit; the replications' own spread was measured to allow for the rest
_LONG_PATIENCE = (
    30  # a rule of thumb, in mean services: a shorter one caps the waits that a long service causes
)


def _is_capped(scenario: WaitingSystem) -> bool:
    patience, longest = scenario.patience_time, max(time.moment(1) for time in scenario.holding_times())
    return patience is not None and patience.moment(1) < _LONG_PATIENCE * longest


def _power(scenario: WaitingSystem, key: Key) -> int:
    """p, or 0 if the row does not rest on single long services."""
    if not scenario.waiting_places or (key.about.of == "present" and scenario.waiting_places < 100):
        return 0
    if _is_capped(scenario):
        return 0
    if scenario.server_count > 1 and scenario.saturated_load() < scenario.server_count - 1:
        return 0
    return key.about.service_moment


def _order_for_variance(scenario: WaitingSystem, key: Key) -> int:
    """A moment of the service time that must be finite, if the row's estimator is to have a finite variance.

    A line of length x forms when services longer than x hold all c spare servers, at a rate of order
    P(S > x)^c x^(c−1). It adds x^p to the sum behind the row, or x^(p−1) in finite room. The square of x^p has a
    finite mean if E S^(1 + (2p − 1) / c) is finite; the order is rounded up.
    """
    if _is_capped(scenario) or scenario.server_count == math.inf:
        return 2
    power = key.about.service_moment - (scenario.top_level < math.inf)
    spare = max(1, scenario.server_count - math.floor(scenario.saturated_load()))
    return 1 + math.ceil((2 * power - 1) / spare)


def too_few(scenario: Scenario, arrivals: int, key: Key) -> Diagnostic | None:
    """About one service in E[S^2p] / E[S^p]² makes up E[S^p], and a run that has met few looks surer than it is."""
    if not (isinstance(scenario, WaitingSystem) and key.about.service_moment):
        return None
    order, times = _order_for_variance(scenario, key), scenario.holding_times()
    units = [time.scaled(1 / time.moment(1)) for time in times]  # whose high moments cannot overflow
    if any(unit.moment(order) == math.inf for unit in units):
        reason = (
            f"the service time's moment of order {order} is infinite, so the estimate may lack a variance"
        )
        return Diagnostic(reason, math.inf)
    if not (power := _power(scenario, key)):
        return None
    needed = 0.0
    for time, unit in zip(times, units, strict=True):
        if unit.moment(2 * power) < math.inf:
            rarity = unit.moment(2 * power) / unit.moment(power) ** 2
        else:  # the room is finite, and caps one of the p factors of S at the time that it takes to fill
            filling = max(1.0, scenario.top_level / (scenario.arrival_rate * time.moment(1)))
            rarity = filling**2 * unit.moment(2 * power - 2) / unit.moment(power - 1) ** 2
        needed = max(needed, _LONGEST_SERVICES * rarity)
    reason = "the run has met too few of the longest service times"
    return Diagnostic(reason, needed) if arrivals < needed else None


def may_be_missed(scenario: Scenario, arrivals: int, key: Key) -> bool:
    """Does the row rest on services so long that the run may lack some of them?

    With a long tail any run does. Otherwise, a kind of long service that one call in m needs makes E[S⁸] / E[S⁴]² from
    m to 70 m, and a shorter run than that may not show how much the mean wait varies.
    """
    if not (
        isinstance(scenario, WaitingSystem)
        and key.about.service_moment
        and _power(scenario, Key("mean_wait"))
    ):
        return False
    parts = (family for time in scenario.holding_times() for _, family in time.components())
    if any(isinstance(family, families.Lognormal | families.Continuous) for family in parts):
        return True
    rates, total = scenario.stream_rates(), scenario.arrival_rate
    services = {n: scenario.service_tiers(n)[0] for n, rate in enumerate(rates) if rate}
    unit = max(service.moment(1) for service in services.values())
    fourth, eighth = (
        sum(rates[n] * service.scaled(1 / unit).moment(order) for n, service in services.items()) / total
        for order in (4, 8)
    )
    return eighth > arrivals * fourth * fourth


def widened(found: Interval, scenario: Scenario, arrivals: int, key: Key, confidence: float) -> Interval:
    """Raise the upper limit for long services that the run may have missed altogether.

    With probability α/2, a run has none of the services of which it expects −ln(α/2), and then its replications
    agree on a low value. Their share of E[S^p] is added to the interval's upper half in quadrature, on the
    logarithm.
    """
    if not (isinstance(scenario, WaitingSystem) and (power := _power(scenario, key)) and found.estimate > 0):
        return found
    rates, missable = scenario.stream_rates(), -math.log((1 - confidence) / 2)
    whole = missed = 0.0
    for stream, rate in enumerate(rates):
        service, share = scenario.service_tiers(stream)[0], rate / sum(rates)
        whole += share * service.moment(power)
        for weight, family in service.components() if share else ():
            length, moment = _longest(family, min(missable / (share * weight * arrivals), 0.5), power)
            if sum(rates) * length < scenario.waiting_places:  # a short line caps what one service can do
                missed += share * weight * moment
    if not missed or whole == math.inf:
        return found
    deficit = -_UNSEEN * math.log1p(-min(missed / whole, 1 - 1e-9)) / (power - 1)
    upper_half = math.hypot(math.log(found.high / found.estimate), deficit)
    return found._replace(high=found.estimate * math.exp(upper_half))


def _longest(family: families.Family, probability: float, power: int) -> tuple[float, float]:
    """The x with P(S > x) = probability, and E[S^power; S > x]. Zeros for the families with light tails."""
    if isinstance(family, families.Lognormal):
        sigma, score = math.sqrt(math.log1p(family.cv**2)), -float(ndtri(probability))
        moment = family.mean**power * (1 + family.cv**2) ** math.comb(power, 2)
        length = family.mean * math.exp(sigma * score - sigma**2 / 2)
        return length, moment * float(ndtr(power * sigma - score))
    if isinstance(family, families.Continuous):
        times, weights = (part.ravel()[::-1] for part in panels_of(family).rule())
        count, mean = int(np.searchsorted(np.cumsum(weights), probability)) + 1, family.moment(1)
        return float(times[count - 1]), float(weights[:count] @ (times[:count] / mean) ** power) * mean**power
    return 0.0, 0.0
