"""The phases of a small Markov chain: which can be reached, and their stationary vector."""

from collections.abc import Sequence

import numpy as np

from busyhour.model.arrays import Bools, Floats


def off_diagonal(matrix: Sequence[Sequence[float]] | Floats) -> Floats:
    rates = np.array(matrix, dtype=float)
    np.fill_diagonal(rates, 0.0)
    return rates


def reachable(rates: Floats, start: Bools) -> Bools:
    reached = start.copy()
    while (new := (rates[reached] > 0).any(axis=0) & ~reached).any():
        reached |= new
    return reached


def stationary(rates: Floats) -> Floats:
    """π (m,) with π Q = 0 and π 1 = 1, by GTH elimination on the off-diagonal `rates` (m, m) of Q.

    The chain must have one closed class; other states get 0. States are censored from the last, and each pivot
    is the sum of the rates that leave its state. So nothing is subtracted, and every entry keeps its relative
    accuracy. Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov
    chains".
    """
    work, lowest = np.array(rates, dtype=float), 0
    for last in range(len(work) - 1, 0, -1):
        outflow = work[last, :last].sum()
        if abs(outflow) <= 1e-290 * work[:last, last].max():  # in doubles, the earlier states are transient
            lowest = last
            break
        work[:last, last] /= outflow
        work[:last, :last] += np.outer(work[:last, last], work[last, :last])
    pi = np.eye(1, len(work), lowest)[0]
    for state in range(lowest + 1, len(work)):
        pi[state] = (pi[:state] * work[:state, state]).sum()
        pi[: state + 1] /= pi[: state + 1].sum()
    return np.asarray(pi)
