"""Service times as matrix-exponential distributions of low order, on poles that all streams share."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from busyhour.analytic.distributions.survival import survival_cells
from busyhour.analytic.numerics.arrays import Complexes
from busyhour.model.arrays import Floats
from busyhour.model.distributions import Distribution

_MOST_ORDER = 8
_CLOSE = 1e-3  # a misfit that no higher order need better
_BINDING = 1e6  # the weight of an equation that must hold


class Services(NamedTuple):
    """P(S > t) = β exp(T t) e_0, for the `generator` T (k, k) and a row β of `starts` (services, k).

    Coordinate 0 is a busy server in equilibrium. The others, its modes, are deviations from that, with no mass.
    """

    generator: Floats
    starts: Floats
    misfit: float  # the root mean square error in the transform of P(S > t), over its mean

    @property
    def order(self) -> int:
        return len(self.generator)


def fit_services(times: Sequence[Distribution], shares: Floats) -> Iterator[Services]:
    """Ever better fits, from the exponential on. Each later one keeps every mean, and the mixture's variance.

    `shares` are those of the services that start. The transform G(s) of P(S > t) is fitted on the imaginary axis.
    """
    unit = float(shares @ [time.moment(1) for time in times])
    means, halves = (np.array([t.moment(k) / unit**k / k for t in times]) for k in (1, 2))
    low, high = 0.1 / (halves / means).max(), 6 / means.min()
    s = 1j * np.geomspace(low, high, 40)
    transforms = np.array([_transform(time, s / unit) / unit for time in times])
    best = math.inf
    for order in range(1, _MOST_ORDER + 1):
        poles = _poles(s, shares @ transforms, shares @ halves, order) if order > 1 else -np.ones(1)
        generator, mass = _realised(poles)
        waiting = np.linalg.inv(-generator)
        basis = np.linalg.solve(s[:, None, None] * np.eye(order) - generator, mass[:, None])[..., 0]
        fixed = np.array([mass, waiting @ mass, waiting @ waiting @ mass])[:order]
        wanted = np.array([np.ones(len(times)), means, halves])[:order]
        starts = _least_squares(basis, transforms.T, fixed, wanted).T
        misfit = math.sqrt(shares @ (abs(starts @ basis.T - transforms) ** 2).mean(axis=1))
        start = shares @ starts
        # With all busy a server is a renewal process, which must be stable, and have the right variance.
        is_stable = np.linalg.eigvals(generator - np.outer(generator @ mass, start)).real.max() < 1e-6
        keeps_variance = math.isclose(start @ waiting @ waiting @ mass, shares @ halves, rel_tol=1e-3)
        if order == 1 or (is_stable and keeps_variance and (misfit < best or best == math.inf)):
            rows = np.vstack([start @ waiting / (start @ waiting @ mass), np.linalg.svd(mass[None])[2][1:]])
            back = np.linalg.inv(rows)
            yield Services(rows @ generator @ back / unit, starts @ back, misfit)
            if misfit < _CLOSE:
                return
            best = misfit if order > 1 else best


def _transform(time: Distribution, s: Complexes) -> Complexes:
    edges, areas = survival_cells(time)
    return np.asarray(-np.diff(np.exp(-s[:, None] * edges)) / s[:, None] @ (areas / np.diff(edges)))


def _poles(s: Complexes, transform: Complexes, half_square: float, order: int) -> Complexes:
    """The roots of Q in G ≈ U / Q, by least squares on U - G Q, reweighted by 1 / Q until that settles.

    At a mean of 1, U_0 = Q_0 = 1. The variance fixes U_1 - Q_1, and P(S > 0) = 1 equates the leading terms.
    """
    powers = s[:, None] ** np.arange(1, order + 1)
    terms = np.hstack([powers[:, :-1], -transform[:, None] * powers])
    pick = np.eye(2 * order - 1)
    fixed = np.array([pick[order - 1] - pick[0], pick[order - 2] - pick[-1]])
    weights = 1 / abs(1 + s / order) ** order
    for _ in range(8):
        found = _least_squares(
            terms * weights[:, None], (transform - 1) * weights, fixed, np.array([half_square, 0])
        )
        weights = 1 / abs(1 + powers @ found[order - 1 :])
    roots = np.roots([*found[order - 1 :][::-1], 1])
    return np.asarray(-abs(roots.real) + 1j * roots.imag)


def _least_squares(terms: Complexes, targets: Complexes, fixed: Floats, wanted: Floats) -> Floats:
    """The real x that brings `terms` x nearest to `targets`, with `fixed` x = `wanted`."""
    sizes = np.linalg.norm(terms, axis=0)
    fixed = fixed / sizes
    binding = _BINDING / np.linalg.norm(fixed, axis=1)
    matrix = np.vstack([terms.real / sizes, terms.imag / sizes, fixed * binding[:, None]])
    solution = np.linalg.lstsq(matrix, np.concatenate([targets.real, targets.imag, (wanted.T * binding).T]))
    return np.asarray((solution[0].T / sizes).T)


def _realised(poles: Complexes) -> tuple[Floats, Floats]:
    """T with these poles, and u, such that the entries of exp(T t) u are orthonormal even where poles meet."""
    mass: list[float] = []
    turning: list[float] = []
    for pole in poles[poles.imag >= 0]:
        mass += [2 * math.sqrt(-pole.real), 0] if pole.imag else [math.sqrt(-2 * pole.real)]
        turning += [abs(pole), 0] if pole.imag else [0]
    square, skew = np.outer(mass, mass), np.diag(turning[:-1], 1)
    return skew - skew.T - np.tril(square) + np.diag(np.diag(square)) / 2, np.array(mass)
