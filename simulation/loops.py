"""Loops that both engines share. They give the same digits compiled or not, so a short run need not load Numba."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

unsigned = np.uint64  # such an index spares Numba's test for a negative one


def quickest(loop: Callable[..., Any]) -> Callable[..., Any]:
    """`loop`, which only indexes its arrays: compiled if this process runs compiled code anyway.

    Otherwise it gets memory views, whose items Python reads several times sooner than an array's.
    """
    if "busyhour.model.compiling" in sys.modules:
        return _compiled(loop)
    return lambda *given: loop(*(each.data if isinstance(each, np.ndarray) else each for each in given))


@functools.cache
def _compiled(loop: Callable[..., Any]) -> Callable[..., Any]:
    from busyhour.model.compiling import jit

    return jit(loop)
