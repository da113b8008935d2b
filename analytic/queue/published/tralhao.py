"""The algorithms of Tralhão, Craveirinha and Cardoso, as published, for exponential service.

Equation numbers are those of "Analytical properties of a stochastic teletraffic system with MMPP input and
an access function". A level has m states, and vectors are (levels, m). The recursions subtract, and can lose
every digit. They work on doubles and on mpmath numbers alike.
"""

from collections.abc import Callable, Mapping

import numpy as np

from busyhour.analytic.numerics.precision import DOUBLES, Arithmetic, Numbers
from busyhour.analytic.queue.chain import Chain
from busyhour.model.arrays import Floats


def hessenberg_recursion(blocks: Mapping[tuple[int, int], Numbers]) -> Numbers:
    """The stationary vector of a generator that falls by at most one level at a time: (16) and (13).

    `blocks` holds its (m, m) blocks by (level, new level), true diagonals included; a missing one is zero.
    Those that fall must be regular. With X_0 = I, column i - 1 of X Q = 0 gives X_i, and the last column
    gives the weights of X's rows. On a block-tridiagonal generator this is (11).
    """
    top = max(level for level, _ in blocks)
    sources: list[list[int]] = [[] for _ in range(top + 1)]
    for level, target in blocks:
        if level <= target:
            sources[target].append(level)
    basis = [0 * blocks[0, 0] + np.eye(len(blocks[0, 0]))]

    def column(target: int) -> Numbers:
        return np.sum([basis[level] @ blocks[level, target] for level in sources[target]], axis=0)  # type: ignore[no-any-return]

    for level in range(1, top + 1):
        basis.append(_divide(-column(level - 1), blocks[level, level - 1]))
    return _normalised(_null_vector(column(top)) @ np.array(basis))


def mmpp_recursion(generator: Numbers, admitted: Numbers, service: Numbers) -> Numbers:
    """The same for MMPP arrivals, by (18) and (20); by (23) where there are two phases.

    `generator` (m, m) is the phases' A, `admitted` (levels, m) the diagonals of C_i, and `service` (levels,)
    the rates in M_i. X_i = (X_(i-1) C_(i-1) - (X_0 + ... + X_(i-1)) A) / M_i.
    """
    total = 0 * generator + np.eye(len(generator))
    basis = [total]
    for level in range(1, len(service)):
        basis.append((basis[-1] * admitted[level - 1] - total @ generator) / service[level])
        total = total + basis[-1]
    if len(generator) == 2:
        ratio = generator[1, 0] / generator[0, 0]
        first, second = total[:, 0] + total[:, 1] * ratio
        weights = np.array([second, -first])  # (23), times its denominator
    else:
        weights = _null_vector(total @ generator)
    return _normalised(weights @ np.array(basis))


def recursion(chain: Chain, arithmetic: Arithmetic = DOUBLES) -> Floats:
    """A queue's stationary vector by (18), or by (11) where an arrival can change the phase."""
    d0, d1 = chain.arrival_blocks(slice(None))
    service = arithmetic.array(chain.busy) * arithmetic.array(chain.servers.form.exits)
    identity = np.eye(chain.arrivals.order)

    def generator(within: Floats, leaving: Numbers | int = 0) -> Numbers:
        rates = arithmetic.array(within)
        return rates - identity * (rates.sum(axis=1) + leaving)  # type: ignore[no-any-return]

    try:
        if not (chain.arrivals.d1 * (1 - identity)).any():
            admitted = arithmetic.array(d1.sum(axis=2))
            return mmpp_recursion(generator(chain.arrivals.d0_off), admitted, service).astype(float)
        blocks = {}
        for level, up in enumerate(arithmetic.array(d1)):
            blocks[level, level] = generator(d0[level], up.sum(axis=1) + service[level])
            if level:
                blocks[level, level - 1] = identity * service[level]
            if level < chain.top:
                blocks[level, level + 1] = up
        return hessenberg_recursion(blocks).astype(float)
    except ZeroDivisionError:  # mpmath's way of saying what doubles say with nan
        return np.full(d1.shape[:2], np.nan)


def meier_step(chain: Chain) -> Callable[[Floats], Floats]:
    """One step of (29): p <- p (Q + I ⊗ M) (I ⊗ M^-1), with M = Λ + N μ I - A the same for every level."""
    d1 = chain.arrivals.thinned_d1(chain.admission)
    arrivals, service = chain.arrivals, chain.busy[:, None] * chain.servers.form.exits
    most = chain.servers.count * chain.servers.form.exits
    inverse = np.linalg.inv(most * np.eye(arrivals.order) - arrivals.d0)
    staying = chain.arrivals.thinned_d1(chain.refusal)
    staying += (most - service)[:, :, None] * np.eye(arrivals.order)
    # A level's new value is one product with the three old levels around it.
    stencil = np.zeros((len(d1), 3, *inverse.shape))
    stencil[1:, 0], stencil[:, 1] = d1[:-1] @ inverse, staying @ inverse
    stencil[:-1, 2] = service[1:, :, None] * inverse
    stencil = stencil.reshape(len(d1), -1, arrivals.order)
    padded = np.zeros((len(d1) + 2) * arrivals.order)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 3 * arrivals.order)[:: arrivals.order]

    def step(states: Floats) -> Floats:
        padded[arrivals.order : -arrivals.order] = states.ravel()
        return np.asarray(np.einsum("li,lij->lj", windows, stencil))

    return step


def _divide(numerator: Numbers, matrix: Numbers) -> Numbers:
    """numerator matrix^-1, by Gauss-Jordan elimination with pivoting, which NumPy lacks for mpmath."""
    size = len(matrix)
    work = np.concatenate([matrix.T, numerator.T], axis=1)
    for row in range(size):
        pivot = row + int(np.abs(work[row:, row]).argmax())
        work[[row, pivot]] = work[[pivot, row]]
        scaled = work[row] / work[row, row]
        work = work - np.outer(work[:, row], scaled)
        work[row] = scaled
    return work[:, size:].T


def _null_vector(singular: Numbers) -> Numbers:
    """g with g `singular` = 0 and g_0 = 1, for a matrix whose rows sum to zero."""
    return np.concatenate([[1], _divide(-singular[:1, 1:], singular[1:, 1:])[0]])


def _normalised(states: Numbers) -> Numbers:
    return states / states.sum()  # type: ignore[no-any-return]
