"""The public functions on one scenario. Each hands its arguments to `Options.of`, which checks them."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

from busyhour.model.errors import InputError
from busyhour.model.io.overrides import Overrides
from busyhour.model.io.scenario_file import load
from busyhour.model.progress import Progress
from busyhour.model.signatures import public
from busyhour.model.systems import Overflow, Queue
from busyhour.simulation.output_analysis.options import Scheduler
from busyhour.validation.fitting.in_scenario import with_fitted_traces
from busyhour.validation.formula import MethodChoice
from busyhour.validation.harness import simulate_with, solve_with, validate_with
from busyhour.validation.options import Options
from busyhour.validation.results.result import Result
from busyhour.validation.scenario_argument import ScenarioOrFile, as_scenario


@public()
def peakedness(scenario: ScenarioOrFile) -> float:
    """The variance over the mean of the number that the offered traffic would keep busy in an infinite group.

    It is 1 for Poisson traffic. Holding times count as exponential, with their own means.

    scenario: a Queue or an Overflow, or its file. A trace counts as the MMPP fitted to it.

    >>> import busyhour
    >>> round(busyhour.peakedness("example:bursty-trunks"), 4)
    3.8571
    """
    from busyhour.analytic.classic.loss import offered

    system = as_scenario(scenario, None, None)
    fitted = with_fitted_traces(system)[0] if isinstance(system, Queue) else system
    if not isinstance(fitted, Queue | Overflow):
        raise InputError(f"must be a Queue or an Overflow, not a {type(system).__name__}", "scenario")
    if min(fitted.source_counts()) < math.inf:
        raise InputError(
            "has finite sources, whose traffic depends on the group that serves them", "scenario"
        )
    if not fitted.offered_load:
        raise InputError("has no traffic, and so no peakedness", "scenario")
    return offered(fitted)[1]


@public(load)
def solve(
    scenario: ScenarioOrFile,
    *,
    method: MethodChoice | None = None,
    digits: int | None = None,
    stop_tolerance: float | None = None,
    relaxation: float | None = None,
    aggregation: bool = False,
    set: Overrides | None = None,
    encoding: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Solve a scenario, and give each value with an estimate of its numerical error.

    scenario: a system, or a file as `load` takes it, with `set` and `encoding`.
    method: a name, a function from a scenario to a dict of figures, a list of those, or "all". By default the best.
    digits: rerun a direct recursion with this many digits, and report how many were lost in doubles.
    stop_tolerance: the change at which a published iteration stops. By default a tight one.
    relaxation: the relaxation factor of block_sor and r_regular_splitting, between 0 and 2.
    aggregation: add aggregation steps to block_sor and r_regular_splitting.
    progress: a function, called now and then with the share done and a phrase.

    >>> import busyhour
    >>> result = busyhour.solve("example:erlang-b")  # 8 erlangs on 15 trunks
    >>> round(result.value("call_congestion"), 6)
    0.009101
    """
    return solve_with(as_scenario(scenario, set, encoding), Options.of(locals()))


@public(solve)
def simulate(
    scenario: ScenarioOrFile,
    *,
    seed: int | None = None,
    precision: float | str | None = None,
    max_seconds: float | None = None,
    arrivals: int | float | None = None,
    confidence: float | str | None = None,
    rare: Literal["auto", "on", "off"] = "auto",
    control_variates: Literal["auto", "off"] = "auto",
    surrogate: bool = False,
    engine: Literal["auto", "simpy", "compiled"] = "auto",
    jobs: int | None = None,
    scheduler: Scheduler | None = None,
    set: Overrides | None = None,
    encoding: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Simulate a scenario, and give each estimate with its confidence interval.

    After Ctrl-C the result holds what had finished. `scenario`, `set`, `encoding` and `progress` are as in `solve`.

    seed: of all the random numbers. By default a fresh one, which the result reports.
    precision: run until the intervals' relative half-widths are this small. By default 0.02, or "2%".
    max_seconds: stop after about this long, even if `precision` is not reached. By default 60.
    arrivals: a fixed total, in place of `precision` and `max_seconds`. With `seed` it repeats a run exactly.
    confidence: the level of each row's interval. By default 0.95, or "95%".
    rare: when to use a rare-event estimator; "auto" does where a plain run sees too few events.
    control_variates: "auto" narrows the intervals of any run that is long enough; "off" leaves plain averages.
    surrogate: simulate the fitted model that the solver solves, in place of the real sources.
    engine: the SimPy model or the compiled engine; "auto" compiles for long runs. It changes no number.
    jobs: how many cores to use. By default all. It changes no number.
    scheduler: a Dask cluster to run on: its address, or a `distributed.Client`. It changes no number.

    >>> import busyhour
    >>> result = busyhour.simulate("example:erlang-b", seed=1, arrivals=20_000)
    >>> round(result.value("mean_busy"))
    8
    """
    return simulate_with(as_scenario(scenario, set, encoding), Options.of(locals()))


@public(solve, simulate)
def validate(
    scenario: ScenarioOrFile,
    *,
    tolerance: float | str | None = None,
    simulator: Callable[[int], Mapping[str, Any]] | None = None,
    replications: int | None = None,
    method: MethodChoice | None = None,
    digits: int | None = None,
    stop_tolerance: float | None = None,
    relaxation: float | None = None,
    aggregation: bool = False,
    seed: int | None = None,
    precision: float | str | None = None,
    max_seconds: float | None = None,
    arrivals: int | float | None = None,
    confidence: float | str | None = None,
    rare: Literal["auto", "on", "off"] = "auto",
    control_variates: Literal["auto", "off"] = "auto",
    surrogate: bool = False,
    engine: Literal["auto", "simpy", "compiled"] = "auto",
    jobs: int | None = None,
    scheduler: Scheduler | None = None,
    set: Overrides | None = None,
    encoding: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Solve a scenario, simulate it, and give each row a verdict. It takes the options of `solve` and `simulate`.

    tolerance: how near an approximation, and how narrow an interval, must be to agree. By default 0.05, or "5%".
    simulator: your own, in place of busyhour's: a function from a seed to one replication's dict of figures.
    replications: how many times to run `simulator`, in place of `precision` and `max_seconds`.
    method: a name, a function, a list of those, or "all". By default the best, and any published approximation.

    >>> import busyhour
    >>> result = busyhour.validate("example:bursty-trunks", seed=1, arrivals=40_000, tolerance="10%")
    >>> [row["verdict"] for row in result.rows]
    ['agree', 'agree', 'agree', 'agree']
    """
    system, options = as_scenario(scenario, set, encoding), Options.of(locals())
    if simulator is not None:
        from busyhour.validation.simulator.run import validate_simulator

        return validate_simulator(system, simulator, replications, options)
    if replications is not None:
        raise InputError(
            "needs `simulator`; `arrivals` sets the length of busyhour's own runs", "replications"
        )
    return validate_with(system, options)
