import sys
import tracemalloc

import numpy as np
import pytest
import simpy
from circuit_cases import calls, fixed, link, sources
from hypothesis import given
from hypothesis import strategies as st
from scenarios import DISTRIBUTIONS, EVERY_FEATURE, markovian

import busyhour as b
from busyhour.simulation.queue.simpy_model import QueueModel
from busyhour.simulation.replication import EngineMismatchError, Replication, check_engines
from busyhour.simulation.simpy_support import until
from busyhour.simulation.tally import Tallies

BURSTS = {"type": "ipp", "rate": 2, "mean_on": 1, "mean_off": 2}
SEEDS = np.random.SeedSequence(5)
LOCKSTEP = b.Queue(  # a service ends at the very moment of every other arrival
    servers=1,
    waiting_places=1,
    service=b.Discrete(values=[0, 1, 2], probabilities=[0.2, 0.4, 0.4]),
    streams=[b.Stream(arrivals=b.Renewal(interarrival=b.Discrete(values=[0, 1], probabilities=[0.2, 0.8])))],
)
SCENARIOS = EVERY_FEATURE | {
    "ties": LOCKSTEP,
    "link, sources": link(
        7,
        calls(1, sources(5, 1), off=1, pause=0.5, reservation=2),
        calls(2, BURSTS, fixed(2), reservation=1),
        total=9,
    ),
    "link, together": EVERY_FEATURE["link"].replace(batch_moves="together"),
    "bit dropping": b.load("example:voice-and-data", set={"overload.1.above": 3}),
    "trace": b.load("example:measured-calls"),
    **{f"{n} {d.type}": markovian(1, 2, 3).replace(service=d) for n, d in enumerate(DISTRIBUTIONS)},
}


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.slow
def test_the_compiled_engine_gives_the_events_of_the_simpy_model(name):
    assert check_engines(SCENARIOS[name], SEEDS, 1200 if name in ("link", "link, together") else 4000) >= 4000


@pytest.mark.slow
def test_a_compiled_engine_that_differs_is_an_error(monkeypatch):
    monkeypatch.setattr(QueueModel, "admits", lambda self, *_: self.present < 4)
    with pytest.raises(EngineMismatchError):
        b.simulate(markovian(4, 5, 0), seed=1, arrivals=10**6)


@pytest.mark.parametrize("name", ["unlimited", "link"])
@pytest.mark.slow
def test_the_shared_loops_give_the_same_digits_compiled_or_not(name, monkeypatch):
    def sums(engine):
        spans = Replication(SCENARIOS[name], SEEDS, engine).advance(150).spans
        return {kept: (span.low, span.sums.tolist()) for kept, span in spans.items()}

    compiled = sums("compiled")
    monkeypatch.delitem(sys.modules, "busyhour.model.compiling")
    assert sums("simpy") == compiled
    assert "busyhour.model.compiling" not in sys.modules


def test_arrivals_are_served_lost_or_still_present():
    replication = Replication(EVERY_FEATURE["access"], SEEDS, "simpy")
    logs = [log for _, log in replication.logs(5000)]
    lost = sum(np.count_nonzero(~log.admitted) for log in logs)
    served = sum(np.count_nonzero(np.diff(log.present) < 0) for log in logs)
    assert lost > 0
    assert served + lost + replication.engine.present == 5000


def test_a_misspelt_tally_is_an_error():
    tallies = Tallies([Replication(markovian(1, 5, 0), SEEDS, "simpy").advance(50)])
    assert not tallies.whole("wait bins").any()  # nobody waits, which is no fault
    for read in (tallies.whole, tallies.histogram, lambda name: tallies.at(name, 0)):
        with pytest.raises(KeyError):
            read("levle")


@given(st.lists(st.floats(1e-9, 1e9), min_size=2, max_size=5))
def test_a_source_wakes_at_the_very_time_that_it_asks_for(times):
    env = simpy.Environment()
    for time in sorted(times):
        env.run(env.process(until(env, time)))
        assert env.now == time


def test_ending_the_warm_up_resets_the_sums_and_keeps_the_state():
    replication = Replication(markovian(2, 1, 500), SEEDS, "simpy")
    replication.advance(3000)
    measured = Tallies([replication.advance(200)])
    assert measured.whole("found") == 200
    assert measured.histogram("level")[0].min() > 450


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run():
    def peak(arrivals):
        replication = Replication(EVERY_FEATURE["unlimited"], SEEDS, "compiled")
        replication.advance(100_000)
        tracemalloc.start()
        replication.advance(arrivals)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(4_000_000) < 1.2 * peak(200_000)


def test_global_random_state_is_left_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    b.simulate(EVERY_FEATURE["access"], arrivals=1000)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
