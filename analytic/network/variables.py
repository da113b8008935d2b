"""A network's variables, each on the same few nodes: every link's busy trunks, then every bursty stream's phase.

A link's nodes are occupancies, and functions of its occupancy n are linear between them: sums of hat functions
φ_a(n). Node a has the probability E[φ_a], and a step from n to n' moves it to node b at the rate
E[φ_a(n) (φ_b(n') - φ_b(n))] / E[φ_a]. That is Galerkin's method with lumped masses. Such a rate may be negative,
and where every occupancy is a node it is the chain's own. Time is counted in holding times.
"""

import numpy as np

from busyhour.analytic.markov.arrivals import MarkovArrivals
from busyhour.analytic.markov.generator import generator
from busyhour.analytic.network.fixed_point import TINY, occupancies
from busyhour.model.arrays import Floats
from busyhour.model.systems import Network


class Variables:
    """For V variables of K nodes: `shares` and the mean trunks `busy` (V, K), and generators (V, K, K).

    `up` is that of one call a holding time, which takes a trunk or may change a phase. `down` is that of the calls'
    ends, or of the other changes of phase. `update` sets the links' part, which comes first.
    """

    def __init__(
        self, network: Network, bursty: list[MarkovArrivals], size: int, means: Floats, deviations: Floats
    ) -> None:
        self.links, hold = len(network.links), network.service.moment(1)
        self.erlangs = np.multiply(network.stream_rates(), hold)
        self.levels = np.arange(network.top_level + 1)
        self.nodes = np.full((self.links, size), np.inf)  # a small link leaves some unused
        self.hats = np.zeros((self.links, len(self.levels), size))
        for j, link in enumerate(network.links):
            nodes = _nodes(link.capacity, link.limit(1), size, means[j], deviations[j])
            self.nodes[j, : len(nodes)] = nodes
            for a, unit in enumerate(np.eye(len(nodes))):
                self.hats[j, :, a] = np.interp(self.levels, nodes, unit)
        tops = np.zeros(self.links)
        for routes in network.numbered_routes():
            for choice, route in enumerate(routes):
                for j in route:
                    tops[j] = max(tops[j], network.links[j].limit(choice))
        self.reached = self.levels <= tops[:, None]
        self.admits = self.levels[:-1] < [[link.capacity] for link in network.links]

        self.shares, self.busy, self.call_rates = np.full((3, self.links + len(bursty), size), TINY)
        self.up, self.down = np.zeros((2, len(self.shares), size, size))
        for v, process in enumerate(bursty, self.links):
            own, d1, d0_off = slice(process.order), process.d1 * hold, process.d0_off * hold
            self.shares[v, own], self.call_rates[v, own] = process.phase_shares(), d1.sum(axis=1) + TINY
            self.up[v, own, own] = generator(d1) / self.call_rates[v, own, None]
            self.down[v, own, own] = generator(d0_off)

    def update(self, admitted: Floats) -> None:
        """Solves each link's birth-and-death chain, from the mean erlangs admitted at its nodes (links, K)."""
        self.occupancy = occupancies((self.hats @ admitted[..., None])[:, :-1, 0] * self.admits)
        weighted = (self.hats * (self.occupancy + TINY)[..., None]).transpose(0, 2, 1)
        links, steps = slice(self.links), np.diff(self.hats, axis=1)
        self.shares[links] = weighted.sum(axis=2) + TINY**2
        weighted /= self.shares[links, :, None]
        self.busy[links] = weighted @ self.levels
        self.up[links] = weighted[..., :-1] @ steps
        self.down[links] = -(weighted * self.levels)[..., 1:] @ steps


def _nodes(capacity: int, limit: int, size: int, mean: float, deviation: float) -> list[int]:
    """Both sides of each threshold, then more: close below the thresholds, and where the link usually is."""
    if capacity < size:
        return list(range(capacity + 1))
    levels = np.arange(capacity + 1)
    lowest = int(np.clip(mean - 2.5 * deviation, 0, capacity + 1 - size))
    nodes = sorted({lowest, capacity - 1, capacity, max(limit - 1, 0), limit})
    density = 1 / np.hypot(deviation, levels - mean) + 0.5 / (1 + np.abs(levels - limit))
    distance = np.cumsum(density)
    while len(nodes) < size:
        cell = int(np.argmax(np.diff(distance[nodes]) * (np.diff(nodes) > 1)))
        low, high = nodes[cell : cell + 2]
        nodes.insert(
            cell + 1, low + 1 + int(np.abs(distance[low + 1 : high] - distance[[low, high]].mean()).argmin())
        )
    return nodes
