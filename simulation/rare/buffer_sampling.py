"""Importance sampling for a long buffer behind few servers.

A plain run counts the spells with all servers busy and keeps states in which they start. Copies of those run
under the tilt that makes the line grow, until the spell ends or the buffer is full. With h = z^present · the
product of the clocks' r, such a path has the likelihood ratio h(start) / h(end). Copies of the full states then
run without tilt to the end of the spell, and tally its losses.
"""

from dataclasses import dataclass

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.simulation.rare.clocks import phase_table
from busyhour.simulation.rare.experiment import NOW, PRESENT, QUEUE_HEAD, QueueArrays
from busyhour.simulation.rare.queue_parts import QueueParts
from busyhour.simulation.rare.twisting import balanced_twists, is_simple

ALL_BUSY, FULL = 10.0, 20.0  # the only importances, beside 0
LEAST_CLIMB = 4.0  # of importance, through the buffer
MOST_APPROACH = 4.0  # of importance, before all servers are busy


@dataclass(frozen=True)
class TiltedBuffer:
    untilted: QueueArrays
    queue: QueueArrays
    gain: float  # log z
    values: Floats  # (P,) log r; for a timer, at its end
    slopes: Floats  # (P,) of log r, in the time left on a timer

    def log_worth(self, states: Floats) -> Floats:
        """log h (n,) of states (n, size) in which all servers are busy."""
        clocks, dues = np.split(states[:, QUEUE_HEAD : QUEUE_HEAD + 2 * len(self.values)], 2, axis=1)
        left = dues - clocks * states[:, NOW, None]
        return np.asarray(self.gain * states[:, PRESENT] + clocks @ self.values + left @ self.slopes)


def tilted_buffer(parts: QueueParts, queue: QueueArrays) -> TiltedBuffer | None:
    """None unless one tilt serves the whole climb, and the plain run can be left to fill the servers."""
    system, servers, count = parts.system, queue.servers, len(parts.sources)
    if system.thresholds or any(system.accesses()) or parts.services_differ or max(parts.copies) > 1:
        return None
    approach, climb = queue.offsets[servers] - queue.offsets[1], queue.offsets[-1] - queue.offsets[servers]
    if approach > MOST_APPROACH or climb < LEAST_CLIMB or not all(map(is_simple, parts.clocks)):
        return None
    if not (twists := balanced_twists(parts.sources, parts.services * count, servers)):
        return None
    sources, service = twists[0], twists[1][0]
    opening = parts.openings[0][1] * np.exp(service.values + service.gain)
    phases = phase_table(
        [t.clock for t in sources], [service.clock], [(parts.openings[0][0], opening)] * count
    )
    slopes: Floats = np.concatenate([t.tilt * t.clock.revealed for t in (*sources, service)])
    values = np.concatenate([t.values for t in (*sources, service)]) - slopes * phases.means

    offsets = np.r_[np.zeros(servers), np.full(len(queue.offsets) - servers - 1, ALL_BUSY), FULL]
    untilted = queue._replace(offsets=offsets, weights=0 * queue.weights, slopes=0 * queue.slopes)
    return TiltedBuffer(untilted, untilted._replace(phases=phases), -service.gain, values, slopes)
