"""Finding out before a run, and not after it, that its files can be written."""

import contextlib
import importlib
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from busyhour.model.errors import InputError
from busyhour.validation.results import files
from busyhour.validation.sweeps.store import MANIFEST


def prepare_outputs(file: str, csv: Path | None, report: Path | None, out: Path | None) -> None:
    """`file` is the command's input, and `out` a folder that the command will make."""
    _check_outputs(file, [path for path in (csv, report) if path], out)
    if plotted := out or report:
        _ensure_temporary_folder(plotted)
        _import_matplotlib_unconfigured()


def _check_outputs(file: str, paths: Sequence[Path], out: Path | None) -> None:
    taken = [Path(file), *([out / MANIFEST] if out else [])]
    for path in paths:
        if str(path).startswith("-"):
            raise InputError("looks like an option; to name a file so, write its full path", file=str(path))
        if not (out and files.same_file(path.parent, out) and not os.path.lexists(out)):
            files.check_writable(path)
        if any(files.same_file(path, other) for other in taken):
            raise InputError("is already this command's input or other output; rename it", file=str(path))
        taken.append(path)


def _ensure_temporary_folder(output: Path) -> None:
    """Matplotlib cannot start without one, and in a read-only container only the output's may be writable."""
    try:
        tempfile.gettempdir()
    except FileNotFoundError:
        place = output.resolve()
        tempfile.tempdir = str(next(folder for folder in (place, *place.parents) if folder.is_dir()))


def _import_matplotlib_unconfigured() -> None:
    """Its import fails on a matplotlibrc that is not UTF-8, and on a backend that is not installed here.

    It reads only the first such file that it finds, and looks first in the current folder.
    """
    os.environ.pop("MPLBACKEND", None)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("matplotlibrc").touch()
        importlib.import_module("matplotlib")
