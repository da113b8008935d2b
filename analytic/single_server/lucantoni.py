"""The matrix G by Heffes and Lucantoni's iteration (B8), as published. `busy_period` has the source."""

import math
from itertools import pairwise

import numpy as np

from busyhour.analytic.distributions.service import Service
from busyhour.analytic.markov.generator import uniformised
from busyhour.analytic.method import SolveOptions
from busyhour.analytic.numerics.arrays import sums_from
from busyhour.analytic.single_server.busy_period import (
    BusyPeriod,
    uniform_rate,
)
from busyhour.model import phases
from busyhour.model.arrays import Floats
from busyhour.model.errors import InputError

# The limits on steps and terms are budgets of time.
MOST_SUBSTITUTIONS = 200_000
MOST_TERMS = 2**14  # of the sum in one step
TOO_MANY_TERMS = f"would sum more than its limit of {MOST_TERMS:,} events of one service in each step"
_MOST_PRODUCTS = 20_000_000  # steps times terms; about a minute
_LEFT_OUT = 1e-20  # of the probabilities in the sum


def substitution_weights(service: Service, rate: float) -> Floats | None:
    """γ_n, the probability of n events in a service, until the rest is below rounding; None if that is too many."""
    for size in (64, 1024, MOST_TERMS):
        probabilities = service.tails(rate, size)[0]
        if probabilities[-1] < _LEFT_OUT:
            return np.asarray(probabilities[: np.count_nonzero(sums_from(probabilities) >= _LEFT_OUT)])
    return None


def by_substitution(d0_off: Floats, d1: Floats, service: Service, options: SolveOptions) -> BusyPeriod:
    """The paper's (B8), from G = 0 until its rows sum to 1:

        H_0 = I,    H_(n+1) = (I + D0 / θ) H_n + D1 H_n G / θ,    G ← Σ γ_n H_n.

    An extra absorbing phase holds what the rows lack, so that is known without a subtraction.
    """
    m, rate = len(d0_off), uniform_rate(d0_off, d1)
    tolerance = options.stop_tolerance or 1e-13
    if (weights := substitution_weights(service, rate)) is None:
        raise InputError(f"lucantoni_iteration {TOO_MANY_TERMS}", "method")
    staying = uniformised(d0_off, rate) - np.diag(d1.sum(axis=1)) / rate
    event = np.hstack([staying, d1 / rate])
    guess = np.eye(m + 1)[[m] * (m + 1)]
    terms = np.zeros((len(weights) + 1, 2 * m, m + 1))  # each H_n above H_n G
    terms[0, :m, :m] = np.eye(m)
    rows = [(term, term[:m], term[m:], following[:m]) for term, following in pairwise(terms)]
    for iteration in range(1, min(MOST_SUBSTITUTIONS, _MOST_PRODUCTS // len(weights)) + 1):
        for both, term, product, following in rows:
            np.dot(term, guess, out=product)
            np.dot(event, both, out=following)
        guess[:m] = np.einsum("n,nij->ij", weights, terms[:-1, :m])
        guess /= guess.sum(axis=1, keepdims=True)
        if (lack := float(guess[:m, m].max())) <= tolerance:
            matrix = guess[:m, :m] / guess[:m, :m].sum(axis=1, keepdims=True)
            changes = phases.off_diagonal(matrix).sum(axis=1)
            error = float(((guess[:m, m] + _LEFT_OUT) / changes).max()) if m > 1 else 0.0
            return BusyPeriod(matrix, error, iteration)
        if iteration % 256 == 0:
            options.progress(math.log(lack) / math.log(tolerance), "iterating (B8)")
    raise InputError(
        f"iteration (B8) still lacks {lack:.2g} after {iteration:,} steps; use the default method", "method"
    )
