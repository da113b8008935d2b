"""The direct solution of a queue's chain: level reduction, and the matrix R if room is unlimited."""

import math
from functools import lru_cache

import numpy as np
from scipy import sparse

from busyhour.analytic.markov.birth_death import birth_death_distribution
from busyhour.analytic.markov.level_reduction import Blocks, solve_levels, solve_stacked
from busyhour.analytic.markov.qbd import solve_qbd
from busyhour.analytic.numerics.arrays import kron, sums_from
from busyhour.analytic.numerics.precision import EPSILON
from busyhour.analytic.queue.chain import Chain, Stationary
from busyhour.model.arrays import Floats
from busyhour.model.progress import Progress

_RATE_ROUNDING = 64 * EPSILON  # a heuristic: rounding in R acts like a smaller relative change of the rates


def solve_finite(chain: Chain, progress: Progress) -> Stationary:
    return Stationary(_reduce(chain, 0.0, progress), rounding_error(chain))


def solve_unlimited(chain: Chain, progress: Progress) -> Stationary:
    """Censoring the levels above the top adds R A2 to its block. With them it weighs π_top (I - R)⁻¹ 1."""
    progress(0.0, "solving the QBD")
    servers, phases, same = chain.servers, np.eye(chain.arrivals.order), np.eye(chain.servers.width)
    (d0,), (d1,) = chain.arrival_blocks(slice(chain.top, None))
    moves, down = (kron(rates.toarray(), phases) for rates in (servers.full_moves, servers.full_departures))

    def at_speed(speed: float) -> Blocks:
        return Blocks(speed * moves + kron(same, d0), kron(same, d1), speed * down)

    qbd = solve_qbd(at_speed(1.0))
    row_sums = qbd.sum_of_powers.sum(axis=1)
    sensitivity = _RATE_ROUNDING * row_sums.max() * len(row_sums)
    if sensitivity > 1e-9:
        # A load near 1 magnifies rounding; slow phases, which lengthen the queue as much, do not.
        faster, kept = solve_qbd(at_speed(1 + _RATE_ROUNDING)), qbd.sum_of_powers > 1e-100
        sensitivity = np.abs(faster.sum_of_powers[kept] / qbd.sum_of_powers[kept] - 1).max()
    states = _reduce(chain, qbd.R @ down, progress)
    below, top = np.split(states, [chain.first_row[-2]])
    total = below.sum() + top.ravel() @ row_sums
    return Stationary(states / total, rounding_error(chain) + 2 * float(sensitivity), qbd)


def rounding_error(chain: Chain) -> float:
    """An estimate. Nothing cancels, so relative errors only add up: a few roundings for each level."""
    return EPSILON * (32 + (chain.top + 1) * (2 + 2 * math.sqrt(chain.size.widest))) + chain.error


@np.errstate(all="ignore")  # an overflow reaches `birth_death_distribution`, which reports it
def _reduce(chain: Chain, returns: Floats | float, progress: Progress) -> Floats:
    """The states' probabilities, with the rates `returns` added within the top level."""
    order, sizes = chain.arrivals.order, np.diff(chain.first_row)
    if order == sizes.max() == 1:
        births = chain.arrivals.thinned_rates(chain.admission)[0, :-1, 0]
        deaths = chain.busy * chain.servers.form.exits[0] + chain.abandonment
        return birth_death_distribution(births / deaths[1:])[:, None]
    if chain.size.stacked:
        stacks = _stacks(chain)
        stacks.within[-1] += returns
        levels = solve_stacked(stacks, order)
        padded = (levels.conditional * levels.probabilities()[:, None]).reshape(len(sizes), -1, order)
        return np.asarray(padded[np.arange(padded.shape[1]) < sizes[:, None]])

    @lru_cache(maxsize=1)
    def serving(level: int) -> list[Floats]:
        return [block.toarray() for block in chain.server_blocks(level)]

    phases, work = np.eye(order), sums_from(sizes**3.0)

    def blocks(level: int) -> Blocks:
        progress(float(work[level] / work[0]), "reducing levels")
        moves, joins, ends = serving(min(level, chain.last_distinct_servers))
        (d0,), (d1,) = chain.arrival_blocks(slice(level, level + 1))
        within = kron(moves, phases) + kron(np.eye(len(moves)), d0)
        return Blocks(within + (returns if level == chain.top else 0), kron(joins, d1), kron(ends, phases))

    levels = solve_levels(chain.top, blocks)
    weights = np.repeat(levels.probabilities(), sizes)[:, None]
    return np.concatenate(levels.conditional).reshape(-1, order) * weights


def _stacks(chain: Chain) -> Blocks:
    """The blocks of all levels, padded to one size."""
    servers, width = chain.servers, chain.servers.width
    busy = servers.counts.sum(axis=1)
    place = np.arange(len(busy)) - servers.first[busy]

    def by_level(matrix: sparse.csr_array) -> Floats:
        entries = matrix.tocoo()
        stack = np.zeros((servers.count + 1, width, width))
        stack[busy[entries.row], place[entries.row], place[entries.col]] = entries.data
        return stack[chain.busy]

    joins, ends, phases = by_level(servers.starts), by_level(servers.ends), np.eye(chain.arrivals.order)
    joins[servers.count :] = np.eye(width)
    ends[servers.count + 1 :] = servers.full_departures.toarray()
    ends += chain.abandonment[:, None, None] * np.eye(width)
    d0, d1 = chain.arrival_blocks(slice(None))
    within = kron(by_level(servers.moves), phases) + kron(by_level(sparse.eye_array(len(busy))), d0)
    return Blocks(within, kron(joins, d1), kron(ends, phases))
