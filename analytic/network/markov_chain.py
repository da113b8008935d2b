"""The exact Markov chain of a network, on the calls on each route and the phases of the arrivals.

Time is counted in holding times. Let Q be the generator, π its stationary vector, D the part of Q that offers a
call to a link, and M = π D 1. That link is offered the peakedness 1 + π D h / M, where (I - Q) h = D 1 - M.
"""

from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg
from scipy.special import gammaln

from busyhour.analytic.markov.arrivals import superpose
from busyhour.analytic.markov.sparse_stationary import Stationary, stationary
from busyhour.analytic.method import Solution, SolveOptions, Value
from busyhour.analytic.network.states import Lattice, has_product_form, is_exponential
from busyhour.analytic.numerics.precision import UNIT_ROUNDOFF, rounded
from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.metrics import Key
from busyhour.model.systems import Network

# Heuristics for speed. The error bounds are checked, so they hold whatever these are.
_WIDEST_CUT = 500  # states across the lattice, up to which factorising is quicker than iterating
_MOST_GROUPS = 600  # in the aggregated chain


def solve(network: Network, options: SolveOptions) -> Solution:
    chain = _Chain(network)
    found = chain.solve(options)
    weights = np.exp(found.logs - found.logs.max())
    weights, errors = weights / weights.sum(), found.relative_errors + UNIT_ROUNDOFF * len(weights)
    streams, links = network.stream_names, network.link_names

    def ratio(part: Floats | Ints | Bools, whole: Floats | float = 1.0) -> Value:
        top, bottom = weights * part, weights * whole
        if not (np.any(part) and bottom.any()):
            return Value(0.0, 1.0 if np.any(part) else 0.0)
        value = top.sum() / bottom.sum()
        return rounded(value, (top + value * bottom) @ errors / bottom.sum())

    @cache
    def offers(j: int) -> tuple[Floats, Floats]:
        return chain.rate_of(chain.offered[:, j]), chain.rate_of(chain.refused[:, j])

    def peakedness(j: int) -> Value:
        if chain.is_offered_poisson(j) or not (mean := float(weights @ offers(j)[0])):
            return Value(1.0, 0.0)
        after, excess = chain.after_offers(j, weights) / mean, offers(j)[0] - mean
        # The rows of (I - Q)⁻¹ sum to 1, so the residual bounds h's error.
        h, residual = chain.resolvent(excess)
        return rounded(1 + after @ h, residual + 4 * errors.max() * (after @ np.abs(h) + mean))

    def row(key: Key) -> Value:
        if key.link is None:
            counted = np.array([[key.stream in (None, name)] for name in streams])
            return ratio(
                chain.rate_of(chain.lost & counted), chain.rate_of(counted.repeat(len(chain.calls), 1))
            )
        busy = chain.busy[chain.mix, (j := links.index(key.link))]
        match key.metric:
            case "mean_busy":
                return ratio(busy)
            case "time_congestion" | "occupancy":
                return ratio(busy == (network.links[j].capacity if key.at is None else key.at))
            case "link_loss":
                return ratio(offers(j)[1], offers(j)[0])
            case "offered_mean":
                return ratio(offers(j)[0])
        return peakedness(j)

    keys, notes = network.keys_wanted(), []
    sensitive = [key for key in keys if key.metric == "offered_peakedness" and not is_exponential(network)]
    if left_out := {key for key in sensitive if not chain.is_offered_poisson(links.index(key.link or ""))}:
        notes.append(
            "offered_peakedness is left out for links on routes of several links: it alone depends on more of the "
            "holding time than its mean."
        )
    if errors.max() > 1e-4:
        notes.append("The chain's rates lie too far apart to solve it to three digits that can be proved.")
    with np.errstate(invalid="ignore"):  # an error may be infinite
        rows = {key: row(key) for key in keys if key not in left_out}
    return Solution(rows, tuple(notes), {"states": len(weights), "residual": found.residual})


