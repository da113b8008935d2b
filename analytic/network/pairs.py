"""The pair approximation: a fixed point of small Markov chains, one for every two variables that a stream meets.

A link's own chain is exact if it is given the mean rate of admissions at each occupancy, and so is a pair's. Those
rates involve further variables, and are closed from the pairs themselves: see `routing` and `pair_chains`. Arrays
of rates are in erlangs, by the node of a pair's first variable, and then by that of its second.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from busyhour.analytic.markov.arrivals import superpose
from busyhour.analytic.method import Solution, SolveOptions, Value
from busyhour.analytic.network import fixed_point, pair_chains, routing
from busyhour.analytic.network.erlang import ErlangEquations
from busyhour.analytic.network.fixed_point import TINY, Figures
from busyhour.analytic.network.holding import Holding
from busyhour.analytic.network.pair_chains import fitted, reverse
from busyhour.analytic.network.states import has_product_form, is_exponential
from busyhour.analytic.network.variables import Variables
from busyhour.model.arrays import Floats
from busyhour.model.systems import Network

# A budget of time: the pairs times the fourth power of the nodes, within these numbers of nodes.
_WORK, _FEWEST_NODES, _MOST_NODES = 1e6, 7, 16
_MOST_PEAKEDNESS = 3  # of a stream, above which a note warns; chosen from comparisons with the exact chain


def solve(network: Network, options: SolveOptions) -> Solution:
    equations = PairEquations(network)
    solution = fixed_point.solve(network, equations, options, equations.notes)
    # The equations reach every state, if only by `_trickle`, so what cannot happen would come out small and not 0.
    most = {name: network.most_busy(name) for name in network.link_names}
    never = (
        key
        for key in solution.values
        if network.rules_out(key) or (key.link and (key.at or 0) > most[key.link])
    )
    return replace(solution, values={**solution.values, **dict.fromkeys(never, Value(0.0, 0.0))})


class PairEquations:
    """The unknowns are the logarithms of each link's admissions (links, K), and of 1 + each pair's lifts."""

    tolerance, most_steps = 1e-5, 200

    def __init__(self, network: Network) -> None:
        numbered, sources, holding = network.numbered_routes(), network.sources(), Holding(network)
        self.links, bursty = len(network.links), [s for s, p in enumerate(sources) if p.type != "poisson"]
        phase = {s: [v] for v, s in enumerate(bursty, self.links)}
        gates = [phase.get(s, []) + [j for r in routes for j in r] for s, routes in enumerate(numbered)]
        pairs = sorted({pair for own in gates for pair in combinations(sorted(set(own)), 2)})
        pairs += [(v, u) for u, v in pairs]
        self.first, self.second = np.array(pairs, dtype=int).reshape(-1, 2).T
        self.size = int(np.clip((2 * _WORK / (1 + len(pairs))) ** 0.25, _FEWEST_NODES, _MOST_NODES))
        models = {s: holding.modelled(sources[s], self.size) for s in bursty}
        excess = {s: holding.excess(sources[s]) for s in bursty}
        fitted_streams = [s for s in bursty if models[s][0] is not sources[s]]
        self.notes = _notes(network, fitted_streams, [s for s in bursty if excess[s] > _MOST_PEAKEDNESS - 1])

        # The Erlang fixed point shows roughly where each link usually is, and so where its nodes should be.
        self.erlang = erlang = ErlangEquations(network)
        fixed_point.iterate(erlang, False)
        levels, self.bursts = np.arange(erlang.occupancy.shape[1]), np.zeros(self.links)
        means = erlang.occupancy @ levels
        variances = (erlang.occupancy * (levels - means[:, None]) ** 2).sum(axis=1) + 0.1
        for s in bursty:
            self.bursts[list(numbered[s][0])] += erlang.erlangs[s] * max(0, excess[s])
        deviations = np.sqrt(variances + self.bursts + 2 * erlang.offered[1])
        phases = [superpose([process]) for process, _ in models.values()]
        self.variables = Variables(network, phases, self.size, means, deviations)
        self.groups = routing.by_shape(network, self.variables, gates, {p: n for n, p in enumerate(pairs)})
        feedback = (means / variances - 1).clip(0)
        self.own_gains = np.append(holding.overflow_gains(feedback), [gain for _, gain in models.values()])

    def start(self, congested: bool) -> Floats:
        """Independent links, offered no overflow or all that could come. Bursts make a rate rise with occupancy."""
        erlang, nodes = self.erlang, self.variables.nodes
        first, others = (
            np.exp(erlang.start(True)).reshape(2, -1, 1) if congested else (erlang.offered[0, :, None], 0)
        )
        slopes = (self.bursts / (self.bursts + erlang.offered[0] + TINY))[:, None]
        admits = nodes < erlang.admits.sum(axis=2, keepdims=True)
        admitted = (
            np.where(admits[0], nodes, 0) * slopes + admits[0] * first * (1 - slopes) + admits[1] * others
        )
        return _packed(admitted, np.ones((len(self.first) // 2, self.size**2)))

    def step(self, x: Floats) -> Floats:
        variables, size, count = self.variables, self.size, len(self.first) // 2
        variables.update(np.exp(x[: self.links * size]).reshape(-1, size))
        lifts = np.expm1(x[self.links * size :]).clip(1e-9).reshape(-1, size, size)
        given = np.concatenate([lifts, lifts.transpose(0, 2, 1)]) * variables.shares[self.second, None]
        ones = np.ones((2 * count, size, 1))
        rows, columns = fitted(given, ones, ones)
        self.given = given * rows * columns.transpose(0, 2, 1)
        self._route_calls()

        # Streams that don't meet the second variable offer calls to the first at a rate independent of the second.
        totals = np.array([self.admitted, self.offered])[:, self.first]
        admitted, offered = (totals - [self.taken[..., :2].sum(2), self.tried[..., :2].sum(2)]).clip(0)
        admitted, offered = admitted + _trickle(totals[0]), offered + _trickle(totals[1])
        mine, theirs = (
            np.dstack([self.taken[..., :2], offered]),
            np.dstack([reverse(self.taken)[..., ::2], ones]),
        )
        rows, self.columns = fitted(self.given, mine, theirs)
        rows[..., 2] *= admitted / offered
        both = rows[..., :1] * self.columns[:, None, :, 0]
        both = (both + reverse(both).transpose(0, 2, 1)) / 2
        self.rates = both + rows[..., 1:] @ self.columns[..., 1:].transpose(0, 2, 1)

        u, v = self.first[:count], self.second[:count]
        carried = (variables.shares[u] * self.taken[:count, :, 0]).sum(axis=1)
        shared = pair_chains.shared_calls(variables, u, v, carried) * (v < self.links)[:, None, None]
        lifts = pair_chains.lifts(variables, u, v, self.rates, both[:count], shared) if count else lifts
        return _packed((self.admitted * self._steepening())[: self.links], lifts)

    def _steepening(self) -> Floats:
        """Factors (V, K) on the admissions, for holding times that are not exponential.

        A rate that rises by s for each busy trunk has the peakedness 1 / (1 - s). The slope is changed so that Z - 1
        gets the gains of the variables that cause it. Calls that two links share are insensitive, and have none.
        """
        shares, busy, first = self.variables.shares, self.variables.busy, self.first
        centred = shares * (busy - (shares * busy).sum(axis=1, keepdims=True))
        both, alone = np.abs(np.einsum("pa,pak->kp", centred[first], self.tried[..., :2]))
        weights = np.where(self.second < self.links, alone, both)
        weights /= np.bincount(first, both + alone, len(busy))[first] + TINY
        slope = ((centred * self.offered).sum(axis=1) / ((centred * busy).sum(axis=1) + TINY)).clip(0, 1)
        slope[self.links :] = 0
        # A link's overflow has its own gain, and that of the bursts that it passes on.
        offered = np.bincount(first, weights * (self.own_gains[self.second] - 1), len(busy))
        self.gains = self.own_gains * (1 + slope * offered)
        gain = 1 + np.bincount(first, weights * (self.gains[self.second] - 1), len(busy))
        factors = (self.offered + _trickle(self.offered)) ** (gain / (1 + (gain - 1) * slope) - 1)[:, None]
        flows = shares * self.admitted + TINY
        return np.asarray(factors / np.average(factors, 1, flows, keepdims=True))

    def _route_calls(self) -> None:
        """Sets the erlangs `admitted` by each variable and `offered` to it (V, K), and each stream's `lost`.

        Their parts `taken` and `tried` (ordered pairs, K, 3) are from the streams that meet both variables, and
        move both, only the first, or only the second.
        """
        shares, given = self.variables.shares, np.concatenate([self.given, np.eye(self.size)[None]])
        totals, parts = np.zeros((2, *shares.shape)), np.zeros((2, len(given), self.size, 3))
        self.lost = np.zeros(len(self.variables.erlangs))
        for streams in self.groups:
            flows = streams.flows(shares, given)
            for flow, total, part in zip(flows, totals, parts, strict=True):
                by_pair = np.einsum("suak,ukvm->suvam", flow, streams.moves, optimize=True)
                np.add.at(part, streams.pairs, by_pair)
                np.add.at(total, streams.variables, np.einsum("suua->sua", by_pair[..., 0]))
            self.lost[streams.numbers] = (
                (shares[streams.variables] * flows[0][..., -1]).sum(axis=2).mean(axis=1)
            )
        (self.admitted, self.offered), (self.taken, self.tried) = totals, parts[:, :-1]

    def figures(self) -> Figures:
        rates = self.offered, (self.offered - self.admitted).clip(0)
        offered, refused = (self.variables.shares * rates).sum(axis=2)[:, : self.links]
        return Figures(
            self.lost,
            self.variables.occupancy * self.variables.reached,
            offered,
            refused,
            1 + self._excess() / (offered + TINY),
        )

    def _excess(self) -> Floats:
        """Each link's offered variance less its mean: π D h, where (I - Q) h = D 1 - M as in the exact chain.

        Here h is a sum of functions of one variable each, and Galerkin's equations for these need only pairs.
        """
        variables, first, second, links = self.variables, self.first, self.second, np.arange(self.links)
        shares, own = variables.shares, np.arange(len(variables.shares))
        flows = self.given * reverse(self.rates).transpose(0, 2, 1)
        across = self.given - flows @ variables.up[second] - self.given @ variables.down[second]
        across -= shares[first, None] @ across
        within = (1 + 1e-6) * np.eye(self.size) - self.admitted[..., None] * variables.up - variables.down
        rows, columns = np.append(first, own), np.append(second, own)
        order, starts = np.argsort(rows), np.append(0, np.bincount(rows).cumsum())
        matrix = sparse.bsr_array((np.concatenate([across, within])[order], columns[order], starts))

        # By variable, node and link: the erlangs offered to the link, and those of them that move the variable.
        fields = self.columns[..., :2]
        seen = reverse(fields * (reverse(self.given) @ (self.tried[..., :2] / (self.given @ fields + TINY))))
        offers, moving = np.zeros((2, *shares.shape, self.links + 1))
        second = second.clip(max=self.links)  # phases go to a last column, which is dropped
        offers[first, :, second], offers[links, :, links] = seen.sum(axis=2), self.offered[links]
        moving[first, :, second] = np.where(first[:, None] < self.links, self.taken[..., 0], seen[..., 0])
        moving[links, :, links] = self.admitted[links]
        offers, moving = offers[..., links] - shares[:, None] @ offers[..., links], moving[..., links]
        h = linalg.splu(matrix.tocsc()).solve(offers.reshape(-1, self.links)).reshape(offers.shape)
        return np.asarray(
            np.einsum("v,va,val->l", self.gains, shares, offers * h + moving * (variables.up @ h))
        )


def _notes(network: Network, fitted_streams: list[int], peaked: list[int]) -> list[str]:
    notes, names = [], network.stream_names
    if not (is_exponential(network) or has_product_form(network)):
        notes.append(
            "Holding times count only by their effect on peakedness. If they are nearly constant, the loss on "
            "links that are offered overflow or bursts is understated."
        )
    if fitted_streams:
        notes.append(
            f"These streams were fitted with a few phases: {', '.join(names[s] for s in fitted_streams)}."
        )
    if peaked:
        notes.append(
            f"This method understates the loss that strong bursts cause, and {names[peaked[0]]} has a peakedness "
            f"above {_MOST_PEAKEDNESS}. Check it by simulation."
        )
    return notes


def _packed(admitted: Floats, lifts: Floats) -> Floats:
    return np.append(np.log(admitted + _trickle(admitted)), np.log1p(lifts))


def _trickle(admitted: Floats) -> Floats:
    """Independent calls, added to each variable's so that no state is out of reach and rounding decides nothing."""
    return np.asarray(1e-7 * admitted.max(axis=1, keepdims=True) + TINY)
