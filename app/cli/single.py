"""The commands on one scenario."""

from typing import Any

import busyhour
from busyhour.cli import options as groups
from busyhour.cli.options import ScenarioFile, takes
from busyhour.cli.running import run_command


@takes(groups.EVERY)
def validate(file: ScenarioFile, **options: Any) -> None:
    """Solve a scenario, simulate it, and compare the two."""
    run_command(lambda chosen: busyhour.validate(file, **chosen), file, options)


@takes(groups.WRITING, groups.READING, groups.SOLVING)
def solve(file: ScenarioFile, **options: Any) -> None:
    """Solve a scenario."""
    run_command(lambda chosen: busyhour.solve(file, **chosen), file, options)


@takes(groups.WRITING, groups.READING, groups.SIMULATING, groups.SPREADING)
def simulate(file: ScenarioFile, **options: Any) -> None:
    """Simulate a scenario, with confidence intervals."""
    run_command(lambda chosen: busyhour.simulate(file, **chosen), file, options)
