"""M/M/10/10 at 8 erlangs in other simulators. Each gives the share of calls lost."""

import random
from collections.abc import Iterator

import cimba
import ciw
import numpy as np
import simpy
from cimba import inputs
from simulators import RATE, SERVERS


def textbook_simpy(arrivals: int) -> float:
    """A Resource, and a process for each call."""
    env, rng, lost = simpy.Environment(), random.Random(1), 0
    trunks = simpy.Resource(env, SERVERS)

    def call() -> Iterator[simpy.Event]:
        with trunks.request() as request:
            yield request
            yield env.timeout(rng.expovariate(1))

    def source() -> Iterator[simpy.Event]:
        nonlocal lost
        for _ in range(arrivals):
            yield env.timeout(rng.expovariate(RATE))
            if trunks.count == SERVERS:
                lost += 1
            else:
                env.process(call())

    env.run(env.process(source()))
    return lost / arrivals


def with_ciw(arrivals: int) -> float:
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(RATE)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[SERVERS],
        queue_capacities=[0],
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_customers(arrivals, method="Arrive")
    return 1 - run.nodes[0].number_accepted_individuals / arrivals


class CimbaTrunks(cimba.Model):
    gap: cimba.Input[float] = inputs.dist.exponential(mean=1 / RATE)
    hold: cimba.Input[float] = inputs.dist.exponential(mean=1)
    handed_over: cimba.Container
    busy: cimba.Output[float]
    lost: cimba.Output[float]

    @cimba.on_start
    def begin(self) -> None:
        self.busy = 0.0
        self.lost = 0.0

    @cimba.process
    def source(self) -> None:
        while True:
            cimba.hold(self.gap.next())
            if self.busy < SERVERS:
                self.busy += 1
                self.handed_over.put(1)
            else:
                self.lost += 1

    @cimba.process(copies=SERVERS)
    def trunk(self) -> None:
        while True:
            self.handed_over.get(1)
            cimba.hold(self.hold.next())
            self.busy -= 1


def with_cimba(arrivals: int) -> float:
    model = CimbaTrunks()
    results = cimba.Experiment(model, window=cimba.Window(warmup=0, duration=arrivals / RATE), seed=1).run(
        workers=1
    )
    return float(np.asarray(results[model].lost.values).sum()) / arrivals
