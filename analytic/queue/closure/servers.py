"""The busy servers' phases, described by their joint moments up to some degree.

With b busy, the phases' generating function is a polynomial of degree b in the coordinates of `Services`. Setting
coordinate 0 to 1 leaves Σ c_α z^α, where c_0 is the probability, and c_α is a moment of |α| servers' deviations
from equilibrium. A start multiplies it by β·z, and an end differentiates it. The closure drops |α| > degree.
"""

import itertools

import numpy as np

from busyhour.model.arrays import Floats


class Servers:
    """Matrices (w, w) that act on the row vector of the c_α, for the service time's `generator` T."""

    def __init__(self, generator: Floats, degree: int) -> None:
        modes = range(1, len(generator))
        terms = [t for d in range(degree + 1) for t in itertools.combinations_with_replacement(modes, d)]
        place = {term: number for number, term in enumerate(terms)}
        self.width = len(terms)
        self.degrees = np.array([len(term) for term in terms])
        self.products = np.zeros((len(generator), self.width, self.width))  # times each coordinate
        self.products[0] = np.eye(self.width)
        derivatives = np.zeros_like(self.products)
        for term, mode in itertools.product(terms, modes):
            if (higher := place.get(tuple(sorted((*term, mode))))) is not None:
                self.products[mode, place[term], higher] = 1
                derivatives[mode, higher, place[term]] = term.count(mode) + 1
        self._becoming = np.tensordot(generator, self.products, 1)
        self._exit = -generator[0, 0]
        self._moves = (derivatives @ self._becoming).sum(axis=0)
        self._ends = np.tensordot(-generator[:, 0], derivatives, 1)

    def moves(self, busy: int) -> Floats:
        """While no service ends. Moments of more servers than are busy stay at 0; they only need to decay."""
        resting = (busy - self.degrees)[:, None]
        moves: Floats = self._moves + resting * self._becoming[0]
        return np.where(resting < 0, -self._exit * self.products[0], moves)

    def ends(self, busy: int) -> Floats:
        resting = (busy - self.degrees)[:, None]
        return np.where(resting < 0, 0, self._ends + resting * self._exit * self.products[0])

    def starting(self, start: Floats) -> Floats:
        return np.asarray(start @ self.products.swapaxes(0, 1))
