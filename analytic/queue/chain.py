"""The MAP/PH/n/K queue as a QBD on (number present; servers' configuration, arrival phase)."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from busyhour.analytic.markov.arrivals import MarkovArrivals, superpose
from busyhour.analytic.markov.phase_type import PhaseForm, phase_form, phase_order
from busyhour.analytic.markov.qbd import QBD
from busyhour.analytic.queue.finite_sources import idle_shares
from busyhour.analytic.queue.servers import Servers, build_servers
from busyhour.analytic.queue.size import Size, last_distinct_level
from busyhour.model.arrays import Floats, Ints
from busyhour.model.systems.queue import Queue

if TYPE_CHECKING:
    from busyhour.analytic.queue.offered_wait import OfferedWait


@dataclass(frozen=True)
class Chain:
    """Levels 0 to `top`, the number present. With unlimited room, the arrivals at `top` repeat above it.

    A vector over the states is (rows, m): a row for each level and configuration, a column for each of the
    m arrival phases. Every state can be reached from every other.
    """

    arrivals: MarkovArrivals
    servers: Servers
    # Probabilities (streams, top + 1, m), each with its own digits. For finite sources, both are multiplied
    # by the share of them that is idle.
    admission: Floats
    refusal: Floats
    # The rate at which anybody gives up, by level; the last entry holds from there on.
    abandonment: Floats = field(default_factory=lambda: np.zeros(1))
    offered_wait: "OfferedWait | None" = None  # gives the waits with patience, if service is exponential
    error: float = 0.0  # what errors in the rates add to the relative error of a probability

    @property
    def top(self) -> int:
        return int(self.admission.shape[1]) - 1

    @property
    def size(self) -> Size:
        return Size(self.arrivals.order, self.servers.form.order, self.servers.count, self.top)

    @cached_property
    def busy(self) -> Ints:
        return np.minimum(np.arange(self.top + 1), self.servers.count)

    @cached_property
    def first_row(self) -> Ints:
        """Where each level's rows begin, and where the last ends."""
        return np.concatenate([[0], np.cumsum(np.diff(self.servers.first)[self.busy])])

    @property
    def last_distinct_servers(self) -> int:
        """The level from which `server_blocks` no longer change."""
        return max(self.servers.count + 1, len(self.abandonment) - 1)

    def arrival_blocks(self, levels: slice) -> tuple[Floats, Floats]:
        """D0's off-diagonal and D1 (levels, m, m) of the admitted arrivals. Refused ones move into D0."""
        refused, admitted = (
            self.arrivals.thinned_d1(each[:, levels]) for each in (self.refusal, self.admission)
        )
        return (self.arrivals.d0_off + refused) * (1 - np.eye(self.arrivals.order)), admitted

    def server_blocks(self, level: int) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """The servers' transitions out of a level: within it, at an admission, and at a departure."""
        servers, unchanged = self.servers, sparse.eye_array(self.servers.width, format="csr")
        if level > servers.count:
            leaving = self.abandonment.take(level, mode="clip")
            return servers.full_moves, unchanged, servers.full_departures + leaving * unchanged
        here = servers.span(level)
        joins = servers.starts[here, servers.span(level + 1)] if level < servers.count else unchanged
        return servers.moves[here, here], joins, servers.ends[here, servers.span(max(level - 1, 0))]

    def arrival_matrix(self, probabilities: Floats) -> sparse.csr_array:
        """Rates among all states of the arrivals thinned by `probabilities`, as if they kept the level."""
        rows, blocks = np.arange(self.first_row[-1] + 1), self.arrivals.thinned_d1(probabilities)
        return sparse.bsr_array((np.repeat(blocks, np.diff(self.first_row), axis=0), rows[:-1], rows)).tocsr()

    def generator(self) -> sparse.csr_array:
        """The whole generator of a finite chain without abandonment, in the order of a raveled vector."""
        servers, waiting = self.servers, self.top - self.servers.count
        rows, width = int(self.first_row[-1]), servers.width

        def placed(block: sparse.sparray, row: int = 0, column: int = 0) -> sparse.csr_array:
            entries = sparse.coo_array(block)
            return sparse.csr_array((entries.data, (entries.row + row, entries.col + column)), (rows, rows))

        serving, joining = placed(servers.moves + servers.ends), placed(servers.starts)
        if waiting:
            full, each = int(servers.first[-2]), sparse.eye_array(waiting)
            serving += placed(sparse.kron(each, servers.full_moves), full + width, full + width)
            serving += placed(sparse.kron(each, servers.full_departures), full + width, full)
            joining += placed(sparse.eye_array(waiting * width), full, full + width)
        phases = sparse.eye_array(self.arrivals.order)
        rates = sparse.csr_array(
            sparse.kron(serving, phases)
            + sparse.kron(sparse.eye_array(rows), self.arrivals.d0_off)
            + self.arrival_matrix(self.refusal)
            + self.arrival_matrix(self.admission) @ sparse.kron(joining, phases)
        )
        rates -= sparse.diags_array(rates.diagonal())
        return sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1)))


class Stationary(NamedTuple):
    """The probabilities (rows, m) of a chain's states, and their relative error."""

    states: Floats
    error: float
    qbd: QBD | None = None  # of the levels from the top one on, where room is unlimited
    resolution: float = 0.0  # states less likely than this, given their level, may be wrong
    cut: float = 0.0  # the absolute error of a probability, where levels that can occur were left out


def build_chain(queue: Queue, service: PhaseForm | None = None, top: int | None = None) -> Chain:
    """With `top`, nobody is admitted from that level on."""
    arrivals = superpose(queue.sources())
    found = np.arange((last_distinct_level(queue) if top is None else top) + 1)
    idle, error = idle_shares(queue, len(found))
    admitted = arrivals.by_phase([access.admission(found) for access in queue.accesses()]) * idle[..., None]
    refused = arrivals.by_phase([access.refusal(found) for access in queue.accesses()]) * idle[..., None]
    # Access may be open only in phases that bring no arrivals, which closes the levels above.
    is_open = arrivals.thinned_rates(admitted)[0].any(axis=1)
    levels = len(found) if is_open[:-1].all() else int(is_open.argmin()) + 1
    servers = build_servers(
        service or phase_form(queue.common_service), max(1, min(queue.servers, levels - 1))
    )
    admitted = admitted[:, :levels]
    if top is not None or queue.top_level < math.inf:
        admitted[:, -1] = 0
    chain = Chain(arrivals, servers, admitted, refused[:, :levels], error=error)
    return _with_patience(chain, queue) if queue.patience and chain.top > servers.count else chain


def _with_patience(chain: Chain, queue: Queue) -> Chain:
    """Patience that is not exponential gets the rates that are exact in M/M/n+G."""
    from busyhour.analytic.queue.offered_wait import OfferedWait

    assert queue.patience
    places, offered, error = chain.top - queue.servers, None, chain.error
    rates = np.arange(1.0, places + 1) / queue.patience.moment(1)
    if chain.servers.width == 1 or phase_order(queue.patience) != 1:
        offered = OfferedWait(queue.patience, queue.servers / queue.common_service.moment(1), places)
        error += offered.error
        if phase_order(queue.patience) != 1:
            rates = offered.abandonment
    return replace(
        chain, abandonment=np.pad(rates, (queue.servers + 1, 0)), offered_wait=offered, error=error
    )
