"""Access functions: an arrival's chance of being admitted, by the number that it finds present."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BeforeValidator

from busyhour.model.arrays import Floats, Ints
from busyhour.model.description import Description, builder
from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import BelowOne, Level, same_length, to_number, to_tuple


class Reservation(Description):
    """Admit only while fewer than `limit` are present."""

    type: Literal["reservation"] = "reservation"
    limit: Level


class GeometricAccess(Description):
    """Admit with a chance of 1 - c^(free places): Smith's geometric group."""

    type: Literal["geometric"] = "geometric"
    c: BelowOne


Access: TypeAlias = Reservation | GeometricAccess | Sequence[float] | Sequence[Sequence[float]]
_build_rule = builder(Reservation | GeometricAccess)


def _chance(value: object, found: int) -> float:
    if not 0 <= (chance := to_number(value)) <= 1:
        raise InputError(f"the chance for {found} present must be between 0 and 1, not {quoted(value)}")
    return chance


def _build(value: Any) -> Access:
    if isinstance(value, Mapping | Description):
        rule: Access = _build_rule(value)
        return rule
    entries = to_tuple(value)
    if all(np.isscalar(entry) for entry in entries):
        return tuple(_chance(entry, found) for found, entry in enumerate(entries))
    return tuple(tuple(_chance(x, found) for x in to_tuple(row)) for found, row in enumerate(entries))


AccessField = Annotated[Access, BeforeValidator(_build)]


def check_access(access: Access | None, capacity: float, phases: int) -> None:
    if access is None or isinstance(access, Reservation):
        return
    if capacity == math.inf:
        raise InputError("with unlimited waiting places, only a reservation has a meaning", "access")
    if isinstance(access, GeometricAccess):
        return
    same_length("access", access, int(capacity), "one for each server and waiting place")
    for found, row in enumerate(access):
        if isinstance(row, Sequence) and len(row) != phases:
            cause = f"has {len(row)} chances for {found} present, but the stream has {phases} phase(s)"
            raise InputError(f"{cause}; only ipp, mmpp and map arrivals have several", "access")


def refusal(access: Access | None, capacity: float, found: Ints) -> Floats:
    """The chance of being turned away on finding each of `found` (n,) present: (n, 1), or (n, phases).

    It is 1 from `capacity` on. It is not taken from the chance of admission, so 1e-40 stays 1e-40.
    """
    if isinstance(access, GeometricAccess):
        return np.asarray(access.c ** np.maximum(capacity - found, 0.0))[:, None]
    if access is None or isinstance(access, Reservation):
        return (found >= first_refusal(access, capacity)).astype(float)[:, None]
    table = 1 - np.array(access, dtype=float).reshape(len(access), -1)
    return np.vstack([table, np.ones_like(table[:1])])[np.minimum(found, len(access))]


def first_refusal(access: Reservation | None, capacity: float) -> float:
    return capacity if access is None else min(access.limit, capacity)


def admits_at(access: Access | None, capacity: float, found: int) -> bool:
    return bool((refusal(access, capacity, np.array([found])) < 1).any())


def admits_between(access: Access | None, capacity: float, low: int, high: float) -> bool:
    """Can an arrival that finds from `low` to `high` present be admitted?"""
    if low > high:
        return False
    if isinstance(access, Sequence):
        return bool((refusal(access, capacity, np.arange(low, int(high) + 1)) < 1).any())
    return admits_at(access, capacity, low)


def most_present(accesses: Sequence[Access | None], capacity: float) -> float:
    """The first number present at which every stream is turned away."""
    rules = [access for access in accesses if not isinstance(access, Sequence)]
    if any(isinstance(rule, GeometricAccess) for rule in rules):
        return capacity
    most = max((first_refusal(r, capacity) for r in rules if not isinstance(r, GeometricAccess)), default=0)
    tables = [access for access in accesses if isinstance(access, Sequence)]
    if not tables:
        return most
    above = np.arange(int(most), int(capacity) + 1)
    closed = np.all([(refusal(table, capacity, above) == 1).all(axis=1) for table in tables], axis=0)
    return int(above[closed.argmax()])
