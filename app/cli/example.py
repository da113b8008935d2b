"""The commands that help in writing a scenario."""

from typing import Annotated

import typer

from busyhour.cli.errors import plain_errors
from busyhour.model.io.examples import EXAMPLE_PREFIX, example_paths, example_text
from busyhour.validation.report.blocks import Paragraph, Table
from busyhour.validation.results.files import as_json


def example(name: Annotated[str | None, typer.Argument(help="Leave it out for the list.")] = None) -> None:
    """List the bundled scenarios, or print one."""
    from busyhour.validation.report.terminal import as_text

    with plain_errors():
        if name:
            print(example_text(name.removeprefix(EXAMPLE_PREFIX)), end="")
            return
        rows = [(n, example_text(n).partition("\n")[0].lstrip("# ")) for n in example_paths()]
        advice = Paragraph("`busyhour example NAME` prints one; example:NAME serves as FILE in any command.")
        print(as_text([Table(("name", "what it shows"), rows, 2), advice]))


def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from busyhour.model.io.json_schema import scenario_schema

    print(as_json(scenario_schema()))
