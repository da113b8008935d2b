"""A multiplexer's traffic as identical exponential on-off sources, beside Poisson data."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from busyhour.analytic.distributions.mixing import mixed
from busyhour.model.arrays import Floats
from busyhour.model.distributions import Distribution
from busyhour.model.streams import VoiceStream
from busyhour.model.systems.multiplexer import Multiplexer

LOG_NEGLIGIBLE = math.log(1e-18)  # a relative probability, two digits below a double's rounding


class Group:
    """A voice stream, and the `service` time of its packets. Loads are shares of the line."""

    def __init__(self, stream: VoiceStream, service: Distribution) -> None:
        self.stream, self.service = stream, service
        self.peak = service.moment(1) / stream.packet_interval  # the load of one source in a talkspurt
        self.load = stream.mean_rate * service.moment(1)
        self.load_variance = self.load * self.peak * (1 - stream.activity)
        self.switching = 1 / stream.mean_talk + 1 / stream.silence.moment(1)


class BirthDeath(NamedTuple):
    """The number of active sources."""

    counts: Floats  # (n,)
    pi: Floats  # (n,): their stationary probabilities
    ups: Floats  # (n − 1,): the rates up from each but the last
    downs: Floats  # (n − 1,): the rates down from each but the first


@dataclass(frozen=True)
class OnOffModel:
    """An active source sends a packet every `interval`, which takes the line for a `service` time."""

    groups: tuple[Group, ...]
    mean: float  # number of active sources
    activity: float  # the probability that a source is active
    switching: float  # a source's rates of turning on and off, added
    interval: float
    service: Distribution
    data_rate: float
    data_service: Distribution | None

    @property
    def peak(self) -> float:
        return self.service.moment(1) / self.interval

    @property
    def data_load(self) -> float:
        return self.data_rate * self.data_service.moment(1) if self.data_service else 0.0

    @property
    def capacity(self) -> float:
        """How many active sources the line can carry beside the data."""
        return (1 - self.data_load) / self.peak

    def jump_cumulant(self, order: int = 2) -> float:
        """The second or third cumulant, in unit time, of the work that data and uneven voice packets add."""
        first, second, third = (self.service.moment(power) for power in (1, 2, 3))
        uneven = second - first**2 > 1e-12 * second
        central = second - first**2 if order == 2 else third - 3 * first * second + 2 * first**3
        data = self.data_rate * self.data_service.moment(order) if self.data_service else 0.0
        return data + uneven * central * self.mean / self.interval

    def largest_workload(self) -> float:
        """It is finite where packets have one size and the line has room for every source to be active."""
        if self.jump_cumulant() or sum(g.stream.sources * g.peak for g in self.groups) > 1 + 1e-12:
            return math.inf
        return sum(group.stream.sources * group.service.moment(1) for group in self.groups)

    def chain(self) -> BirthDeath:
        """Truncated where π is negligible: below the mean beside the mode, above it beside the capacity."""
        spread = 15 * math.sqrt(self.mean * (1 - min(self.activity, 0))) + 60 * (1 - min(self.activity, 0))
        counts = np.arange(max(0, math.floor(self.mean - spread)), self.mean + spread, dtype=float)
        counts = counts[self.mean - self.activity * np.maximum(counts - 1, 0) > 1e-9 * self.mean]
        ups = (self.mean - self.activity * counts[:-1]) * self.switching
        downs = counts[1:] * (1 - self.activity) * self.switching
        logs = np.append(0.0, np.log(ups / downs).cumsum())
        logs -= logs.max()
        at_capacity = max(np.interp(self.capacity + 1, counts, logs), LOG_NEGLIGIBLE)
        likely = np.flatnonzero(logs > LOG_NEGLIGIBLE + at_capacity * (counts > self.mean))
        first, last = likely[0], likely[-1]
        pi = np.exp(logs[first : last + 1])
        return BirthDeath(counts[first : last + 1], pi / pi.sum(), ups[first:last], downs[first:last])


def on_off_model(multiplexer: Multiplexer) -> OnOffModel:
    """One group stands for itself. Several become the one whose load has their first three cumulants, and
    whose packets bring the same variance in a short time.

    With activity a and peak r, the load's cumulants have κ2 / κ1 = (1 − a) r and κ3 / κ2 = (1 − 2a) r. Very
    unlike groups give a < 0, which makes the number of active sources negative binomial; a is kept above −1.
    """
    groups, data_rates, data_services = [], [], []
    for number, source in enumerate(multiplexer.sources()):
        service = multiplexer.service_tiers(number)[0]
        if isinstance(source, VoiceStream):
            groups.append(Group(source, service))
        else:
            data_rates.append(source.mean_rate)
            data_services.append(service)
    loads, variances = [group.load for group in groups], [group.load_variance for group in groups]
    load, ratio = sum(loads), sum(variances) / sum(loads)  # (1 − a) r
    skew = np.average([group.peak * (1 - 2 * group.stream.activity) for group in groups], weights=variances)
    peak = max(float(2 * ratio - skew), ratio / 2)
    if peak > ratio:  # the number of sources must be whole
        peak = ratio + load / max(1, round(load / (peak - ratio)))
    service_time = float(np.average([group.service.moment(1) for group in groups], weights=loads))
    return OnOffModel(
        groups=tuple(groups),
        mean=load / peak,
        activity=1 - ratio / peak,
        switching=float(np.average([group.switching for group in groups], weights=variances)),
        interval=service_time / peak,
        service=mixed(
            [group.service.scaled(service_time / group.service.moment(1)) for group in groups], loads
        ),
        data_rate=sum(data_rates),
        data_service=mixed(data_services, data_rates) if data_rates else None,
    )
