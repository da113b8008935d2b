"""Markovian arrival processes (MAPs) and their superposition.

Only rates of real transitions are stored. A diagonal is a sum of those, so no solver need subtract.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from busyhour.analytic.markov.phase_type import phase_form, phase_order
from busyhour.model import arrivals, phases
from busyhour.model.arrays import Floats, Ints


@dataclass(frozen=True)
class MarkovArrivals:
    """Streams on one chain of m phases.

    `d0_off` (m, m) is D0 without its diagonal, `d1_by_stream` (streams, m, m) is each stream's part of D1, and
    `own_phase` (streams, m) is the phase of each stream alone, which its access function sees.
    """

    d0_off: Floats
    d1_by_stream: Floats
    own_phase: Ints

    @property
    def order(self) -> int:
        return len(self.d0_off)

    @property
    def d1(self) -> Floats:
        return np.asarray(self.d1_by_stream.sum(axis=0))

    @property
    def d0(self) -> Floats:
        return np.asarray(self.d0_off - np.diag(self.d0_off.sum(axis=1) + self.d1.sum(axis=1)))

    def by_phase(self, tables: Sequence[Floats]) -> Floats:
        """(streams, levels, m), from each stream's table by level and by its own phase, or of one column."""
        return np.array([t[:, own % t.shape[1]] for t, own in zip(tables, self.own_phase, strict=True)])

    def thinned_d1(self, probabilities: Floats) -> Floats:
        """D1 (levels, m, m) of the arrivals thinned by `probabilities` (streams, levels, m)."""
        return np.asarray(np.einsum("sli,sij->lij", probabilities, self.d1_by_stream))

    def thinned_rates(self, probabilities: Floats | float) -> Floats:
        """Their rates (1 + streams, levels, m): of all streams together, and then of each."""
        by_stream = self.d1_by_stream.sum(axis=2)[:, None, :] * probabilities
        return np.concatenate([by_stream.sum(axis=0, keepdims=True), by_stream])

    def phase_shares(self) -> Floats:
        """The stationary vector (m,) of D0 + D1."""
        return phases.stationary(self.d0_off + self.d1)


def arrival_order(processes: Sequence[arrivals.Process]) -> int | None:
    """How many phases `superpose` would give, without building it; None if a stream is not Markovian."""
    orders = [
        phase_order(process.interarrival)
        if isinstance(process, arrivals.Renewal)
        else arrivals.phase_count(process)
        for process in processes
    ]
    return None if None in orders else math.prod(order or 0 for order in orders)


def superpose(processes: Sequence[arrivals.Process]) -> MarkovArrivals:
    """Independent streams on the product of their phases, by Kronecker sums; the last varies fastest."""
    singles = [_transitions(process) for process in processes]
    orders = [len(d0_off) for d0_off, _ in singles]

    def embedded(matrix: Floats, stream: int) -> Floats:
        before, after = np.eye(math.prod(orders[:stream])), np.eye(math.prod(orders[stream + 1 :]))
        return np.kron(before, np.kron(matrix, after)).astype(float)

    own_phase = np.indices(orders).reshape(len(orders), -1)
    own_phase[[not isinstance(process, arrivals.Modulated) for process in processes]] = 0
    return MarkovArrivals(
        np.sum([embedded(d0_off, stream) for stream, (d0_off, _) in enumerate(singles)], axis=0),
        np.array([embedded(d1, stream) for stream, (_, d1) in enumerate(singles)]),
        own_phase,
    )


def count_growth(processes: Sequence[arrivals.Process], tilts: Floats) -> Floats:
    """lim log E exp(θ A(t)) / t at each tilt θ, for the count A of all streams: Perron roots of D0 + exp(θ) D1."""
    singles = (superpose([process]) for process in processes)
    roots = (np.linalg.eigvals(each.d0 + np.exp(tilts)[:, None, None] * each.d1) for each in singles)
    return sum((each.real.max(axis=1) for each in roots), np.zeros(len(tilts)))


def _transitions(process: arrivals.Process) -> tuple[Floats, Floats]:
    if isinstance(process, arrivals.Modulated):
        return process.transitions()
    if isinstance(process, arrivals.Poisson):
        return np.zeros((1, 1)), np.array([[process.rate]])
    if isinstance(
        process, arrivals.FiniteSources
    ):  # while all are idle; `idle_shares` says how they slow down
        return np.zeros((1, 1)), np.array([[process.sources * process.rate]])
    if isinstance(process, arrivals.Renewal):
        form = phase_form(process.interarrival)
        return form.moves, np.outer(form.exits, form.initial)
    raise TypeError(f"{process.type} arrivals are not Markovian")
