"""The fixed point of one link's level chain and the mean calls at each of its nodes."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from busyhour.analytic.link.closure.levels import Levels
from busyhour.analytic.link.closure.rates import (
    Room,
    closed_rates,
    feasible,
    inverse_mills,
)
from busyhour.analytic.numerics.anderson import Anderson
from busyhour.model.arrays import Floats

_Solver: TypeAlias = Callable[[Floats], Floats]


class Iterate(NamedTuple):
    """`probabilities` (nodes,), which sum to 1 over the real ones, `means` (nodes, d), and `flows` (moves,)."""

    probabilities: Floats
    means: Floats
    flows: Floats
    room: Room
    residual: float  # the largest step still due, in standard deviations, weighted towards the common nodes


def iterates(chain: Levels) -> Iterator[Iterate]:
    """Solves the chain with its rates at the current means, then corrects the means by their own balance.

    A move of flow F carries the mean c away from its source and c + jump to its target, and these must cancel at
    every node. The correction inverts that balance's transport along the chain and its decay, mode by mode.
    """
    size, moves = len(chain.level), chain.moves
    into, out_of = (sparse.eye_array(size, format="csc")[:, ends] for ends in (chain.target, chain.source))
    means, pin = _first_means(chain), chain.commonest
    deviation = np.sqrt(means[pin] @ chain.bandwidths**2 + 1)
    anderson, reference = Anderson(means.size, 10), np.full(size, 1e-300)
    while True:
        rates, brought, room, stiffness = closed_rates(chain, means)
        moving = rates * (chain.source != chain.target)
        outflow = out_of @ moving
        transport = sparse.diags_array(outflow) - sparse.csr_array(
            (moving, (chain.target, chain.source)), (size,) * 2
        )
        pinned = np.eye(1, size, pin)[0]
        p = np.maximum(_factorised(chain, transport, pinned * (outflow + 1e-100))(pinned), 1e-250)
        p /= p @ chain.is_real
        pin, flows = int((p * chain.is_real).argmax()), p[chain.source] * rates
        brought *= flows[:, None]
        imbalance = into @ brought - out_of @ (brought - flows[:, None] * moves.jump)

        importance = (p / np.where(chain.is_real, p[pin], (p * ~chain.is_real).max())) ** 0.25
        if (importance * np.abs(np.log(p) - np.log(reference))).max() > 0.05:
            reference, weights = p, np.outer(importance, chain.bandwidths / deviation)
            correct = _corrector(chain, transport, means[pin], room, out_of @ (rates * stiffness))
        step = _near(chain, means, means + correct(imbalance) / p[:, None]) - means
        yield Iterate(p, means, flows, room, float(np.abs(step * weights * importance[:, None]).max()))
        proposed = anderson.propose((means + step).ravel(), (step * weights).ravel())
        means = _near(chain, means, proposed.reshape(means.shape))


def _near(chain: Levels, means: Floats, proposed: Floats) -> Floats:
    """Limits a step, so that no mean and no room comes near 0 at once."""
    room = chain.other_capacity - means @ chain.other
    return feasible(chain, proposed.clip(means / 5, 2 * means + 1), chain.level, room / 5 * chain.is_coupled)


def _first_means(chain: Levels) -> Floats:
    """Those of independent classes, less what the other link's limit cuts off."""
    means = feasible(chain, chain.guess, chain.level)
    if not chain.is_coupled:
        return means
    scale, room = closed_rates(chain, means)[2].scale, chain.other_capacity - chain.guess @ chain.other
    most = chain.other_capacity - (0 if chain.fictitious else chain.level)
    cut = room + scale * inverse_mills((room + 0.5) / scale)
    return feasible(chain, means, chain.level, cut.clip(0, np.maximum(room, most / 2)))


def _corrector(
    chain: Levels, transport: sparse.csr_array, typical: Floats, room: Room, stiffness: Floats
) -> _Solver:
    """Roughly inverts T x + x A', for the transport T and the decay A of the calls' deviations within a level."""
    owner, side = chain.variables
    drifts, is_same_class = np.array([c.drift for c in chain.classes]), owner[:, None] == owner
    decay = -drifts[owner[:, None], side[:, None], side] * is_same_class
    share = (typical + 1e-9) * chain.own
    within = np.eye(len(owner)) - np.outer(share, chain.own) / (share @ chain.own)
    speeds, modes = np.linalg.eig(within @ decay @ within)
    order = np.argsort(np.abs(speeds))[1:]  # the level itself does not decay
    speeds, modes, duals = np.abs(speeds[order]), modes[:, order], np.linalg.pinv(modes)[order]
    bands = np.floor(np.log(speeds / speeds[:1]) / np.log(4))  # modes of like speed share a factorisation
    parts = []
    for alike in np.unique(bands)[:, None] == bands:
        solve = _factorised(chain, transport, np.sqrt(speeds[alike][0] * speeds[alike][-1]) * chain.is_real)
        parts.append((solve, (modes[:, alike] @ duals[alike]).real))
    if chain.is_coupled:
        damp = _factorised(chain, transport, np.sqrt(speeds[0] * speeds[-1]) * chain.is_real + stiffness)

    def correct(imbalance: Floats) -> Floats:
        step = sum((solve(imbalance) @ part.T for solve, part in parts), 0 * imbalance)
        return (
            step - room.slopes * damp(stiffness * (step @ chain.other))[:, None] if chain.is_coupled else step
        )

    return correct


def _factorised(chain: Levels, transport: sparse.csr_array, diagonal: Floats) -> _Solver:
    """Of their sum, an M-matrix, which needs no pivoting. It is banded, but many stages leave the band empty."""
    matrix = (transport + sparse.diags_array(diagonal)).tocoo()
    if chain.stages > 4:
        options = {"SymmetricMode": True}
        return splu(matrix.tocsc(), "NATURAL", diag_pivot_thresh=0, options=options).solve  # type: ignore[no-any-return]
    width = int(np.abs(matrix.row - matrix.col).max())
    band = np.zeros((3 * width + 1, len(diagonal)), order="F")
    band[2 * width + matrix.row - matrix.col, matrix.col] = matrix.data
    factors, pivots, _ = lapack.dgbtrf(band, width, width, overwrite_ab=True)
    return lambda right: lapack.dgbtrs(factors, width, width, right, pivots)[0]
