"""The routes that a stream's calls take, given the value of any one of its variables, from pairs of variables.

A stream meets a series of *gates*: its phase, which is open with probability rate / highest rate, and each link of
each route. Given the variable, the pairs give the probability that each gate is closed. Two gates keep the part of
their odds ratio that the variable does not explain, and keep it again as other gates are found open or closed.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from busyhour.analytic.network.fixed_point import TINY
from busyhour.analytic.network.variables import Variables
from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.systems import Network

_CERTAIN = 1e60  # the odds ratio of two gates on one link


def by_shape(
    network: Network, variables: Variables, gates: Sequence[list[int]], pairs: Mapping[tuple[int, int], int]
) -> list["Streams"]:
    """The streams, in groups that can be worked on at once. `gates` lists the variable of each stream's gates."""
    groups: dict[Any, list[Any]] = defaultdict(list)
    for s, (routes, own) in enumerate(zip(network.numbered_routes(), gates, strict=True)):
        closed = [variables.nodes[j] >= network.links[j].limit(k) for k, r in enumerate(routes) for j in r]
        closed = [gate * (1 - 1e-6 * gate[0]) for gate in closed]  # what never enters leaves nothing to fit
        if has_phase := len(closed) < len(own):
            peak = variables.call_rates[own[0]].max()
            closed.insert(0, 1 - variables.call_rates[own[0]] / peak)
        else:
            peak = variables.erlangs[s]
        distinct, ends = list(dict.fromkeys(own)), accumulate(map(len, routes), initial=int(has_phase))
        shape = tuple(map(distinct.index, own)), tuple(range(*span) for span in pairwise(ends))
        between = [[pairs.get((u, v), -1) for v in distinct] for u in distinct]
        groups[shape].append((s, distinct, between, np.array(closed, dtype=float), peak))
    return [
        Streams(np.array(p), r, *map(np.array, zip(*rows, strict=True))) for (p, r), rows in groups.items()
    ]


@dataclass(frozen=True)
class Streams:
    """S streams with G gates on U distinct variables. Gate 0 is the phase, if it is on no route."""

    places: Ints  # (G,): each gate's variable, among the U
    routes: Sequence[range]  # of gates
    numbers: Ints  # (S,)
    variables: Ints  # (S, U)
    pairs: Ints  # (S, U, U), or -1 for a variable with itself
    closed: Floats  # (S, G, K), at each node of the gate's variable
    peaks: Floats  # (S,): the erlangs at the highest rate

    @cached_property
    def own(self) -> Bools:
        """(U, G)."""
        return np.asarray(self.places == np.arange(self.variables.shape[1])[:, None])

    @cached_property
    def moves(self) -> Floats:
        """(U, routes + 1, U, 3): does a call on that route move both variables, only the first, only the second?"""
        moved = np.array([self.own[:, route].any(axis=1) for route in (*self.routes, range(0))]).T
        moved[0] |= self.routes[0].start > 0
        first, second = moved[..., None], moved.T
        return np.stack([first & second, first & ~second, ~first & second], axis=-1).astype(float)

    def flows(self, shares: Floats, given: Floats) -> tuple[Floats, Floats]:
        """Erlangs (S, U, K, routes + 1) that each route takes, and last those lost, at each node of each variable.

        Also the same if that variable never closed a route. `given` (pairs, K, K) is P(second's node | first's).
        """
        closed = np.einsum("sugab,sgb->gsua", given[self.pairs[:, :, self.places]], self.closed).clip(0, 1)
        sides = np.array([closed, 1 - closed]).transpose(2, 3, 0, 1, 4)  # (S, U, 2, G, K)
        sides = sides.reshape(*sides.shape[:2], -1, sides.shape[-1])
        cells = (sides * shares[self.variables][:, :, None]) @ sides.transpose(0, 1, 3, 2) + TINY
        gates = len(self.places)
        ratios = cells[..., :gates, :gates] / cells[..., :gates, gates:]
        explained = ratios * cells[..., gates:, gates:] / cells[..., gates:, :gates]  # (S, U, G, G)
        whole = explained[:, self.places, range(gates)]
        odds = (whole[:, None] / explained).clip(1e-6, _CERTAIN)
        odds[:, :, self.own[self.places]] = _CERTAIN
        is_link = np.arange(gates) >= self.routes[0].start
        never = closed * ~(self.own & is_link).T[:, None, :, None]
        odds = odds.transpose(2, 3, 0, 1)[..., None]
        return self._tried(closed, odds), self._tried(never, odds)

    def _tried(self, closed: Floats, odds: Floats) -> Floats:
        """`closed` (gates still ahead, S, U, K) is updated by Bayes' rule as the call goes on."""
        reach, flows = self.peaks[:, None, None], []
        if self.routes[0].start:
            reach = reach * (1 - closed[0])
            closed = _given_open(closed, _both(closed[0], closed[1:], odds[0, 1:]))
        for route in self.routes:
            later = len(closed) - len(route)
            passing, blocked, with_blocked = np.ones(1), np.zeros(1), np.zeros(1)
            for gate in route:
                both = _both(closed[0], closed[1:], odds[gate, gate + 1 :])
                blocked = blocked + passing * closed[0]
                with_blocked = with_blocked + passing * both[len(both) - later :]
                passing, closed = passing * (1 - closed[0]), _given_open(closed, both)
            flows.append(reach * passing)
            reach, closed = reach * blocked, np.minimum(with_blocked / (blocked + TINY**2), 1)
        return np.stack([*flows, reach], axis=-1)


def _both(p: Floats, q: Floats, odds: Floats) -> Floats:
    """The probability of two events that have those probabilities and that odds ratio."""
    excess = odds - 1
    root = np.sqrt(np.abs(1 + excess * (2 * (p + q - 2 * p * q) + excess * (p - q) ** 2)))
    return np.asarray(2 * odds * p * q / (1 + excess * (p + q) + root))


def _given_open(closed: Floats, both: Floats) -> Floats:
    return np.asarray((closed[1:] - both) / (1 - closed[0] + 1e-15)).clip(0, 1)
