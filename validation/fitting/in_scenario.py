"""A scenario as the solvers see it: each trace replaced by an MMPP, and each of its columns by a distribution."""

from busyhour.model.io.scenario_file import for_pasting
from busyhour.model.streams import LinkStream
from busyhour.model.systems import Link, Scenario, traces_of
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.model.trace.column import TraceColumn, as_distribution


def with_fitted_traces(scenario: Scenario) -> tuple[Scenario, list[str], list[str]]:
    """The scenario, the reasons to doubt its fits with the gravest first, and notes that say what they are."""
    if not (traces := traces_of(scenario)):
        return scenario, [], []
    from busyhour.analytic.fit.durations import fit_durations
    from busyhour.analytic.fit.fitting import Focus, fitted_mmpp

    assert isinstance(scenario, WaitingSystem | Link)
    size_key = getattr(scenario, "size_key", "")  # a link's streams have none
    streams = {stream.name: stream for stream in scenario.streams}
    objections, doubts, notes = [], [], []
    for name, trace in traces.items():
        size = getattr(stream := streams[name], size_key, None)
        service_time = scenario.mean_holding_time(scenario.stream_names.index(name))
        erlangs = trace.mean_rate * service_time
        if isinstance(stream, LinkStream):
            erlangs = trace.mean_rate * stream.batch.mean_size * stream.bandwidth * stream.time_on
        servers = scenario.capacity if isinstance(scenario, Link) else scenario.server_count
        load = erlangs / max(erlangs, erlangs + servers - scenario.offered_load)
        column = size.column if isinstance(size, TraceColumn) else None
        fit = fitted_mmpp(trace, Focus(load, service_time, column, servers == 1))
        streams[name] = streams[name].replace(arrivals=fit.process)
        if fit.objection:
            objections.append(f"No MMPP describes the trace of {name}. {fit.objection}")
        doubts += [f"{name}: " * (len(traces) > 1) + warning for warning in fit.warnings]
        notes.append(f"The trace of {name} is fitted by {fit.method} as {for_pasting(fit.process)}.")
        if isinstance(size, TraceColumn):
            times, words = fit_durations(as_distribution(size, trace))
            streams[name] = streams[name].replace(**{size_key: times})
            notes.append(
                f"The solver draws column {size.column} independently of the arrivals, from {words}."
            )
    return scenario.replace(streams=list(streams.values())), objections + doubts, notes
