"""The matrix G: the phase of the arrivals at the end of a busy period, by the phase at its start.

G = E exp((D0 + D1 G) S), where S is a service time. Heffes and Lucantoni, "A Markov modulated
characterization of packetized voice and data traffic and related statistical multiplexer performance", App. B.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from busyhour.analytic.distributions.service import Service
from busyhour.analytic.markov.generator import generator, uniformised
from busyhour.analytic.markov.m_matrix import m_matrix_inverse
from busyhour.analytic.method import SolveOptions
from busyhour.model.arrays import Floats
from busyhour.model.errors import InputError

_STEPS_IN_AN_ATTEMPT = 30  # this and the next are budgets of time
_MOST_NEWTON_STEPS = 3000
_SETTLED = 1e-6  # a last step below this is rounding
_WORST_CONDITION = 1e5  # of eigenvectors; at a hundred times this, steps that use them diverge


class BusyPeriod(NamedTuple):
    matrix: Floats  # G, (m, m), stochastic
    error: float  # relative, in the probabilities of changing phase
    iterations: int


BusyPeriodFinder: TypeAlias = Callable[[Floats, Floats, Service, SolveOptions], BusyPeriod]


def uniform_rate(d0_off: Floats, d1: Floats) -> float:
    """The uniformisation rate θ: a little above the fastest phase's rate, so that no chain is periodic."""
    return 1.0625 * float((d0_off + d1).sum(axis=1).max())


def by_newton(d0_off: Floats, d1: Floats, service: Service, options: SolveOptions) -> BusyPeriod:
    """Newton's method among stochastic matrices, where the root stays simple as the load nears 1.

    `d0_off` (m, m) is D0 without its diagonal, and `d1` (m, m) is D1. The residual is free of cancellation,
    and only the direction of a step is approximate, so a poor one costs steps, not digits.

    A start that lets busy periods end in overloaded phases can lead to a root with negative entries, so
    they all end in the quietest phase at first. Should that fail too, only a share of the arrivals is
    admitted, and the share rises to 1, each root being the start for the next.
    """
    m, rate = len(d0_off), uniform_rate(d0_off, d1)
    if m == 1:
        return BusyPeriod(np.ones((1, 1)), 0.0, 0)
    until_arrival = m_matrix_inverse(d0_off, d1.sum(axis=1)).sum(axis=1)
    guess = np.full((m, m), 1e-12)
    guess[:, until_arrival.argmax()] = 1 - 1e-12 * (m - 1)
    admitted, increment, iterations = 0.0, 1.0, 0
    while iterations < _MOST_NEWTON_STEPS:
        share = min(admitted + increment, 1.0)
        found = _newton(d0_off + (1 - share) * d1, share * d1, service, rate, guess)
        iterations += found.iterations
        if not found.error < _SETTLED:
            increment = (share - admitted) / 2
        elif share == 1:
            return found._replace(iterations=iterations)
        else:
            guess, admitted, increment = found.matrix, share, 2 * increment
    raise InputError(
        f"Newton's method did not find the G matrix in {iterations:,} steps; `busyhour simulate` can run it"
    )


def _newton(d0_off: Floats, d1: Floats, service: Service, rate: float, guess: Floats) -> BusyPeriod:
    """One attempt from `guess`. Its error is large if it did not converge."""
    previous, gain = math.inf, 1e16  # the last step, and its size for each unit of residual
    for iteration in range(1, _STEPS_IN_AN_ATTEMPT + 1):
        rates = d0_off + d1 @ guess
        image = service.series(uniformised(rates, rate), rate)[0]
        residual = generator(image - guess)
        scale = -generator(image).diagonal()
        if (miss := float((abs(residual).sum(axis=1) / scale).max())) * gain < 1e-14:
            return BusyPeriod(image, (miss + 1e-16) * gain, iteration)
        step = _newton_step(generator(rates), d1, service, residual)
        if step is None:
            step = _krylov_step(rates, d1, service, rate, residual)
        change = float((abs(step).sum(axis=1) / scale).max())
        gain = max(1.0, change / (miss + 1e-300))
        if change < 1e-14 or previous / 2 < change < 1e-9:
            return BusyPeriod(image, change, iteration)
        previous = change
        # An entry that overshoots is drawn back; the plain substitution is always safe.
        guess = np.maximum(guess + step, image / 16) if iteration % 8 else image
        guess /= guess.sum(axis=1, keepdims=True)
    return BusyPeriod(image, change, iteration)


def _newton_step(q: Floats, d1: Floats, service: Service, residual: Floats) -> Floats | None:
    """X with X − E ∫ exp(Qt) D1 X exp(Q (S − t)) dt = residual: one system for each eigenvector of Q.

    None where those are nearly parallel, as when interarrival and service times are both nearly constant.
    """
    m = len(q)
    try:
        roots, vectors = np.linalg.eig(q)
        inverse = np.linalg.inv(vectors)
        if abs(inverse).max() > _WORST_CONDITION:
            return None
        # Equal roots need a divided difference too, and the nudge must survive rounding beside a large one.
        nudged = roots - 1e-8 * np.maximum(abs(roots), abs(d1).max())
        ends = service.one_minus_lst(-np.concatenate([np.minimum(roots.real, 0) + 1j * roots.imag, nudged]))
        slopes = (ends[None, :m] - ends[m:, None]) / (nudged[:, None] - roots)
        systems = np.eye(m) - slopes[:, :, None] * (inverse @ d1 @ vectors)
        right = (inverse @ residual @ vectors).T
        right[abs(roots).argmin()] = 0  # the row sums, which are right already
        step = (vectors @ np.linalg.solve(systems, right[..., None])[..., 0].T @ inverse).real
    except np.linalg.LinAlgError:
        return residual
    return generator(step) if np.isfinite(step).all() else residual


def _krylov_step(rates: Floats, d1: Floats, service: Service, rate: float, residual: Floats) -> Floats:
    """The same X by GMRES, with a difference quotient of E exp(QS) for the integral."""
    from scipy.sparse.linalg import LinearOperator, gmres

    def image(change: Floats | float) -> Floats:
        return np.asarray(service.series(uniformised(rates + change, rate), rate)[0])

    base = image(0.0)

    def product(flat: Floats) -> Floats:
        step = flat.reshape(rates.shape)
        size = 1e7 * abs(step).max() or 1.0
        return (step - size * generator(image(d1 @ step / size) - base)).ravel()

    operator = LinearOperator((rates.size,) * 2, product, dtype=float)
    step = gmres(operator, residual.ravel(), rtol=1e-4, restart=60, maxiter=1)[0]
    return generator(step.reshape(rates.shape))
