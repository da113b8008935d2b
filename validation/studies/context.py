"""What a study works with."""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from busyhour.model.errors import InputError, RunError
from busyhour.model.metrics import Key
from busyhour.simulation.output_analysis.workers import Checkpoint, Workers
from busyhour.validation.options import Options
from busyhour.validation.report.labels import Labels
from busyhour.validation.results.output import Output
from busyhour.validation.results.rows import Row
from busyhour.validation.scenario_argument import ScenarioOrFile
from busyhour.validation.sweeps.grid import Vary
from busyhour.validation.sweeps.run import sweep
from busyhour.validation.sweeps.store import made_by, seed_for, store_in
from busyhour.validation.sweeps.view import PointData, SweepView

T = TypeVar("T")


class StudyContext:
    """The public functions with the study's options filled in, and the table of data that the study builds up."""

    def __init__(self, options: Options, quick: bool, out: str | os.PathLike[str] | None, redo: bool) -> None:
        self.seed = seed_for(options, store_in(out, redo))
        self.options, self.quick, self.out, self.redo = options, quick, out, redo
        self.records: list[Row] = []
        self.makers: list[str | None] = []  # the version that made each point

    def choose(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def in_parallel(self, tasks: Sequence[Callable[[Checkpoint], T]], noun: str) -> list[T]:
        """The tasks' results, in their order. `noun` names them in the report of progress."""
        done: dict[int, T] = {}
        with Workers(self.options.jobs, self.options.scheduler) as workers:
            for index, result in workers.run(tasks, "processes"):
                done[index] = result
                self.options.progress(len(done) / len(tasks), f"{len(done)} of {len(tasks)} {noun}")
        return [done[index] for index in sorted(done)]

    def call(self, command: Callable[..., Output], *arguments: Any, **options: Any) -> dict[str, Any]:
        """A public function's JSON object. A call that is cut short leaves no result of the study."""
        shared = {name: getattr(self.options, name) for name in ("jobs", "scheduler", "progress")}
        try:
            data = command(*arguments, seed=self.seed, **shared, **options).to_dict()
        except RunError as error:
            raise RunError(str(error)) from None
        if data["interrupted"]:
            raise KeyboardInterrupt
        return data

    def sweep(self, scenario: ScenarioOrFile, vary: Vary, **options: Any) -> SweepView:
        data = self.call(sweep, scenario, vary, out=self.out, redo=self.redo, **options)
        for point in data["points"]:
            if point["status"] != "ok":
                raise InputError(f"the study's point {point['set']} has no result: {point['problem']}")
        self.makers += map(made_by, data["points"])
        return SweepView(data["points"], Labels.of(data["scenario"]))

    def record(self, point: PointData, key: Key, method: str | None = None, **labels: object) -> Row:
        """Keep one of a point's rows in the study's data, under labels that say which case it is."""
        row = labels | SweepView.row(point, key, method)
        self.records.append(row)
        return row
