"""A sweep's folder: its seed, and a file for each finished point, named by all that went into it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from busyhour.model.errors import InputError, quoted
from busyhour.model.io.text import as_path
from busyhour.validation.results.files import as_json, make_folder, write_atomically
from busyhour.validation.results.versions import versions

if TYPE_CHECKING:  # the command line imports this module at its start
    from busyhour.validation.options import Options

FOLDER_SCHEMA = 1
MANIFEST = "sweep.json"


class Store:
    def __init__(self, folder: str | os.PathLike[str], redo: bool) -> None:
        self.folder, self.redo = as_path(folder, "out"), redo
        self._manifest = self.folder / MANIFEST
        self.seed = self._stored_seed() if os.path.lexists(self._manifest) else None

    def _stored_seed(self) -> int:
        """A saved result has a schema and a seed too, and must not be written over."""
        stored = _read(self._manifest)
        if stored is None or "command" in stored or not isinstance(stored.get("seed"), int):
            cause = f"is not a sweep's record of version {FOLDER_SCHEMA}; choose another folder"
            raise InputError(cause, file=str(self._manifest))
        return int(stored["seed"])

    def begin(self, seed: int) -> None:
        make_folder(self.folder / "points")
        write_atomically(self._manifest, as_json({"schema": FOLDER_SCHEMA, "seed": seed}))

    def load(self, identity: str) -> dict[str, Any] | None:
        """A damaged file counts as a point not yet done. One to be redone stays until it is replaced."""
        outcome = (_read(self._path(identity)) or {}).get("point")
        if not (isinstance(outcome, dict) and isinstance(outcome.get("rows"), list) and made_by(outcome)):
            return None
        return None if self.redo and made_by(outcome) != versions()["busyhour"] else outcome

    def save(self, identity: str, outcome: dict[str, Any]) -> None:
        write_atomically(self._path(identity), as_json({"schema": FOLDER_SCHEMA, "point": outcome}))

    def _path(self, identity: str) -> Path:
        return self.folder / "points" / f"{identity[:32]}.json"


def store_in(out: str | os.PathLike[str] | None, redo: object) -> Store | None:
    if not isinstance(redo, bool):
        raise InputError(f"must be True or False, not {quoted(redo)}", "redo")
    if redo and out is None:
        raise InputError("is about stored points, so needs `out` (--out)", "redo")
    return None if out is None else Store(out, redo)


def seed_for(options: "Options", store: Store | None) -> int:
    """The one given, or else the folder's, so that the same command resumes."""
    if options.seed is None and store and store.seed is not None:
        return store.seed
    return options.seed_or_fresh()


def made_by(point: Mapping[str, Any]) -> str | None:
    """The version of busyhour, for a point that has a result."""
    stamp = point.get("versions")
    return str(stamp["busyhour"]) if isinstance(stamp, dict) and "busyhour" in stamp else None


def _read(path: Path) -> dict[str, Any] | None:
    try:
        stored = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return stored if isinstance(stored, dict) and stored.get("schema") == FOLDER_SCHEMA else None
