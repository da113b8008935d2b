"""Checks on the rate matrices that users write, and the long-run share of each phase."""

import math
from collections.abc import Sequence

import numpy as np

from busyhour.model.arrays import Bools, Floats
from busyhour.model.errors import InputError
from busyhour.model.fields import SUM_TOLERANCE


def off_diagonal(matrix: Sequence[Sequence[float]] | Floats) -> Floats:
    rates = np.array(matrix, dtype=float)
    np.fill_diagonal(rates, 0.0)
    return rates


def check_signs(key: str, matrix: Sequence[Sequence[float]], *, diagonal_too: bool = False) -> None:
    rates = np.array(matrix) if diagonal_too else off_diagonal(matrix)
    for row, column in np.argwhere(rates < 0):
        raise InputError(
            f"row {row + 1}, column {column + 1} is a negative rate, {rates[row, column]:g}", key
        )


def row_sum(row: Sequence[float]) -> float:
    """The sum of a generator's row, taken as zero where only rounding is left."""
    total = math.fsum(row)
    return 0.0 if abs(total) <= SUM_TOLERANCE * max(map(abs, row)) else total


def check_zero_sums(key: str, rows: Sequence[Sequence[float]], of: str = "") -> None:
    for number, row in enumerate(rows, 1):
        if total := row_sum(row):
            raise InputError(f"row {number}{of} sums to {total:.6g}, not to 0", key)


def reachable(rates: Floats, start: Bools) -> Bools:
    reached = start.copy()
    while (new := (rates[reached] > 0).any(axis=0) & ~reached).any():
        reached |= new
    return reached


def check_irreducible(key: str, rates: Floats) -> None:
    first = np.arange(len(rates)) == 0
    for phase in np.flatnonzero(~reachable(rates, first)):
        raise InputError(f"phase {phase + 1} cannot be reached from phase 1", key)
    for phase in np.flatnonzero(~reachable(rates.T, first)):
        raise InputError(f"phase 1 cannot be reached from phase {phase + 1}", key)


def stationary(rates: Floats) -> Floats:
    """The stationary vector (m,) of a small irreducible chain, from its off-diagonal rates (m, m).

    States are censored one by one and no diagonal is read, so nothing is subtracted and every entry keeps
    its relative accuracy. Grassmann, Taksar and Heyman, "Regenerative analysis and steady state
    distributions for Markov chains".
    """
    work = np.array(rates, dtype=float)
    for last in range(len(work) - 1, 0, -1):
        work[:last, last] /= work[last, :last].sum()
        work[:last, :last] += np.outer(work[:last, last], work[last, :last])
    weights = np.ones(len(work))
    for state in range(1, len(work)):
        weights[state] = (weights[:state] * work[:state, state]).sum()
        weights[: state + 1] /= weights[: state + 1].sum()
    return weights
