"""Anderson's acceleration of a fixed-point iteration, for vectors of millions of entries."""

import numpy as np

from busyhour.model.arrays import Floats


class Anderson:
    """Proposes the mixture of recent images whose mixed residuals are least in the 2-norm.

    It holds 2 `depth` vectors of `size`, and updates their inner products instead of refactorising.
    """

    def __init__(self, size: int, depth: int) -> None:
        self._image_steps, self._residual_steps = np.empty((depth, size)), np.empty((depth, size))
        self._products = np.zeros((depth, depth))
        self._last: tuple[Floats, Floats] | None = None
        self._count = 0

    def forget(self) -> None:
        self._last, self._count = None, 0

    def propose(self, image: Floats, residual: Floats) -> Floats:
        """The next point, given f(x) and f(x) - x at the last one. Both arrays are kept."""
        last, self._last = self._last, (image, residual)
        if last is None:
            return image
        slot = self._count % len(self._products)
        self._count += 1
        used = min(self._count, len(self._products))
        np.subtract(image, last[0], out=self._image_steps[slot])
        np.subtract(residual, last[1], out=self._residual_steps[slot])
        steps = self._residual_steps[:used]
        self._products[slot, :used] = self._products[:used, slot] = steps @ steps[slot]
        lengths = np.sqrt(self._products.diagonal()[:used]) + 1e-150
        cosines = self._products[:used, :used] / np.outer(lengths, lengths)
        weights = np.linalg.lstsq(cosines, steps @ residual / lengths, rcond=1e-12)[0] / lengths
        return np.asarray(image - weights @ self._image_steps[:used])
