"""What the SimPy models share: waiting for a given moment, and turning their records into arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import simpy
from simpy.events import NORMAL, EventPriority, ProcessGenerator


class LateTimeout(simpy.Event):
    """A timeout that gives way to all else that is due at its moment, except one of a higher `rank`."""

    def __init__(self, env: simpy.Environment, delay: float, rank: int = 1) -> None:
        super().__init__(env)
        self._ok, self._value = True, None  # as SimPy's own Timeout, which takes no priority
        env.schedule(self, EventPriority(NORMAL + rank), delay)


def until(env: simpy.Environment, time: float) -> ProcessGenerator:
    """Wait until `time`, and until all else that is due then has happened: a departure goes before an arrival."""
    if env.now < time / 2:
        yield env.timeout(time / 2)  # from half way on, the subtraction below is exact (Sterbenz's lemma)
    yield LateTimeout(env, time - env.now, rank=2)


def columns(records: Sequence[tuple[float, ...]], *kinds: type) -> list[Any]:
    """An array for each field of the records."""
    table = np.array(records, dtype=float).reshape(-1, len(kinds))
    return [column.astype(kind) for column, kind in zip(table.T, kinds, strict=True)]
