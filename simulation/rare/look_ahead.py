"""The importance of many servers that fill with little or no waiting, when services are not exponential.

Such a group fills within a few holding times, too fast for the steady tilts of `queue_importance`. With z the
gain of a customer at the top and u the time still to go, a call is worth log(1 + (z - 1) P(it lasts u more)):
early on only long calls count, and at the end all count alike. That chance is taken as exp(-u / its mean rest).
"""

from dataclasses import replace

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.simulation.rare.clocks import Clock
from busyhour.simulation.rare.queue_importance import Importance

HORIZONS = 200


def looking_ahead(memoryless: Importance, service: Clock, servers: int) -> Importance:
    """Add the phases of `service` to the importance that the queue would have with exponential services."""
    means, shares = service.means, service.time_shares()
    later = np.linalg.solve(np.eye(len(means)) - service.silent, means) - means
    rests = np.maximum(later + means * (1 + service.parameters[:, 1]) / 2, 1e-9 * means.max())
    busy = np.minimum(np.arange(len(memoryless.gains)), servers)
    top = np.expm1(memoryless.gains[servers])

    horizons = np.geomspace(30 * rests.max(), rests.min() / 1000, HORIZONS)
    reach = top * np.exp(-horizons[:, None] / rests) @ shares
    to_go = np.interp(np.expm1(memoryless.gains[busy]), reach, horizons)[:, None]

    def worth(rest: Floats) -> Floats:
        return np.asarray(np.log1p(top * np.exp(-to_go / np.maximum(rest, rests.min() / 1000))))

    values, spans = worth(rests), service.revealed * (worth(later + means) - worth(later))
    path = shares * np.exp(values)
    scale = path.sum(axis=1, keepdims=True)
    centre = (path * values).sum(axis=1, keepdims=True) / scale
    # What it costs to have the path's mix of phases, less what its timers add through their slopes.
    mix = (centre - np.log(scale))[:, 0] - (path / scale * spans**2 / 24).sum(axis=1)
    return replace(
        memoryless,
        offsets=memoryless.offsets + busy * mix,
        weights=np.hstack([memoryless.weights[:, :-1], values - centre]),
        slopes=np.hstack([memoryless.slopes[:, :-1], spans / np.maximum(means, 1e-300)]),
    )
