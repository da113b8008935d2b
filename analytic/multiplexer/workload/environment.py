"""The burst scale of a multiplexer's traffic: a Markov chain of the active sources and the data's phases."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from busyhour.analytic.markov.arrivals import arrival_order, superpose
from busyhour.analytic.markov.counts import dispersion_shape
from busyhour.analytic.markov.generator import generator
from busyhour.analytic.multiplexer.counts import Source, count_cumulants
from busyhour.analytic.numerics.arrays import sums_from
from busyhour.model.arrays import Floats
from busyhour.model.arrivals import Process
from busyhour.model.streams import VoiceStream

USUAL_STATES, MOST_STATES = 72, 150  # budgets of time
RARE_PEAK, RARE_TROUGH = 1e-13, 1e-4  # less likely numbers of active sources are left out, or lumped


class Environment(NamedTuple):
    """A chain of m states, in each of which every stream has a constant packet rate."""

    moves: Floats  # (m, m): the generator without its diagonal
    pi: Floats  # (m,)
    rates: Floats  # (streams, m)

    def beside(self, other: "Environment") -> "Environment":
        mine, theirs = np.eye(len(self.pi)), np.eye(len(other.pi))
        rates = [np.repeat(self.rates, len(theirs), axis=1), np.tile(other.rates, len(mine))]
        moves = np.kron(self.moves, theirs) + np.kron(mine, other.moves)
        return Environment(moves, np.outer(self.pi, other.pi).ravel(), np.vstack(rates))

    def averaged(self, values: Floats, time: float) -> Floats:
        """The mean of `values` (..., m) after an exponential `time`, from each state."""
        return np.asarray(np.linalg.solve(np.eye(len(self.pi)) - time * generator(self.moves), values.T).T)

    def variance_rate(self, values: Floats) -> float:
        """The long-run variance, in unit time, of the integral of `values` (m,)."""
        centred, outflow = values - self.pi @ values, -generator(self.moves)
        return 2 * float(self.pi * centred @ np.linalg.solve(outflow + outflow.max() * self.pi, centred))


def fewest_states(sources: Sequence[Source]) -> int:
    """Twelve for one voice group, six each for two and four each for more, times the data's phases."""
    data = [source for source in sources if not isinstance(source, VoiceStream)]
    groups = len(sources) - len(data)
    return int({1: 12, 2: 36}.get(groups, 4**groups) * (arrival_order(data) or 1))


def environment(sources: Sequence[Source]) -> Environment:
    """The product of the streams' chains, with as many states for each voice group as the budget allows."""
    switching = {source: _switching(source) for source in sources if isinstance(source, VoiceStream)}
    for nodes in range(80, 3, -1):
        parts = [
            _talkers(s, nodes, switching[s]) if isinstance(s, VoiceStream) else _phases(s) for s in sources
        ]
        if math.prod(len(part.pi) for part in parts) <= max(USUAL_STATES, fewest_states(sources)):
            break
    return reduce(Environment.beside, parts)


def _phases(source: Process) -> Environment:
    arrivals = superpose([source])
    return Environment(arrivals.d0_off, arrivals.phase_shares(), arrivals.d1.sum(axis=1)[None])


def _talkers(stream: VoiceStream, nodes: int, switching: float) -> Environment:
    """A birth-death chain on the nodes of the binomial distribution's Gauss rule, which has its first 2n − 1 moments.

    The flow between neighbours makes the count's covariance decay at the rate `switching`. With a node for
    every count, this is the chain of exponential on-off sources itself.
    """
    total, active = stream.sources, stream.activity
    n = np.arange(min(nodes, total + 1))
    beside = np.sqrt(active * (1 - active) * n[1:] * (total + 1 - n[1:]))
    counts, vectors = np.linalg.eigh(np.diag(total * active + (1 - 2 * active) * n) + np.diag(beside, -1))
    pi = vectors[0] ** 2
    last = max(int(np.flatnonzero(pi > RARE_PEAK)[-1]), 1)
    first = min(int(np.argmax(pi > RARE_TROUGH)), last - 1)
    counts[first] = np.average(counts[: first + 1], weights=pi[: first + 1])
    pi[first] = pi[: first + 1].sum()
    counts, pi = np.maximum(counts[first : last + 1], 0.0), pi[first : last + 1]
    flows = switching * sums_from((pi * (counts - pi @ counts))[1:]) / np.diff(counts)
    moves = (np.diag(flows, 1) + np.diag(flows, -1)) / pi[:, None]
    return Environment(moves, pi, counts[None] / stream.packet_interval)


def _switching(stream: VoiceStream) -> float:
    """The rate at which exponential sources would have the real ones' count variance over three relaxation times."""
    relaxation = stream.activity * stream.silence.moment(1)
    packets = math.ceil(3 * relaxation / stream.packet_interval) + 1
    time, frozen = packets * stream.packet_interval, stream.sources * stream.activity * (1 - stream.activity)
    ratio = count_cumulants([stream], np.array([time]))[1, 0] / (frozen * packets**2)
    spans = np.geomspace(1e4, 0.1, 500)
    return float(np.interp(ratio, 2 * dispersion_shape(spans) / spans, spans)) / time
