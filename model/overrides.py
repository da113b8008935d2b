"""Dotted keys into a scenario's table, as `--set`, `--vary` and `--find` take them."""

import copy
import tomllib
from collections.abc import Mapping
from typing import Any

from busyhour.model.description import Description
from busyhour.model.errors import InputError, suggestion


def with_overrides(table: Mapping[str, Any], overrides: Mapping[str, object]) -> dict[str, Any]:
    """A copy of `table` with a value at each dotted key. List entries go by name, or by number from 1."""
    changed = copy.deepcopy(dict(table))
    for key, value in overrides.items():
        holder, step = _locate(changed, key)
        holder[step] = value.to_dict() if isinstance(value, Description) else copy.deepcopy(value)
    return changed


def value_at(table: Mapping[str, Any], key: str) -> Any:
    """The value at a dotted key, or None where the table leaves it out."""
    holder, step = _locate(copy.deepcopy(dict(table)), key)
    return holder[step] if isinstance(holder, list) else holder.get(step)


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML where it parses as that, and otherwise plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def _locate(table: dict[str, Any], key: str) -> tuple[Any, Any]:
    holder: Any = table
    rest = key.strip()
    while True:
        step: int | str
        if isinstance(holder, list):
            step, rest = _entry(holder, rest, key)
        elif isinstance(holder, dict):
            step, _, rest = rest.partition(".")
            if rest and step not in holder:
                holder[step] = {}
        else:
            raise InputError(f"goes past a plain value, which has no {rest!r}", key)
        if not rest:
            return holder, step
        holder = holder[step]


def _entry(entries: list[Any], path: str, key: str) -> tuple[int, str]:
    """The entry that `path` starts with, and the rest of the path. A name may hold dots itself."""
    names = {str(e["name"]): i for i, e in enumerate(entries) if isinstance(e, dict) and "name" in e}
    for name in sorted(names, key=len, reverse=True):
        if path == name or path.startswith(f"{name}."):
            return names[name], path[len(name) + 1 :]
    step, _, rest = path.partition(".")
    if step.isdecimal() and 1 <= int(step) <= len(entries):
        return int(step) - 1, rest
    advice = suggestion(step, names) if names else f"entries are counted from 1 to {len(entries)}"
    raise InputError(f"there is no entry {step!r}; {advice}", key)
