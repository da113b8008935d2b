"""All streams together, projected on the few functions of their joint phase that a queue feels.

A process is written in functions φ of its phase that are orthonormal in equilibrium, with φ_0 = 1. A matrix M
becomes E[φ_a M φ_b], and a distribution the row of the E[φ_a]. Dropping functions keeps every stream's rate, and
keeps the generator stable.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from busyhour.analytic.distributions.survival import survival_cells
from busyhour.analytic.markov.arrivals import arrival_order, superpose
from busyhour.model.arrays import Floats
from busyhour.model.arrivals import Process, Renewal
from busyhour.model.distributions import Distribution

# Budgets of time: the functions kept, and the sum of the cubes of the orders that are projected.
_MOST_FUNCTIONS, _WORK = 32, 1.5e7
_RENEWAL_FUNCTIONS = 12
# Chosen by comparison with exact chains and simulation:
_DISCOUNTS = (0.1, 1.0, 8.0)  # rates at which the queue forgets its arrivals, per mean service time
_ORDERS, _FADING = 7, 0.45  # how many orders of response count, and each one's weight against the last
_NEGLIGIBLE = 1e-3


class Projection(NamedTuple):
    """The `generator` D0 + D1 (m, m), and the parts of D1 (marks, m, m). The principal functions come first."""

    generator: Floats
    marked: Floats
    sizes: Floats = np.ones(1)  # (m,): the size of each principal component

    @property
    def order(self) -> int:
        return len(self.generator)

    def leading(self, order: int) -> "Projection":
        return Projection(
            self.generator[:order, :order], self.marked[:, :order, :order].copy(), self.sizes[:order]
        )

    def beside(self, other: "Projection") -> "Projection":
        """Their exact superposition, with the marks of both. `sizes` holds only if `other` has one function."""
        mine, theirs = np.eye(self.order), np.eye(other.order)
        generator = np.kron(self.generator, theirs) + np.kron(mine, other.generator)
        marked = np.concatenate([np.kron(self.marked, theirs), np.kron(mine, other.marked)], dtype=float)
        return Projection(generator, marked, self.sizes)


def projected_stream(process: Process, *, by_phase: bool) -> Projection:
    """One stream, with one mark, or with one for each phase that its arrivals come from."""
    if isinstance(process, Renewal) and not 0 < (arrival_order([process]) or 0) <= _RENEWAL_FUNCTIONS:
        return _renewal(process.interarrival)
    chain = superpose([process])
    shares = chain.phase_shares()
    root = np.sqrt(shares[seen := shares > 0])
    rotation = np.linalg.qr(root[:, None], mode="complete")[0]
    rotation[:, 0] = root
    parts = np.eye(chain.order)[:, :, None] * chain.d1 if by_phase else chain.d1[None]
    matrices = np.array([chain.d0 + chain.d1, *parts])[:, seen][:, :, seen]
    matrices = (rotation.T * root) @ matrices @ (rotation / root[:, None])
    return Projection(matrices[0], matrices[1:])


def _renewal(interarrival: Distribution) -> Projection:
    """The phase is the time r to the next arrival. The functions are r, and polynomials in log(1 + r / scale).

    r falls at rate 1 and has the density P(X > r) / E[X]; at 0 it jumps to X, and E[φ(X)] - φ(0) = E[X] E[φ'].
    """
    (edges, areas), mean = survival_cells(interarrival), interarrival.moment(1)
    weights = areas / mean
    reach = np.log1p(4 * edges / mean)
    reach *= 2 / reach[1:][np.cumsum(weights) > 1 - 1e-6][0]
    values = legendre.legvander(np.minimum(reach, 2) - 1, _RENEWAL_FUNCTIONS - 2)
    values = np.insert(values, 1, edges / mean, axis=1)
    inside = (values[1:] + values[:-1]) / 2
    to_basis = np.linalg.inv(np.linalg.qr(inside * np.sqrt(weights)[:, None], mode="r"))
    is_resolved = np.logical_and.accumulate(abs(to_basis).max(axis=0) < 1e7)
    to_basis = to_basis[:, is_resolved] * np.sign(to_basis[0, 0])
    values, inside = values @ to_basis, inside @ to_basis
    falling = (inside.T * weights) @ (np.diff(values, axis=0) / np.diff(edges)[:, None])
    generator = np.outer(values[0], falling[0]) - falling
    return Projection(generator, np.outer(values[0], falling[0] + values[0] / mean)[None])


def superpose_projected(streams: Sequence[Projection], weights: Floats, holding_time: float) -> Projection:
    """Their superposition, projected after each stream joins. `weights` (sums, marks) are the sums that matter."""

    def projected(process: Projection, own_weights: Floats) -> Projection:
        sums = np.tensordot(own_weights, process.marked, 1)
        kept, sizes = _principal_functions(process.generator * holding_time, sums)
        return Projection(kept.T @ process.generator @ kept, kept.T @ process.marked @ kept, sizes)

    whole = Projection(np.zeros((1, 1)), np.zeros((0, 1, 1)), np.ones(1))
    most = (_WORK / max(1, sum(stream.order > 1 for stream in streams))) ** (1 / 3)
    for stream in streams:
        marks = slice(len(whole.marked), len(whole.marked) + len(stream.marked))
        if stream.order > 2:
            stream = projected(stream, weights[:, marks])
            stream = stream.leading(int(max(most / whole.order, most**0.5 / 2)))
        whole = whole.leading(int(most / stream.order)).beside(stream)
        if stream.order > 1:
            whole = projected(whole, weights[:, : marks.stop])
    return whole


def _principal_functions(generator: Floats, sums: Floats) -> tuple[Floats, Floats]:
    """The principal components (m, kept) of the functions (s - Q)⁻¹ N ... (s' - Q)⁻¹ N 1, and their sizes.

    N is D1 less its mean. With j factors they give the j-th moments of the counts to come; transposed, of those past.
    """
    same = np.eye(len(generator))
    centred = sums - sums[:, :1, :1] * same
    resolvents = np.linalg.inv(np.multiply.outer(_DISCOUNTS, same) - generator)
    resolvents[:, 0] = resolvents[:, :, 0] = 0
    gram = np.zeros_like(generator)
    for pushes, responses in ((centred, resolvents), (centred.swapaxes(1, 2), resolvents.swapaxes(1, 2))):
        last = np.outer(same[0], same[0])
        for order in range(_ORDERS):
            pushed = (pushes @ last @ pushes.swapaxes(1, 2)).sum(axis=0)
            each = responses @ pushed @ responses.swapaxes(1, 2)
            last = (each / (np.trace(each, axis1=1, axis2=2)[:, None, None] + 1e-300)).mean(axis=0)
            gram += _FADING ** (2 * order) * last
    sizes, vectors = np.linalg.eigh(gram[1:, 1:])
    vectors = vectors[:, sizes > _NEGLIGIBLE**2][:, ::-1][:, : _MOST_FUNCTIONS - 1]
    kept = np.hstack([same[:, :1], same[:, 1:] @ vectors])
    return kept, np.sqrt(np.append(1, sizes[::-1][: vectors.shape[1]]))
