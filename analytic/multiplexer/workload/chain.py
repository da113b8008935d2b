"""A Markov chain on a grid of workloads, for a queue whose drift and jumps depend on its level and on a phase."""

from collections.abc import Mapping

import numpy as np

from busyhour.analytic.distributions.lattice import longest, stop_losses
from busyhour.analytic.markov.level_reduction import substituted
from busyhour.model.arrays import Floats, Ints
from busyhour.model.distributions import Distribution

RARE_JUMP = 1e-5  # about this share of jumps, the longest, are cut short
LEAST_RISE = 1e-9  # a drift that keeps every level within reach, so that no block is singular


def stationary_workload(
    levels: Floats, moves: Floats, drifts: Floats, jumps: Mapping[Distribution, Floats]
) -> Floats:
    """The probabilities (levels, m), for `levels` that rise from 0 and phases with the rates `moves` (m, m).

    `drifts` (levels, m) include the jumps' mean, and `jumps` has the rates (levels, m) of each size. A jump is
    shared between the two levels around its end, and the rest of the drift is a step to a neighbouring level.
    That keeps the mean and adds variance. So jumps are thinned into drift, the first ones first, until the
    variance is right or none are left. Level 0 is left alone, so that it stands for an empty queue.
    """
    numbers, steps = np.arange(len(levels)), np.diff(levels)[:, None]
    above, below = np.vstack([steps, steps[-1:]]), np.vstack([[0.0], steps])
    ends = levels + max(longest(size, RARE_JUMP) for size in jumps)
    reach = np.searchsorted(levels, ends).clip(max=numbers[-1]) - numbers
    ahead = levels[(numbers[:, None] + np.arange(reach.max() + 1)).clip(max=numbers[-1])] - levels[:, None]
    landings = np.stack([_landings(size, ahead) for size in jumps], axis=1)
    rates = np.stack(list(jumps.values()), axis=2)
    firsts, seconds = (rates * (landings * ahead[:, None, 1:] ** n).sum(axis=2)[:, None] for n in (1, 2))
    drifts = drifts - firsts.sum(axis=2)
    surplus = (seconds - rates * [size.moment(2) for size in jumps]).clip(0).sum(axis=2)
    for kind in range(len(jumps)):
        first, second = firsts[..., kind], seconds[..., kind] + 1e-200
        if_falling = (surplus - drifts * below) / (second + first * below)
        if_rising = (surplus + drifts * above) / np.maximum(second - first * above, 1e-9 * second)
        share = np.maximum(if_falling, if_rising).clip(0, 1) * (below > 0)
        surplus, drifts = surplus - share * second, drifts + share * first
        rates[..., kind] *= 1 - share
    up, down = drifts.clip(LEAST_RISE) / above, (-drifts[1:]).clip(0) / steps
    return _censored_upwards(moves, up, down, rates, landings, reach)


def _landings(size: Distribution, ahead: Floats) -> Floats:
    """From each level, the probability of ending on each later one: second differences of the stop-loss function."""
    step = size.moment(1) / 64
    points = step * np.arange(int(longest(size, RARE_JUMP) / step) + 2)
    losses = np.interp(ahead, points, stop_losses(size, step, len(points)))
    beyond = -np.diff(losses) / np.maximum(np.diff(ahead), 1e-300)
    return np.asarray(-np.diff(beyond, append=0.0)).clip(0)


def _censored_upwards(
    moves: Floats, up: Floats, down: Floats, rates: Floats, landings: Floats, reach: Ints
) -> Floats:
    """The chain falls one level at a time. So with the levels below v censored, only v's own row of blocks changes.

    With N_v the mean times in v before a rise, v + 1 gains down_(v+1) N_v times v's row, and
    π_v = π_(v+1) down_(v+1) N_v. Each diagonal is a sum of rates, so small probabilities keep their digits.
    """
    size, returns = len(moves), []
    states, row = np.arange(size), np.zeros((size, reach.max() + 1, size))
    for level, width in enumerate(reach[:-1]):
        within, onward = row[:, 0] + moves, row[:, 1 : width + 1]
        within[states, states] = 0
        onward[states, :, states] += rates[level] @ landings[level, :, :width]
        onward[states, 0, states] += up[level]
        times = np.linalg.inv(np.diag(within.sum(axis=1) + onward.sum(axis=(1, 2))) - within)
        returns.append(down[level][:, None] * times.clip(0))
        row[:, :width] = (returns[-1] @ onward.reshape(size, -1)).reshape(onward.shape)
        row[:, width] = 0
    from_top = substituted(row[:, 0] + moves, returns[::-1])
    return np.asarray(from_top.probabilities()[:, None] * from_top.conditional)[::-1]
