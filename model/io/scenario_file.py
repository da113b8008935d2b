"""Scenario files: from one to a checked scenario, and back."""

import difflib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from busyhour.model.arrivals import MMPP
from busyhour.model.description import builder
from busyhour.model.distributions import Exponential
from busyhour.model.errors import InputError, UnstableError, quoted
from busyhour.model.io.examples import EXAMPLE_PREFIX, example_path, example_paths
from busyhour.model.io.overrides import Overrides, with_overrides
from busyhour.model.io.syntax import parse_table, toml_text, toml_value
from busyhour.model.io.text import as_path, decode, read_bytes
from busyhour.model.load import LOAD, streams_at
from busyhour.model.signatures import public
from busyhour.model.systems import Scenario

SCENARIO_SCHEMA = 1
RESULT_SCHEMA = 1
LARGEST_FILE = 16 * 2**20  # bytes: a budget of memory
DEEPEST_NESTING = 32  # far above any scenario's, and far below Python's limit on recursion

_build: Callable[[object], Scenario] = builder(Scenario, "system")


@public()
def load(
    file: str | os.PathLike[str], *, set: Overrides | None = None, encoding: str | None = None
) -> Scenario:
    """Read a scenario.

    file: a TOML or JSON scenario, a JSON result (whose scenario is read), or "example:NAME".
    set: values that replace the scenario's own, by dotted key, as in {"streams.voice.sources": 100}.
    encoding: the file's code page, if it is neither Unicode nor Windows-1252.

    >>> import busyhour
    >>> queue = busyhour.load("example:erlang-b", set={"servers": 12})
    >>> queue.servers, queue.streams[0].arrivals.rate
    (12, 8.0)
    """
    table = read_table(file, encoding)
    try:
        return from_table(table, set)
    except InputError as error:
        raise error.in_file(os.fspath(file)) from None


def read_table(file: str | os.PathLike[str], encoding: str | None = None) -> dict[str, Any]:
    """A scenario file's keys, not yet checked, with the paths in it made absolute."""
    path, name = as_path(file, "file"), os.fspath(file)
    if name in example_paths() and not path.exists():
        raise InputError(f"there is no such file; did you mean {EXAMPLE_PREFIX}{name}?", file=name)
    if name.startswith(EXAMPLE_PREFIX):
        path = example_path(name.removeprefix(EXAMPLE_PREFIX))
    try:
        table = _scenario_table(decode(read_bytes(path, LARGEST_FILE), name, encoding), path.suffix.lower())
        _anchor_paths(table, path.parent)
    except RecursionError:
        raise InputError(f"nests deeper than the limit of {DEEPEST_NESTING}", file=name) from None
    except InputError as error:
        raise error.in_file(name) from None
    return table


def from_table(table: Mapping[str, Any], overrides: Overrides | None = None) -> Scenario:
    keys = with_overrides(table, overrides)
    keys.pop("$schema", None)
    _check_version(keys.pop("schema", SCENARIO_SCHEMA), SCENARIO_SCHEMA)
    if (load := keys.pop(LOAD, None)) is not None:
        keys["streams"] = streams_at(_before_load(keys), load)
    for key in difflib.get_close_matches(LOAD, map(str, keys), cutoff=0.7):  # no system has it as a field
        raise InputError(f"unknown key; did you mean {LOAD!r}?", key)
    return _build(keys)


def _before_load(keys: dict[str, Any]) -> Scenario:
    """The system whose rates `load` scales. If it is unstable, a stable one of the same load stands in for it."""
    try:
        return _build(keys)
    except UnstableError:
        # A queue gets patience and not less room, which would no longer fit an access table.
        remedy = {"patience": Exponential(mean=1)} if "servers" in keys else {"waiting_places": 1}
        return _build(keys | remedy | {"claims": []})


def to_toml(table: Mapping[str, Any]) -> str:
    return toml_text({"schema": SCENARIO_SCHEMA, **table})


def for_pasting(process: MMPP) -> str:
    """A stream's `arrivals` line, to six digits, with diagonals that keep the rows summing to zero."""
    rows = [[float(f"{move:.6g}") for move in moves] for moves in process.transitions()[0]]
    for phase, row in enumerate(rows):
        row[phase] = float(f"{0.0 - sum(row):.13g}")
    rounded = MMPP(rates=[float(f"{rate:.6g}") for rate in process.rates], generator=rows)
    return f"arrivals = {toml_value(rounded.to_dict())}"


def _scenario_table(text: str, suffix: str) -> dict[str, Any]:
    """The file's own table, or the scenario stored in a JSON result."""
    is_json = text.lstrip().startswith(("{", "/", "`") if suffix == ".json" else "{")
    try:
        table = parse_table(text, is_json)
    except InputError:
        if suffix not in (".csv", ".tsv"):
            raise
        raise InputError(
            "is no scenario; `busyhour example call-records` prints one that names a call log"
        ) from None
    if not table:
        raise InputError("is empty; `busyhour example` lists scenarios to start from")
    stored = table.get("scenario")
    if not is_json or "system" in table or not isinstance(stored, dict):
        return table
    _check_version(table.get("schema", RESULT_SCHEMA), RESULT_SCHEMA)
    return stored


def _check_version(version: object, known: int) -> None:
    if version != known:
        raise InputError(f"this busyhour reads version {known}, not {quoted(version)}", "schema")


def _anchor_paths(value: object, folder: Path, depth: int = 0) -> None:
    """Make each `file` absolute, in place."""
    if depth > DEEPEST_NESTING:
        raise RecursionError
    if isinstance(value, dict):
        if isinstance(file := value.get("file"), str) and not file.startswith(EXAMPLE_PREFIX):
            value["file"] = str((folder / file).absolute())
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        _anchor_paths(item, folder, depth + 1)
