"""Reading text as people save it: with a byte-order mark, in UTF-16, or in a Windows code page."""

import json
import os
import warnings
from pathlib import Path

from busyhour.model.errors import InputError, quoted

NAME_ENCODING = "name its `encoding` (--encoding)"


class InputWarning(UserWarning):
    """A file was read on an assumption that its owner may want to check."""


def as_path(name: object, key: str) -> Path:
    if not isinstance(name, str | os.PathLike) or "\0" in str(name):
        raise InputError(f"must be a path, not {quoted(name)}", key)
    return Path(name)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=str(path)) from None
    if len(content) > limit:
        raise InputError(f"is larger than the limit of {limit // 2**20} MiB", file=str(path))
    return content


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Text with Unix line ends. Bytes that are not Unicode are read as Windows-1252, with a warning."""
    chosen = encoding or unicode_form(content)
    try:
        text = content.decode(chosen)
    except (LookupError, TypeError):
        raise InputError(f"{encoding!r} is not an encoding that Python knows", "encoding", name) from None
    except UnicodeError:
        if encoding or chosen != "utf-8":
            raise InputError(f"is not valid {chosen} text", file=name) from None
        text = content.decode("cp1252", errors="replace")
        message = f"{name} is not UTF-8 and was read as Windows-1252; if it looks wrong, {NAME_ENCODING}"
        warnings.warn(message, InputWarning, stacklevel=2)
    if "\0" in text:
        raise InputError("is not a text file", file=name)
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def unicode_form(content: bytes) -> str:
    marked = json.detect_encoding(content)
    if marked in ("utf-8-sig", "utf-16", "utf-32"):  # by its byte-order mark
        return marked
    head = content[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"
