"""`busyhour audit`."""

from typing import Annotated, Any

import typer

import busyhour
from busyhour.cli import options as groups
from busyhour.cli.options import ScenarioFile, option, takes
from busyhour.cli.running import assignments, run_command

_AUDITING = (
    option("tolerance", str, "X", "The largest relative error that holds. Default: 5%.")
    | option("figure", list[str], "NAME", "Judge only this, as in mean_wait. Repeatable. Default: all given.")
    | option("floor", float, "X", "A figure holds wherever both it and the reference are below this.")
    | option("reference", str, "auto|exact|simulation", "Default: auto, which is exact where it can be.")
    | option("points", int, "N", "How many to spread before climbing. Default: 64 a key, at least 128.")
    | option("longest_run", str, "N", "The most arrivals in the simulation of one point. Default: 1e7.")
    | option("max_seconds", float, "X", "Cut the search short after about this long. Default: 60.")
    | option("strict", bool, "", "Exit with 1 for an undecided point too.")
)
_SHARED = (
    "seed",
    "stop_tolerance",
    "relaxation",
    "aggregation",
    "rare",
    "control_variates",
    "engine",
    "jobs",
)


@takes(_AUDITING, groups.WRITING, groups.READING, {name: groups.EVERY[name] for name in _SHARED})
def audit(
    file: ScenarioFile,
    method: Annotated[
        list[str], typer.Option(metavar="NAME", help="FILE.py:FUNCTION, or one of our methods.")
    ],
    over: Annotated[
        list[str], typer.Option(metavar="KEY=LOW:HIGH", help="It may end in :log or :linear. Repeatable.")
    ],
    **options: Any,
) -> None:
    """Search ranges of keys for points at which a formula is wrong."""

    def work(chosen: dict[str, Any]) -> Any:
        figures = chosen.pop("figure", None)
        try:
            return busyhour.audit(file, over=assignments(over, "over"), figures=figures, **chosen)
        except busyhour.InputError as error:
            raise busyhour.InputError(error.cause, "figure") if error.key == "figures" else error from None

    run_command(work, file, options | {"method": method}, ("over", "figure"))
