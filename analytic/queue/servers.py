"""Identical phase-type servers, described by how many are in each phase.

The counting is that of Krieger and Wagner, "Analysis and application of an MMPP/PH/n/m multi-server model".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from busyhour.analytic.markov.m_matrix import m_matrix_inverse
from busyhour.analytic.markov.phase_type import PhaseForm
from busyhour.model.arrays import Floats, Ints


@dataclass(frozen=True)
class Servers:
    """All c configurations of 0 to n busy servers, fewest busy first, and the transitions (c, c) among them.

    A move to a later phase always leads to a later configuration.
    """

    form: PhaseForm
    counts: Ints  # (c, k): the servers in each phase
    first: Ints  # (n + 2,): where the configurations of each number busy begin
    starts: sparse.csr_array  # probabilities, as one more service starts
    moves: sparse.csr_array  # rates of a change of phase
    ends: sparse.csr_array  # rates at which a service ends and its server falls idle

    @property
    def count(self) -> int:
        return len(self.first) - 2

    @property
    def width(self) -> int:
        """d, the number of configurations with all busy."""
        return int(self.first[-1] - self.first[-2])

    def span(self, busy: int) -> slice:
        return slice(int(self.first[busy]), int(self.first[busy + 1]))

    @cached_property
    def full_moves(self) -> sparse.csr_array:
        """Rates (d, d) of a change of phase while all are busy."""
        return self.moves[self.span(self.count), self.span(self.count)]

    @cached_property
    def full_departures(self) -> sparse.csr_array:
        """Rates (d, d) at which, with all busy, a service ends and the next one starts."""
        return sparse.csr_array(self.ends[self.span(self.count)] @ self.starts[:, self.span(self.count)])


def build_servers(form: PhaseForm, count: int) -> Servers:
    """Number the configurations by the combinatorial number system, and list their transitions.

    With t_i servers in phase i or later, of k phases, the number is the sum of C(t_i + k - 1 - i, k - i).
    Every transition adds one server to a configuration, takes one away, or does both.
    """
    form, order = _in_order_of_flow(form), form.order
    binomials = np.empty((order, count + 2), dtype=np.int64)
    binomials[-1] = np.arange(count + 2)
    for phase in range(order - 2, -1, -1):
        binomials[phase] = np.cumsum(binomials[phase + 1])
    first = binomials[0]
    size, not_full = int(first[-1]), np.arange(first[-2])

    later, remainder = np.zeros((size, order + 1), dtype=np.int32), np.arange(size)
    for phase in range(order):
        later[:, phase] = np.searchsorted(binomials[phase], remainder, side="right") - 1
        remainder -= binomials[phase, later[:, phase]]
    counts = later[:, :-1] - later[:, 1:]
    gains = np.diff(binomials)[np.arange(order), later[not_full, :-1]]
    joined = not_full[:, None] + np.cumsum(gains, axis=1)  # with one more server in each phase
    sharing = counts[not_full] + 1.0

    def matrix(rows: Ints, columns: Ints, values: Floats) -> sparse.csr_array:
        sources, targets, entries = (part.ravel() for part in np.broadcast_arrays(rows, columns, values))
        return sparse.csr_array((entries, (sources, targets)), shape=(size, size))

    entered, final = np.flatnonzero(form.initial), np.flatnonzero(form.exits)
    old, new = np.nonzero(form.moves)
    return Servers(
        form,
        counts,
        first,
        starts=matrix(not_full[:, None], joined[:, entered], form.initial[entered]),
        moves=matrix(joined[:, old], joined[:, new], sharing[:, old] * form.moves[old, new]),
        ends=matrix(joined[:, final], not_full[:, None], sharing[:, final] * form.exits[final]),
    )


def _in_order_of_flow(form: PhaseForm) -> PhaseForm:
    """The same time, with its phases renumbered so that few moves go back: each costs Gauss-Seidel a pass.

    Next is always the phase that owes the least share of its visits to those not yet numbered.
    """
    if not np.tril(form.moves).any():
        return form
    flows = (form.initial @ m_matrix_inverse(form.moves, form.exits))[:, None] * form.moves
    shares = flows / np.maximum(form.initial + flows.sum(axis=0), 1e-300)
    owed, order = shares.sum(axis=0), []
    for _ in range(form.order):
        order.append(phase := int(owed.argmin()))
        owed -= shares[phase]
        owed[phase] = np.inf
    return PhaseForm(form.initial[order], form.moves[np.ix_(order, order)], form.exits[order])
