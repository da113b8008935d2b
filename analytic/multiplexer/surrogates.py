"""One-server queues that stand for a multiplexer, and their solutions as the multiplexer's rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from busyhour.analytic.distributions.mixing import mixed
from busyhour.analytic.markov.two_state_fit import NoFitError, fit_two_state
from busyhour.analytic.method import Solution, SolveOptions, Value
from busyhour.analytic.multiplexer.counts import Source, count_statistics
from busyhour.analytic.single_server.solver import solve_single_server
from busyhour.model.arrivals import IPP, MMPP, Poisson
from busyhour.model.io.scenario_file import for_pasting
from busyhour.model.metrics import METRICS, Key
from busyhour.model.streams import Stream, VoiceStream
from busyhour.model.systems.multiplexer import Multiplexer
from busyhour.model.systems.queue import Overload, Queue


@dataclass(frozen=True)
class Surrogate:
    """`streams` holds the queue's stream for each of the multiplexer's, by name. Several may share one."""

    multiplexer: Multiplexer
    streams: Mapping[str, Stream]
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def queue(self) -> Queue:
        """Each service time is drawn afresh from all streams' packets, in proportion to their rates."""
        line = self.multiplexer
        by_stream = [line.service_tiers(number) for number in range(len(line.streams))]
        ordinary, *cut = (mixed(tier, line.stream_rates()) for tier in zip(*by_stream, strict=True))
        return Queue(
            title=line.title,
            time_unit=line.fixed_time_unit,
            measure=line.measure,
            servers=1,
            waiting_places=line.waiting_places,
            service=ordinary,
            streams=list(dict.fromkeys(self.streams.values())),
            overload=[Overload(above=a, service=s) for a, s in zip(line.thresholds, cut, strict=True)],
        )

    def solve(self, options: SolveOptions) -> Solution:
        line = self.multiplexer
        shared = [claim for claim in line.claims if METRICS[claim.metric].of != "size"]
        claims = [claim.replace(stream=self._name(claim.stream)) for claim in shared]
        solution = solve_single_server(self.queue.replace(claims=claims), options)
        known = dict(solution.values)
        if line.overload:
            known[Key("mean_voice_bytes")] = self._voice_bytes(solution)
        highest = max((int(key.at or 0) for key in known if key.about.is_occupancy), default=0)
        sources = {key: key._replace(stream=self._name(key.stream)) for key in line.keys_wanted(highest)}
        values = {key: known[source] for key, source in sources.items() if source in known}
        return Solution(values, (*self.notes, *solution.notes), {**self.details, **solution.details})

    def _name(self, stream: str | None) -> str | None:
        return self.streams[stream].name if stream and len(self.queue.streams) > 1 else None

    def _voice_bytes(self, solution: Solution) -> Value:
        """A service is of a voice packet with the same probability in every tier, so the tiers' shares serve."""
        line = self.multiplexer
        voice = {n: s.mean_rate for n, s in enumerate(line.streams) if isinstance(s, VoiceStream)}
        times = [[tier.moment(1) for tier in line.service_tiers(number)] for number in voice]
        sizes = np.average(times, axis=0, weights=list(voice.values())) / line.byte_time
        busy = solution.values[Key("mean_busy")]  # a sum over the same probabilities as the shares
        error = float(sizes.max()) * busy.error / busy.value
        return Value(float(sizes @ solution.details["tier_shares"]), error)


def not_poisson(multiplexer: Multiplexer) -> dict[str, Source]:
    """The sources that an approximation replaces, by the name of their stream."""
    sources = zip(multiplexer.stream_names, multiplexer.sources(), strict=True)
    return {name: source for name, source in sources if not isinstance(source, Poisson)}


def poisson_surrogate(multiplexer: Multiplexer) -> Surrogate:
    """Every stream as a Poisson one of its rate."""
    rates = zip(multiplexer.stream_names, multiplexer.stream_rates(), strict=True)
    streams = {name: Stream(name=name, arrivals=Poisson(rate=rate)) for name, rate in rates}
    warning = (
        "This takes every stream as Poisson. Where streams come in bursts, as voice does on a well-loaded "
        "line, real waits and losses can be larger by orders of magnitude."
    )
    return Surrogate(multiplexer, streams, (warning,) if not_poisson(multiplexer) else ())


def data_surrogate(multiplexer: Multiplexer) -> Surrogate:
    """Data streams as they are."""
    sources = zip(multiplexer.stream_names, multiplexer.sources(), strict=True)
    streams = {name: Stream(name=name, arrivals=s) for name, s in sources if not isinstance(s, VoiceStream)}
    return Surrogate(multiplexer, streams)


def fitted_surrogate(multiplexer: Multiplexer) -> Surrogate:
    """Heffes and Lucantoni's: one two-state MMPP beside the Poisson data. Raises NoFitError."""
    if not (replaced := not_poisson(multiplexer)):
        raise NoFitError("every stream is Poisson")
    mmpp, name = _fit(tuple(replaced.values()), multiplexer.fit.t1, multiplexer.fit.t2), "+".join(replaced)
    while name in multiplexer.stream_names and name not in replaced:
        name += "+"
    fitted = dict.fromkeys(replaced, Stream(name=name, arrivals=mmpp))
    streams = {**poisson_surrogate(multiplexer).streams, **fitted}
    notes = []
    if len(replaced) > 1:
        notes.append("Streams that are fitted together get the same waits and losses.")
    if any(isinstance(source, VoiceStream) for source in replaced.values()):
        notes.append(
            "Two states miss the rare periods with many active sources, so long waits and the loss in a large "
            "buffer can be far likelier than this says; short waits on a lightly loaded line come out too long."
        )
    notes.append(f"The packets of {' and '.join(replaced)} are taken as {for_pasting(mmpp)}.")
    return Surrogate(multiplexer, streams, tuple(notes), {"arrivals": mmpp.to_dict()})


def own_fit(*sources: Source) -> MMPP | None:
    """A lone two-state MMPP or IPP, as an MMPP."""
    match sources:
        case (IPP(rate=rate, mean_on=on, mean_off=off),):
            return MMPP(rates=(rate, 0.0), generator=((-1 / on, 1 / on), (1 / off, -1 / off)))
        case (MMPP(rates=(_, _)) as source,):
            return source
    return None


@lru_cache(maxsize=8)  # the limits, the solver and the plot each ask
def _fit(sources: tuple[Source, ...], t1: float, t2: float) -> MMPP:
    return own_fit(*sources) or fit_two_state(count_statistics(sources, t1, t2), t1, t2)
