"""The key `load`: every stream's arrival rates, scaled alike."""

import math
from typing import Any

import numpy as np

from busyhour.model.arrivals import IPP, MAP, MMPP, Poisson, Renewal, TwoMoment
from busyhour.model.description import Description
from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import to_number
from busyhour.model.streams import LinkStream, VoiceStream
from busyhour.model.systems import Scenario
from busyhour.model.trace import Trace

LOAD = "load"


def streams_at(scenario: Scenario, load: object) -> list[Description]:
    """The streams with which the scenario would have that load."""
    try:
        if not 0 < (wanted := to_number(load)) < math.inf:
            raise InputError(f"must be a finite number above 0, not {quoted(load)}")
        factor = wanted / scenario.load
        return [_faster(stream, factor) for stream in scenario.streams]
    except InputError as error:
        raise InputError(": ".join(filter(None, (error.key, error.cause))), LOAD) from None


def _faster(part: Any, factor: float) -> Description:
    """Bursts and talkspurts keep their lengths. A MAP, a renewal process or a trace runs faster as a whole."""
    match part:
        case Poisson() | IPP() | LinkStream(arrivals=None):
            return part.replace(rate=_times(part.rate, factor))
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
