"""The closure itself: the rate of each move of a level chain, and the calls that it sees, given the mean calls."""

from typing import NamedTuple

import numpy as np
from scipy import special

from busyhour.analytic.link.closure.levels import Levels
from busyhour.model.arrays import Floats, Ints


def inverse_mills(t: Floats) -> Floats:
    """φ(t) / Φ(t). A unit normal of mean t, cut off below 0, has the mean t + this."""
    return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2)))


_CENTRES = np.concatenate([-np.geomspace(100, 3.02, 200), np.linspace(-3, 8, 600)])
_CUT_MEANS = _CENTRES + inverse_mills(_CENTRES)


class Room(NamedTuple):
    """The other link's free units at each node: `scale` times a unit normal of mean `centre`, cut off below 0."""

    scale: Floats
    centre: Floats
    slopes: Floats  # (nodes, d), of the mean calls against the units in use there

    @property
    def variance(self) -> Floats:
        hazard = inverse_mills(self.centre)
        return np.asarray(self.scale**2 * np.maximum(1 - hazard * (hazard + self.centre), 1e-4))

    def at_least(self, units: Ints | int, nodes: Ints) -> tuple[Floats, Floats]:
        """The probability of that much room, and by how much the mean room is then greater."""
        scale, centre = self.scale[nodes], self.centre[nodes]
        beyond = centre - units / scale
        probability = np.exp(special.log_ndtr(beyond) - special.log_ndtr(centre))
        return probability.clip(1e-30, 1 - 1e-15), scale * (inverse_mills(beyond) - inverse_mills(centre))


def closed_rates(chain: Levels, means: Floats) -> tuple[Floats, Floats, Room, Floats]:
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
    return rates * factors, feasible(chain, seen + moves.jump, chain.level[chain.target]), room, stiffness


def feasible(chain: Levels, means: Floats, level: Ints, room: Floats | float = 0) -> Floats:
    """Scales the calls ON, and those OFF, to make up `level` and to leave at least `room` on the other link."""
    means, most = np.maximum(means, 1e-100), chain.other_capacity - room
    units = np.maximum(means @ (chain.bandwidths[:, None] * np.eye(2)[chain.side]), 1e-200)
    on = np.minimum(level * units[:, 0] / units.sum(axis=1), most) if chain.fictitious else level
    off = level - on if chain.fictitious else np.minimum(units[:, 1], most - level)
    return np.asarray(means * (np.column_stack([on, off]).clip(0) / units)[:, chain.side])
