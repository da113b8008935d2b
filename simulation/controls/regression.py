"""Taking out of every sum the part that the control variates explain."""

import numpy as np
from threadpoolctl import threadpool_limits

from busyhour.model.arrays import Floats
from busyhour.simulation.tally import Tallies

# A control's variance is about the number of its events. So a ramp that few events have passed stays flat.
_RIDGE = 10.0


def controlled(batches: Tallies, replications: int) -> Tallies:
    """Each replication's sums Y, less β times its controls C, with β fitted to the batches of the other replications.

    β is then independent of C, whose mean is 0, so no mean changes however poor the fit. Least squares is linear in Y,
    so one matrix of weights (replications, batches) serves every sum of every histogram.

    Luck late in a batch shows only in the next one. The fit allows for that by how far the state moved in each batch,
    but nothing is taken out for those moves.
    """
    controls, moves = (batches.histogram(name)[1] for name in ("controls", "moved"))
    regressors = np.hstack([controls, moves])
    owners = np.arange(batches.count) * replications // batches.count  # each batch's replication
    weights: Floats = (owners == np.arange(replications)[:, None]).astype(float)
    with threadpool_limits(1):  # or the last digits would depend on the number of cores
        products = regressors.T @ regressors + _RIDGE * np.eye(regressors.shape[1])
        for row in weights:
            own, others = row == 1, row == 0
            mean = regressors[others].mean(axis=0)
            scatter = products - regressors[own].T @ regressors[own] - others.sum() * np.outer(mean, mean)
            luck = np.pad(controls[own].sum(axis=0), (0, moves.shape[1]))
            row[others] = (mean - regressors[others]) @ np.linalg.solve(scatter, luck)
        return batches.mapped(lambda sums: weights @ sums)
