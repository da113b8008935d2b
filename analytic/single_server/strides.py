"""Following a small chain through very many events, hundreds at a time."""

from collections.abc import Iterator

import numpy as np

from busyhour.model.arrays import Floats

STRIDE = 256  # a power of 2, and the size of the first table of counts
_MOST_PRODUCTS = 300_000  # in one dense step; beyond that, following events singly is quicker


def strides_pay(vectors: int, size: int) -> bool:
    """Is it worth building the dense step for so many row vectors of this size?"""
    return vectors * size**2 <= _MOST_PRODUCTS


def strides(state: Floats, step: Floats) -> Iterator[Floats]:
    """The products state · step^j, in blocks (..., STRIDE, k, n) of consecutive j from 0.

    `state` is (..., k, n) and `step` is (..., n, n). Nothing is subtracted.
    """
    *batch, k, n = state.shape
    while state.shape[-2] < STRIDE * k:
        state, step = np.concatenate([state, state @ step], axis=-2), step @ step
    while True:
        yield state.reshape(*batch, STRIDE, k, n)
        state = state @ step
