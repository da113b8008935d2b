"""The chance of being admitted, to relative accuracy."""

import math
from collections.abc import Sequence

import numpy as np

from busyhour.model.access import Access, GeometricAccess, refusal
from busyhour.model.arrays import Floats, Ints


def admission(access: Access | None, capacity: float, found: Ints) -> Floats:
    """1 - `refusal`, without the subtraction that would cost a small chance its digits."""
    if isinstance(access, GeometricAccess) and access.c > 0:
        return np.asarray(-np.expm1(math.log(access.c) * np.maximum(capacity - found, 0.0)))[:, None]
    if isinstance(access, Sequence):
        table = np.array(access, dtype=float).reshape(len(access), -1)
        return np.vstack([table, np.zeros_like(table[:1])])[np.minimum(found, len(access))]
    return 1 - refusal(access, capacity, found)
