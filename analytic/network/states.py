"""The states of a network's Markov chain: the calls in progress on each distinct route."""

import math
from typing import NamedTuple

import numpy as np

from busyhour.analytic.markov.phase_type import phase_order
from busyhour.model.arrays import Ints
from busyhour.model.systems import Network


def is_exponential(network: Network) -> bool:
    return phase_order(network.service) == 1


def has_product_form(network: Network) -> bool:
    """Poisson streams on fixed routes do. Only the mean holding time then matters to the calls in progress."""
    return all(s.type == "poisson" for s in network.sources()) and all(
        len(s.routes) == 1 for s in network.streams
    )


class Lattice(NamedTuple):
    """`routes` are sets of links, each with the `most` calls that it can hold."""

    routes: list[frozenset[int]]
    most: list[int]
    capacities: list[int]

    @classmethod
    def of(cls, network: Network) -> "Lattice":
        most: dict[frozenset[int], int] = {}
        for routes in network.numbered_routes():
            for choice, route in enumerate(map(frozenset, routes)):
                most[route] = max(most.get(route, 0), min(network.links[j].limit(choice) for j in route))
        return cls(list(most), list(most.values()), [link.capacity for link in network.links])

    def size(self, enough: int) -> int:
        """The number of states; or, if that is above `enough`, a lower bound that is above it too."""
        taken: set[int] = set()
        disjoint = []
        for route, most in sorted(zip(self.routes, self.most, strict=True), key=lambda pair: len(pair[0])):
            if taken.isdisjoint(route):
                taken |= route
                disjoint.append(most + 1)
        return math.prod(disjoint) if math.prod(disjoint) > enough else self.enumerate(enough)[0]

    def enumerate(self, enough: float = math.inf) -> tuple[int, Ints, Ints]:
        """The count, calls (states, routes) in lexicographic order, and busy trunks (states, links).

        It stops as soon as the count is above `enough`.
        """
        calls, busy = np.zeros((1, 0), dtype=np.int32), np.zeros((1, len(self.capacities)), dtype=np.int32)
        for route, most in zip(map(list, self.routes), self.most, strict=True):
            choices = 1 + (np.take(self.capacities, route) - busy[:, route]).min(axis=1, initial=most)
            if (count := int(choices.sum())) > enough:
                break
            held = (np.arange(count) - np.repeat(choices.cumsum() - choices, choices)).astype(np.int32)
            calls, busy = np.column_stack([calls.repeat(choices, axis=0), held]), busy.repeat(choices, axis=0)
            busy[:, route] += held[:, None]
        return count, calls, busy
