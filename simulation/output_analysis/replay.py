"""Simulating a scenario that holds a trace: what the record did, and from its parts, what others like it may do."""

import itertools
from collections.abc import Iterator

from busyhour.model.io.wording import counted, length_text
from busyhour.model.systems import Scenario, records_of, traces_of
from busyhour.model.trace.alignment import aligned
from busyhour.simulation.inputs.sources import TRACE_LEAD_IN
from busyhour.simulation.output_analysis.design import MAIN, seeds_for
from busyhour.simulation.output_analysis.options import RunOptions
from busyhour.simulation.output_analysis.replication_set import ReplicationSet
from busyhour.simulation.output_analysis.running import check_opening, choose_engine
from busyhour.simulation.output_analysis.warm_up import WarmUp
from busyhour.simulation.output_analysis.whole_record import (
    WholeRecord,
    arrivals_of,
    most_replays,
    replay_whole,
    sources_of_chance,
    span_of,
)
from busyhour.simulation.replication import Replication
from busyhour.simulation.spec import EngineName
from busyhour.simulation.tally import Tallies

_BATCHES = 16


def engine_for(scenario: Scenario, seed: int, options: RunOptions, runs: int = 1) -> tuple[EngineName, int]:
    """For that many runs like this one; with the events on which it was held to the SimPy model."""
    arrivals = round(sum(arrivals_of(scenario).values()))
    engine = choose_engine(scenario, arrivals * runs * (1 + most_replays(scenario, options)), options)
    return engine, check_opening(scenario, seed, arrivals, arrivals, options) if engine == "compiled" else 0


def replay(
    scenario: Scenario, seed: int, options: RunOptions
) -> tuple[ReplicationSet, WholeRecord, list[str]]:
    """The intervals come from one pass: another would narrow them, and add nothing to what is known."""
    arrivals = round(sum(arrivals_of(scenario).values()))
    engine, checked = engine_for(scenario, seed, options)
    run = Replication(scenario, seeds_for(seed, arrivals, MAIN, 0), engine)
    lead_in = arrivals // TRACE_LEAD_IN
    run.advance(lead_in)
    batches = min(_BATCHES, arrivals)
    ends = [arrivals * batch // batches for batch in range(batches + 1)]
    tallies = []
    for start, end in itertools.pairwise(ends):
        tallies.append(run.advance(end - start))
        options.progress(end / arrivals, "replaying the trace")
    parts = ReplicationSet(scenario, arrivals, Tallies(tallies), WarmUp(lead_in, lead_in), engine, checked)
    whole = replay_whole(scenario, seed, options, engine)
    once = f"For the intervals the trace was replayed once, in {batches} parts, so only a longer one narrows them."
    return parts, whole, [*notes_on(whole), once]


def notes_on(whole: WholeRecord) -> Iterator[str]:
    scenario, span = whole.scenario, span_of(whole.scenario)
    own, played = traces_of(scenario), records_of(scenario)
    for name, record in played.items():
        mean = scenario.mean_holding_time(scenario.stream_names.index(name))
        yield (
            f"{name}: {counted(record.size, 'arrival')} in {length_text(record.duration, record.unit)}, with a mean "
            f"service time of {length_text(mean, record.unit)}, offer {record.mean_rate * mean:.4g} erlangs."
        )
    if causes := sources_of_chance(scenario):
        cut = " Time was up; --max-seconds (`max_seconds`) allows more." * whole.out_of_time
        yield f"The record's figures are averages of {whole.replays:,} replays, over {' and '.join(causes)}.{cut}"
    if aligned(own.values()):
        yield "The traces were played side by side, on one clock."
    elif len(own) > 1:
        yield (
            "The traces could not be put on one clock, so each was played from its own start, for as "
            f"long as the shortest lasts: {length_text(span, record.unit)}."
        )
