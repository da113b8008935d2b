"""What happens to a packet that finds a workload x in a state of the environment: is it cut, lost, or delayed?

Bit dropping and the buffer count packets, and voice packets are periodic. Each is restated here as a function
of x and the state alone, which makes the workload Markovian. docs/methods/multiplexer.md has the formulas.
"""

import math
from functools import cached_property

import numpy as np

from busyhour.analytic.distributions.lattice import longest
from busyhour.analytic.multiplexer.workload.chain import RARE_JUMP, stationary_workload
from busyhour.analytic.multiplexer.workload.environment import Environment
from busyhour.model.arrays import Floats
from busyhour.model.distributions import Distribution
from busyhour.model.streams import VoiceStream
from busyhour.model.systems.multiplexer import Multiplexer

# Tuned on simulations of about 190 random multiplexers, none of them in the accuracy study.
LEAST_SPARE = 0.12  # standard deviations of a Poisson number of active sources
SMALL_BUFFER_SPARE = 0.7  # over the number of waiting places
OWN_AT_CEILING = 1 / 3  # of a source's load
BUSY_PAST = 3.0  # a full buffer weights each earlier state by exp(this × its load)
BRIDGE_ONSET = 5.0  # standard deviations from an empty or a full buffer, at which `bridge_variance` is whole


class WorkloadModel:
    """Arrays are (levels, states), after a first axis of streams or tiers where they have three."""

    def __init__(self, line: Multiplexer, states: Environment, levels: Floats) -> None:
        self.levels, self.states, self._line = levels, states, line
        self._x, self.widths = levels[:, None], np.gradient(levels)[:, None]
        self._tiers = [line.service_tiers(number) for number in range(len(line.streams))]
        self._moments = np.array([[[s.moment(n) for s in tiers] for tiers in self._tiers] for n in (1, 2)])
        self.is_voice = np.array([isinstance(stream, VoiceStream) for stream in line.streams])
        intervals = [s.packet_interval if isinstance(s, VoiceStream) else math.inf for s in line.streams]
        self._intervals = np.reshape(intervals, (-1, 1, 1))
        self.rates = states.rates[:, None] + 1e-30  # so that a state with no packets has mean sizes too
        self._shares = self._tier_shares()
        self.sizes: Floats = np.tensordot(self._moments[0], self._shares, 1)
        self.peaks: Floats = self.sizes / self._intervals  # the load of one active source; 0 for data
        self._load = (self.rates * self.sizes).sum(axis=0)

        # The voice groups as one, with the same load and the same variance of work within an interval.
        loads = (self.rates * self.sizes)[self.is_voice]
        self.voice_load: Floats = loads.sum(axis=0)
        self.voice_size: Floats = np.average(self.sizes[self.is_voice], axis=0, weights=loads)
        self.voice_peak: Floats = np.average(self.peaks[self.is_voice], axis=0, weights=loads)
        self._talkers = self.voice_load / self.voice_peak

    def _tier_shares(self) -> Floats:
        """A packet is cut if as many as the threshold arrive while it waits. Their number is taken as normal."""
        from scipy.special import ndtr

        thresholds, x = np.reshape(self._line.thresholds, (-1, 1, 1)), self._x
        horizon = thresholds.max(initial=0) / sum(self._line.stream_rates()) / 2
        rates = self.states.averaged(self.states.rates, horizon)[:, None]
        mean = x * rates.sum(axis=0) - np.minimum(x / self._intervals.min(), 0.5)  # less its own source's
        variance = (x * rates / np.hypot(1, 12 * x / self._intervals)).sum(axis=0)  # k periodic ones: k / 12
        variance += (self.widths * rates.sum(axis=0)) ** 2 / 12 + 1e-9
        beyond = np.where(thresholds > 0, ndtr((mean + 0.5 - thresholds) / np.sqrt(variance)), 1.0)
        return np.asarray(-np.diff(beyond, axis=0, prepend=1.0, append=0.0))

    @cached_property
    def queued(self) -> tuple[Floats, Floats, Floats]:
        """Of the packets that came while the buffer filled: their rate, and their times' mean and variance."""
        places, rates = self._line.waiting_places, self.rates[:, 0]
        horizon = places / sum(self._line.stream_rates()) / 2 if places < math.inf else 0.0
        weights = np.exp(BUSY_PAST * np.minimum(self._moments[0, :, -1] @ rates, 1.2))
        rates = self.states.averaged(rates * weights, horizon) / self.states.averaged(weights, horizon)
        rates = np.maximum(rates, 1e-9 * np.array(self._line.stream_rates())[:, None])
        mix = (rates / rates.sum(axis=0))[:, None]
        spreads = np.tensordot(self._moments[1] - self._moments[0] ** 2, self._shares, 1)
        mean = (mix * self.sizes).sum(axis=0)
        return rates.sum(axis=0), mean, (mix * (spreads + (self.sizes - mean) ** 2)).sum(axis=0).clip(0)

    @cached_property
    def _tilted_size(self) -> Floats:
        """Given the workload of an M/G/1 queue, sizes are tilted by its decay rate, here that of heavy traffic."""
        rate, mean, variance = self.queued
        decay = 2 * (1 - rate * mean) / (rate * (variance + mean**2))
        return np.asarray(np.maximum(mean + decay * variance, mean / 5))

    def full(self, more: Floats | float = 0.0) -> Floats:
        """The probability that the buffer is full, with `more` work than each level.

        In M/G/1/K there is room with probability P(S > x) / P(S + L > x), where S is the sum of K tilted
        service times and L a residual one. Both sums are taken as normal.
        """
        from scipy.special import log_ndtr

        if (places := self._line.waiting_places) == math.inf:
            return np.zeros(self._load.shape)
        (_, mean, variance), work = self.queued, self._x + more
        fewer, one_more = (
            log_ndtr((count * self._tilted_size - work) / np.sqrt(count * variance + self.widths**2 / 8))
            for count in (places, places + (1 + variance / mean**2) / 2)
        )
        return np.asarray((work > 0) * np.where(places, -np.expm1(np.minimum(fewer - one_more, 0)), 1.0))

    @cached_property
    def _room(self) -> Floats:
        """In voice packets, from each level to the ceiling."""
        ceiling = min(self._line.waiting_places, 1e12) * np.minimum(self.queued[1], self._tilted_size)
        return np.asarray((ceiling - self._x).clip(0) / self.voice_size)

    @cached_property
    def poisson_share(self) -> Floats:
        """The share of voice that comes as Poisson packets. The rest flows as a fluid.

        With k periodic sources and room for m more, a packet's wait exceeds y packets with a probability of
        about exp(−2y (m + 1 + y) / (k − 1)). Poisson packets of (k − 1) m / (m + 1 + 2y) sources give that
        decay. The free places of a full buffer behave likewise, with y counted from the ceiling.
        """
        k, room, places = self._talkers, self._room, np.clip(self._line.waiting_places, 0.5, 1e12)
        # Where m is near 0, the next change of k or the other end of the buffer comes before equilibrium.
        spare = (1 - self._load) / self.voice_peak
        small = SMALL_BUFFER_SPARE / places * np.exp(-(places**2) / k / 2) / self.voice_peak
        m = np.sqrt(spare**2 + LEAST_SPARE**2 * k + small**2)
        y = self._x / self.voice_size
        # Below capacity the layer at the ceiling is thinner, so that it gives the periodic queue's loss.
        thinning = (2 * (y + room) ** 2 / k / np.log1p(2 * (y + room + 1e-9) / spare.clip(1e-9)) - 1).clip(1)
        near_floor = (1 - 1 / k).clip(0) * m / (m + 1 + 2 * y) * (1 - y / k).clip(0)
        near_ceiling = m / (m + OWN_AT_CEILING + 2 * room * np.where(spare > 0, thinning, 1))
        return np.asarray(np.maximum(near_floor, near_ceiling * (1 - room / k).clip(0)))

    def bridge_variance(self) -> Floats:
        """The variance of the periodic work that the fluid leaves out: that of a Brownian bridge about its mean."""
        variance = self._talkers / 12
        clear = np.minimum(self._x / self.voice_size, self._room)
        return np.asarray(self.voice_size**2 * variance * np.tanh(clear**2 / variance / BRIDGE_ONSET**2) ** 2)

    def probabilities(self) -> Floats:
        admitted = 1 - self.full()
        jumps: dict[Distribution, Floats] = {}
        for stream in np.argsort(~self.is_voice, kind="stable"):  # voice is the first to be thinned
            for size, share in zip(self._tiers[stream], self._shares, strict=True):
                # Voice packets of uneven size keep that much of their variance at every level.
                fluid = (
                    self.is_voice[stream] * (1 - self.poisson_share) * size.moment(1) ** 2 / size.moment(2)
                )
                jumps[size] = jumps.get(size, 0.0) + self.rates[stream] * share * admitted * (1 - fluid)
        return stationary_workload(self.levels, self.states.moves, self._load * admitted - 1, jumps)


