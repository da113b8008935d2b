"""Access functions: an arrival's probability of being admitted, by the number that it finds present."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BeforeValidator

from busyhour.model.arrays import Floats, Ints
from busyhour.model.description import Description, builder
from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import BelowOne, Level, same_length, to_number, to_tuple


class Reservation(Description):
    """Trunk reservation.

    limit: the stream is admitted only while fewer than this are present.
    """

    type: Literal["reservation"] = "reservation"
    limit: Level


class GeometricAccess(Description):
    """Smith's geometric group.

    c: an arrival is admitted with probability 1 - c^(free places).
    """

    type: Literal["geometric"] = "geometric"
    c: BelowOne


Access: TypeAlias = Reservation | GeometricAccess | Sequence[float] | Sequence[Sequence[float]]
_build_rule = builder(Reservation | GeometricAccess)


def _probability(value: object, found: int) -> float:
    if not 0 <= (probability := to_number(value)) <= 1:
        raise InputError(f"the probability for {found} present must be between 0 and 1, not {quoted(value)}")
    return probability


def _build(value: Any) -> Access:
    if isinstance(value, Mapping | Description):
        rule: Access = _build_rule(value)
        return rule
    entries = to_tuple(value)
    if all(np.isscalar(entry) for entry in entries):
        return tuple(_probability(entry, found) for found, entry in enumerate(entries))
    return tuple(tuple(_probability(x, found) for x in to_tuple(row)) for found, row in enumerate(entries))


AccessField = Annotated[Access, BeforeValidator(_build)]


def check_access(access: Access | None, capacity: float, phases: int) -> None:
    if access is None or isinstance(access, Reservation):
        return
    if isinstance(access, GeometricAccess):
        if capacity == math.inf:
            cause = (
                "counts the free places, so with unlimited room only a reservation or a table has a meaning"
            )
            raise InputError(cause, "access")
        return
    if capacity < math.inf:
        same_length("access", access, int(capacity), "one for each server and waiting place")
    elif not access:
        raise InputError("must have at least one entry", "access")
    for found, row in enumerate(access):
        if isinstance(row, Sequence) and len(row) != phases:
            cause = f"has {len(row)} probabilities for {found} present, but the stream has {phases} phase(s)"
            raise InputError(f"{cause}; only ipp, mmpp and map arrivals have several", "access")


@dataclass(frozen=True)
class AccessFunction:
    """A stream's `access` in any of its forms, as solvers and simulators use it.

    Nobody is admitted from `limit` on. Below it, refusal has the probability c^(limit - found), or else admission
    has that in `table` (rows, phases), whose last row holds from there on. With a finite limit, that is row
    `limit`, and is 0.
    """

    limit: float
    c: float = 0.0
    table: Floats | None = None

    @classmethod
    def of(cls, access: Access | None, capacity: float) -> "AccessFunction":
        if isinstance(access, Reservation):
            return cls(min(access.limit, capacity))
        if isinstance(access, GeometricAccess):
            return cls(capacity, access.c)
        if access is None:
            return cls(capacity)
        table = np.array(access, dtype=float).reshape(len(access), -1)
        if capacity == math.inf:
            return cls(math.inf if table[-1].any() else len(table) - 1, table=table)
        return cls(capacity, table=np.vstack([table, np.zeros_like(table[:1])]))

    @property
    def is_threshold(self) -> bool:
        """Does everybody below the limit get in?"""
        return self.table is None and not self.c

    @property
    def settles_at(self) -> int:
        """The number found from which the probability of admission no longer changes."""
        if self.table is not None:
            return len(self.table) - 1
        return int(self.limit) if self.limit < math.inf else 0

    def refusal(self, found: Ints) -> Floats:
        """The probability (n, 1) or (n, phases) of refusal on finding each of `found` (n,) present."""
        if self.table is not None:
            return 1 - self.admission(found)
        return np.asarray(self.c ** np.maximum(self.limit - found, 0.0))[:, None]

    def admission(self, found: Ints) -> Floats:
        """1 - `refusal`. Neither is taken from the other where that would cost a small one its digits."""
        if self.table is not None:
            return self.table[np.minimum(found, len(self.table) - 1)]
        if not self.c:
            return 1 - self.refusal(found)
        return np.asarray(-np.expm1(math.log(self.c) * np.maximum(self.limit - found, 0.0)))[:, None]

    def admits_between(self, low: int, high: float) -> bool:
        """Can an arrival that finds from `low` to `high` present be admitted?"""
        if self.table is None or low > high or low == math.inf:
            return low <= high and low < self.limit
        last = int(min(high, max(low, self.settles_at)))
        return bool((self.refusal(np.arange(low, last + 1)) < 1).any())


def most_present(accesses: Sequence[AccessFunction]) -> float:
    """The first number present at which every stream is refused."""
    most = max((access.limit for access in accesses if access.table is None), default=0)
    if not (tables := [access for access in accesses if access.table is not None]) or most == math.inf:
        return most
    above = np.arange(int(most), max(int(most), *(table.settles_at for table in tables)) + 1)
    closed = np.all([(table.refusal(above) == 1).all(axis=1) for table in tables], axis=0)
    return int(above[closed.argmax()]) if closed.any() else math.inf
