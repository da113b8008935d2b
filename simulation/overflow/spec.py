"""How an overflow system is simulated."""

from busyhour.simulation.overflow.collector import OverflowCollector
from busyhour.simulation.overflow.events import CallMaker
from busyhour.simulation.overflow.martingales import OverflowPaths
from busyhour.simulation.overflow.simpy_model import OverflowModel
from busyhour.simulation.spec import Engine, Spec


def _compiled() -> type[Engine]:
    from busyhour.simulation.overflow.compiled import CompiledOverflow

    return CompiledOverflow


OVERFLOW = Spec(CallMaker, OverflowCollector, OverflowPaths, OverflowModel, _compiled)
