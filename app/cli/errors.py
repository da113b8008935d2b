"""From an exception to one message and an exit status."""

import contextlib
import sys
import warnings
from collections.abc import Iterator, Sequence

import typer

from busyhour.cli import BAD_INPUT, BROKEN, CUT_SHORT, INTERRUPTED, is_ctrl_c
from busyhour.model.errors import InputError, RunError, failure_in
from busyhour.validation.report.formatting import printable


def _complain(text: str) -> None:
    print(f"busyhour: {printable(text)}", file=sys.stderr)


@contextlib.contextmanager
def plain_errors(file: str = "", options: Sequence[str] = ()) -> Iterator[None]:
    """Bad input ends the command with one message. A fault in one of `options` is told by its flag."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            yield
    except InputError as error:
        if not error.file and error.key in options:
            _complain(f"--{error.key.replace('_', '-')}: {error.cause}")
        else:
            _complain(str(error.in_file(file)))
        raise typer.Exit(BAD_INPUT) from None
    except (RunError, MemoryError) as error:
        kept = ". The result holds what had finished." if getattr(error, "result", None) else ""
        _complain(f"{failure_in(error)}{kept}")
        raise typer.Exit(CUT_SHORT) from None
    except typer.Exit:
        raise
    except (KeyboardInterrupt, Exception) as error:  # Python's own status, 1, means a disagreement
        if is_ctrl_c(error):
            _complain("interrupted before there was a result")
            raise typer.Exit(INTERRUPTED) from None
        sys.excepthook(*sys.exc_info())  # type: ignore[arg-type,unused-ignore]
        raise typer.Exit(BROKEN) from None
