"""How a network is simulated."""

from busyhour.model.systems import Network
from busyhour.simulation.network.collector import NetworkCollector
from busyhour.simulation.network.events import CallMaker
from busyhour.simulation.network.martingales import NetworkPaths
from busyhour.simulation.network.simpy_model import NetworkModel
from busyhour.simulation.spec import Engine, Spec


def _compiled() -> type[Engine]:
    from busyhour.simulation.network.compiled import CompiledNetwork

    return CompiledNetwork


def _has_alternate_routes(network: Network) -> bool:
    return any(len(stream.routes) > 1 for stream in network.streams)


NETWORK = Spec(
    CallMaker,
    NetworkCollector,
    NetworkPaths,
    NetworkModel,
    _compiled,
    events_per_arrival=lambda _: 4.0,  # a call and its copy each arrive and leave
    may_be_bistable=_has_alternate_routes,
)
