"""The key `load`: every stream's arrival rates, scaled alike."""

import math
from typing import Any, cast

from busyhour.model.arrivals import IPP, FiniteSources, Poisson
from busyhour.model.description import Description
from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import to_number
from busyhour.model.rounding import product
from busyhour.model.streams import VoiceStream
from busyhour.model.systems import Scenario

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


def _faster(stream: Any, factor: float) -> Description:
    """Bursts and talkspurts keep their lengths."""
    changes: dict[str, object]
    if isinstance(stream, VoiceStream):
        if not factor:
            raise InputError("must be above 0 where there are voice sources")
        changes = {"packet_interval": product(stream.packet_interval, 1 / factor)}
    elif stream.arrivals is None:  # a link's class that gives only its rate
        changes = {"rate": product(stream.rate, factor)}
    elif factor or isinstance(stream.arrivals, Poisson | IPP | FiniteSources):
        changes = {"arrivals": stream.arrivals.faster(factor)}
    else:
        changes = {"arrivals": Poisson(rate=0)}
    return cast(Description, stream.replace(**changes))
