"""The importance of a queue's state: roughly the logarithm of its chance of leading to congestion.

At each level n the queue is taken to stay as it is there, with b servers busy. The likeliest way up then
tilts services by s and each source by -k, where a customer gains as much on arriving as it loses on being
served, and time is worth nothing: the sum of the k is b·s. The tilts value every phase and timer (see
`Tilts`), and the gains summed along the tilted path value the level. Only clocks are analysed here, never the
queue's own chain, and an error costs variance but no bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.rare.clocks import Clock
from busyhour.simulation.rare.tilting import GRID, Tilts, read, service_tilts, source_tilts

LARGEST_GAIN = 12.0  # of one customer; beyond it the next level is out of reach anyway


@dataclass(frozen=True)
class Importance:
    """By level (L,) and phase (L, P). `weights` are measured from the tilted path, which has `offsets`."""

    offsets: Floats
    weights: Floats
    slopes: Floats
    places: Floats  # of each level's tilt on the grid of its service
    gains: Floats  # of one more customer
    usual: float


class TiltedQueue:
    """Sources, `copies` of each, and a service for each overload tier."""

    def __init__(
        self, sources: Sequence[Clock], copies: Sequence[int], services: Sequence[Clock], servers: int
    ):
        self.sources, self.copies, self.services, self.servers = sources, copies, services, servers
        self.source_tilts = [source_tilts(clock) for clock in sources]
        self.service_tilts = [service_tilts(clock) for clock in services]

    def importance(self, admission: Floats, tiers: Ints, place: Floats | None = None) -> Importance:
        """`admission` (L, streams) is the chance of getting in, and `tiers` (L,) the service, by level.

        A `place` (1,) on the grid of the service imposes that tilt at every level.
        """
        levels = np.arange(len(tiers))
        busy = np.clip(levels, 1, self.servers)
        places, gains = np.zeros(len(levels)), np.zeros(len(levels))
        for tier, tilts in enumerate(self.service_tilts):
            here = tiers == tier
            places[here] = self._balance(tilts, admission[here], busy[here]) if place is None else place
            gains[here] = tilts.gain(places[here])

        weights, slopes, clocks, ordinary = [], [], [], []
        for i, (clock, tilts) in enumerate(zip(self.sources, self.source_tilts, strict=True)):
            at = _source_places(tilts, gains, admission[:, i])
            weights.append(_centred(tilts, at))
            slopes.append(-np.outer(tilts.strength(at), clock.revealed))
            clocks.append(self.copies[i] * read(tilts.shares, at))
            ordinary.append(self.copies[i] * tilts.shares[0])
        weight, slope = self.service_values(places, tiers)
        shares = [read(t.shares, places) * (tiers == i)[:, None] for i, t in enumerate(self.service_tilts)]
        in_service = sum(
            (read(t.values, places) * s).sum(axis=1) for t, s in zip(self.service_tilts, shares, strict=True)
        )

        all_weights = np.hstack([*weights, weight])
        between = (all_weights[1:] + all_weights[:-1]) / 2
        counts = np.r_[np.ones(all_weights.shape[1] - weight.shape[1]), np.zeros(weight.shape[1])]
        counts = counts + np.outer(busy[1:], 1 - counts)
        shifts = (np.diff(np.hstack([*clocks, *shares]), axis=0) * counts * between).sum(axis=1)
        steps = np.where(levels < self.servers, in_service, gains)[:-1] + shifts
        offsets = np.r_[0.0, np.cumsum(np.maximum(steps, 0.0))]
        usual = float(np.hstack(weights)[0] @ np.concatenate(ordinary))
        return Importance(offsets, all_weights, np.hstack([*slopes, slope]), places, gains, usual)

    def service_values(self, places: Floats, tiers: Ints) -> tuple[Floats, Floats]:
        """Weights and slopes (n, service phases). A service left over from another tier counts as average."""
        weights, slopes = [], []
        for tier, (clock, tilts) in enumerate(zip(self.services, self.service_tilts, strict=True)):
            here = (tiers == tier)[:, None]
            weights.append(_centred(tilts, places) * here)
            slopes.append(np.outer(tilts.strength(places), clock.revealed) * here)
        return np.hstack(weights), np.hstack(slopes)

    def relaxation_rate(self, admission: Floats, tier: int) -> float:
        """The decay rate of a spell with all servers busy: the most by which b·s exceeds the sum of the k."""
        tilts = self.service_tilts[tier]
        rise = self.rise(tilts.gains, np.tile(admission, (GRID, 1)))
        return max(0.0, float((self.servers * tilts.strengths - rise).max()))

    def _balance(self, service: Tilts, admission: Floats, busy: Ints) -> Floats:
        low = np.zeros(len(busy))
        high = low + service.place_of(np.array([LARGEST_GAIN]))
        for _ in range(16):
            middle = (low + high) / 2
            weak = self.rise(service.gain(middle), admission) < busy * service.strength(middle)
            low, high = np.where(weak, middle, low), np.where(weak, high, middle)
        return low

    def rise(self, gains: Floats, admission: Floats) -> Floats:
        """The sum of the sources' k when each admitted customer brings `gains`."""
        total = np.zeros(len(gains))
        for i, tilts in enumerate(self.source_tilts):
            total += self.copies[i] * tilts.strength(_source_places(tilts, gains, admission[:, i]))
        return total


def _source_places(tilts: Tilts, gains: Floats, admission: Floats) -> Floats:
    return tilts.place_of(np.log1p(admission * np.expm1(gains)))


def _centred(tilts: Tilts, places: Floats) -> Floats:
    values = read(tilts.values, places)
    return np.asarray(values - (values * read(tilts.shares, places)).sum(axis=1, keepdims=True))
