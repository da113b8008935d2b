"""What every kind of result can do: JSON, a DataFrame, CSV, a report, and display."""

import copy
import functools
import math
import os
import platform
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from busyhour.validation import files
from busyhour.validation.report.blocks import Block, Paragraph
from busyhour.validation.report.terminal import as_text

if TYPE_CHECKING:
    import pandas as pd

RESULT_SCHEMA = 1


@functools.cache
def versions() -> dict[str, str]:
    names = ("busyhour", "numpy", "scipy", "simpy", "numba")
    return {name: metadata.version(name) for name in names} | {"python": platform.python_version()}


def versions_paragraph(used: Mapping[str, str]) -> Paragraph:
    return Paragraph("Made with " + ", ".join(f"{name} {version}" for name, version in used.items()) + ".")


def _strict(value: Any) -> Any:
    """Plain Python values, with None for the numbers that JSON lacks."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    return [_strict(item) for item in value] if isinstance(value, list | tuple) else value


class Output(ABC):
    """A result. Subclasses give its JSON object and say how it reads."""

    _source: Sequence[str] = (
        "scenario.toml",
    )  # the words that name the input in a command that repeats the run

    def __init__(self, command: str, data: Mapping[str, Any]) -> None:
        stamp = {"schema": RESULT_SCHEMA, "command": command}
        self._data: dict[str, Any] = _strict(
            stamp | dict(data) | {"versions": data.get("versions", versions())}
        )

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _summary(self) -> Iterable[Block]:
        """For a terminal or a notebook."""

    @abstractmethod
    def _report(self) -> Iterable[Block]: ...

    def _records(self) -> Sequence[Mapping[str, Any]]:
        """The tidy table."""
        rows: list[dict[str, Any]] = self._data["rows"]
        return rows

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return copy.deepcopy(self._data)

    def to_frame(self) -> "pd.DataFrame":
        """The rows as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(list(self._records()))

    def to_csv(self, file: str | os.PathLike[str]) -> None:
        """Write the rows as CSV."""
        files.write_atomically(file, files.as_csv(self._records()))

    def to_html(self, file: str | os.PathLike[str]) -> None:
        """Write the report: one HTML file that needs no other."""
        from busyhour.validation.report.page import as_page

        files.check_writable(file)
        files.write_atomically(file, as_page(self._title(), self._report()))

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        from busyhour.validation.report.page import as_fragment

        return as_fragment(self._summary())


def terminal_text(output: Output, *, colour: bool) -> str:
    return as_text(output._summary(), colour=colour)
