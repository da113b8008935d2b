"""How a queue is simulated."""

import math

from busyhour.model.systems import Queue
from busyhour.simulation.queue.collector import QueueCollector
from busyhour.simulation.queue.events import CallMaker
from busyhour.simulation.queue.martingales import QueuePaths
from busyhour.simulation.queue.rare.estimators import ESTIMATORS
from busyhour.simulation.queue.simpy_model import QueueModel
from busyhour.simulation.spec import Engine, Spec


def _compiled() -> type[Engine]:
    from busyhour.simulation.queue.compiled import CompiledQueue

    return CompiledQueue


def _overloaded_line(queue: Queue) -> list[tuple[float, str]]:
    """Overloaded, the line grows until patience, room or the sources run out, and must then turn over."""
    if queue.load <= 1 or not (queue.patience or max(queue.source_counts()) < math.inf):
        return []
    filling = queue.top_level / queue.arrival_rate
    return [
        (min(filling, queue.patience.moment(1) if queue.patience else math.inf), "the line under overload")
    ]


QUEUE: Spec[Queue] = Spec(
    CallMaker, QueueCollector, QueuePaths, QueueModel, _compiled, ESTIMATORS, lifetimes=_overloaded_line
)
