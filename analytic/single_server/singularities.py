"""The singular part of a waiting-time tail: the jumps that atoms of the service time put in its derivatives.

A Fourier series converges slowly near such jumps. So a function with the same ones, known both in time and as a
transform, is subtracted before the inversion and added back after it.
"""

import math
from collections.abc import Callable

import numpy as np

from busyhour.analytic.distributions.closed_forms import Atoms
from busyhour.analytic.distributions.service import Service
from busyhour.analytic.method import Value
from busyhour.analytic.numerics.arrays import Complexes
from busyhour.model.arrays import Floats

DEGREE = 4  # jumps are removed from this many derivatives of the tail
_MOST_SUMS = 200_000  # of atoms, formed for one Fourier series; a budget of time


class SingularPart:
    """Σ c[n, k] A(s)^n u^(k+1), where A is the transform of the service's atoms and u = 1 / (s + β).

    In time, each term is (t − a)^k exp(−β (t − a)) / k! from each sum a of n atoms on. Any coefficients give
    a true identity, so terms that would cost too much are simply dropped.
    """

    def __init__(self, service: Service, atoms: Atoms, up_to: float, beta: float, terms: Floats) -> None:
        self.service, self.up_to, self.beta = service, up_to, beta
        wanted = np.flatnonzero(terms.any(axis=(1, 2)))
        sums, budget = [Atoms(np.ones(1), np.zeros(1))], _MOST_SUMS
        while len(sums) <= wanted.max(initial=0) and len(sums[-1].values):
            if (budget := budget - len(sums[-1].values) * len(atoms.values)) < 0:
                break
            sums.append(_add(sums[-1], atoms, up_to))
        self.powers = wanted[wanted < len(sums)]
        self.terms = terms[self.powers]
        self.places = np.concatenate([sums[n].values for n in self.powers])
        self.weights = np.concatenate([sums[n].weights[:, None, None] * terms[n] for n in self.powers])

    def transform(self, s: Complexes, shift: float) -> Complexes:
        sizes = abs(self.terms).max(axis=(1, 2))
        atoms = self.service.atomic_transform(s, self.up_to)
        largest = np.abs(atoms).max() + 1e-300
        sizes_there = np.exp(math.log(largest) * self.powers + np.log(sizes) - shift)
        powers = np.vander(atoms / largest, self.powers[-1] + 1, increasing=True)[:, self.powers]
        by_degree = np.tensordot(powers * sizes_there, self.terms / sizes[:, None, None], 1)
        u = np.vander(1 / (s + self.beta), DEGREE + 2, increasing=True)[:, 1:]
        return np.asarray(np.einsum("sk,skc->sc", u, by_degree))

    def at(self, time: float, column: int) -> Value:
        since = time - self.places[passed := self.places <= time, None]
        shapes = since ** np.arange(DEGREE + 1) * np.exp(-self.beta * since)
        terms = self.weights[passed, :, column] * shapes / [math.factorial(k) for k in range(DEGREE + 1)]
        return Value(float(terms.sum()), 1e-14 * (1 + self.beta * time) * float(abs(terms).sum()))


def _add(first: Atoms, second: Atoms, up_to: float) -> Atoms:
    """The atoms of a sum, those that differ only by rounding merged."""
    values = np.add.outer(first.values, second.values).ravel()
    weights = np.outer(first.weights, second.weights).ravel()
    order = np.argsort(values)[: np.count_nonzero(values <= up_to)]
    new = np.flatnonzero(np.diff(values[order], prepend=-math.inf) > 1e-14 * up_to)
    return Atoms(np.add.reduceat(weights[order], new), values[order][new])


def singular_part(
    service: Service, mass: Floats, up_to: float, beta: float, expansion: Callable[[float], Floats]
) -> SingularPart | None:
    """`expansion(β)` is v (n, DEGREE + 1, columns), with V(s) ≈ Σ v[n, k] A(s)^n u^k at high frequencies.

    The tail's transform is (mass − V(s)) / s, and 1 / s = u + βu² + β²u³ + ...
    """
    atoms = service.atoms(up_to)
    if atoms is None:
        return None
    terms = -expansion(beta)
    terms[0, 0] += mass
    for k in range(1, DEGREE + 1):
        terms[:, k] += beta * terms[:, k - 1]
    return SingularPart(service, atoms, up_to, beta, terms)
