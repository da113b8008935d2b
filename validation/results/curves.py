"""The curves of a report: occupancy, the waiting tail and dispersion, by each method and by simulation."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from busyhour.analytic.method import Solution
from busyhour.analytic.solving import methods_of
from busyhour.model.errors import InputError
from busyhour.model.measure import Measure
from busyhour.model.metrics import Key
from busyhour.model.systems import Scenario
from busyhour.model.systems.multiplexer import Multiplexer
from busyhour.validation.options import Options
from busyhour.validation.report.blocks import Block, Curves, Heading, Line, Paragraph
from busyhour.validation.report.labels import Labels
from busyhour.validation.solutions import run_method

if TYPE_CHECKING:
    from busyhour.simulation.output_analysis.intervals import Interval
    from busyhour.simulation.output_analysis.run_length import Run

Solutions = Mapping[str, Solution]  # by method

_POINTS = 40
_MOST_LEVELS = 200_000
_MOST_LEVELS_DRAWN = 200


def curve_blocks(
    scenario: Scenario, solvable: Scenario | None, solutions: Solutions, run: "Run | None", options: Options
) -> Iterator[Block]:
    """`solvable` is what the solvers saw. Each of them is run again, for the rows that the curves need."""
    yield Heading("Distributions")
    grid = _tail_grid(solutions, run)
    wider = {}
    if solvable:
        measure = Measure(occupancy=not _MOST_LEVELS < scenario.top_level < np.inf, wait_tail=grid)
        widened = solvable.replace(measure=measure, claims=())
        methods = {method.name: method for method in methods_of(solvable)}
        for name in solutions:
            try:
                if reason := methods[name].reason_unsupported(widened):
                    raise InputError(f"it {reason}")
                wider[name] = run_method(methods[name], widened, options)
            except InputError as error:
                yield Paragraph(f"The curves of {name} are left out: {error}.")
    unit = Labels.of(scenario.to_dict()).time_unit
    in_unit = f" ({unit})" if unit else ""
    plots = {
        "occupancy": ("The share of time at each occupancy", scenario.occupancy_counts, "probability"),
        "wait_tail": ("How often an admitted arrival waits longer than t", f"t{in_unit}", "P(wait > t)"),
    }
    for metric, (caption, x_label, y_label) in plots.items():
        points = grid if metric == "wait_tail" else _levels(wider, run)
        lines = list(_solved_lines(wider, metric, points))
        floor = 1e-12
        if run and points:
            intervals = {
                at: run.replications.interval(Key(metric, None, at), options.confidence) for at in points
            }
            lines.append(_simulated_line(intervals))
            floor = min((y for y in lines[-1].y if y), default=1e-10) / 100
        if lines:
            band = f". The band is the simulation's {100 * options.confidence:g}% interval at each point"
            yield Curves(f"{caption}{band if run else ''}.", x_label, y_label, lines, log_y=True, floor=floor)
    is_open_loop = min(scenario.source_counts()) == np.inf  # or the line's delays would shape the arrivals
    if (
        isinstance(scenario, Multiplexer)
        and is_open_loop
        and (dispersion := _dispersion(solvable, run, options)).lines
    ):
        yield dispersion


def _tail_grid(solutions: Solutions, run: "Run | None") -> list[float]:
    if run:
        from busyhour.simulation.replication import collector_for

        return collector_for(run.replications.scenario).tail_grid(run.replications.tallies, _POINTS)
    for given in (solution.values for solution in solutions.values()):
        mean, delayed = given.get(Key("mean_wait")), given.get(Key("wait_probability"))
        if mean and delayed and mean.reliable and mean.value > 0 and delayed.value > 0:
            return [float(t) for t in np.linspace(0, 8 * mean.value / delayed.value, _POINTS)]
    return []


def _levels(solutions: Solutions, run: "Run | None") -> list[float]:
    """The levels that the run reached, or that the solvers find likely enough to draw."""
    if run:
        scenario, highest = run.replications.scenario, int(run.replications.tallies.histogram("level")[0][-1])
        levels = list(range(int(min(scenario.top_level, highest)) + 1))
        step = 1 + len(levels) // (20 * _MOST_LEVELS_DRAWN)
        seen = [
            n
            for n in levels[::step]
            if run.replications.interval(Key("occupancy", None, n), 0.95).estimate > 0
        ]
    else:
        given = (item for solution in solutions.values() for item in solution.values.items())
        seen = sorted({int(k.at or 0) for k, each in given if k.metric == "occupancy" and each.value > 1e-12})
    return list(seen[:: 1 + len(seen) // _MOST_LEVELS_DRAWN])


def _solved_lines(solutions: Solutions, metric: str, points: Sequence[float]) -> Iterator[Line]:
    for name, solution in solutions.items():
        given = {at: solution.values.get(Key(metric, None, at)) for at in points}
        if values := {at: each.value for at, each in given.items() if each and each.reliable}:
            yield Line(name, list(values), list(values.values()))


def _simulated_line(intervals: "Mapping[float, Interval]") -> Line:
    kept = {at: found for at, found in intervals.items() if found.estimate > 0 and found.width < 2}
    estimates, lows, highs = ([found[column] for found in kept.values()] for column in range(3))
    return Line("simulation", list(kept), estimates, lows, highs, "band")


def _dispersion(solvable: Scenario | None, run: "Run | None", options: Options) -> Curves:
    times = [float(t) for t in np.geomspace(1, 1e5, _POINTS)]
    measured = []
    if run and not run.replayed:
        from busyhour.simulation.output_analysis.dispersion import measured_dispersion
        from busyhour.simulation.output_analysis.intervals import interval

        statistics = measured_dispersion(run.replications.scenario, np.random.SeedSequence(run.seed), 20)
        measured = [_simulated_line({t: interval(s, options.confidence, 1) for t, s in statistics.items()})]
        times = [float(t) for t in np.geomspace(min(statistics), max(1e5, *statistics), _POINTS)]
    lines = []
    if isinstance(solvable, Multiplexer):
        from busyhour.analytic.multiplexer.dispersion import dispersion_curves

        curves = dispersion_curves(solvable, np.array(times))
        lines = [Line(name, times, curve.tolist()) for name, curve in curves.items()]
    caption = "The index of dispersion: variance over mean of the packets in an interval; 1 for Poisson."
    return Curves(caption, "interval (ms)", "variance / mean", [*lines, *measured], log_x=True, log_y=True)
