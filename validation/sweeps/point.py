"""One point of a sweep: solving or validating it, and holding each method against the best reference."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from busyhour.model.errors import InputError, RunError, UnstableError, failure_in
from busyhour.model.systems import Scenario
from busyhour.simulation.output_analysis.workers import Checkpoint
from busyhour.validation.harness import solve_with, validate_with
from busyhour.validation.options import Options
from busyhour.validation.results.rows import Row, finite, key_of, problems_in, solver_rows
from busyhour.validation.solutions import best_solution
from busyhour.validation.sweeps.identity import identity

_KEPT = ("rows", "methods", "notes", "warnings", "seed", "arrivals", "versions")


def failure(error: Exception) -> dict[str, Any]:
    status = "unstable" if isinstance(error, UnstableError) else "failed"
    problem = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return {"status": status, "problem": problem, "rows": []}


def unfinished(problem: str) -> dict[str, Any]:
    return {"status": "unfinished", "problem": problem, "rows": []}


@dataclass(frozen=True)
class Point:
    scenario: Scenario
    options: Options
    validate: bool

    def identity(self) -> str:
        return identity(self.scenario, self.options, self.validate)

    def __call__(self, checkpoint: Checkpoint) -> dict[str, Any]:
        try:
            data = (validate_with if self.validate else solve_with)(self.scenario, self.options).to_dict()
            if data.get("interrupted"):
                raise KeyboardInterrupt
            self._add_references(data["rows"])
        except (RunError, MemoryError) as stop:  # the other points may need less memory
            return unfinished(str(failure_in(stop)))
        except Exception as error:  # one point must not end the sweep; its row says what went wrong
            return failure(error)
        problem = "; ".join(problems_in(data)) or None
        return {"status": "failed" if problem else "ok", "problem": problem} | {
            name: data[name] for name in _KEPT if name in data
        }

    def _add_references(self, rows: list[Row]) -> None:
        """The best exact method where there is one, and otherwise, or for that method itself, the simulation."""
        chosen_by_user = self.options.method and not self.options.surrogate
        candidates = solver_rows(best_solution(self.scenario)) if chosen_by_user else rows
        best: dict[object, Mapping[str, Any]] = {}
        for row in candidates:
            if row["exact"] and row["reliable"]:
                best.setdefault(key_of(row), row)
        for row in rows:
            exact = best.get(key_of(row))
            if exact and (exact["method"] != row["method"] or not row["exact"] or self.options.digits):
                reference, source = exact["value"], exact["method"]
            elif "record" in row:
                reference, source = row["record"], "record"
            else:
                reference, source = row.get("estimate"), "simulation" if self.validate else None
            miss = finite(row["value"] / reference - 1) if reference and row["value"] is not None else None
            row.update(reference=reference, reference_method=source, reference_error=miss)
