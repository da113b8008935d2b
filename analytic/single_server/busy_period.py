"""The matrix G: the phase of the arrivals at the end of a busy period, by the phase at its start.

G = E exp((D0 + D1 G) S), where S is a service time. Heffes and Lucantoni, "A Markov modulated
characterization of packetized voice and data traffic and related statistical multiplexer performance", App. B.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from busyhour.analytic.method import SolveOptions
from busyhour.analytic.single_server.service import Service
from busyhour.model import phases
from busyhour.model.arrays import Floats
from busyhour.model.errors import InputError

MOST_SUBSTITUTIONS = 200_000


class BusyPeriod(NamedTuple):
    matrix: Floats  # G, (m, m), stochastic
    error: float  # relative, in the chances of changing phase
    iterations: int


BusyPeriodFinder: TypeAlias = Callable[[Floats, Floats, Service, SolveOptions], BusyPeriod]


def uniform_rate(silent: Floats, arriving: Floats) -> float:
    """A little above the fastest phase's rate of events, so that no uniformized chain is periodic."""
    return 1.0625 * float((silent + arriving).sum(axis=1).max())


def generator(rates: Floats) -> Floats:
    moves = rates.copy()
    diagonal = np.einsum("ii->i", moves)
    diagonal[:] = 0
    diagonal -= moves.sum(axis=1)
    return moves


def uniformized(rates: Floats, rate: float) -> Floats:
    return np.asarray(np.eye(len(rates)) + generator(rates) / rate)


def by_newton(silent: Floats, arriving: Floats, service: Service, options: SolveOptions) -> BusyPeriod:
    """Newton's method among stochastic matrices, where the root stays simple as the load nears 1.

    `silent` is D0 without its diagonal and `arriving` is D1. The residual is free of cancellation, and
    only the direction of a step uses eigenvectors, so ill-conditioned ones cost steps, not digits.
    """
    m, rate = len(silent), uniform_rate(silent, arriving)
    if m == 1:
        return BusyPeriod(np.ones((1, 1)), 0.0, 0)
    guess = np.full((m, m), 1 / m)
    previous, gain = math.inf, 1e16  # the last step, and its size for each unit of residual
    for iteration in range(1, 500):
        rates = silent + arriving @ guess
        image = service.series(uniformized(rates, rate), rate)[0]
        residual = generator(image - guess)
        scale = -generator(image).diagonal()
        if (miss := float((abs(residual).sum(axis=1) / scale).max())) * gain < 1e-14:
            return BusyPeriod(image, (miss + 1e-16) * gain, iteration)
        step = _newton_step(generator(rates), arriving, service, residual)
        change = float((abs(step).sum(axis=1) / scale).max())
        gain = max(1.0, change / (miss + 1e-300))
        if change < 1e-14 or previous / 2 < change < 1e-9:
            return BusyPeriod(image, change, iteration)
        previous = change
        # An entry that overshoots is drawn back; the plain substitution is always safe.
        guess = np.maximum(guess + step, image / 16) if iteration % 8 else image
        guess /= guess.sum(axis=1, keepdims=True)
    return BusyPeriod(image, change, iteration)


def _newton_step(q: Floats, arriving: Floats, service: Service, residual: Floats) -> Floats:
    """X with X − E ∫ exp(Qt) D1 X exp(Q (S − t)) dt = residual: one system for each eigenvector of Q."""
    m = len(q)
    try:
        roots, vectors = np.linalg.eig(q)
        inverse = np.linalg.inv(vectors)
        # Equal roots need a divided difference too, and the nudge must survive rounding beside a large one.
        nudged = roots - 1e-8 * np.maximum(abs(roots), abs(arriving).max())
        ends = service.shortfall(-np.concatenate([np.minimum(roots.real, 0) + 1j * roots.imag, nudged]))
        slopes = (ends[None, :m] - ends[m:, None]) / (nudged[:, None] - roots)
        systems = np.eye(m) - slopes[:, :, None] * (inverse @ arriving @ vectors)
        right = (inverse @ residual @ vectors).T
        right[abs(roots).argmin()] = 0  # the row sums, which are right already
        step = (vectors @ np.linalg.solve(systems, right[..., None])[..., 0].T @ inverse).real
    except np.linalg.LinAlgError:
        return residual
    return generator(step) if np.isfinite(step).all() else residual


def by_substitution(silent: Floats, arriving: Floats, service: Service, options: SolveOptions) -> BusyPeriod:
    """The paper's (B8): G ← Σ γ_n (I + (D0 + D1 G) / θ)^n from G = 0, until its rows sum to 1.

    An extra absorbing phase holds what the rows lack, so that is known without a subtraction.
    """
    m, rate = len(silent), uniform_rate(silent, arriving)
    tolerance = options.stop_tolerance or 1e-13
    guess, rates = np.eye(m + 1)[[m] * m], np.zeros((m + 1, m + 1))
    for iteration in range(1, MOST_SUBSTITUTIONS + 1):
        rates[:m] = arriving @ guess
        rates[:m, :m] += silent
        guess = service.series(uniformized(rates, rate), rate)[0, :m]
        if (lack := float(guess[:, m].max())) <= tolerance:
            matrix = guess[:, :m] / guess[:, :m].sum(axis=1, keepdims=True)
            changes = phases.off_diagonal(matrix).sum(axis=1)
            return BusyPeriod(matrix, float((guess[:, m] / changes).max()) if m > 1 else 0.0, iteration)
        if iteration % 256 == 0:
            options.progress(math.log(lack) / math.log(tolerance), "iterating (B8)")
    raise InputError(
        f"iteration (B8) still lacks {lack:.2g} after {MOST_SUBSTITUTIONS:,} steps; use the default method",
        "method",
    )
