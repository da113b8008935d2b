"""Loops written once, interpreted when the job is small and compiled by Numba when it is large."""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

WORTH_COMPILING = 500_000  # inner steps: about what Python does while Numba loads a cached kernel


class Kernel(Generic[P, R]):
    """Decorates a function that calls no other kernel. Use it as `kernel.for_steps(n)(arguments)`."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.interpreted = function

    @cached_property
    def compiled(self) -> Callable[P, R]:
        import numba

        compiled: Callable[P, R] = numba.njit(cache=True, nogil=True, error_model="numpy")(self.interpreted)
        return compiled

    def for_steps(self, steps: float) -> Callable[P, R]:
        already_loaded = "compiled" in self.__dict__
        return self.compiled if already_loaded or steps > WORTH_COMPILING else self.interpreted
