"""The transitions of a link's Markov chain, on the calls ON and OFF and the phases of the arrivals."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from busyhour.analytic.link.chain_size import modulating
from busyhour.analytic.link.classes import batch_tails
from busyhour.analytic.link.states import Group, States
from busyhour.analytic.markov.arrivals import superpose
from busyhour.analytic.numerics.precision import DOUBLES
from busyhour.model.arrays import Floats, Ints
from busyhour.model.systems.link import Link

_Moves = tuple[Ints, Ints, Floats | Ints | float]  # from, to, rate


def in_joint_phases(rates: Floats, orders: Sequence[int], k: int) -> sparse.coo_array:
    """I ⊗ rates ⊗ I: moves between class k's phases, as moves between those of all the classes."""
    before, after = sparse.eye_array(math.prod(orders[:k])), sparse.eye_array(math.prod(orders[k + 1 :]))
    return sparse.coo_array(sparse.kron(before, sparse.kron(sparse.coo_array(rates), after, "coo"), "coo"))


class Chain:
    """The chain on the real states, with an auxiliary node before each for every geometric class of single calls.

    An auxiliary node is the moment when a batch has just brought a call. It leads to the next call's node or
    to its real state, so a geometric batch needs three transitions a state, not one for every size. Censoring
    those nodes gives the real chain exactly.

    Each node is paired with each phase of the arrivals, and the pairs that the empty link can reach are kept.
    `inflow`[j, i] is the rate from pair i to pair j, and `node`, `state` and `phase` say what each pair is.
    """

    def __init__(self, link: Link) -> None:
        self.link, self.states = link, States(link)
        self.tails = batch_tails(link, DOUBLES)
        self.arrivals = [superpose([source]) for source in modulating(link)]
        self.orders = [process.order for process in self.arrivals]
        self.together = {group.stream for group in self.states.on.counts if group.size > 1}
        geometric = [k for k, tail in enumerate(self.tails) if tail.ratio and k not in self.together]
        exists = np.column_stack(
            [*(self.states.calls_on[geometric] > 0), np.ones(len(self.states), dtype=bool)]
        )
        *auxiliary, self.real = (np.cumsum(exists, dtype=np.int32).reshape(exists.shape) - 1).T
        self.auxiliary = dict(zip(geometric, auxiliary, strict=True))
        self.owner = np.nonzero(exists)[0]

        phases = math.prod(self.orders)
        sources, targets, rates = map(np.concatenate, zip(*self._moves(), strict=True))
        self.inflow = sparse.csr_array((rates, (targets, sources)), shape=(len(self.owner) * phases,) * 2)
        del sources, targets, rates
        self.inflow.eliminate_zeros()
        usual = np.ravel_multi_index([each.phase_shares().argmax() for each in self.arrivals], self.orders)
        kept = np.sort(breadth_first_order(self.inflow.T, usual, return_predecessors=False))
        if len(kept) < self.inflow.shape[0]:
            self.inflow = self.inflow[kept][:, kept]
        self.node, self.phase = np.divmod(kept, phases)
        self.state = self.owner[self.node]

    def own_phase(self, k: int) -> Ints:
        """Class k's part of `phase`. The last class varies fastest."""
        return np.asarray(self.phase // math.prod(self.orders[k + 1 :]) % self.orders[k])

    def _moves(self) -> Iterator[_Moves]:
        for group in self.states.on.counts:
            yield from (self._paired(move, 0, np.eye(self.orders[0])) for move in self._endings(group))
        for k, process in enumerate(self.arrivals):
            yield from (self._paired(move, k, process.d1) for move in self._admissions(k))
            yield from (self._paired(move, k, np.eye(process.order)) for move in self._rest_of_batch(k))
            full = self.real[self.states.fit(k) == 0]  # a batch that is lost still changes the phase
            yield self._paired((full, full, 1.0), k, process.d1 - np.diag(process.d1.diagonal()))
            yield self._paired((self.real, self.real, 1.0), k, process.d0_off)

    def _paired(self, moves: _Moves, k: int, factors: Floats) -> _Moves:
        """The Kronecker product of moves between nodes with `factors` between class k's phases."""
        phases = in_joint_phases(factors, self.orders, k)
        source, target, rates = moves
        return (
            np.add.outer(source * phases.shape[0], phases.row).ravel(),
            np.add.outer(target * phases.shape[0], phases.col).ravel(),
            np.outer(np.broadcast_to(rates, source.shape), phases.data).ravel(),
        )

    def _with_one_more(self, group: Group) -> Ints:
        return self.states.number(self.states.on.more[group][self.states.on_mix], self.states.off_mix)

    def _admissions(self, k: int) -> Iterator[_Moves]:
        """Where a batch leads, with its probability times the sources that are idle."""
        batch, real, groups = self.link.streams[k].batch, self.real, self.states.groups[k]
        fit, idle, with_one_more = self.states.fit(k), self.states.idle(k), self._with_one_more(groups[0])
        source = np.flatnonzero(fit * idle)
        target = with_one_more[source]
        if k in self.auxiliary:
            yield real[source], self.auxiliary[k][target], 1.0
            return
        for size, at_least in enumerate(self.tails[k].at_least(int(fit.max())), 1):
            if k in self.together:
                target = self._with_one_more(groups[size - 1])[source]
            fills = fit[source] == size
            exactly = at_least / batch.mean_size if batch.continuation else batch.sizes.get(size, 0.0)
            rates = idle[source] * np.where(fills, at_least, exactly)
            yield real[source[rates > 0]], real[target[rates > 0]], rates[rates > 0]
            source, target = source[~fills], with_one_more[target[~fills]]

    def _rest_of_batch(self, k: int) -> Iterator[_Moves]:
        if (auxiliary := self.auxiliary.get(k)) is None:
            return
        stream, fit = self.link.streams[k], self.states.fit(k)
        entered, rate = np.flatnonzero(self.states.calls_on[k]), stream.batch_rate
        onward = entered[fit[entered] > 0]
        following = self._with_one_more(self.states.groups[k][0])[onward]
        yield auxiliary[onward], auxiliary[following], rate * self.tails[k].ratio
        yield (
            auxiliary[entered],
            self.real[entered],
            np.where(fit[entered], rate / stream.batch.mean_size, rate),
        )

    def _endings(self, group: Group) -> Iterator[_Moves]:
        """The ends of ON and OFF periods. A blocked burst changes nothing, so it has no transition."""
        states, stream, real = self.states, self.link.streams[group.stream], self.real
        on, off = states.on, states.off
        source = np.flatnonzero(calls := group.size * on.counts[group][states.on_mix])
        without, off_mix = on.fewer[group][states.on_mix[source]], states.off_mix[source]
        left = on.more[states.groups[group.stream][group.size - 2]][without] if group.size > 1 else without
        ending = calls[source] / stream.mean_on
        yield real[source], real[states.number(left, off_mix)], ending * (1 - stream.off_probability)
        if stream.off_probability and stream.mean_off:
            paused = states.number(without, off.more[group][off_mix])
            yield real[source], real[paused], ending * stream.off_probability
            calls = group.size * off.counts[group][states.off_mix]
            source = np.flatnonzero(calls * (states.level + group.units <= states.grid.capacity))
            back = states.number(
                on.more[group][states.on_mix[source]], off.fewer[group][states.off_mix[source]]
            )
            yield real[source], real[back], calls[source] / stream.mean_off
