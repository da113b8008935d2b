"""The options that several commands share, each declared once."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

Group: TypeAlias = dict[str, inspect.Parameter]

ScenarioFile = Annotated[str, typer.Argument(metavar="FILE", help="A TOML or JSON file, or example:NAME.")]


def option(name: str, kind: Any, metavar: str, text: str) -> Group:
    flag = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar or None, help=text, show_default=False)
    annotation: Any = Annotated[kind if kind is bool else kind | None, flag]
    default = False if kind is bool else None
    return {
        name: inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
    }


READING = option(
    "set", list[str], "KEY=VALUE", "Override the file, as in streams.voice.sources=100. Repeatable."
) | option("encoding", str, "NAME", "The file's encoding, if it is not Unicode or Windows-1252.")
SOLVING = (
    option("method", list[str], "NAME", "A method, FILE.py:FUNCTION, or all. Repeatable. Default: the best.")
    | option(
        "digits", int, "N", "Rerun a direct recursion in N digits, and say how many are lost in doubles."
    )
    | option("stop_tolerance", float, "X", "Where the published iterations stop. Default: tight.")
    | option("relaxation", float, "X", "The relaxation factor of block_sor and r_regular_splitting.")
    | option("aggregation", bool, "", "Add aggregation steps to block_sor and r_regular_splitting.")
)
SIMULATING = (
    option("seed", int, "N", "Default: a fresh one, printed.")
    | option("precision", str, "X", "Run until relative half-widths are this small. Default: 0.02, or 2%.")
    | option("max_seconds", float, "X", "Or until this time is up. Default: 60.")
    | option("arrivals", str, "N", "Instead, a fixed total. With --seed it repeats any run.")
    | option("confidence", str, "X", "Of each row's interval. Default: 0.95, or 95%.")
    | option("rare", str, "auto|on|off", "Rare-event estimation. Default: auto.")
    | option("control_variates", str, "auto|off", "Narrower intervals from the same run. Default: auto.")
    | option("surrogate", bool, "", "Simulate the fitted model that the solver solves, not the real sources.")
    | option("engine", str, "auto|simpy|compiled", "It changes no number. Default: auto.")
)
SPREADING = option("jobs", int, "N", "Cores to use. Default: all.") | option(
    "scheduler", str, "ADDRESS", "Run on the Dask cluster at this address."
)
JUDGING = option(
    "tolerance", str, "X", "How near an approximation must be, and how narrow an interval. Default: 5%."
) | option("strict", bool, "", "Exit with 1 for off and inconclusive too.")
WRITING = (
    option("json", bool, "", "Print one JSON object in place of the table.")
    | option("csv", Path, "FILE", "Write the rows as CSV.")
    | option("report", Path, "FILE.html", "Write a self-contained HTML report.")
)
EVERY = WRITING | READING | SOLVING | SIMULATING | SPREADING | JUDGING


def takes(*groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Show Typer the groups' options in place of a command's `**options`."""
    added = {name: parameter for group in groups for name, parameter in group.items()}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        parameters = [*own, *added.values()]
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate
