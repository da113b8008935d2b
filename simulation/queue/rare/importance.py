"""The importance function of a queue: roughly the log probability that a state leads to congestion.

At level n the rules are taken to stay as they are there, with b servers busy. The likeliest path upwards then tilts
services by θ and source i by -k_i, such that an arrival and a service have the same gain g, and Σ k_i = b θ. The
importance is the logarithm of that martingale (see `tilting`), with the gains summed over the levels:

    offset(n) + Σ over phases of [weight(n) · clocks in the phase + slope(n) · time left on their timers].

Only the clocks are analysed, never the queue's own chain, and an error costs variance but no bias. A walk
that multiplies the rate of each move by exp(its rise in importance) follows that likeliest path: see `climbing_tilt`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.queue.rare.parts import QueueParts
from busyhour.simulation.queue.rare.walk import QueueArrays, Tilt
from busyhour.simulation.rare.clocks import EXPONENTIAL, Clock, one_phase
from busyhour.simulation.rare.tilting import GRID, TiltGrid, interpolate, service_grid, source_grid

LARGEST_GAIN = 12.0  # a step of probability exp(-12) is out of a stage's reach anyway
HORIZONS = 200  # a budget of time


@dataclass(frozen=True)
class Importance:
    """By level (L,) and phase (L, P). `weights` are measured from the tilted path, which has `offsets`."""

    offsets: Floats
    weights: Floats
    slopes: Floats
    positions: Floats  # of each level's tilt on the grid of its service
    gains: Floats  # of one more customer
    usual: float  # the importance of an ordinary state


class TiltedQueue:
    """A queue's sources under their grids of tilts, with a service for each overload tier."""

    def __init__(self, parts: QueueParts, services: Sequence[Clock]) -> None:
        self.parts, self.services = parts, services
        self.source_grids = [source_grid(clock) for clock in parts.sources]
        self.service_grids = [service_grid(clock) for clock in services]

    def importance(self, levels: Ints) -> Importance:
        parts = self.parts
        admission, tiers = parts.admission(levels), parts.tiers(levels)
        busy = np.clip(levels, 1, parts.servers)
        positions, gains, in_service = np.zeros((3, len(levels)))
        weights, slopes, shares, counts, usual = [], [], [], [], 0.0
        for tier, grid in enumerate(self.service_grids):
            here = tiers == tier
            at = positions[here] = self._balance(grid, admission[here], busy[here])
            gains[here] = grid.gain(at)
            in_service[here] = (interpolate(grid.log_r, at) * interpolate(grid.shares, at)).sum(axis=1)
        for i, (clock, grid) in enumerate(zip(parts.sources, self.source_grids, strict=True)):
            at = _source_positions(grid, gains, admission[:, i])
            weights.append(_centred(grid, at))
            slopes.append(-np.outer(grid.tilt(at), clock.revealed))
            counts.append(parts.copies[i] * np.diff(interpolate(grid.shares, at), axis=0))
            usual += parts.copies[i] * float(weights[-1][0] @ grid.shares[0])
        for tier, grid in enumerate(self.service_grids):
            shares.append(interpolate(grid.shares, positions) * (tiers == tier)[:, None])
        weight, slope = self.service_terms(positions, tiers)

        # From one level to the next the tilted path gains a customer, and changes its mean counts in the phases.
        changes = np.hstack([*counts, busy[1:, None] * np.diff(np.hstack(shares), axis=0)])
        table = np.hstack([*weights, weight])
        steps = np.where(levels < parts.servers, in_service, gains)[:-1]
        steps += (changes * (table[1:] + table[:-1]) / 2).sum(axis=1)
        offsets = np.r_[0.0, np.cumsum(np.maximum(steps, 0.0))]
        return Importance(offsets, table, np.hstack([*slopes, slope]), positions, gains, usual)

    def service_terms(self, positions: Floats, tiers: Ints) -> tuple[Floats, Floats]:
        """Weights and slopes (n, service phases). A service left over from another tier counts as average."""
        weights, slopes = [], []
        for tier, (clock, grid) in enumerate(zip(self.services, self.service_grids, strict=True)):
            here = (tiers == tier)[:, None]
            weights.append(_centred(grid, positions) * here)
            slopes.append(np.outer(grid.tilt(positions), clock.revealed) * here)
        return np.hstack(weights), np.hstack(slopes)

    def source_tilt(self, gains: Floats, admission: Floats) -> Floats:
        """Σ k_i (n,), when an admitted customer has `gains` (n,) and `admission` (n, streams) get in."""
        total = np.zeros(len(gains))
        for i, grid in enumerate(self.source_grids):
            total += self.parts.copies[i] * grid.tilt(_source_positions(grid, gains, admission[:, i]))
        return total

    def relaxation_rate(self, admission: Floats, tier: int) -> float:
        """The decay rate of the length of a period with all c servers busy: the maximum of c θ - Σ k_i."""
        grid = self.service_grids[tier]
        excess = self.parts.servers * grid.tilts - self.source_tilt(grid.gains, np.tile(admission, (GRID, 1)))
        return max(0.0, float(excess.max()))

    def _balance(self, service: TiltGrid, admission: Floats, busy: Ints) -> Floats:
        """The position of the root of Σ k_i = b θ, by bisection."""
        low = np.zeros(len(busy))
        high = low + service.position(np.array([LARGEST_GAIN]))
        for _ in range(16):
            middle = (low + high) / 2
            weak = self.source_tilt(service.gain(middle), admission) < busy * service.tilt(middle)
            low, high = np.where(weak, middle, low), np.where(weak, high, middle)
        return low


