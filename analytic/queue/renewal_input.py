"""GI/M/c/K: one renewal stream and exponential service, by the chain of the numbers that arrivals find.

That number rises by at most one from an arrival to the next. So the balance across the cut below level j gives
π_(j−1) from the levels above it, as a sum of positive terms. Departures are counted by uniformisation at the rate
cμ: γ_n is the probability of n events of that Poisson process in an interarrival time, whose transform is A*.
"""

import itertools
import math

import numpy as np

from busyhour.analytic.distributions.service import Service
from busyhour.analytic.distributions.transforms import LEAST_TRANSFORM, transform
from busyhour.analytic.markov.arrivals import superpose
from busyhour.analytic.markov.birth_death import birth_death_distribution
from busyhour.analytic.markov.phase_type import phase_form
from busyhour.analytic.markov.qbd import QBD
from busyhour.analytic.method import Solution, SolveOptions
from busyhour.analytic.numerics.precision import EPSILON
from busyhour.analytic.queue.chain import Chain, Stationary
from busyhour.analytic.queue.embedded import events_followed, lone_interarrival
from busyhour.analytic.queue.metrics import solution_of
from busyhour.analytic.queue.servers import build_servers
from busyhour.analytic.queue.size import last_distinct_level
from busyhour.model.arrays import Floats
from busyhour.model.arrivals import Poisson
from busyhour.model.distributions import Distribution
from busyhour.model.systems.queue import Queue

_DEPTH = 40  # exp(−40) is below rounding
_MOST_LEVELS = 200_000  # of the geometric tail that are summed; the error allows for the rest
_COUNT_ERROR = 1e-13  # relative, of γ_n and of A*, where they come from quadrature


def solve(queue: Queue, _: SolveOptions) -> Solution:
    """The rows are those of a birth-and-death process with the same distributions over time and at arrivals."""
    interarrival = lone_interarrival(queue)
    unlimited, rate, form = queue.top_level == math.inf, queue.arrival_rate, phase_form(queue.common_service)
    levels, (access,) = np.arange(last_distinct_level(queue) + unlimited + 1), queue.accesses()
    admitted, refused, top = access.admission(levels)[:, 0], access.refusal(levels)[:, 0], len(levels) - 1
    servers, speed = min(queue.servers, top), float(form.exits[0])
    busy, events = np.minimum(levels, servers), events_followed(queue, interarrival)
    all_stay = transform(interarrival, speed * np.arange(1.0, servers + 1)).value
    rises = np.maximum(admitted[:-1] * all_stay[busy[1:] - 1], LEAST_TRANSFORM)
    error, ratio, gap, reach = _COUNT_ERROR * (8 + top) + 4 * EPSILON * events, 0.0, 1.0, 1
    if unlimited:
        ratio, gap = _geometric_ratio(interarrival, servers * speed, admitted[-1], refused[-1])
        reach = int(min(_DEPTH / gap, _MOST_LEVELS))
    size = events_followed(queue, interarrival, top - servers + reach)
    counts = Service.of(interarrival).tails(servers * speed, size)[:3, :-1]
    if unlimited:
        error += (
            4 * _COUNT_ERROR / (1 - queue.saturated_load() / servers) + ratio**reach * counts[1, -1] / gap**2
        )

    # `onward` is `counts` for the events that follow once the number present has come down to the current level.
    # It sums over the arrivals that find this level or more, and is scaled so that π is 1 at this level.
    sums = [
        itertools.accumulate(row[::-1].tolist(), lambda above, own: own + ratio * above) for row in counts
    ]
    onward = _one_later(np.array([list(row) for row in sums])[:, ::-1]) * (admitted[-1] + ratio * refused[-1])
    onward += refused[-1] * counts
    ratios = np.empty(top)  # π_(j+1) / π_j
    for j in range(top - 1, servers - 1, -1):
        ratios[j] = rises[j] / onward[1, 0]
        onward = _one_later(ratios[j] * onward + admitted[j] * counts) + refused[j] * counts
    reached, row = _deaths(np.array([onward[:, :events], counts[:, :events]]), servers)
    for j in range(servers - 1, -1, -1):
        ratios[j] = rises[j] / reached[0, : j + 1].sum()
        # With one fewer at the start, it is as if one were picked at random and left out of the count.
        fewer = (row[:, :-1] * levels[j + 1 : 0 : -1] + row[:, 1:] * levels[1 : j + 2]) / (j + 1)
        reached = ratios[j] * reached[:, : j + 1] + admitted[j] * row[:, :-1] + refused[j] * fewer
        row = fewer

    found = birth_death_distribution(ratios)
    found /= 1 + found[-1] * ratio / gap
    # Arrivals raise the level to j as often as departures lower it from j.
    idle, above = reached[1, 0] / servers, admitted[:-1] / busy[1:]
    present = rate / speed * np.append(found[0] * idle, found[:-1] * above)
    factors = (speed / rate * np.append(1 / idle, ratios / above))[None, :, None]  # of the arrival rate
    chain = Chain(
        superpose([Poisson(rate=rate)]),
        build_servers(form, servers),
        factors * admitted[:, None],
        factors * refused[:, None],
    )
    qbd = QBD(np.array([[ratio]]), np.array([[1 / gap]])) if unlimited else None
    return solution_of(queue, chain, Stationary(present[:, None], error, qbd))


def _one_later(counts: Floats) -> Floats:
    return np.hstack([counts[:, 1:], 0 * counts[:, :1]])


def _geometric_ratio(
    interarrival: Distribution, rate: float, admitted: float, refused: float
) -> tuple[float, float]:
    """σ and 1 − σ, where σ = (`admitted` + σ `refused`) A*(`rate` (1 − σ)); by bisection in log(1 − σ)."""
    low, high = 1e-30, 1.0
    for _ in range(64):
        gap = math.sqrt(low * high)
        (value,), (complement,), _ = transform(interarrival, np.array([rate * gap]))
        low, high = (gap, high) if (1 - gap * refused) * complement > gap * admitted else (low, gap)
    return float(admitted * value / (admitted + refused * complement)), gap


def _deaths(counts: Floats, servers: int) -> Floats:
    """Where c present end up, (r, 2, c + 1): at the next arrival, and cμ times the mean time until then.

    Each of `counts` (r, 3, events) is γ, its sums above each n, and their sums. Later events find nobody left.
    """
    weights, leaving = counts[:, :2].reshape(-1, counts.shape[2]), np.arange(servers + 1) / servers
    left, totals, lowest = np.eye(1, servers + 1, servers)[0], np.zeros((len(weights), servers + 1)), servers
    for start in range(0, weights.shape[1], 256):
        left[left < LEAST_TRANSFORM] = 0
        live = slice(lowest := max(lowest - 256, 0), np.flatnonzero(left)[-1] + 1)
        part, block = weights[:, start : start + 256], [left[live]]
        falls, stays = leaving[live], leaving[::-1][live]
        for _ in part.T:
            block.append(block[-1] * stays)
            block[-1][:-1] += block[-2][1:] * falls[1:]
        totals[:, live] += part @ block[:-1]
        left[live] = block[-1]
    totals[:, 0] += counts[:, 1:, -1].ravel()
    return totals.reshape(len(counts), 2, -1)
