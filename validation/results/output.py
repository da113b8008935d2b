"""What every kind of result can do: JSON, a DataFrame, CSV, a report, and display."""

import copy
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from busyhour.model.errors import InputError
from busyhour.model.io.scenario_file import RESULT_SCHEMA
from busyhour.validation.report.blocks import Block
from busyhour.validation.report.labels import Labels
from busyhour.validation.results import files
from busyhour.validation.results.versions import versions

if TYPE_CHECKING:
    import pandas as pd


def _strict(value: Any) -> Any:
    """Plain Python values, with None for the numbers that JSON lacks."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    return [_strict(item) for item in value] if isinstance(value, list | tuple) else value


def stamped(command: str, data: Mapping[str, Any]) -> dict[str, Any]:
    """A result's JSON object."""
    stamp = {"schema": RESULT_SCHEMA, "command": command}
    whole: dict[str, Any] = _strict(stamp | dict(data) | {"versions": data.get("versions", versions())})
    return whole


def _traces_in(value: object, key: str = "") -> Iterator[str]:
    if isinstance(value, str) and key.rpartition(".")[2] == "file":
        yield value
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _traces_in(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _traces_in(item)


class Output(ABC):
    """A result. Subclasses give its JSON object and say how it reads."""

    # The words that name the input in a command that repeats the run.
    _source: Sequence[str] = ("scenario.toml",)

    def __init__(self, command: str, data: Mapping[str, Any]) -> None:
        self._data = stamped(command, data)

    def _title(self) -> str:
        scenario = self._data["scenario"]
        return str(scenario.get("title") or f"busyhour {self._data['command']}: {scenario['system']}")

    @property
    def _labels(self) -> Labels:
        return Labels.of(self._data["scenario"])

    @abstractmethod
    def _summary(self) -> Iterable[Block]:
        """For a terminal or a notebook."""

    @abstractmethod
    def _report(self) -> Iterable[Block]: ...

    def _records(self) -> Sequence[Mapping[str, Any]]:
        """The tidy table."""
        rows: list[dict[str, Any]] = self._data["rows"]
        return rows

    def _check_destination(self, file: str | os.PathLike[str]) -> None:
        """Measurements cannot be made again, and their file is often a CSV too."""
        files.check_writable(file)
        data = self._data
        inputs = [data.get("scenario"), data.get("trace"), *(p["set"] for p in data.get("points", ()))]
        if any(files.same_file(file, trace) for trace in set(_traces_in(inputs))):
            raise InputError("is the trace that this run reads; choose another name", file=os.fspath(file))

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return copy.deepcopy(self._data)

    def to_frame(self) -> "pd.DataFrame":
        """The rows as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(list(self._records()))

    def to_csv(self, file: str | os.PathLike[str]) -> None:
        """Write the rows as CSV."""
        self._check_destination(file)
        files.write_atomically(file, files.as_csv(self._records()))

    def to_html(self, file: str | os.PathLike[str]) -> None:
        """Write the report: one HTML file that needs no other."""
        from busyhour.validation.report.page import as_page

        self._check_destination(file)
        files.write_atomically(file, as_page(self._title(), self._report()))

    def __repr__(self) -> str:
        from busyhour.validation.report.terminal import as_text

        return as_text(self._summary())

    def _repr_html_(self) -> str:
        from busyhour.validation.report.page import as_fragment

        return as_fragment(self._summary())