class _Chain:
    """A state is a `mix` of calls, which is a point of the lattice, and a `phase`. Only those reached are kept.

    `lost` (streams, mixes) and `offered` and `refused` (streams, links, mixes) say what a call would meet.
    """

    def __init__(self, network: Network) -> None:
        self.network, self.lattice = network, Lattice.of(network)
        size, self.calls, self.busy = self.lattice.enumerate()
        self.arrivals, hold = superpose(network.sources()), network.service.moment(1)
        self.d1 = [sparse.csr_array(d1 * hold) for d1 in self.arrivals.d1_by_stream]
        shape = (len(network.streams), len(network.links), size)
        self.offered, self.refused = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
        self.lost, self.after = np.ones(shape[::2], dtype=bool), np.tile(np.arange(size), (shape[0], 1))
        endings, one_more = sparse.csr_array((size, size)), {}
        for route, most, calls in zip(*self.lattice[:2], self.calls.T, strict=True):
            # Adding a call keeps the lexicographic order, so the mixes with room map in turn to those with a call.
            free = np.take(self.lattice.capacities, list(route)) - self.busy[:, list(route)]
            room, holding = np.flatnonzero(free.all(axis=1) & (calls < most)), np.flatnonzero(calls)
            one_more[route] = np.arange(size)
            one_more[route][room] = holding
            endings += sparse.csr_array((calls[holding].astype(float), (holding, room)), shape=(size, size))
        for s, routes in enumerate(network.numbered_routes()):
            for choice, links in enumerate(map(list, routes)):
                closed = (self.busy[:, links] >= [network.links[j].limit(choice) for j in links]).T
                self.offered[s, links] |= (offered := self.lost[s] & (closed.sum(axis=0) == closed))
                self.refused[s, links] |= offered & closed
                taken = self.lost[s] & ~closed.any(axis=0)
                self.after[s, taken], self.lost[s, taken] = one_more[frozenset(links)][taken], False
        moves = sparse.kron(endings, sparse.eye_array(self.arrivals.order), "csr")
        moves += sparse.kron(sparse.eye_array(size), sparse.csr_array(self.arrivals.d0_off * hold), "csr")
        for after, d1 in zip(self.after, self.d1, strict=True):
            moves += sparse.kron(sparse.eye_array(size, format="csr")[after], d1, "csr")
        moves -= sparse.diags_array(moves.diagonal())
        self.kept = np.sort(csgraph.breadth_first_order(moves, 0, return_predecessors=False))
        self.moves = sparse.csr_array(moves[self.kept][:, self.kept])
        self.mix, self.phase = np.divmod(self.kept, self.arrivals.order)
        self.is_narrow = len(self.kept) / (1 + max(self.lattice.most)) <= _WIDEST_CUT

    def solve(self, options: SolveOptions) -> Stationary:
        """The guess is a product form, in which each route is offered what the routes before it would refuse."""
        loads = np.full(len(self.lattice.routes), 1e-300)
        erlangs = np.multiply(self.network.stream_rates(), self.network.service.moment(1))
        for load, routes in zip(erlangs, self.network.numbered_routes(), strict=True):
            for choice, route in enumerate(routes):
                loads[self.lattice.routes.index(frozenset(route))] += load * 0.3**choice
        terms = self.calls * np.log(loads), gammaln(self.calls + 1)
        guess = (terms[0] - terms[1]).sum(axis=1)[self.mix] + np.log(self.arrivals.phase_shares())[self.phase]
        if has_product_form(self.network):
            return Stationary(
                guess, 8 * UNIT_ROUNDOFF * (1 + np.abs(terms[0]) + terms[1]).sum(axis=1), 0.0, 0
            )
        groupings = None if self.is_narrow else [self._cells(), self.phase]
        return stationary(sparse.csr_array(self.moves.T), guess - guess.max(), groupings, options.progress)

    def _cells(self) -> Ints:
        cells = np.array(self.lattice.most) + 1
        while cells.prod(dtype=float) > _MOST_GROUPS:
            cells[cells.argmax()] -= 1 + cells.max() // 10
        scaled = self.calls * cells // (np.array(self.lattice.most) + 1)
        codes = scaled @ np.cumprod([1, *cells[:-1]])
        return np.unique(codes[self.mix], return_inverse=True)[1]

    def rate_of(self, counted: Bools) -> Floats:
        """In each state, the rate of the calls that `counted` (streams, mixes) picks."""
        return np.asarray((counted.T @ np.array([d1.sum(axis=1) for d1 in self.d1])).ravel()[self.kept])

    def is_offered_poisson(self, link: int) -> bool:
        offers = zip(self.offered[:, link], self.network.sources(), strict=True)
        return all(offered.all() and source.type == "poisson" for offered, source in offers if offered.any())

    def after_offers(self, link: int, weights: Floats) -> Floats:
        """π D."""
        before, flows = np.zeros((2, len(self.calls), self.arrivals.order))
        before[self.mix, self.phase] = weights
        for offered, after, d1 in zip(self.offered[:, link], self.after, self.d1, strict=True):
            np.add.at(flows, after[offered], before[offered] @ d1)
        return flows[self.mix, self.phase]

    @cached_property
    def _killed(self) -> tuple[sparse.csr_array, linalg.SuperLU | None]:
        matrix = sparse.csr_array(sparse.diags_array(1 + self.moves.sum(axis=1)) - self.moves)
        if not self.is_narrow:
            return matrix, None
        return matrix, linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})

    def resolvent(self, right: Floats) -> tuple[Floats, float]:
        """(I - Q)⁻¹ `right`, and the largest residual."""
        matrix, factors = self._killed
        jacobi = sparse.diags_array(1 / matrix.diagonal())
        h = factors.solve(right) if factors else linalg.bicgstab(matrix, right, rtol=1e-11, M=jacobi)[0]
        return h, float((np.abs(right - matrix @ h) + 8 * UNIT_ROUNDOFF * (abs(matrix) @ np.abs(h))).max())
