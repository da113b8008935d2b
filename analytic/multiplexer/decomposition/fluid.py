"""The burst scale: the stationary backlog of a Markov fluid queue, with Poisson jumps or without.

Anick, Mitra and Sondhi, "Stochastic theory of a data-handling system with multiple sources". Their closed forms
overflow with many sources and divide by a drift that can be 0, so the modes come from a symmetric eigenproblem.
"""

import math
from typing import NamedTuple

import numpy as np

from busyhour.analytic.multiplexer.on_off import BirthDeath
from busyhour.model.arrays import Floats


class Backlog(NamedTuple):
    """P(backlog > x, state k) = Σ_j weights[k, j] exp(−decays[j] x), with the slowest decay first."""

    decays: Floats
    weights: Floats
    rounding: float  # the absolute error of a sum over states, as a multiple of the slowest mode


def fluid_backlog(chain: BirthDeath, drifts: Floats) -> Backlog:
    """The backlog that grows at `drifts` (n,) in the chain's states."""
    return _reversible_backlog(chain.pi, _factor(chain), drifts)


def backlog_after_jump(chain: BirthDeath, drifts: Floats, variance: float, jump: float) -> Backlog:
    """The backlog plus one jump, when exponential jumps of mean `jump` add a `variance` in unit time.

    `drifts` include the jumps' mean. A jump is a visit to a side state in which the backlog rises at rate 1,
    so the backlog in the side states is the one wanted.
    """
    size, load = len(drifts), variance / (2 * jump)
    ordinary = [_factor(chain), np.eye(size) * math.sqrt(load / jump)]
    side = [np.zeros((size, size - 1)), -np.eye(size) / math.sqrt(jump)]
    pi = np.append(chain.pi, chain.pi * load)
    both = _reversible_backlog(pi, np.block([ordinary, side]), np.append(drifts - load, np.ones(size)))
    return Backlog(both.decays, both.weights[size:] / load, both.rounding / math.sqrt(min(load, 1)))


def _factor(chain: BirthDeath) -> Floats:
    size = len(chain.counts)
    return np.eye(size, size - 1) * np.sqrt(chain.ups) - np.eye(size, size - 1, -1) * np.sqrt(chain.downs)


def _reversible_backlog(pi: Floats, factor: Floats, drifts: Floats) -> Backlog:
    """Scaled by p = √π, the generator of a chain on a tree is −B Bᵀ, with B the `factor` (n, n − 1).

    With D the drifts, a mode p φ exp(−x / w) has D φ = w B Bᵀ φ. Put C = B (BᵀB)⁻¹, g = Cᵀ D p, μ = −pᵀ D p.
    Then φ = C ψ + p gᵀψ / μ, where (Cᵀ D C + g gᵀ / μ) ψ = w ψ. No drift is divided by, and the slowest modes
    are the most accurate. The weights follow from P(backlog = 0, k) = 0 in each state k of positive drift.
    """
    root, rising = np.sqrt(pi), drifts > 1e-9 * np.abs(drifts).max()
    if not rising.any():
        return Backlog(np.zeros(0), np.zeros((len(drifts), 0)), 0.0)
    basis, triangle = np.linalg.qr(factor)
    inverse = np.linalg.solve(triangle, basis.T).T
    mu, g = -float(pi @ drifts), inverse.T @ (drifts * root)
    matrix = inverse.T @ (drifts[:, None] * inverse) + np.outer(g, g) / mu
    scales, vectors = (part[..., ::-1][..., : rising.sum()] for part in np.linalg.eigh(matrix))
    modes = inverse @ vectors + np.outer(root, g @ vectors) / mu
    modes /= np.linalg.norm(modes, axis=0)
    coefficients = np.linalg.solve(modes[rising], root[rising])
    decays = 1 / np.maximum(scales, scales[0] * 1e-16)
    rounding = 1e-15 * len(root) * float(np.abs(coefficients).sum())
    return Backlog(decays, root[:, None] * modes * coefficients, rounding)
