"""The slow part of the wait: a fluid queue fed by the number of talkers, with Poisson jumps or without.

The model is that of Anick, Mitra and Sondhi. Their closed forms overflow with many sources and divide by
zero where a state just fills the line, so the modes come from a symmetric eigenproblem instead.
"""

import math
from typing import NamedTuple

import numpy as np

from busyhour.analytic.multiplexer.talkers import Chain
from busyhour.model.arrays import Floats


class Backlog(NamedTuple):
    """P(backlog > x, state k) = Σ_j weights[k, j] exp(−decays[j] x), with the slowest decay first."""

    decays: Floats
    weights: Floats
    rounding: float  # the absolute error of a sum over states, as a multiple of the slowest mode


def fluid_backlog(chain: Chain, drifts: Floats) -> Backlog:
    """The backlog that grows at `drifts` (n,) in the chain's states."""
    return _reversible_backlog(chain.chances, _links(chain), drifts)


def backlog_after_jump(chain: Chain, drifts: Floats, variance: float, jump: float) -> Backlog:
    """The backlog plus one jump, when exponential jumps of mean `jump` add a `variance` in unit time.

    `drifts` include the jumps' mean. A jump is a visit to a side state in which the backlog rises at rate 1,
    so the backlog in the side states is the one wanted.
    """
    size, load = len(drifts), variance / (2 * jump)
    links = np.block(
        [
            [_links(chain), np.eye(size) * math.sqrt(load / jump)],
            [np.zeros((size, size - 1)), -np.eye(size) / math.sqrt(jump)],
        ]
    )
    both = _reversible_backlog(
        np.append(chain.chances, chain.chances * load), links, np.append(drifts - load, np.ones(size))
    )
    return Backlog(both.decays, both.weights[size:] / load, both.rounding / math.sqrt(min(load, 1)))


def _links(chain: Chain) -> Floats:
    size = len(chain.chances)
    return np.eye(size, size - 1) * np.sqrt(chain.ups) - np.eye(size, size - 1, -1) * np.sqrt(chain.downs)


def _reversible_backlog(chances: Floats, links: Floats, drifts: Floats) -> Backlog:
    """Scaled by p = √chances, the generator of a chain on a tree is −B Bᵀ, with B the `links` (n, n − 1).

    With D the drifts, a mode p φ exp(−x / w) has D φ = w B Bᵀ φ. Put C = B (BᵀB)⁻¹, g = Cᵀ D p, μ = −pᵀ D p.
    Then φ = C ψ + p gᵀψ / μ, where (Cᵀ D C + g gᵀ / μ) ψ = w ψ. No drift is divided by, and the slowest modes
    are the most accurate. The weights follow from the rising states, in which the queue is never empty.
    """
    root, rising = np.sqrt(chances), drifts > 1e-9 * np.abs(drifts).max()
    if not rising.any():
        return Backlog(np.zeros(0), np.zeros((len(drifts), 0)), 0.0)
    basis, triangle = np.linalg.qr(links)
    inverse = np.linalg.solve(triangle, basis.T).T
    spare, pull = -float(chances @ drifts), inverse.T @ (drifts * root)
    matrix = inverse.T @ (drifts[:, None] * inverse) + np.outer(pull, pull) / spare
    scales, vectors = (part[..., ::-1][..., : rising.sum()] for part in np.linalg.eigh(matrix))
    modes = inverse @ vectors + np.outer(root, pull @ vectors) / spare
    modes /= np.linalg.norm(modes, axis=0)
    amounts = np.linalg.solve(modes[rising], root[rising])
    decays = 1 / np.maximum(scales, scales[0] * 1e-16)
    return Backlog(decays, root[:, None] * modes * amounts, 1e-15 * len(root) * float(np.abs(amounts).sum()))
