"""Generators and transition matrices, from the off-diagonal rates that the solvers store."""

import numpy as np

from busyhour.model import phases
from busyhour.model.arrays import Floats


def generator(rates: Floats) -> Floats:
    """Q (m, m), with these rates off its diagonal and rows that sum to 0."""
    moves = phases.off_diagonal(rates)
    return np.asarray(moves - np.diag(moves.sum(axis=1)))


def uniformised(rates: Floats, rate: float) -> Floats:
    """I + Q / θ, for the generator Q with these off-diagonal rates."""
    return np.asarray(np.eye(len(rates)) + generator(rates) / rate)
