"""What every command does around its work: a progress bar, the printed result, its files and the exit status."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from busyhour.cli import FAILED, INTERRUPTED
from busyhour.cli.destinations import prepare_outputs
from busyhour.cli.errors import plain_errors
from busyhour.cli.options import READING
from busyhour.model.errors import InputError, RunError, quoted
from busyhour.model.progress import Progress
from busyhour.validation.results import files

if TYPE_CHECKING:
    from busyhour.validation.results.output import Output


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress | None]:
    """On a terminal only, and from the first report of progress."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import console, progress

    phrase = progress.TextColumn("{task.description}", markup=False)
    columns = phrase, progress.BarColumn(), progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1.0001, visible=False)  # at its total, the clock would stop
        yield lambda done, activity: bar.update(task, completed=done, description=activity, visible=True)


def assignments(texts: Sequence[str], flag: str) -> dict[str, str]:
    pairs = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise InputError(f"must be KEY=VALUE, not {quoted(text)}", flag)
        if key in pairs:
            raise InputError(f"{key} is given twice", flag)
        pairs[key] = value
    return pairs


def name_source(output: "Output", file: str, given: Mapping[str, Any]) -> None:
    from busyhour.validation.report.repeating import as_flags

    output._source = [file, *as_flags({name: given[name] for name in READING if given.get(name)})]


def so_far(work: Callable[[], "Output"]) -> tuple["Output", RunError | None]:
    """The result, or what had finished and the error to raise once that is written."""
    try:
        return work(), None
    except RunError as error:
        if error.result is None:
            raise
        return error.result, error


def run_command(
    work: Callable[[dict[str, Any]], "Output"],
    file: str,
    given: Mapping[str, Any],
    own: Sequence[str] = (),
    out: Path | None = None,
) -> None:
    """Call `work` with `progress` and the options given, less those about output; then show and write its result.

    `own` names the command's other options, and `out` is a folder that `work` makes.
    """
    options = {name: value for name, value in given.items() if value is not None and value is not False}
    with plain_errors(file, [*options, *own]):
        from busyhour.cli.formula_file import method_named
        from busyhour.model.io.overrides import parse_setting
        from busyhour.validation.report.terminal import as_text

        as_json, strict, csv, report = (options.pop(key, None) for key in ("json", "strict", "csv", "report"))
        prepare_outputs(file, csv, report, out)
        if "set" in options:
            options["set"] = {k: parse_setting(k, v) for k, v in assignments(options["set"], "set").items()}
        # What a user's function prints must not land in the JSON.
        with contextlib.redirect_stdout(sys.stderr), progress_bar() as progress:
            if isinstance(options.get("method"), list):
                options["method"] = list(map(method_named, options["method"]))
            output, failure = so_far(lambda: work(options | {"progress": progress}))
        name_source(output, file, given)
        data = output.to_dict()
        colour = sys.stdout.isatty() and not os.environ.get("NO_COLOR")
        print(files.as_json(data) if as_json else as_text(output._summary(), colour=colour), flush=True)
        for path in filter(None, (csv, report)):
            output._check_destination(path)
        if csv:
            output.to_csv(csv)
        if report:
            output.to_html(report)
        if failure:
            raise failure
    raise typer.Exit(_status(data, bool(strict)))


def _status(data: Mapping[str, Any], strict: bool) -> int:
    if data.get("interrupted"):
        return INTERRUPTED
    if data["command"] == "audit":
        undecided = any(point["status"] == "undecided" for point in data["points"])
        return FAILED if data["holds"] is False or (strict and undecided) else 0
    parts = (data, *data.get("points", ()))
    if any(method.get("problem") for part in parts for method in part.get("methods", ())):
        return FAILED
    failed = any(point["status"] != "ok" for point in data.get("points", ()))
    if strict and (failed or data.get("found", 0) is None):
        return FAILED
    failing = {"disagree", "off", "inconclusive"} if strict and data.get("validate", True) else {"disagree"}
    rows = [row for part in parts for row in part.get("rows", ())]
    return FAILED if any(row.get("verdict") in failing for row in rows) else 0
