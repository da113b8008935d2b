"""Calling a user's simulator, and what its replications say about each figure."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.model.errors import InputError, quoted
from busyhour.model.metrics import Key
from busyhour.model.signatures import takes_one_argument
from busyhour.model.systems import Scenario
from busyhour.simulation.output_analysis.intervals import Interval, interval
from busyhour.simulation.output_analysis.workers import Checkpoint, Workers
from busyhour.simulation.statistic import Statistic
from busyhour.validation.figures import FigureError, Figures, read_figures, why_impossible
from busyhour.validation.verdicts import Judgement

Simulator: TypeAlias = Callable[[int], Mapping[str, Any]]

FIRST_ROUND = 32
MOST_REPLICATIONS = 10_000
_ENOUGH_SEEN = 24  # replications with a figure above 0: the three quarters of 32 that our own runs ask for
_ROUNDING = 1e-12  # by which a difference of equal sums may fall below 0


def _replicate(simulator: Simulator, scenario: Scenario, seed: int, _: Checkpoint | None = None) -> Figures:
    try:
        given = simulator(seed)
    except (Exception, SystemExit) as error:  # to go on without this replication would bias the rest
        raise InputError(
            f"with seed {seed} it raised {type(error).__name__}: {error}", "simulator"
        ) from error
    try:
        return read_figures(given, scenario)
    except FigureError as error:
        raise FigureError(error.cause, "simulator") from None


def check_sendable(simulator: Simulator) -> None:
    from loky.backend.reduction import dumps

    try:
        dumps(simulator)
    except Exception as error:
        raise InputError(
            f"cannot be sent to other processes, so needs jobs=1: {error}", "simulator"
        ) from error


def _is_a_ratio_of_counts(value: float) -> bool:
    return math.isclose(Fraction(value).limit_denominator(10**6), value, rel_tol=1e-14)


class Replications:
    """The first n are the same for any n and any number of jobs, if the simulator goes by its seed."""

    def __init__(self, simulator: Simulator, scenario: Scenario, seed: int) -> None:
        if not takes_one_argument(simulator):
            raise InputError(f"must be a function of one seed, not {quoted(simulator)}", "simulator")
        self._task = functools.partial(_replicate, simulator, scenario)
        # Distinct, and within what any generator takes: C's int, and never 0.
        self.seeds = (1 + np.random.default_rng(seed).choice(2**31 - 1, MOST_REPLICATIONS, False)).tolist()
        self.done = [self._task(self.seeds[0])]
        if not self.done[0].values:
            raise InputError(
                " ".join(["gives no figure for this scenario.", *self.done[0].left_out]), "simulator"
            )
        # Compared as text, in which NaN equals itself.
        self.is_repeatable = repr(self._task(self.seeds[0])) == repr(self.done[0])

    def __len__(self) -> int:
        return len(self.done)

    def extend(self, total: int, workers: Workers, deadline: float) -> Iterator[int]:
        """Yields the count as it grows. They are kept in order, or a deadline would favour the quick ones."""
        tasks = [functools.partial(self._task, seed) for seed in self.seeds[len(self) : total]]
        first, early = len(self), {}
        for index, figures in workers.run(tasks, "processes", deadline) if tasks else ():
            early[first + index] = figures
            while len(self) in early:
                self.done.append(early.pop(len(self)))
            yield len(self)

    def row_keys(self) -> tuple[Key, ...]:
        return tuple(dict.fromkeys(key for figures in self.done for key in figures.values))

    def values(self, key: Key) -> Floats:
        """(replications,), with NaN where one gave none."""
        values = np.array([figures.values.get(key, math.nan) for figures in self.done])
        return np.where((values < 0) & (values > -_ROUNDING), 0.0, values)

    def interval(self, key: Key, confidence: float) -> Interval:
        """For the mean over the replications.

        One in which a share is 0 counts as a single trial, since its length is unknown. A share of mean p is above
        0 with probability at least p, so the bound from seeing none holds however the events cluster.
        """
        values = self.values(key)
        if self._flawed(key):
            return Interval(math.nan, math.nan, math.nan)
        sums = np.array([values, np.ones_like(values)])
        found = interval(Statistic(sums, is_share=key.about.kind == "probability"), confidence, len(values))
        return found._replace(sparse=int(np.count_nonzero(values)) < min(_ENOUGH_SEEN, 0.75 * len(values)))

    def fault(self, key: Key) -> Judgement | None:
        """What is wrong with the replications themselves, whatever the true value is."""
        if flawed := self._flawed(key):
            return flawed
        values = self.values(key)
        at_a_bound = values[0] == 0 or (values[0] == 1 and key.about.kind == "probability")
        if not (np.ptp(values) or at_a_bound):
            return Judgement("inconclusive", "every replication gave the same value; is the seed used?")
        if self._share_random_numbers():
            return Judgement("inconclusive", "replications repeat each other; is the seed used?")
        return None

    def _flawed(self, key: Key) -> Judgement | None:
        values = self.values(key)
        for seed, value in zip(self.seeds, values.tolist(), strict=False):
            if not math.isnan(value) and (why := why_impossible(key, value)):
                return Judgement("disagree", f"with seed {seed} it {why}")
        if len(missing := np.flatnonzero(np.isnan(values))):  # such as 0/0; the rest are then no fair sample
            count, seed = f"{len(missing):,} of {len(values):,}", self.seeds[missing[0]]
            return Judgement(
                "inconclusive", f"{count} replications gave NaN or nothing, the first with seed {seed}"
            )
        return None

    def _share_random_numbers(self) -> bool:
        """Ratios of counts can coincide by chance, but figures with all their digits cannot."""
        telling = [
            tuple(figures.values.values())
            for figures in self.done[:FIRST_ROUND]
            if any(math.isfinite(x) and not _is_a_ratio_of_counts(x) for x in figures.values.values())
        ]
        return len(set(telling)) < 0.8 * len(telling)
