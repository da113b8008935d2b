"""`busyhour fit`."""

from typing import Annotated, Any

import typer

import busyhour
from busyhour.cli.options import WRITING, option, takes
from busyhour.cli.running import run_command

_FITTING = (
    option("kind", str, "times|gaps|counts", "gaps are interarrival times. Default: found from the data.")
    | option("column", str, "C", "The column that holds them, by name or by number from 1.")
    | option("time_column", str, "C", "For counts, the column that says when each interval starts.")
    | option("where", list[str], "C=VALUE", "Keep only such rows; C!=VALUE leaves them out. Repeatable.")
    | option("since", str, "DATE", "The first date to keep, as in 2025-03-13, or 2025-03-13T09:00.")
    | option("until", str, "DATE", "The last date to keep, or the first moment to leave out.")
    | option("interval", str, "T", "For counts without times, the length of an interval.")
    | option("phases", int, "M", "Default: chosen by BIC, up to 5; 4 for excess.")
    | option(
        "method", str, "likelihood|excess|moments", "Default: likelihood, unless excess fits far better."
    )
    | option("window", str, "busy_hour|HH:MM-HH:MM", "Fit only this part of each day.")
    | option("longest_gap", str, "T", "Longer silences are breaks in the record, and are cut out. inf: none.")
    | option("ties", str, "keep|spread", "Equal times are simultaneous, or rounded. Default: from the data.")
    | option(
        "time_unit", str, "UNIT", "Of the result: ns, us, ms, s, min, h or d. Default: the file's, or s."
    )
    | option("file_unit", str, "UNIT", "The unit of plain numbers in the file, and of each T above.")
    | option("time_zone", str, "NAME", "Whose clock gives the time of day, as in Europe/Lisbon.")
    | option("day_first", bool, "", "Read 01/02/2025 as 1 February.")
    | option("month_first", bool, "", "Read it as 2 January.")
    | option("delimiter", str, "MARK|tab|space", "The mark between cells, where the guess is wrong.")
    | option("decimal", str, "point|comma", "The decimal mark, where the file leaves it in doubt.")
    | option("encoding", str, "NAME", "The file's encoding, if it is not Unicode or Windows-1252.")
    | option("sheet", str, "S", "The sheet of a workbook, by name or by number from 1.")
)


def _where(conditions: list[str]) -> dict[str, Any]:
    """Several values for one column are alternatives."""
    kept: dict[str, list[str]] = {}
    barred: dict[str, list[str]] = {}
    for condition in conditions:
        column, equals, value = condition.partition("=")
        chosen = barred if column.endswith("!") else kept
        chosen.setdefault(column.removesuffix("!").strip(), []).append(value)
        if not equals or kept.keys() & barred.keys():
            raise busyhour.InputError(
                f"{condition!r}: give each column as COLUMN=VALUE or as COLUMN!=VALUE", "where"
            )
    return kept | {column: {"not": values} for column, values in barred.items()}


@takes(WRITING, _FITTING)
def fit(
    trace: Annotated[
        str, typer.Argument(metavar="TRACE", help="A log, a table, a workbook or example:NAME.")
    ],
    **given: Any,
) -> None:
    """Fit an MMPP to measured arrivals."""

    def work(options: dict[str, Any]) -> Any:
        if options.pop("month_first", False):
            if options.get("day_first"):
                raise busyhour.InputError("contradicts --day-first", "month_first")
            options["day_first"] = False
        if "where" in options:
            options["where"] = _where(options["where"])
        return busyhour.fit(trace, **options)

    run_command(work, trace, given)
