"""The commands that run a scenario many times."""

from pathlib import Path
from typing import Annotated, Any

import typer

import busyhour
from busyhour.cli import options as groups
from busyhour.cli.errors import plain_errors
from busyhour.cli.options import ScenarioFile, takes
from busyhour.cli.running import assignments, name_source, run_command, so_far
from busyhour.validation.report.blocks import Table
from busyhour.validation.results.files import as_json, make_folder

_VARY_HELP = "1,2,5 or LOW:HIGH:COUNT[:log]. Repeatable."
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Keep finished points here; a rerun resumes.")]
_REDO = groups.option("redo", bool, "", "Compute again the points in --out that another version made.")


def _strict(also: str) -> groups.Group:
    return groups.option("strict", bool, "", f"Exit with 1 for {also}, and for off and inconclusive.")


_SIZING = (
    groups.option("method", list[str], "NAME", "One method, or FILE.py:FUNCTION. Default: the best.")
    | groups.option("seed", int, "N", "Default: a fresh one, printed; 0 for the replay of a trace.")
    | _strict("targets that no value meets")
)


@takes(_REDO, groups.EVERY, _strict("a point that has no result"))
def sweep(
    file: ScenarioFile,
    vary: Annotated[list[str], typer.Option(metavar="KEY=VALUES", help=_VARY_HELP)],
    validate: Annotated[bool, typer.Option("--validate", help="Simulate each point too.")] = False,
    out: Out = None,
    **options: Any,
) -> None:
    """Solve or validate a scenario over a grid of values."""

    def work(chosen: dict[str, Any]) -> Any:
        values = assignments(vary, "vary")
        result, failure = so_far(lambda: busyhour.sweep(file, values, validate=validate, out=out, **chosen))
        if out:
            name_source(result, file, options)
            result.to_html(out / "sweep.html")
        if failure:
            raise failure
        return result

    run_command(work, file, options, ("vary",), out)


@takes(groups.EVERY, _SIZING)
def size(
    file: ScenarioFile,
    find: Annotated[str, typer.Option(metavar="KEY", help="What to size: servers, streams.voice.sources...")],
    target: Annotated[
        list[str], typer.Option(metavar="TEXT", help='As in "wait_tail(2)[voice]<=0.01". Repeatable.')
    ],
    validate: Annotated[bool, typer.Option("--validate", help="Simulate the answer too.")] = False,
    **options: Any,
) -> None:
    """Find the least capacity, or most traffic, that meets targets."""
    run_command(
        lambda chosen: busyhour.size(file, find, target, validate=validate, **chosen),
        file,
        options,
        ("find", "target"),
    )


@takes(_REDO, groups.WRITING, {"seed": groups.SIMULATING["seed"]}, groups.SPREADING)
def study(
    name: Annotated[str | None, typer.Argument(help="Leave it out for the list.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer points and shorter runs.")] = False,
    out: Out = None,
    **options: Any,
) -> None:
    """List the bundled studies, or run one.

    With no other output asked for, it writes NAME.html and NAME.csv.
    """
    from busyhour.validation.studies import catalogue

    if name is None:
        from busyhour.validation.report.terminal import as_text
        from busyhour.validation.results.output import stamped

        titles = [(name, entry.title) for name, entry in catalogue.STUDIES.items()]
        listed = [{"name": name, "title": title} for name, title in titles]
        table = Table(("name", "what it shows"), titles, 2)
        listing = stamped("study", {"rows": [], "studies": listed})
        print(as_json(listing) if options["json"] else as_text([table]))
        return
    with plain_errors():
        catalogue.study_named(name)
        if not any(options[key] for key in groups.WRITING):
            make_folder(folder := out or Path())
            options |= {"report": folder / f"{name}.html", "csv": folder / f"{name}.csv"}
            typer.echo(f"Writing {options['report']} and {options['csv']}.", err=True)
    run_command(lambda chosen: busyhour.study(name, quick=quick, out=out, **chosen), "", options, out=out)
