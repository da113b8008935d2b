"""The options of solving, simulating and comparing, checked once for Python and the command line."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, TypeAlias, TypedDict

from pydantic import BeforeValidator, Field

from busyhour.analytic.method import ignore_progress
from busyhour.model.description import Description
from busyhour.model.errors import InputError, suggestion
from busyhour.model.fields import Fraction, Items, Label, Positive, whole_number

Progress: TypeAlias = Callable[[float, str], None]  # the share done, and what is going on

FEWEST_ARRIVALS = 100
# With the seed and the length of the run, these fix every row.
SHAPE_THE_ROWS = (
    "method",
    "digits",
    "stop_tolerance",
    "relaxation",
    "aggregation",
    "surrogate",
    "rare",
    "confidence",
    "tolerance",
)


class _Shared(TypedDict, total=False):
    set: Mapping[str, object] | None
    encoding: str | None
    progress: Progress | None


class SolveArguments(_Shared, total=False):
    method: str | Sequence[str] | None
    digits: int | None
    stop_tolerance: float | None
    relaxation: float | None
    aggregation: bool


class SimulateArguments(_Shared, total=False):
    seed: int | None
    arrivals: int | None
    precision: float | None
    max_seconds: float | None
    confidence: float | None
    engine: Literal["auto", "simpy", "compiled"]
    jobs: int | None
    scheduler: str | None
    rare: Literal["auto", "on", "off"]
    surrogate: bool


class ValidateArguments(SolveArguments, SimulateArguments, total=False):
    tolerance: float | None


def _whole(least: int, most: int) -> BeforeValidator:
    return BeforeValidator(lambda value: whole_number(value, least, most))


def _seed(value: object) -> int:
    """Through a float, a long seed would lose its last digits."""
    return value if type(value) is int and value >= 0 else whole_number(value, 0, 2**53)


class Options(Description):
    method: Annotated[Items[Label], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)] = ()
    digits: Annotated[int, _whole(16, 10_000)] | None = None
    stop_tolerance: Fraction | None = None
    relaxation: Annotated[float, Field(gt=0, lt=2)] | None = None
    aggregation: bool = False

    seed: Annotated[int, BeforeValidator(_seed)] | None = None
    arrivals: Annotated[int, _whole(FEWEST_ARRIVALS, 10**15)] | None = None
    precision: Fraction = 0.02
    max_seconds: Positive = 60.0
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    engine: Literal["auto", "simpy", "compiled"] = "auto"
    jobs: Annotated[int, _whole(1, 4096)] | None = None
    scheduler: Label | None = None
    rare: Literal["auto", "on", "off"] = "auto"
    surrogate: bool = False

    tolerance: Fraction = 0.05
    runs_compared: int = 1  # a sweep shares its chance of a false alarm among this many
    progress: Progress = ignore_progress

    @classmethod
    def of(cls, given: Mapping[str, Any], allowed: type) -> "Options":
        """From keyword arguments, where None stands for the default."""
        known = allowed.__annotations__
        for name in given:
            if name not in known:
                raise InputError(f"unknown option; {suggestion(name, known)}", name)
        chosen = {
            name: value for name, value in given.items() if value is not None and name in cls.model_fields
        }
        for other in ("precision", "max_seconds"):
            if "arrivals" in chosen and other in chosen:
                raise InputError(f"fixes the length of the run, so it cannot go with {other}", "arrivals")
        return cls(**chosen)

    def refuse_simulation_options(self) -> None:
        for name in self.changed("arrivals", "precision", "max_seconds", "surrogate", "rare", "confidence"):
            raise InputError("is about simulating, so it needs --validate", name)

    def seed_or_fresh(self) -> int:
        return secrets.randbelow(10**9) if self.seed is None else self.seed

    def quiet(self) -> "Options":
        return self.replace(progress=ignore_progress)

    def changed(self, *names: str) -> dict[str, Any]:
        """Those of the named options that differ from their defaults."""
        defaults = type(self).model_fields
        return {name: getattr(self, name) for name in names if getattr(self, name) != defaults[name].default}
