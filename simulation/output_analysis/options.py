"""The options of a simulation run, checked as users type them."""

import re
import secrets
import sys
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, Union

from pydantic import BeforeValidator, Field

from busyhour.model.description import Description
from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import Fraction, Positive, to_number, whole, whole_number
from busyhour.model.progress import Progress, ignore_progress

if TYPE_CHECKING:
    from distributed import Client

Scheduler: TypeAlias = Union[str, "Client"]

FEWEST_ARRIVALS = 100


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


def _scheduler(value: object) -> object:
    dask = sys.modules.get("distributed")  # whoever has a client has imported it
    if (isinstance(value, str) and value.strip()) or (dask and isinstance(value, dask.Client)):
        return value
    raise InputError(f"must be an address or a distributed.Client, not {quoted(value)}")


Share = Annotated[Fraction, BeforeValidator(_share)]


class RunOptions(Description):
    seed: Annotated[int, BeforeValidator(_seed)] | None = None
    arrivals: Annotated[int, BeforeValidator(_arrivals)] | None = None
    precision: Share = 0.02
    max_seconds: Positive = 60.0
    confidence: Annotated[float, Field(ge=0.5), BeforeValidator(_share)] = 0.95
    engine: Literal["auto", "simpy", "compiled"] = "auto"
    jobs: Annotated[int, whole(1, 4096)] | None = None
    scheduler: Annotated[Any, BeforeValidator(_scheduler)] | None = None
    rare: Literal["auto", "on", "off"] = "auto"
    control_variates: Literal["auto", "off"] = "auto"
    progress: Progress = ignore_progress

    def seed_or_fresh(self) -> int:
        return secrets.randbelow(10**9) if self.seed is None else self.seed
