"""Cumulants of the number of packets that independent stationary streams send in an interval."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from busyhour.analytic.markov.arrivals import superpose
from busyhour.analytic.markov.counts import markov_count_moments, markov_limiting_dispersion
from busyhour.analytic.markov.two_state_fit import CountStatistics
from busyhour.analytic.multiplexer.renewal_counts import Interarrival, renewal_count_cumulants
from busyhour.model.arrays import Floats
from busyhour.model.arrivals import Poisson, Process, Renewal
from busyhour.model.distributions import Distribution
from busyhour.model.streams import VoiceStream
from busyhour.model.systems.multiplexer import Multiplexer

Source: TypeAlias = VoiceStream | Process


def infinite_moment(multiplexer: Multiplexer, of_sizes_too: bool = False) -> str | None:
    """A reason to refuse. A renewal count's variance has a linear asymptote only if E[X³] is finite."""
    for stream, source in zip(multiplexer.streams, multiplexer.sources(), strict=True):
        needed = {"packet_bytes": stream.packet_bytes} if of_sizes_too else {}
        if isinstance(source, VoiceStream | Renewal):
            needed["arrivals" if isinstance(source, Renewal) else "silence"] = _interarrival(source).extra
        for key, distribution in needed.items():
            if isinstance(distribution, Distribution) and math.isinf(distribution.moment(3)):
                return f"needs the third moment of `streams.{stream.name}.{key}`, which is infinite"
    return None


def count_cumulants(sources: Sequence[Source], times: Floats) -> Floats:
    """The mean, variance and third central moment (3, times) of all the sources' packets together."""
    return np.asarray(sum(_cumulants(source, times) for source in sources))


def count_statistics(sources: Sequence[Source], t1: float, t2: float) -> CountStatistics:
    mean, variance, third = count_cumulants(sources, np.array([t1, t2])).tolist()
    rate = sum(source.mean_rate for source in sources)
    limit = sum(source.mean_rate * _limiting_dispersion(source) for source in sources) / rate
    return CountStatistics(rate, variance[0] / mean[0], limit, third[1], variance[1] / mean[1])


def _interarrival(source: VoiceStream | Renewal) -> Interarrival:
    if isinstance(source, Renewal):
        return Interarrival(source.interarrival)
    return Interarrival(source.silence, source.pause_probability, source.packet_interval)


def _cumulants(source: Source, times: Floats) -> Floats:
    if isinstance(source, VoiceStream | Renewal):
        copies = source.sources if isinstance(source, VoiceStream) else 1
        return copies * renewal_count_cumulants(_interarrival(source), times)
    if isinstance(source, Poisson):
        return np.tile(source.rate * times, (3, 1))
    arrivals = superpose([source])
    return np.array([markov_count_moments(arrivals, time) for time in times]).T


def _limiting_dispersion(source: Source) -> float:
    if isinstance(source, VoiceStream | Renewal):
        mean, variance, _ = _interarrival(source).cumulants()
        return variance / mean**2
    return markov_limiting_dispersion(superpose([source]))
