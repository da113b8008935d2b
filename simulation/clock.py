"""What the SimPy models share: a clock for times known beforehand, and the reading of their notes."""

from collections.abc import Sequence
from heapq import heappush
from typing import Any

import numpy as np
import simpy
from simpy.events import NORMAL, EventPriority

_LAST = EventPriority(NORMAL + 1)


class Clock(simpy.Environment):
    def reaches(self, time: float) -> simpy.Event:
        """An event at `time`, after any timeout that ends then: a call that leaves makes room at once.

        `timeout(time - now)` would do, but rounding could move it by a last digit, and both engines must
        agree in every digit.
        """
        event = simpy.Event(self)
        event._ok, event._value = True, None
        heappush(self._queue, (time, _LAST, next(self._eid), event))
        return event


def columns(notes: Sequence[float], *kinds: type) -> list[Any]:
    """An array for each field of records that were noted end to end, which is quicker than in tuples."""
    table = np.array(notes, dtype=float).reshape(-1, len(kinds))
    return [column.astype(kind) for column, kind in zip(table.T, kinds, strict=True)]
