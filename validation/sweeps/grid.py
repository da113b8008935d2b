"""The points of a sweep, from lists and ranges of values."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from busyhour.model.description import Description
from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import to_number, to_tuple, whole_number
from busyhour.model.overrides import parse_value

Vary: TypeAlias = Mapping[str, Iterable[object] | str] | Sequence[Mapping[str, object]]

MOST_POINTS = 100_000


def points_of(vary: Vary) -> list[dict[str, Any]]:
    """Every combination of a mapping's values, the last key fastest; or a list's points as they are."""
    if isinstance(vary, Mapping):
        axes = {key: _values(key, values) for key, values in vary.items()}
        if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
            raise InputError(f"gives {count:,} points, above the limit of {MOST_POINTS:,}", "vary")
        vary = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    if not vary or not all(isinstance(point, Mapping) and point for point in vary):
        raise InputError("needs at least one key with at least one value", "vary")
    return [{key: _plain(value) for key, value in point.items()} for point in vary]


def _values(key: str, given: Iterable[object] | str) -> Sequence[object]:
    try:
        if not isinstance(given, str):
            return to_tuple(given)
        if isinstance(listed := parse_value(f"[{given}]"), list):
            return listed
        return _range(given) if ":" in given else [parse_value(word) for word in given.split(",")]
    except InputError as error:
        raise InputError(f"{key}: {error.cause}", "vary") from None


def _range(text: str) -> list[float]:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise InputError(f"a range is LOW:HIGH:COUNT or LOW:HIGH:COUNT:log, not {quoted(text)}")
    low, high, count = to_number(parts[0]), to_number(parts[1]), whole_number(parts[2], 2, MOST_POINTS)
    if not math.isfinite(high - low) or (parts[3:] and min(low, high) <= 0):
        raise InputError(
            f"the ends of a range must be finite, and above 0 on a log scale, not {quoted(text)}"
        )
    values = [float(f"{x:.12g}") for x in (np.geomspace if parts[3:] else np.linspace)(low, high, count)]
    return [int(x) if x.is_integer() and abs(x) < 1e15 else x for x in values]


def _plain(value: Any) -> Any:
    """As strict JSON holds it."""
    if isinstance(value, Description):
        return value.to_dict()
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    fits = (
        value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value))
    )
    return value if fits else str(value)
