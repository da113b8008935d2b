"""The fixed point of one link's level chain and the mean calls at each of its nodes."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse, special
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from busyhour.analytic.link.closure.levels import Levels
from busyhour.analytic.numerics.anderson import Anderson
from busyhour.model.arrays import Floats, Ints

_Solver: TypeAlias = Callable[[Floats], Floats]


def _hazard(t: Floats) -> Floats:
    """φ(t) / Φ(t). A unit normal of mean t, cut off below 0, has the mean t + this."""
    return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2)))


_CENTRES = np.concatenate([-np.geomspace(100, 3.02, 200), np.linspace(-3, 8, 600)])
_CUT_MEANS = _CENTRES + _hazard(_CENTRES)


class Room(NamedTuple):
    """The other link's free units at each node: `scale` times a unit normal of mean `centre`, cut off below 0."""

    scale: Floats
    centre: Floats
    slopes: Floats  # (nodes, d), of the mean calls against the units in use there

    @property
    def variance(self) -> Floats:
        hazard = _hazard(self.centre)
        return np.asarray(self.scale**2 * np.maximum(1 - hazard * (hazard + self.centre), 1e-4))

    def at_least(self, units: Ints | int, nodes: Ints) -> tuple[Floats, Floats]:
        """The probability of that much room, and by how much the mean room is then greater."""
        scale, centre = self.scale[nodes], self.centre[nodes]
        beyond = centre - units / scale
        probability = np.exp(special.log_ndtr(beyond) - special.log_ndtr(centre))
        return probability.clip(1e-30, 1 - 1e-15), scale * (_hazard(beyond) - _hazard(centre))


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
        rates, brought, room, stiffness = _closed(chain, means)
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


def _closed(chain: Levels, means: Floats) -> tuple[Floats, Floats, Room, Floats]:
    """Each move's rate, the mean calls (moves, d) after it, the room, and how fast the move restores that room.

    A move whose rate r is linear in z, of slope a, sees the mean m + Σ a / r. The closure supplies Σ.
    """
    moves, real = chain.moves, means[chain.is_real]
    # The limit trims large batches. So where fewer calls are OFF than the independent classes have, they are
    # thinned at random, which shrinks their excess over Poisson variance faster than their mean.
    kept = np.where(chain.own, 1, np.minimum(real / chain.guess[chain.is_real], 1))
    root = np.sqrt(real * kept)
    poisson = (real * (1 - kept))[:, None] * np.eye(len(chain.own))
    covariance = chain.shapes * root[:, :, None] * root[:, None] + poisson
    # Project it onto the calls that make up this level.
    share, along = real * chain.own / np.maximum(real @ chain.own**2, 1e-200)[:, None], covariance @ chain.own
    excess = share[:, :, None] * (along - share * (along @ chain.own)[:, None] / 2)[:, None]
    covariance -= excess + excess.swapaxes(1, 2)

    along = covariance @ chain.other
    variance = np.maximum(along @ chain.other, 1e-6)
    slopes, scale = along / variance[:, None], np.sqrt(variance)[chain.home]
    # An exponential of this mean has a whole part with the true mean.
    mean = 1 / np.log1p(1 / np.maximum(chain.other_capacity - means @ chain.other, 1e-9)) / scale
    centre = np.where(mean > _CUT_MEANS[-1], mean, np.interp(mean, _CUT_MEANS, _CENTRES))
    room = Room(scale, centre, slopes[chain.home])
    seen, rates, stiffness = means[chain.source], chain.rates.copy(), np.zeros(len(chain.rates))
    if chain.is_coupled:
        cut = room.variance
        covariance -= (variance - cut[chain.is_real])[:, None, None] * slopes[:, :, None] * slopes[:, None]
        gated = np.flatnonzero(moves.needs)
        nodes, finds = chain.source[gated], moves.finds[gated]
        enough, gain = room.at_least(moves.needs[gated], nodes)
        rates[gated] *= np.where(finds, enough, 1 - enough)
        shift = gain * np.where(finds, -1, enough / (1 - enough))
        seen[gated] += room.slopes[nodes] * shift[:, None]
        stiffness[gated] = gain / cut[nodes] * (moves.jump[gated] @ chain.other)
    factors = np.maximum(moves.base + np.einsum("ed,ed->e", moves.slope, seen), 1e-30)
    linear, variable = np.nonzero(moves.slope)
    bias = covariance[chain.home[chain.source[linear]], variable]
    np.add.at(seen, linear, bias * (moves.slope[linear, variable] / factors[linear])[:, None])
    return rates * factors, _feasible(chain, seen + moves.jump, chain.level[chain.target]), room, stiffness


def _feasible(chain: Levels, means: Floats, level: Ints, room: Floats | float = 0) -> Floats:
    """Scales the calls ON, and those OFF, to make up `level` and to leave at least `room` on the other link."""
    means, most = np.maximum(means, 1e-100), chain.other_capacity - room
    units = np.maximum(means @ (chain.bandwidths[:, None] * np.eye(2)[chain.side]), 1e-200)
    on = np.minimum(level * units[:, 0] / units.sum(axis=1), most) if chain.fictitious else level
    off = level - on if chain.fictitious else np.minimum(units[:, 1], most - level)
    return np.asarray(means * (np.column_stack([on, off]).clip(0) / units)[:, chain.side])


def _near(chain: Levels, means: Floats, proposed: Floats) -> Floats:
    """Limits a step, so that no mean and no room comes near 0 at once."""
    room = chain.other_capacity - means @ chain.other
    return _feasible(chain, proposed.clip(means / 5, 2 * means + 1), chain.level, room / 5 * chain.is_coupled)


def _first_means(chain: Levels) -> Floats:
    """Those of independent classes, less what the other link's limit cuts off."""
    means = _feasible(chain, chain.guess, chain.level)
    if not chain.is_coupled:
        return means
    scale, room = _closed(chain, means)[2].scale, chain.other_capacity - chain.guess @ chain.other
    most = chain.other_capacity - (0 if chain.fictitious else chain.level)
    cut = room + scale * _hazard((room + 0.5) / scale)
    return _feasible(chain, means, chain.level, cut.clip(0, np.maximum(room, most / 2)))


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
