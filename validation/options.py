"""The options of solving, simulating and comparing, checked once for Python and the command line."""

import re
import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, TypeAlias, TypedDict

from pydantic import BeforeValidator, Field

from busyhour.analytic.method import ignore_progress
from busyhour.model.description import Description
from busyhour.model.errors import InputError, quoted, suggestion
from busyhour.model.fields import Fraction, Items, Label, Positive, to_number, whole_number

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
    precision: float | str | None
    max_seconds: float | None
    confidence: float | str | None
    engine: Literal["auto", "simpy", "compiled"]
    jobs: int | None
    scheduler: str | None
    rare: Literal["auto", "on", "off"]
    surrogate: bool


class ValidateArguments(SolveArguments, SimulateArguments, total=False):
    tolerance: float | str | None


def _whole(least: int, most: int) -> BeforeValidator:
    return BeforeValidator(lambda value: whole_number(value, least, most))


def _seed(value: object) -> int:
    """Through a float, a long seed would lose its last digits."""
    return value if type(value) is int and value >= 0 else whole_number(value, 0, 2**53)


def _arrivals(value: object) -> int:
    """Results write their counts with commas, and are copied from."""
    if isinstance(value, str) and re.fullmatch(r"\d{1,3}(,\d{3})+", value):
        value = value.replace(",", "")
    return whole_number(value, FEWEST_ARRIVALS, 10**15)


def _share(value: object) -> float:
    """From 0.02 or "2%"."""
    is_percent = isinstance(value, str) and value.rstrip().endswith("%")
    number = to_number(str(value).rstrip()[:-1] if is_percent else value)
    share = float(f"{number / 100:.15g}") if is_percent else number
    if not 0 < share < 1:
        hint = f"; did you mean {number:g}%?" if 1 <= number < 100 else ""
        raise InputError(f"must be above 0 and below 1 (100%), not {quoted(value)}{hint}")
    return share


Share = Annotated[Fraction, BeforeValidator(_share)]


class Options(Description):
    method: Annotated[Items[Label], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)] = ()
    digits: Annotated[int, _whole(16, 10_000)] | None = None
    stop_tolerance: Fraction | None = None
    relaxation: Annotated[float, Field(gt=0, lt=2)] | None = None
    aggregation: bool = False

    seed: Annotated[int, BeforeValidator(_seed)] | None = None
    arrivals: Annotated[int, BeforeValidator(_arrivals)] | None = None
    precision: Share = 0.02
    max_seconds: Positive = 60.0
    confidence: Annotated[float, Field(ge=0.5), BeforeValidator(_share)] = 0.95
    engine: Literal["auto", "simpy", "compiled"] = "auto"
    jobs: Annotated[int, _whole(1, 4096)] | None = None
    scheduler: Label | None = None
    rare: Literal["auto", "on", "off"] = "auto"
    surrogate: bool = False

    tolerance: Share = 0.05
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

    def check_against(self, validate: object) -> None:
        """For sweeps and sizing, which simulate only when asked to."""
        if not isinstance(validate, bool):
            raise InputError(f"must be True or False, not {quoted(validate)}", "validate")
        simulating = self.changed("arrivals", "precision", "max_seconds", "surrogate", "rare", "confidence")
        if simulating and not validate:
            raise InputError(
                "is about simulating, so it needs `validate` (--validate)", next(iter(simulating))
            )

    def seed_or_fresh(self) -> int:
        return secrets.randbelow(10**9) if self.seed is None else self.seed

    def quiet(self) -> "Options":
        return self.replace(progress=ignore_progress)

    def changed(self, *names: str) -> dict[str, Any]:
        """Those of the named options that differ from their defaults."""
        defaults = type(self).model_fields
        return {name: getattr(self, name) for name in names if getattr(self, name) != defaults[name].default}
