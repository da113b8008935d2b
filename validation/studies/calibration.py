"""How often the validator is right, over many seeds: coverage, false alarms and power."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from busyhour.analytic.method import Value
from busyhour.model.errors import RunError
from busyhour.model.metrics import Key, Metric
from busyhour.simulation.output_analysis.replication_set import CONTROLLED
from busyhour.simulation.output_analysis.run_length import run_simulation
from busyhour.simulation.output_analysis.workers import Checkpoint, Workers
from busyhour.validation.comparison import Comparison
from busyhour.validation.options import Options
from busyhour.validation.report.blocks import Block, Paragraph, Table
from busyhour.validation.results.rows import key_of
from busyhour.validation.solutions import Solved, make_plan
from busyhour.validation.studies.calibration_cases import Case, cases
from busyhour.validation.studies.context import StudyContext
from busyhour.validation.sweeps.identity import digest

PLANTED = (0.01, 0.03, 0.10)  # relative errors, on both sides of the default precision of 2%
_SEEDS_IN_A_TASK = 10


class Trial(NamedTuple):
    covered: list[tuple[str, bool]]  # for each row with a verdict: its kind, and whether its interval held
    rows: int
    false_alarm: bool
    caught: list[bool]  # each planted error


def trials(case: Case, seeds: Sequence[int], checkpoint: Checkpoint = lambda: None) -> list[Trial]:
    options = Options(**case.options, jobs=1, engine="compiled")
    plan = make_plan(case.scenario, options)
    solved = plan.solve(options)[0]
    values = {key: value for key, value in solved.solution.values.items() if case.only in (None, key.metric)}
    if case.known:
        values = {Key(metric): Value(value, 0.0) for metric, value in case.known.items()}
    tested = next((key for key in values if key.metric == "call_congestion"), next(iter(values)))

    def giving(values: dict[Key, Value]) -> list[Solved]:
        return [Solved(solved.method, True, dataclasses.replace(solved.solution, values=values))]

    done = []
    for seed in seeds:
        run = run_simulation(plan.simulated, options.replace(seed=seed))
        if run.interrupted:
            raise RunError(run.failure) if run.failure else KeyboardInterrupt
        rows = [row for row in Comparison(run, giving(values), options).rows() if key_of(row) in values]
        judged = [row for row in rows if row["verdict"] != "inconclusive"]
        covered = [
            (_kind(key_of(row).about, row["estimator"]), row["ci_low"] <= row["value"] <= row["ci_high"])
            for row in judged
        ]
        caught = []
        for error in () if case.options else PLANTED:
            wrong = Value(values[tested].value * (1 + error * (-1) ** seed), values[tested].error)
            caught.append(
                next(Comparison(run, giving({tested: wrong}), options).rows())["verdict"] == "disagree"
            )
        done.append(Trial(covered, len(rows), any(row["verdict"] == "disagree" for row in rows), caught))
    return done


def _kind(metric: Metric, estimator: str) -> str:
    """The line of the table "By kind of row" that counts it."""
    if estimator not in ("plain", CONTROLLED):
        return "rare events"
    if metric.is_occupancy:
        return "occupancy"
    if metric.of in ("wait", "congestion", "abandonment", "answer", "sojourn"):
        return "call congestion" if metric.name == "burst_blocking" else metric.in_general
    return {"peakedness": "peakedness", "factorial moment": "factorial moments"}.get(
        metric.kind, "other means"
    )


class Rate(NamedTuple):
    share: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{100 * self.share:.1f} ({100 * self.low:.1f}-{100 * self.high:.1f})"


def rate(hits: float, count: float) -> Rate:
    """With Clopper and Pearson's 95% interval."""
    low = betaincinv(hits, count - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0
    return Rate(hits / count, float(low), float(high))


def coverage(runs: Sequence[Trial], kind: str | None = None) -> tuple[int, Rate | None]:
    """The rows of one run err together, so they count for as many independent ones as their spread shows."""
    held = [[hit for own, hit in trial.covered if kind in (None, own)] for trial in runs]
    hits, counts = np.array([[sum(run), len(run)] for run in held]).T
    if not counts.sum():
        return 0, None
    share = hits.sum() / counts.sum()
    variance = np.square(hits - share * counts).sum() / counts.sum() ** 2
    effective = min(counts.sum(), share * (1 - share) / variance) if variance else np.count_nonzero(counts)
    return int(counts.sum()), rate(float(share * effective), float(effective))


def _run_all(study: StudyContext, chosen: Sequence[Case], count: int) -> list[list[Trial]]:
    batches = []
    for case in chosen:
        seeds = [int(digest([study.seed, case.name, index])[:12], 16) for index in range(count)]
        batches += [(case, seeds[at : at + _SEEDS_IN_A_TASK]) for at in range(0, count, _SEEDS_IN_A_TASK)]
    done = {}
    with Workers(study.options.jobs, study.options.scheduler) as workers:
        for index, batch in workers.run([functools.partial(trials, *each) for each in batches], "processes"):
            done[index] = batch
            study.options.progress(len(done) / len(batches), batches[index][0].name)
    in_order = [trial for index in sorted(done) for trial in done[index]]
    return [in_order[at : at + count] for at in range(0, len(in_order), count)]


def run(study: StudyContext) -> Iterator[Block]:
    count, chosen = study.choose(300, 10), study.choose(cases(), cases()[:1])
    results = _run_all(study, chosen, count)
    everything = [trial for runs in results for trial in runs]

    def noted(measure: str, group: str, found: Rate | None) -> str:
        if found:
            interval = {"share": found.share, "ci_low": found.low, "ci_high": found.high}
            study.records.append({"measure": measure, "of": group} | interval)
        return str(found or "-")

    yield Paragraph(
        f"{count} seeds for each case. Values are percentages with 95% intervals. Coverage is how often a row's 95% "
        "interval holds the exact value, among rows with a verdict other than inconclusive. A false alarm is a run "
        "with any disagree; the nominal rate is 1%."
    )
    cells = []
    for name, runs in [*zip((case.name for case in chosen), results, strict=True), ("all", everything)]:
        judged, held = coverage(runs)
        alarms = rate(sum(trial.false_alarm for trial in runs), len(runs))
        with_verdict = f"{100 * judged / sum(trial.rows for trial in runs):.0f}"
        cells.append((name, with_verdict, noted("coverage", name, held), noted("false alarms", name, alarms)))
    yield Table(("case", "rows judged", "coverage", "false alarms"), cells, 1, "By case")
    kinds = {
        kind: coverage(everything, kind)
        for kind in sorted({kind for trial in everything for kind, _ in trial.covered})
    }
    by_kind = [(kind, f"{rows:,}", noted("coverage", kind, held)) for kind, (rows, held) in kinds.items()]
    yield Table(("kind of row", "rows", "coverage"), by_kind, 1, "By kind of row")
    power = []
    for case, runs in zip(chosen, results, strict=True):
        if not case.options:
            caught = {f"{e:.0%}": rate(sum(t.caught[i] for t in runs), count) for i, e in enumerate(PLANTED)}
            power.append((case.name, *(noted(f"power at {e}", case.name, r) for e, r in caught.items())))
    caption = "Power: an error planted in call congestion alone gets disagree"
    yield Table(("case", *(f"{error:.0%} error" for error in PLANTED)), power, 1, caption)
