"""The default method against simulation, on everyday scenarios drawn at random."""

import functools
import time
from collections.abc import Iterator

from busyhour.model.errors import InputError
from busyhour.model.features import features
from busyhour.model.io.scenario_file import from_table
from busyhour.model.metrics import METRICS
from busyhour.model.systems import Scenario
from busyhour.simulation.output_analysis.workers import Checkpoint
from busyhour.validation.accuracy import traits
from busyhour.validation.harness import solve_with
from busyhour.validation.options import Options
from busyhour.validation.report.blocks import Block, Paragraph, Table
from busyhour.validation.results.rows import Row, finite, key_of
from busyhour.validation.results.versions import versions
from busyhour.validation.studies.context import StudyContext
from busyhour.validation.studies.everyday_cases import FAMILIES, everyday_case
from busyhour.validation.studies.everyday_goal import LONGEST_RUN, judge, reference_rows
from busyhour.validation.studies.everyday_summary import REFUSED, summary, table
from busyhour.validation.sweeps.identity import digest, identity
from busyhour.validation.sweeps.store import Store, store_in

_SHORT_RUN = 200_000  # arrivals: for an exact method, which other checks hold to far more digits


def simulated_rows(scenario: Scenario, seed: int, longest: int, store: Store | None) -> list[Row]:
    name = digest([identity(scenario, Options(seed=seed, arrivals=longest), True), "everyday"])
    if store and (kept := store.load(name)):
        return list(kept["rows"])
    rows = reference_rows(scenario, seed, longest)
    if store:
        store.save(name, {"rows": rows, "versions": versions()})
    return rows


def _examine(family: str, seed: int, number: int, longest: int, store: Store | None, _: Checkpoint) -> Row:
    scenario = from_table(everyday_case(family, seed, number), {})
    found: Row = {"system": scenario.system, "family": family, "number": number}
    start = time.process_time()
    try:
        solved = solve_with(scenario, Options()).to_dict()
    except InputError:
        return found | {"method": REFUSED, "exact": False, "seconds": 0.0, "meets_goal": False, "errors": {}}
    seconds, (method,) = time.process_time() - start, solved["methods"]
    simulated = simulated_rows(
        scenario, 1000 * seed + number, _SHORT_RUN if method["exact"] else longest, store
    )
    judged = sorted(judge(solved["rows"], simulated, scenario.system), key=lambda row: row.error)
    misses = [row for row in judged if not row.meets_goal]
    return found | {
        "method": method["name"],
        "exact": method["exact"],
        "seconds": seconds,
        "rows": len(simulated),
        "rows_judged": len(judged),
        "meets_goal": not misses if judged else None,
        "worst_miss": f"{key_of(misses[-1].row)} ×{misses[-1].ratio:.2f}" if misses else None,
        "errors": {row.kind: finite(row.error) for row in judged},  # the last of each kind is the largest
        "smallest": min(
            (
                j.row["estimate"]
                for j in judged
                if j.meets_goal and METRICS[j.row["metric"]].kind == "probability"
            ),
            default=1,
        ),
        "metrics": sorted({row.row["metric"] for row in judged}),
        "features": sorted(features(scenario)),
        "traits": traits(scenario),
    }


def run(study: StudyContext) -> Iterator[Block]:
    if store := store_in(study.out, study.redo):
        store.begin(study.seed)
    longest = study.choose(LONGEST_RUN, _SHORT_RUN)
    tasks = [
        functools.partial(_examine, family, study.seed, number, longest, store)
        for family, (_, count) in FAMILIES.items()
        for number in range(study.choose(count, 2))
    ]
    study.records += study.in_parallel(tasks, "scenarios")
    whole = summary(study.records)
    yield Paragraph(
        f"{whole['met_goal']} of {whole['scenarios']} scenarios meet the goal in every row that their simulation can "
        "judge: within 10% for means and probabilities above 1%, a factor of 1.35 for tails and smaller probabilities, "
        "and 1.25 for a stream's loss in a network. Each pair of figures is the median and the worst over the "
        "scenarios. A scenario's error is that of its worst row, and includes the simulation's noise."
    )
    yield table(study.records)
    if missed := [case for case in study.records if case["meets_goal"] is False]:
        lines = [
            (f"{case['family']} {case['number']}", case["method"], case.get("worst_miss", ""))
            for case in missed
        ]
        yield Table(("scenario", "default", "worst row"), lines, 3, "Those that miss")
