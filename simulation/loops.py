"""Loops that both engines share. They give the same digits compiled or not, so a short run need not load Numba."""

import functools
import sys
from collections.abc import Callable
from typing import Any


def quickest(loop: Callable[..., Any]) -> Callable[..., Any]:
    """`loop` compiled if this process runs compiled code anyway, and otherwise as it is."""
    return _compiled(loop) if "busyhour.model.compiling" in sys.modules else loop


@functools.cache
def _compiled(loop: Callable[..., Any]) -> Callable[..., Any]:
    from busyhour.model.compiling import jit

    return jit(loop)
