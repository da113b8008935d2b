"""The key `load`: every stream's arrival rates, scaled alike."""

import math
from typing import Any

import numpy as np

from busyhour.model.arrivals import IPP, MAP, MMPP, FiniteSources, Poisson, Renewal, TwoMoment
from busyhour.model.description import Description
from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import to_number
from busyhour.model.streams import LinkStream, VoiceStream
from busyhour.model.systems import Scenario
from busyhour.model.trace import Trace

LOAD = "load"
_LOG_RANGE = 40.0  # a factor of e^40 brings a source's share of time busy to 1 in every digit


def streams_at(scenario: Scenario, load: object) -> list[Description]:
    """The streams with which the scenario would have that load."""
    try:
        if not 0 <= (wanted := to_number(load)) < math.inf:
            raise InputError(f"must be a finite number, 0 or more, not {quoted(load)}")
        if not scenario.load:
            cause = "the servers are unlimited" if scenario.offered_load else "every stream's rate is 0"
            raise InputError(f"cannot be set where {cause}; set the rates instead")
        factor = wanted / scenario.load
        if factor and min(scenario.source_counts()) < math.inf:
            factor = _factor_with_finite_sources(scenario, wanted, factor)
        return [_faster(stream, factor) for stream in scenario.streams]
    except InputError as error:
        raise InputError(": ".join(filter(None, (error.key, error.cause))), LOAD) from None


def _factor_with_finite_sources(scenario: Scenario, wanted: float, linear: float) -> float:
    """A source is busy for part of the time, so the load rises more slowly than its rate, and has a ceiling."""
    from scipy.optimize import brentq

    def load_at(log_factor: float) -> float:
        streams = [_faster(stream, math.exp(log_factor)) for stream in scenario.streams]
        return scenario.model_copy(update={"streams": streams}).load  # unchecked, as it may be unstable

    low, high = math.log(linear) - _LOG_RANGE, math.log(linear) + _LOG_RANGE
    if (most := load_at(high)) <= wanted * (1 + 1e-12):
        raise InputError(
            f"must be below {most:.6g}, at which every source would always be busy, not {wanted:g}"
        )
    return math.exp(brentq(lambda log_factor: load_at(log_factor) - wanted, low, high, xtol=1e-15))


def _faster(part: Any, factor: float) -> Description:
    """Bursts and talkspurts keep their lengths. A MAP, a renewal process or a trace runs faster as a whole."""
    match part:
        case Poisson() | IPP() | FiniteSources() | LinkStream(arrivals=None):
            return part.replace(rate=_times(part.rate, factor))
        case MMPP() | MAP() | Renewal() | Trace() | TwoMoment() if not factor:
            return Poisson(rate=0)
        case VoiceStream() if not factor:
            raise InputError("must be above 0 where there are voice sources")
        case MMPP():
            return part.replace(rates=_times(part.rates, factor))
        case MAP():
            return part.replace(d0=_times(part.d0, factor), d1=_times(part.d1, factor))
        case Renewal():
            return part.replace(interarrival=part.interarrival.scaled(1 / factor))
        case Trace():
            return part.replace(speed=_times(part.speed or 1, factor))
        case TwoMoment():
            return part.replace(mean=_times(part.mean, factor))
        case VoiceStream():
            return part.replace(packet_interval=_times(part.packet_interval, 1 / factor))
        case Description() if hasattr(part, "arrivals"):
            return part.replace(arrivals=_faster(part.arrivals, factor))
    raise InputError(f"cannot scale {part.type} arrivals; vary the servers or the service time instead")


def _times(numbers: Any, factor: float) -> Any:
    """To 15 digits, so that 7.5 erlangs are not written as 7.499999999999999."""
    return np.vectorize(lambda number: float(f"{number * factor:.15g}"))(numbers).tolist()
