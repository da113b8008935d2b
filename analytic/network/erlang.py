"""The Erlang fixed point, or reduced-load approximation, with alternate routes and trunk reservation.

Links are taken to be independent, and each to be offered Poisson traffic: a on first routes and b on others. It
admits a + b erlangs below its capacity less its reservation, and a from there on. A route is offered what the
routes before it refuse, and passes to each of its links what all its other links would admit.
"""

import numpy as np

from busyhour.analytic.method import Solution, SolveOptions
from busyhour.analytic.network import fixed_point
from busyhour.analytic.network.fixed_point import TINY, Figures, occupancies
from busyhour.model.arrays import Floats
from busyhour.model.systems import Network


def solve(network: Network, options: SolveOptions) -> Solution:
    is_poisson = all(source.type == "poisson" for source in network.sources())
    notes = [] if is_poisson else ["Every stream is taken to be Poisson, at its mean rate."]
    return fixed_point.solve(network, ErlangEquations(network), options, notes)


class ErlangEquations:
    """The unknowns are log a and log b, (2, links). A *use* is one link's place on one route."""

    tolerance, most_steps = 1e-10, 2000

    def __init__(self, network: Network) -> None:
        self.erlangs = np.multiply(network.stream_rates(), network.service.moment(1))
        numbered, links = network.numbered_routes(), len(network.links)
        self.shape = (len(numbered), max(map(len, numbered)))
        uses = [
            (s * self.shape[1] + choice, j + links * (choice > 0))
            for s, routes in enumerate(numbered)
            for choice, route in enumerate(routes)
            for j in route
        ]
        self.route, self.gate = np.array(uses).T
        self.exists = np.arange(self.shape[1]) < np.array([[len(routes)] for routes in numbered])
        limits = np.array([[link.limit(choice) for link in network.links] for choice in (0, 1)])
        self.admits = np.arange(limits.max() + 1) < limits[..., None]

    def start(self, congested: bool) -> Floats:
        """Congested, every link is offered all the calls that could ever try it, or more than would fill it."""
        most = np.bincount(self.gate, self.erlangs[self.route // self.shape[1]], self.admits[..., 0].size)
        filling = 2 * self.admits.sum(axis=2).ravel() * (most > 0)
        return np.asarray(np.log(TINY + congested * np.maximum(most, filling)))

    def step(self, x: Floats) -> Floats:
        loads = np.exp(x).reshape(2, -1, 1)
        self.occupancy = occupancies((loads * self.admits).sum(axis=0)[:, :-1])
        self.closed, admitting = (
            (self.occupancy * gates).sum(axis=2) for gates in (~self.admits, self.admits)
        )
        logs = np.where(self.closed < 0.5, np.log1p(-self.closed.clip(max=0.5)), np.log(admitting + TINY))
        of_use = logs.ravel()[self.gate]
        of_route = np.bincount(self.route, of_use, self.exists.size)
        blocked = np.where(self.exists, -np.expm1(of_route).reshape(self.shape), 1)
        reach = np.column_stack([self.erlangs, blocked]).cumprod(axis=1)
        offers = reach[:, :-1].ravel()[self.route] * np.exp(of_route[self.route] - of_use)
        self.lost, self.offered = reach[:, -1], np.bincount(self.gate, offers, len(x)).reshape(2, -1)
        return np.asarray(np.log(self.offered.ravel() + TINY))

    def figures(self) -> Figures:
        offered, refused = self.offered.sum(axis=0), (self.offered * self.closed).sum(axis=0)
        return Figures(self.lost, self.occupancy, offered, refused, np.ones(len(offered)))
