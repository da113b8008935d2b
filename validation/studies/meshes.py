"""The symmetric full mesh, on which alternate routing is usually studied."""

import itertools

from busyhour.model.arrivals import Poisson
from busyhour.model.distributions import Exponential
from busyhour.model.systems.network import Network, NetworkLink, NetworkStream


def full_mesh(nodes: int, trunks: int, erlangs: float, alternates: int) -> Network:
    """A link and a stream for each pair of nodes. A stream tries its own link, then routes through other nodes."""

    def name(*ends: int) -> str:
        return f"{min(ends)}-{max(ends)}"

    def routes(one: int, other: int) -> list[list[str]]:
        """The transit nodes are taken in rotation, so that no node is favoured."""
        ring = ((one + other + step) % nodes for step in range(nodes))
        transits = [node for node in ring if node not in (one, other)][:alternates]
        return [[name(one, other)], *([name(one, node), name(node, other)] for node in transits)]

    pairs, calls = list(itertools.combinations(range(nodes), 2)), Poisson(rate=erlangs)
    return Network(
        service=Exponential(mean=1),
        links=[NetworkLink(name=name(*pair), capacity=trunks) for pair in pairs],
        streams=[NetworkStream(name=name(*pair), arrivals=calls, routes=routes(*pair)) for pair in pairs],
    )
