"""How a link is simulated."""

from busyhour.model.systems import Link
from busyhour.simulation.link.collector import LinkCollector
from busyhour.simulation.link.events import CallMaker, empty_batch
from busyhour.simulation.link.martingales import LinkPaths
from busyhour.simulation.link.rare.estimators import ESTIMATORS
from busyhour.simulation.link.simpy_model import LinkModel
from busyhour.simulation.spec import Engine, Spec


def _compiled() -> type[Engine]:
    from busyhour.simulation.link.compiled import CompiledLink

    return CompiledLink


def _events_per_batch(link: Link) -> float:
    """Each ON period starts and ends, and a call has 1 / (1 - `off_probability`) of them."""
    rates = (
        s.batch_rate * min(s.batch.mean_size, link.capacity) / (1 - s.off_probability) for s in link.streams
    )
    return 2 * sum(rates) / link.arrival_rate


def _lifetimes(link: Link) -> list[tuple[float, str]]:
    return [(s.time_on + s.time_off, f"the calls of {s.name}") for s in link.streams]


LINK = Spec(
    CallMaker,
    LinkCollector,
    LinkPaths,
    LinkModel,
    _compiled,
    ESTIMATORS,
    _events_per_batch,
    _lifetimes,
    empty_call=empty_batch,
)
