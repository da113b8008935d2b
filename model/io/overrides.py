"""Dotted keys into a scenario's table, as `--set`, `--vary` and `--find` take them."""

import copy
import tomllib
from collections.abc import Mapping
from typing import Any, TypeAlias, get_args

from busyhour.model.description import Description, as_written
from busyhour.model.errors import InputError, quoted, suggestion
from busyhour.model.rounding import WrittenFloat
from busyhour.model.systems import Scenario

Overrides: TypeAlias = Mapping[str, object]

_TEXT_KEYS = ("title", "time_unit", "name", "stream", "link", "file")


def with_overrides(table: Mapping[str, Any], overrides: Overrides | None) -> dict[str, Any]:
    """A copy of `table` with a value at each dotted key. List entries go by name, or by number from 1."""
    if not isinstance(overrides, Mapping | None):
        raise InputError(f'must be a dict such as {{"servers": 5}}, not {quoted(overrides)}', "set")
    changed, overrides = copy.deepcopy(dict(table)), overrides or {}
    for key, value in overrides.items():
        holder, step = _locate(changed, key)
        holder[step] = as_written(value)
        if step == "value" and f"{key.rpartition('.')[0]}.decimals" not in overrides:
            holder.pop("decimals", None)  # those of the claim's old value
    return changed


def value_at(table: Mapping[str, Any], key: str) -> Any:
    """The value at a dotted key, or None where the table leaves it out."""
    holder, step = _locate(copy.deepcopy(dict(table)), key)
    return holder[step] if isinstance(holder, list) else holder.get(step)


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML where it parses as that, and otherwise plain text."""
    try:
        return tomllib.loads(f"value = {text}", parse_float=WrittenFloat)["value"]
    except (ValueError, RecursionError):
        return text.strip()


def parse_setting(key: str, text: str) -> Any:
    """The VALUE of KEY=VALUE. A title of 2025.10 or a name of 1_000 is text, as it was typed."""
    value = parse_value(text)
    return text if key.rpartition(".")[2] in _TEXT_KEYS and not isinstance(value, str) else value


def _locate(table: dict[str, Any], key: str) -> tuple[Any, Any]:
    if not isinstance(key, str):
        raise InputError(f'a key must be text such as "service.mean", not {quoted(key)}')
    holder: Any = table
    rest = key.strip()
    while True:
        step: int | str
        if isinstance(holder, list):
            step, rest = _entry(holder, _names(table, holder), rest, key)
        elif isinstance(holder, dict):
            step, _, rest = rest.partition(".")
            if rest and step not in holder:
                holder[step] = {}
        else:
            raise InputError(f"goes past a plain value, which has no {rest!r}", key)
        if not rest:
            return holder, step
        holder = holder[step]


def _names(table: Mapping[str, Any], entries: list[Any]) -> dict[str, int]:
    """Where each link stands, or each stream by its own name or its default one. Other lists have no names."""
    if entries is table.get("links"):
        return {
            str(e["name"]): place for place, e in enumerate(entries) if isinstance(e, dict) and "name" in e
        }
    if entries is not table.get("streams"):
        return {}
    systems, tag = get_args(Scenario), str(table.get("system")).strip().lower()
    named = [system for system in systems if system.model_fields["system"].default == tag] or systems
    kinds = [kind.model_fields for s in named for kind in _classes_in(s.model_fields["streams"].annotation)]
    names = {}
    for place, entry in enumerate(entries):
        if isinstance(entry, dict):  # it is of the kind of stream that knows most of its keys
            fields = max(kinds, key=lambda fields: len(entry.keys() & fields.keys()))
            names[str(entry.get("name", fields["name"].default))] = place
    return names


def _classes_in(annotation: object) -> list[type[Description]]:
    if isinstance(annotation, type) and issubclass(annotation, Description):
        return [annotation]
    return [kind for part in get_args(annotation) for kind in _classes_in(part)]


def _entry(entries: list[Any], names: Mapping[str, int], path: str, key: str) -> tuple[int, str]:
    """The entry that `path` starts with, and the rest of the path. A name may hold dots itself."""
    for name in sorted(names, key=len, reverse=True):
        if path == name or path.startswith(f"{name}."):
            return names[name], path[len(name) + 1 :]
    step, _, rest = path.partition(".")
    if step.isdecimal() and 1 <= int(step) <= len(entries):
        return int(step) - 1, rest
    advice = suggestion(step, names) if names else f"entries are counted from 1 to {len(entries)}"
    raise InputError(f"there is no entry {step!r}; {advice}", key)
