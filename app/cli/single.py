"""The commands on one scenario."""

from typing import Any

from busyhour.cli.options import (
    JUDGING,
    READING,
    SIMULATING,
    SOLVING,
    SPREADING,
    WRITING,
    ScenarioFile,
    takes,
)
from busyhour.cli.session import read_scenario, run_command


def _run(command: str, file: str, given: dict[str, Any]) -> None:
    def work(options: dict[str, Any]) -> Any:
        from busyhour.validation import commands

        return getattr(commands, command)(read_scenario(file, options), **options)

    run_command(work, file, given)


@takes(WRITING, READING, SOLVING, SIMULATING, SPREADING, JUDGING)
def validate(file: ScenarioFile, **options: Any) -> None:
    """Solve a scenario, simulate it, and compare the two."""
    _run("validate", file, options)


@takes(WRITING, READING, SOLVING)
def solve(file: ScenarioFile, **options: Any) -> None:
    """Solve a scenario."""
    _run("solve", file, options)


@takes(WRITING, READING, SIMULATING, SPREADING)
def simulate(file: ScenarioFile, **options: Any) -> None:
    """Simulate a scenario, with confidence intervals."""
    _run("simulate", file, options)
