"""Taking out of every sum the part that the control variates explain."""

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from busyhour.model.arrays import Floats
from busyhour.model.metrics import Key
from busyhour.simulation.controls.recorder import FUNCTIONS
from busyhour.simulation.tally import Tallies

# Rules of thumb.
_RIDGE = 10.0  # in events, of which a control's variance is about the number
_COMMON = 0.75  # the share of the other replications in which a control must have moved


class Controlled(NamedTuple):
    """Powers follow a mean into long queues. To a probability they would only add noise there."""

    for_probabilities: Tallies
    for_means: Tallies

    def for_row(self, key: Key) -> Tallies:
        return self.for_probabilities if key.about.kind in ("probability", "quantile") else self.for_means


def controlled(batches: Tallies, replications: int) -> Controlled | None:
    """None where the system has no martingale."""
    controls, moves = (
        [batches.histogram(f"{name} of {kind}")[1] for kind in FUNCTIONS] for name in ("controls", "moves")
    )
    if not controls[0].any():
        return None
    bounded = regressed(batches, replications, controls[0], moves[0])
    if not controls[1].size:
        return Controlled(bounded, bounded)
    return Controlled(bounded, regressed(batches, replications, np.hstack(controls), np.hstack(moves)))


def regressed(batches: Tallies, replications: int, controls: Floats, moves: Floats) -> Tallies:
    """Each replication's sums Y, less β times its controls C, with β fitted to the batches of the other replications.

    β is then independent of C, whose mean is 0, so no mean changes however poor the fit. Least squares is linear in Y,
    so one matrix of weights (replications, batches) serves every sum of every histogram.

    Luck late in a batch shows only in the next one. The fit allows for that by how far the state moved in each batch,
    but nothing is taken out for those moves.

    Ramps that reach as far as the run did would solve the system cut off there, with hardly any variance. So only
    those are used that most replications have reached.
    """
    regressors = np.hstack([controls, moves])
    owners = np.arange(batches.count) * replications // batches.count  # each batch's replication
    weights: Floats = (owners == np.arange(replications)[:, None]).astype(float)
    seen = (controls != 0).reshape(replications, -1, controls.shape[1]).any(axis=1)
    with threadpool_limits(1):  # or the last digits would depend on the number of cores
        products = regressors.T @ regressors + _RIDGE * np.eye(regressors.shape[1])
        for row, own_seen in zip(weights, seen, strict=True):
            own, others = row == 1, row == 0
            common = seen.sum(axis=0) - own_seen >= _COMMON * (replications - 1)
            used = np.append(common, np.ones(moves.shape[1], bool))
            mean = regressors[others].mean(axis=0)
            scatter = products - regressors[own].T @ regressors[own] - others.sum() * np.outer(mean, mean)
            luck = np.pad(controls[own].sum(axis=0), (0, moves.shape[1]))
            direction = np.zeros(len(used))
            direction[used] = np.linalg.solve(scatter[np.ix_(used, used)], luck[used])
            row[others] = (mean - regressors[others]) @ direction
        return batches.mapped(lambda sums: weights @ sums)