def workload_levels(line: Multiplexer, states: Environment) -> Floats:
    """A quarter of a voice packet apart at each end, and then 3% further at each step.

    The step stops growing over the likely workloads, which are the thresholds and 16 mean backlogs of heavy
    traffic. Long jumps make levels costly, and their variance hides that of a longer step.
    """
    tiers, rates = [line.service_tiers(n) for n in range(len(line.streams))], np.array(line.stream_rates())
    jump = max(longest(sizes[0], RARE_JUMP) for sizes in tiers)
    packet = min(
        t[0].moment(1) for s, t in zip(line.streams, tiers, strict=True) if isinstance(s, VoiceStream)
    )
    first, second = np.array([[sizes[-1].moment(n) for sizes in tiers] for n in (1, 2)])
    variance, spare = states.variance_rate(first @ states.rates) + second @ rates, 1 - first @ rates
    backlog = variance / (2 * spare) if spare > 0 else math.inf
    cutting = max(line.thresholds, default=0) / rates.sum()
    top = cutting + 35 * backlog + jump
    if (places := line.waiting_places) < math.inf:
        trial = np.geomspace(packet / 4, (places + 1) * jump, 1000)
        rate, mean, spread = WorkloadModel(line, states, trial).queued
        ceilings = (places * mean + 6 * np.sqrt(places * spread))[:, rate >= min(rates.sum() / 2, rate.max())]
        highest = ceilings.max(axis=1)  # it falls with the level, where packets are cut
        top = min(top, np.minimum(highest, 1.05 * trial)[highest >= trial].max(initial=0) + jump + packet)
    likely, levels = min(top, cutting + 16 * backlog), [0.0]
    usual = np.clip(jump / 10, likely / 800, min(top, cutting + 8 * backlog) / 150)
    while (x := levels[-1]) < top:
        step = min(packet / 4 + 0.03 * min(x, top - x), usual + 0.03 * max(x - likely, 0))
        levels.append(x + max(step, packet / 4))
    return np.array(levels)
