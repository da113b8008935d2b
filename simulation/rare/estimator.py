"""The interface of a rare-event estimator, the choice among a system's estimators, and the shared diagnostics."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence, Set
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.model.description import Description
from busyhour.model.features import unhandled
from busyhour.model.metrics import Key

MOST_OVERRUN = 20  # a budget of time: a replication is given up at this multiple of its effort
WIDEST_SPREAD = 0.45  # a rule of thumb: beyond this coefficient of variation, skew spoils intervals


class NotApplicableError(Exception):
    """An estimator cannot serve these rows. The message completes "no rare-event estimate, as ..."."""


class Experiment(Protocol):
    """Estimates each of its rows as E[numerator] / E[denominator]. Effort is in arrivals of a plain run."""

    def run(self, effort: int, rng: np.random.Generator) -> Floats | None:
        """One replication's numerators and denominators (rows, 2), or None if it was given up."""

    def diagnostics(self, effort: int, sums: Floats) -> list[str | None]:
        """For each row, what the replications `sums` (n, rows, 2) were too short to see, if anything."""


@dataclass(frozen=True, eq=False)
class Estimator:
    """One entry in a system's table, which is in order of preference."""

    name: str
    technique: Literal["splitting", "importance_sampling"]
    metrics: Set[str]
    handles: Set[str]  # see `model.features`
    group: Callable[[Key], Hashable]  # rows with the same value share an experiment
    prepare: Callable[[Any, Sequence[Key]], Experiment]  # for a scenario and a group; or NotApplicableError


class Ratio(NamedTuple):
    """A row as the ratio of two columns of a tally (streams, columns), for one stream or for all."""

    numerator: int
    denominator: int
    stream: int | None

    def sums(self, numerators: Floats, denominators: Floats) -> tuple[float, float]:
        rows = slice(None) if self.stream is None else slice(self.stream, self.stream + 1)
        return numerators[..., rows, self.numerator].sum(), denominators[..., rows, self.denominator].sum()


class Plan(NamedTuple):
    """One experiment, which estimates all of `keys`."""

    technique: str
    keys: tuple[Key, ...]
    experiment: Experiment
    effort: int

    def replicate(self, seeds: np.random.SeedSequence) -> Floats:
        """One independent replication (keys, 2), which is all 0 if it was given up."""
        sums = self.experiment.run(self.effort, np.random.default_rng(seeds))
        return np.zeros((len(self.keys), 2)) if sums is None else sums

    def diagnostics(self, sums: Floats) -> list[str | None]:
        """For each key, why the estimate from the replications `sums` (n, keys, 2) is not to be trusted, or None."""
        if not sums[:, :, 1].any(axis=1).all():
            return ["the effort was too small for every replication to finish"] * len(self.keys)
        own = self.experiment.diagnostics(self.effort, sums)
        return [reason or _too_variable(*sums[:, row].T) for row, reason in enumerate(own)]


def make_plans(
    scenario: Description, keys: Sequence[Key], estimators: Sequence[Estimator], effort: int
) -> tuple[list[Plan], dict[Key, str]]:
    """Give each key to the first estimator that takes it. The plans share `effort` equally.

    A key that none takes gets the reason of the last to refuse it, which is the most general.
    """
    left = dict.fromkeys(keys, "this system has no estimator of that metric")
    chosen = []
    for estimator in estimators:
        groups: dict[Hashable, list[Key]] = {}
        for key in left:
            if key.metric in estimator.metrics:
                groups.setdefault(estimator.group(key), []).append(key)
        refusal = unhandled(scenario, estimator.handles)
        for group in map(tuple, groups.values()):
            found = f"{estimator.name} {refusal}" if refusal else _prepared(estimator, scenario, group)
            if isinstance(found, str):
                left.update(dict.fromkeys(group, found))
            else:
                chosen.append((estimator.technique, group, found))
                left = {key: reason for key, reason in left.items() if key not in group}
    return [Plan(*choice, math.ceil(effort / len(chosen))) for choice in chosen], left


@functools.lru_cache(maxsize=16)  # every replication set of a run asks again, and a pilot can take a second
def _prepared(estimator: Estimator, scenario: Description, keys: tuple[Key, ...]) -> Experiment | str:
    try:
        return estimator.prepare(scenario, keys)
    except NotApplicableError as reason:
        return str(reason)


def _too_variable(numerators: Floats, denominators: Floats) -> str | None:
    if not (numerators.any() and denominators.any()):
        return "no replication reached the event"
    residuals = numerators / numerators.mean() - denominators / denominators.mean()
    if residuals.std(ddof=1) > WIDEST_SPREAD:
        return "the replications differ too much for the interval to be trusted"
    return None
