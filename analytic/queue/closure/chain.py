"""The reduced chain: a QBD on the number present, whose blocks hold moments, and so have entries of either sign.

A level's vector is (servers' moments, arrivals' functions), raveled. Its entry 0 is the level's probability.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from busyhour.analytic.markov.birth_death import birth_death_distribution
from busyhour.analytic.markov.level_reduction import Blocks
from busyhour.analytic.markov.projected_arrivals import Projection
from busyhour.analytic.numerics.arrays import kron
from busyhour.analytic.queue.closure.servers import Servers
from busyhour.model.arrays import Floats, Ints
from busyhour.model.progress import Progress

_DEEPEST = 1e-100  # the probability, against that of the top level, to which repeating levels are followed
_RUNS_PER_LENGTH = 200  # runs of repeating levels before their length doubles


class BreakdownError(ArithmeticError):
    """The moments kept are not those of any distribution."""


class Runs(NamedTuple):
    """Runs of `lengths` (r,) levels from `first` (r,) on, and the sum of the vectors (r, w, m) in each."""

    first: Ints
    lengths: Ints
    states: Floats


@dataclass(frozen=True)
class Chain:
    """Levels `bottom` to `top`. If it `repeats`, all above are like the top one."""

    count: int  # of servers
    servers: Servers
    arrivals: Projection
    starts: Floats  # (marks, k): the start of each mark's service
    mixed_start: Floats  # (k,): that of somebody from the queue
    admitted: Floats  # (top + 1, marks): the factors of the marks' rates
    leaving: Floats  # (top + 2,): rates of abandonment
    bottom: int
    repeats: bool

    @property
    def top(self) -> int:
        return len(self.admitted) - 1

    def departures(self, busy: int) -> Floats:
        """An end of service that another start follows at once."""
        return self.servers.ends(busy) @ self.servers.starting(self.mixed_start)

    def flows(self, runs: Runs, factors: Floats) -> Floats:
        """The rate (runs, marks, w) of each mark's arrivals times `factors` (runs, marks), by the moments found."""
        return np.asarray(
            (runs.states @ self.arrivals.marked[:, :, 0].T).swapaxes(1, 2) * factors[:, :, None]
        )

    def joining(self, level: int, starts: Floats) -> tuple[Floats, Floats]:
        """The rates of admissions that add `starts` (marks, k) to the servers, and of the same adding nothing."""
        servers, size = self.servers, self.servers.width * self.arrivals.order
        order, marked = self.arrivals.order, self.arrivals.marked
        rates = starts.T * self.admitted[min(level, self.top)] @ marked.reshape(len(marked), -1)
        possible = servers.products * (servers.degrees <= min(level + 1, self.count))
        up = (possible.reshape(len(rates), -1).T @ rates).reshape(servers.width, servers.width, order, order)
        return up.swapaxes(1, 2).reshape(size, size), kron(
            servers.products[0], rates[0].reshape(order, order)
        )

    def blocks(self, level: int) -> Blocks:
        """Unlike those of a Markov chain, these have their diagonal.

        The queue does not remember its streams. So whatever work an arrival who must wait brings beyond the
        mixture's is given to the servers at once, as far as that arrival is likely to be served.
        """
        servers, busy, phases = self.servers, min(level, self.count), np.eye(self.arrivals.order)
        starts, down = self.starts, servers.ends(busy)
        if level >= self.count:
            patient = down[0, 0] / (down[0, 0] + self.leaving[min(level, self.top) + 1])
            starts = np.hstack([starts[:, :1], (starts - self.mixed_start)[:, 1:] * patient])
        if level > self.count:
            down = self.departures(busy) + self.leaving[min(level, self.top)] * servers.products[0]
        up, leaving = self.joining(level, starts)
        moves = servers.moves(busy) - self.leaving[min(level, self.top)] * servers.products[0]
        if level == self.bottom > 0:
            moves, down = moves + self.departures(busy), 0 * down
        within = kron(moves, phases) + kron(servers.products[0], self.arrivals.generator) - leaving
        return Blocks(within, up, kron(down, phases))


def solve(chain: Chain, progress: Progress, returns: Floats | None = None) -> Runs:
    """Linear level reduction from the top. As in GTH, the column of the probability comes from conservation.

    `returns` says how those who go up from the top level come back to it.
    """
    censored, up, down = chain.blocks(chain.top)
    if returns is not None:
        censored = censored + up @ returns
    if chain.repeats:
        repeating = _r_matrix(chain.blocks(chain.top + 1))
        censored = censored + repeating @ chain.blocks(chain.top + 1).down
    r_matrices: list[Floats] = []
    for level in range(chain.top - 1, chain.bottom - 1, -1):
        progress(len(r_matrices) / (chain.top - chain.bottom), "reducing levels")
        censored[:, 0] = -down[:, 0]
        within, up, below = chain.blocks(level)
        r_matrices.append(np.asarray(np.linalg.solve(-censored.T, up.T).T, dtype=float))
        censored, down = within + r_matrices[-1] @ down, below
    vectors, ratios = [np.append(1, np.linalg.solve(-censored[1:, 1:].T, censored[0, 1:]))], []
    for r in reversed(r_matrices):
        reached = vectors[-1] @ r
        ratios.append(abs(reached[0]))
        vectors.append(reached / (ratios[-1] or 1))
    if not np.isfinite(ratios).all():
        raise BreakdownError
    states = list(np.array(vectors) * birth_death_distribution(np.array(ratios))[:, None])
    lengths = [1] * len(states)
    for length, vector in _repeated(states[-1], repeating) if chain.repeats else ():
        lengths.append(length)
        states.append(vector)
    shaped = np.reshape(states, (len(states), chain.servers.width, -1))
    return Runs(
        chain.bottom + np.cumsum([0, *lengths[:-1]]), np.array(lengths), shaped / shaped[:, 0, 0].sum()
    )


def _r_matrix(blocks: Blocks) -> Floats:
    """By cyclic reduction, as in `solve_qbd`, which needs rates that are not negative."""
    within, up, down = blocks
    censored = within
    for _ in range(60):
        rising, falling = np.hsplit(np.linalg.solve(-within, np.hstack([up, down])), 2)
        returning = up @ falling
        censored, within = censored + returning, within + returning + down @ rising
        up, down = up @ rising, down @ falling
        within[:, 0] = -up[:, 0] - down[:, 0]
        if abs(returning).max() < 1e-14 * abs(censored).max():
            return np.linalg.solve(-censored.T, blocks.up.T).T
    raise BreakdownError


def _repeated(top: Floats, r: Floats) -> Iterator[tuple[int, Floats]]:
    """The levels above the top in runs, which lengthen so that even a very long queue takes few."""
    vector, length, total = top @ r, 1, np.eye(len(r))
    for run in range(1, 60 * _RUNS_PER_LENGTH):
        yield length, vector @ total
        vector = vector @ r
        if not abs(vector[0]) > _DEEPEST * abs(top[0]):
            return
        if run % _RUNS_PER_LENGTH == 0:
            length, total, r = 2 * length, total + total @ r, r @ r
    raise BreakdownError
