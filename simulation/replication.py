"""One replication of any system, on either engine, in blocks so that memory does not grow with the run."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from busyhour.model.errors import InputError
from busyhour.model.features import features, unhandled
from busyhour.model.systems import Scenario, cached_by_scenario, traces_of
from busyhour.simulation.controls.recorder import Observer
from busyhour.simulation.inputs import finite_sources, sources
from busyhour.simulation.inputs.sampling import child
from busyhour.simulation.inputs.superposition import Superposition
from busyhour.simulation.inputs.time_base import time_base
from busyhour.simulation.spec import Collector, EngineName
from busyhour.simulation.systems import events_per_arrival, spec_of
from busyhour.simulation.tally import Tally

_EVENTS_IN_A_LOG = 8 * sources.BLOCK
_AIM = 0.75  # of the arrivals still wanted, since the candidates that they take are not known
# A rule of thumb: these multiples of the traffic, each for about a holding time, leave a network in its worst state.
# They rise gently, or calls of one length would enter in a wave, leave in one, and empty the network again.
_OVERLOADS = (1.25, 1.5, 2, 3, 3)
# Once glibc has freed an array this large, it keeps each block's memory for the next, which spares the page faults.
np.empty(30 * 2**20, dtype=np.uint8)


class EngineMismatchError(RuntimeError):
    """The compiled engine did not reproduce the SimPy model."""


@cached_by_scenario
def collector_for(scenario: Scenario) -> Collector:
    return spec_of(scenario).collector(scenario)


# Every replication asks for these, and a network may have thousands of streams.
_features = cached_by_scenario(features)
_offered_load = cached_by_scenario(lambda scenario: scenario.offered_load)


def starts_congested(scenario: Scenario, index: int) -> bool:
    """For the replication, or the pilot, of that number. The others start empty."""
    return index % 2 == 1 and spec_of(scenario).may_be_bistable(scenario)


def reason_unsupported(scenario: Scenario, engine: EngineName) -> str | None:
    handles = spec_of(scenario).engine(engine).handles
    reason = None if _features(scenario).keys() <= handles else unhandled(scenario, handles)
    return reason and f"the {'SimPy model' if engine == 'simpy' else 'compiled engine'} {reason}"


class Replication:
    """Its tallies hold the sums behind every row, and what the `observer` adds for control variates."""

    def __init__(
        self,
        scenario: Scenario,
        seeds: np.random.SeedSequence,
        engine: EngineName,
        lead_in: bool = True,
        observer: Observer | None = None,
    ) -> None:
        if reason := reason_unsupported(scenario, engine):
            raise InputError(reason)
        spec = spec_of(scenario)
        self.engine = spec.engine(engine)(scenario, child(seeds, 2))
        self.observer = observer
        listener = observer.traffic.hear if observer else lambda stream, block: None
        self.traffic = Superposition(scenario, child(seeds, 0), lead_in, listener)
        self.base = time_base(scenario)
        self.make_calls = spec.call_maker(scenario, child(seeds, 1))
        self.collector = collector_for(scenario)
        self.candidates_each = finite_sources.candidates_per_arrival(scenario)
        block = _EVENTS_IN_A_LOG * self.candidates_each / events_per_arrival(scenario)
        self.block = max(1, min(sources.BLOCK, int(block)))
        self.thinned = finite_sources.has_finite_sources(scenario)
        if self.thinned and traces_of(scenario):
            self.thinned = False  # a replay's arrivals must measure time, so that it runs once
            self.candidates_each = finite_sources.candidate_rate(scenario) / scenario.arrival_rate
        self.scenario = scenario

    def congest(self, most: int) -> None:
        """Begin with an overload, in which up to about `most` arrivals come in a fraction of their time."""
        erlangs, clock, last = min(_offered_load(self.scenario), most / sum(_OVERLOADS)), 0.0, 0.0
        for factor in _OVERLOADS:
            left = math.ceil(factor * erlangs)
            while left > 0:
                taken = self.traffic.take(min(left, self.block))
                times = clock + (taken.times - last) / factor
                self.engine.run(self.make_calls(taken._replace(times=times)))
                left, clock, last = left - len(times), times[-1], taken.times[-1]
        saved = 0.999 * (last - clock)  # rounding must not turn the clock back
        self.traffic.time_saved = math.floor(saved) if self.base.slotted else saved

    def logs(self, arrivals: int) -> Iterator[tuple[Any, Any]]:
        """Run on through `arrivals` more, giving each block of calls with its log.

        Where candidates are thrown away, the last block may bring a few arrivals too many.
        """
        left = arrivals if self.thinned else round(arrivals * self.candidates_each)
        while left > 0:
            wanted = max(left, math.ceil(_AIM * left * self.candidates_each)) if self.thinned else left
            calls = self.make_calls(self.traffic.take(min(wanted, self.block)))
            log = self.engine.run(calls)
            count = int(np.count_nonzero(log.called)) if self.thinned else len(calls.times)
            if self.thinned:
                self.candidates_each = (len(calls.times) + self.candidates_each) / (count + 1)
            left -= count
            yield calls, log

    def advance(self, arrivals: int, checkpoint: Callable[[], None] = lambda: None) -> Tally:
        """The tally of the next `arrivals`. The state carries on, so a warm-up is a tally thrown away."""
        tally = Tally()
        for calls, log in self.logs(arrivals):
            self.collector.collect(tally, calls, log)
            if self.observer:
                self.observer.collect(tally, calls, log, self.traffic.time_saved)
            checkpoint()
        return tally

    def run_out(self, span: float, tally: Tally) -> None:
        """Tally all who arrive within `span`, each until it has left. Time counts only to the end of `span`."""
        end, more = float(self.base.moments(np.asarray(span), span)), True
        while more:
            calls = self.make_calls(self.traffic.take(self.block, end))
            more, empty_call = len(calls.times) > 0, spec_of(self.scenario).empty_call
            calls = empty_call(end) if empty_call and not more else calls
            log = self.engine.run(calls)
            if not len(calls.times):
                log = log._replace(change_times=np.append(np.minimum(log.change_times[:-1], end), end))
            self.collector.collect(tally, calls, log)


def check_engines(scenario: Scenario, seeds: np.random.SeedSequence, arrivals: int) -> int:
    """Run both engines over a replication's opening stretch, and return how many events they share."""
    model, compiled = (Replication(scenario, seeds, name).logs(arrivals) for name in ("simpy", "compiled"))
    events = 0
    for (_, wanted), (_, got) in zip(model, compiled, strict=True):
        for name, ours, theirs in zip(wanted._fields, wanted, got, strict=True):
            if not np.array_equal(ours, theirs):
                raise EngineMismatchError(
                    f"the compiled engine differs from the SimPy model in {name!r} after {events} events; "
                    "please report this scenario and seed, and use --engine simpy meanwhile"
                )
        events += max(map(len, wanted))
    return events
