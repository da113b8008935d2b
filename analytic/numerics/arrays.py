"""Array operations that NumPy lacks, or does less accurately."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from busyhour.model.arrays import Floats

Complexes: TypeAlias = NDArray[np.inexact[Any]]  # complex or real


def sums_from(values: NDArray[Any]) -> Floats:
    """The sum of each entry and all later ones, along the first axis."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def complex_log1p(z: np.ndarray) -> np.ndarray:
    """log(1 + z). NumPy's own loses the real part of a small complex z."""
    x, y = z.real, z.imag
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        size = np.where(abs(z) < 0.5, np.log1p(x * (2 + x) + y * y) / 2, np.log(abs(1 + z)))
    return np.asarray(size + 1j * np.arctan2(y, 1 + x))


def kron(left: Floats, right: Floats) -> Floats:
    """The Kronecker product over the last two axes. On small matrices it is also quicker than `np.kron`."""
    product = left[..., :, None, :, None] * right[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], left.shape[-2] * right.shape[-2], -1)
