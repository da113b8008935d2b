import itertools

import numpy as np
import pytest

import busyhour as b
from busyhour.simulation.queue.recursion import has_recursion
from busyhour.simulation.replication import Replication

pytestmark = pytest.mark.slow
CLUSTERS = b.Renewal(interarrival=b.Discrete(values=[0, 1], probabilities=[0.5, 0.5]))
SERVICES = b.Discrete(values=[0, 1, 4], probabilities=[0.3, 0.4, 0.3]), b.Gamma(mean=1.5, cv=4)


def logs(queue, engine):
    """Of blocks of many sizes, and then of the time until all have left."""
    run = Replication(queue, np.random.SeedSequence(3), engine)
    blocks = [run.traffic.take(size) for size in (1, 1, 2, 50, 3, 100, 0)]
    return [[column.tolist() for column in run.engine.run(run.make_calls(block))] for block in blocks]


@pytest.mark.parametrize(("servers", "places"), [(1, 0), (1, 60), (3, 2), (9, 0), (9, 60)])
def test_ties_limits_and_services_of_no_length_go_as_in_the_simpy_model(servers, places):
    for service, limit in itertools.product(SERVICES, {1, servers, min(servers + 1, servers + places)}):
        held = b.Stream(name="held", arrivals=CLUSTERS, access=b.Reservation(limit=limit))
        streams = [b.Stream(name="open", arrivals=CLUSTERS), held]
        queue = b.Queue(servers=servers, waiting_places=places, service=service, streams=streams)
        assert has_recursion(queue)
        assert logs(queue, "compiled") == logs(queue, "simpy")
