"""How the walks are compiled.

Numba renews a cached function only when its own file changes. After editing what a walk calls or the layout of a
state, delete this folder's `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function that allocates nothing.

    A walk is called every few events with some twenty arrays, and counting references to them would double
    the time of a run. `_nrt=False` turns that off.
    """
    return cast(Function, njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function))


def inlined(function: Function) -> Function:
    return cast(Function, njit(inline="always")(function))