def finite_horizon_importance(parts: QueueParts, levels: Ints) -> Importance:
    """For many servers that fill with little or no waiting, when services are not exponential.

    Such a group fills within a few holding times, too fast for a steady tilt. With g the gain of a customer at the
    top and u the time still to go, a call has the weight log(1 + (e^g - 1) P(it lasts u more)), where that
    probability is taken as exp(-u / its mean residual life). Sources are valued as with exponential services.
    """
    service = parts.services[0]
    memoryless = TiltedQueue(parts, [one_phase(EXPONENTIAL, 1 / service.tick_rate(), 1.0)]).importance(levels)
    means, shares, busy = service.means, service.time_shares(), np.minimum(levels, parts.servers)
    later = np.linalg.solve(np.eye(len(means)) - service.p0, means) - means
    residuals = np.maximum(later + means * (1 + service.scvs) / 2, 1e-9 * means.max())
    top, shortest = np.expm1(memoryless.gains[parts.servers]), residuals.min() / 1000

    horizons = np.geomspace(30 * residuals.max(), shortest, HORIZONS)
    average = top * np.exp(-horizons[:, None] / residuals) @ shares
    to_go = np.interp(np.expm1(memoryless.gains[busy]), average, horizons)[:, None]

    def weight(residual: Floats) -> Floats:
        return np.asarray(np.log1p(top * np.exp(-to_go / np.maximum(residual, shortest))))

    weights, spans = weight(residuals), service.revealed * (weight(later + means) - weight(later))
    scale = (shares * np.exp(weights)).sum(axis=1, keepdims=True)
    tilted_shares = shares * np.exp(weights) / scale
    centre = (tilted_shares * weights).sum(axis=1, keepdims=True)
    # The relative entropy of the tilted mix of phases, less what its timers add through their slopes.
    entropy = (centre - np.log(scale))[:, 0] - (tilted_shares * spans**2 / 24).sum(axis=1)
    return replace(
        memoryless,
        offsets=memoryless.offsets + busy * entropy,
        weights=np.hstack([memoryless.weights[:, :-1], weights - centre]),
        slopes=np.hstack([memoryless.slopes[:, :-1], spans / np.maximum(means, 1e-300)]),
    )


def climbing_tilt(queue: QueueArrays, shares: Floats, top: int) -> Tilt:
    """Doob's transform by exp(importance), for exponential and constant phases, below the level `top`.

    A move's factor is the mean of exp(rise) over what follows from it: an admission, and the first phase of a
    service, whose stream has the probabilities `shares`. The other clocks' weights are taken to stay as they were.
    """
    phases, levels, count = queue.phases, np.arange(len(queue.offsets)), len(queue.phases.kinds)
    rows = np.repeat(np.arange(len(phases.first_move) - 1), np.diff(phases.first_move))
    origins, own = np.minimum(rows, count - 1), rows < count
    weights, halves = queue.weights[:-1], queue.slopes[:-1] * phases.means / 2
    ends, arrives = (
        phases.ticks & side for side in (phases.streams[origins] < 0, phases.streams[origins] >= 0)
    )
    rises = (weights + halves)[:, phases.targets] * ~ends - (weights - halves)[:, origins] * own
    moves = np.exp(np.clip(rises, -LARGEST_GAIN, LARGEST_GAIN))

    def by_row() -> Floats:
        return np.add.reduceat(moves * phases.probabilities, phases.first_move[:-1], axis=1)

    starts, steps = np.take_along_axis(by_row(), queue.service_rows, axis=1), np.exp(np.diff(queue.offsets))
    up = (
        np.r_[steps, 1.0][:, None] * np.where(levels[:, None] < queue.servers, starts, 1.0)[:, phases.streams]
    )
    down = np.where(levels > queue.servers, starts @ shares, 1.0) / np.r_[1.0, steps]
    refusal = np.pad(queue.refusal, ((0, 0), (0, count - queue.refusal.shape[1])))
    moves[:, arrives] *= (refusal + (1 - refusal) * up)[:, origins[arrives]]
    moves[:, ends] *= down[:, None]
    return Tilt(*(np.ascontiguousarray(table[:top]) for table in (moves, by_row(), up)))


def _source_positions(grid: TiltGrid, gains: Floats, admission: Floats) -> Floats:
    return grid.position(np.log1p(admission * np.expm1(gains)))


def _centred(grid: TiltGrid, positions: Floats) -> Floats:
    log_r = interpolate(grid.log_r, positions)
    return np.asarray(log_r - (log_r * interpolate(grid.shares, positions)).sum(axis=1, keepdims=True))
