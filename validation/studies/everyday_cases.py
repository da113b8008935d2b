"""Everyday scenarios drawn at random, as the tables of scenario files. The mean holding time is about 1.

Loads follow the square-root rule, a few standard deviations of the offered traffic from the capacity, so that
congestion is neither total nor too rare to simulate.
"""

import math
import zlib
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np

Table: TypeAlias = dict[str, Any]
T = TypeVar("T")


class Draw:
    """Random choices, rounded to three figures as a user would write them."""

    def __init__(self, family: str, seed: int, number: int) -> None:
        self.rng = np.random.default_rng([seed, zlib.crc32(family.encode()), number])

    def between(self, low: float, high: float) -> float:
        return float(f"{self.rng.uniform(low, high):.3g}")

    def scale(self, low: float, high: float) -> float:
        """Uniform in its logarithm."""
        return float(f"{math.exp(self.rng.uniform(math.log(low), math.log(high))):.3g}")

    def count(self, low: int, high: int) -> int:
        return min(high, int(self.scale(low, high + 1)))

    def one_of(self, *choices: T) -> T:
        return choices[self.rng.integers(len(choices))]

    def sometimes(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def shares(self, count: int) -> list[float]:
        weights = [self.scale(1, 5) for _ in range(count)]
        return [weight / sum(weights) for weight in weights]


def _time(draw: Draw, mean: float = 1.0) -> Table:
    shape: Table = draw.one_of(
        {"type": "exponential"},
        {"type": "deterministic"},
        {"type": "erlang", "stages": draw.count(2, 8)},
        {"type": "gamma", "cv": draw.scale(0.3, 2)},
        {"type": "lognormal", "cv": draw.scale(0.3, 1)},
        {"type": "lognormal", "cv": draw.scale(1, 2)},
        {"type": "coxian", "cv": draw.scale(1, 2.5)},
        {"type": "weibull", "shape": draw.scale(0.6, 3)},
    )
    return shape | {"mean": mean}


def _modulated(draw: Draw, rate: float, peakedness: float, holding: float = 1.0) -> Table:
    """A two-state MMPP of about that peakedness, or an IPP where its quiet rate would be negative."""
    busy, switching = draw.between(0.1, 0.5), draw.scale(0.2, 5)
    step = math.sqrt((peakedness - 1) * rate / holding * (1 + switching) / (busy * (1 - busy)))
    up, down = switching * busy / holding, switching * (1 - busy) / holding
    if (quiet := rate - busy * step) <= 0:
        return {"type": "ipp", "rate": rate / busy, "mean_on": 1 / down, "mean_off": 1 / up}
    return {"type": "mmpp", "rates": [quiet, quiet + step], "generator": [[-up, up], [down, -down]]}


def _arrivals(draw: Draw, rate: float, peakedness: float, holding: float = 1.0) -> Table:
    return (
        _modulated(draw, rate, peakedness, holding) if peakedness > 1 else {"type": "poisson", "rate": rate}
    )


def _erlangs(capacity: float, variance_to_mean: float, spare: float) -> float:
    """The traffic A with A + spare sqrt(variance_to_mean A) = capacity."""
    half = spare * math.sqrt(variance_to_mean) / 2
    return (math.sqrt(half**2 + capacity) - half) ** 2


def _streams(draw: Draw, servers: int, spare: float) -> tuple[list[Table], float]:
    kind = draw.one_of("poisson", "poisson", "bursty", "bursty", "renewal", "several", "several")
    peakedness = 1.0 if kind in ("poisson", "renewal") else draw.scale(1.2, 4)
    rate = _erlangs(servers, peakedness, spare)
    if kind == "renewal":
        return [{"arrivals": {"type": "renewal", "interarrival": _time(draw, 1 / rate)}}], rate
    shares = draw.shares(draw.count(2, min(100, 2 + servers // 2)) if kind == "several" else 1)
    own = [peakedness if not n or draw.sometimes(0.8) else 1 for n in range(len(shares))]
    streams = (
        _arrivals(draw, rate * share, z ** draw.between(0.5, 1.3))
        for share, z in zip(shares, own, strict=True)
    )
    return [{"name": f"s{n}", "arrivals": arrivals} for n, arrivals in enumerate(streams)], rate


def queue(draw: Draw) -> Table:
    servers = draw.count(1, 1000)
    places = draw.one_of(0, draw.count(2, 10 + servers // 4), math.inf)
    streams, rate = _streams(draw, servers, draw.between(0.4 if places == math.inf else 0, 2))
    if 1 < len(streams) < 6 and servers > 4 and not places and draw.sometimes(0.5):
        streams[-1]["access"] = {"type": "reservation", "limit": servers - draw.count(1, 1 + servers // 20)}
    if 1 < len(streams) < 6 and draw.sometimes(0.25):
        streams[0]["service"] = _time(draw, draw.between(0.3, 1))
    table = {"system": "queue", "servers": servers, "waiting_places": places, "service": _time(draw)}
    long_wait = min(2 / max(servers - rate, 0.1), places / servers / 2)
    return table | {"streams": streams, "measure": {"wait_tail": [long_wait] if places else []}}


def impatient_queue(draw: Draw) -> Table:
    servers, patience = draw.count(2, 1000), draw.scale(0.2, 3)
    streams, _ = _streams(draw, servers, draw.between(-1, 1.5))
    places = draw.one_of(math.inf, math.inf, draw.count(5, 10 + servers // 4))
    wait = min(patience, 1) / math.sqrt(servers)
    return {
        "system": "queue",
        "servers": servers,
        "waiting_places": places,
        "service": _time(draw),
        "patience": draw.one_of({"type": "exponential", "mean": patience}, _time(draw, patience)),
        "streams": streams,
        "measure": {"wait_tail": [0.9 * min(wait, places / servers / 2)], "service_level": [wait / 3]},
    }


def multiplexer(draw: Draw) -> Table:
    interval, size = draw.one_of((16, 64), (16, 64), (20, 80), (20, 160), (10, 40), (30, 60))
    talk, silence = draw.between(250, 500), draw.between(500, 900)
    sources, kbps = draw.count(20, 250), 8 * size / interval * talk / (talk + silence)
    places = draw.one_of(math.inf, draw.count(6, 150), draw.count(6, 150))
    dropping, data = draw.sometimes(0.25), draw.between(0.1, 0.4) * draw.sometimes(0.4)
    # The talkers' standard deviation over their mean sets how full the line can be.
    load = 1 / (1 + draw.between(0.6, 2.5) * math.sqrt(silence / talk / sources) * (1 - data))
    load *= draw.between(1.05, 1.2) if dropping else 1
    line = round(sources * kbps / (1 - data) / load)
    voice = {"name": "voice", "sources": sources, "packet_interval": interval, "mean_talk": talk}
    voice |= {"silence": {"type": "exponential", "mean": silence}}
    streams = [voice | {"packet_bytes": {"type": "deterministic", "mean": size}}]
    if data:
        mean, up = draw.scale(40, 200), draw.scale(0.002, 0.02)
        rate, swing = data * load * line / 8 / mean, draw.between(0.2, 0.6)
        bursty = {"type": "mmpp", "rates": [rate * (1 - swing), rate * (1 + 3 * swing)]}
        bursty |= {"generator": [[-up, up], [3 * up, -3 * up]]}
        arrivals = draw.one_of({"type": "poisson", "rate": rate}, bursty, bursty)
        sizes = {"type": draw.one_of("geometric", "exponential", "deterministic"), "mean": mean}
        streams.append({"name": "data", "arrivals": arrivals, "packet_bytes": sizes})
    room = min(places, 150)
    overload = [{"above": max(2, int(room * draw.between(0.15, 0.5))), "voice_bytes": size * 3 // 4}]
    return {
        "system": "multiplexer",
        "line_kbps": line,
        "waiting_places": places,
        "streams": streams,
        "overload": overload if dropping else [],
        "measure": {"wait_tail": [room * draw.between(0.1, 0.5) * 8 * size / line]},
    }


def mixed_multiplexer(draw: Draw) -> Table:
    """At the same load: two kinds of voice, a second threshold, and data in packets of up to 1,500 bytes."""
    table = multiplexer(draw)
    voice, *data = table["streams"]
    size = voice["packet_bytes"]["mean"]
    if not data or draw.sometimes(0.3):
        moved, larger = max(1, int(voice["sources"] * draw.between(0.1, 0.3))), draw.one_of(1, 2)
        packets = {"type": "deterministic", "mean": 2 * size}
        wide = {"name": "wide", "sources": max(1, moved // larger), "packet_bytes": packets}
        table["streams"].append(voice | wide | {"packet_interval": voice["packet_interval"] * 2 / larger})
        voice["sources"] -= moved
    for stream in data:
        mean, arrivals = draw.scale(200, 1500), stream["arrivals"]
        rate = arrivals.get("rate") or np.dot(arrivals["rates"], [0.75, 0.25])
        rate, on = float(rate * stream["packet_bytes"]["mean"] / mean), draw.scale(20, 200)
        stream["packet_bytes"]["mean"] = mean
        bursts = {"type": "ipp", "rate": 1.5 * rate, "mean_on": on, "mean_off": on / 2}
        stream["arrivals"] = draw.one_of({"type": "poisson", "rate": rate}, bursts)
    table["overload"] += [
        {"above": entry["above"] * 3 // 2, "voice_bytes": size // 2} for entry in table["overload"]
    ]
    return table


def _bandwidths(draw: Draw, capacity: int) -> list[int]:
    return [
        1,
        *(draw.count(2, max(2, min(30, capacity // 12))) for _ in range(draw.one_of(0, 1, 1, 2, 2, 3))),
    ]


def batch_link(draw: Draw) -> Table:
    capacity = draw.count(20, 1000)
    widths = _bandwidths(draw, capacity)
    streams: list[Table] = []
    variance = present = 0.0
    for number, (width, share) in enumerate(zip(widths, draw.shares(len(widths)), strict=True)):
        batch, mean_on = draw.count(1, 5), draw.scale(0.5, 2)
        off, mean_off = draw.between(0.3, 0.8) * draw.sometimes(0.8), draw.scale(0.5, 3)
        stream = {"name": f"s{number}", "bandwidth": width, "mean_on": mean_on}
        stream |= {"rate": share * (1 - off) / (width * batch * mean_on)}  # per unit of bandwidth ON
        stream |= {"off_probability": off, "mean_off": mean_off} if off else {}
        fixed = {"type": "fixed", "size": batch}
        streams.append(stream | {"batch": draw.one_of(fixed, {"type": "geometric", "mean": batch + 0.5})})
        if streams[-1]["batch"] is not fixed:
            streams[-1]["rate"] *= batch / (batch + 0.5)
        present += share * (1 + off * mean_off / mean_on)
        variance += share * width * batch
    fictitious = round(capacity * (1 + (present - 1) * draw.one_of(0, draw.between(0.3, 1.3))))
    spare = draw.between(0.3, 2.3)
    on = min(_erlangs(capacity, variance, spare), _erlangs(fictitious, variance, spare) / present)
    streams = [stream | {"rate": stream["rate"] * on} for stream in streams]
    return {"system": "link", "capacity": capacity, "fictitious_capacity": fictitious, "streams": streams}


def reserved_link(draw: Draw) -> Table:
    capacity = draw.count(20, 1000)
    widths = _bandwidths(draw, capacity)
    shares, peaks = draw.shares(len(widths)), [draw.one_of(1, draw.scale(1.2, 3)) for _ in widths]
    units = _erlangs(capacity, float(np.dot(shares, np.multiply(widths, peaks))), draw.between(0.2, 2.2))
    evened, streams = draw.sometimes(0.4), []
    for number, (width, share, peakedness) in enumerate(zip(widths, shares, peaks, strict=True)):
        holding, calls = draw.scale(0.4, 3), units * share / width
        arrivals = _arrivals(draw, calls / holding, peakedness, holding)
        if peakedness == 1 and draw.sometimes(0.3):
            sources = math.ceil(calls * draw.between(2, 6)) + 1
            arrivals = {
                "type": "finite_sources",
                "sources": sources,
                "rate": calls / (sources - calls) / holding,
            }
        reserved = max(widths) - width if evened else draw.count(1, 1 + capacity // 30) * draw.sometimes(0.3)
        stream = {"name": f"s{number}", "bandwidth": width, "mean_on": holding}
        streams.append(stream | {"arrivals": arrivals, "reservation": reserved})
    return {"system": "link", "capacity": capacity, "streams": streams}


def overflow(draw: Draw) -> Table:
    servers = draw.count(2, 500)
    streams, _ = _streams(draw, servers, draw.between(-1, 1.5))
    service = {"type": "exponential", "mean": 1}
    return {"system": "overflow", "servers": servers, "service": service, "streams": streams}


def network(draw: Draw) -> Table:
    """High-usage groups before a final group or two tandem links; or a full mesh with two-link alternatives."""
    streams: list[Table] = []
    links: list[Table] = []

    def offer(erlangs: float, *routes: list[str]) -> None:
        arrivals = _arrivals(draw, erlangs, draw.scale(1.2, 2.5) if draw.sometimes(0.2) else 1)
        streams.append({"name": f"s{len(streams)}", "arrivals": arrivals, "routes": list(routes)})

    if draw.sometimes(0.6):
        finals, spilt = draw.one_of(["final"], ["up", "down"]), 0.0
        for number in range(draw.count(2, 12)):
            trunks, spare = draw.count(4, 60), draw.between(-0.7, 0.5)
            links.append({"name": f"direct{number}", "capacity": trunks})
            offer(erlangs := _erlangs(trunks, 1, spare), [f"direct{number}"], finals)
            spilt += math.sqrt(erlangs) * 0.8 * math.exp(-spare)  # roughly, from the Gaussian limit
        for name in finals:
            offer(own := spilt * draw.between(0.2, 1), [name])
            trunks = math.ceil(spilt + own + draw.between(0.3, 2) * math.sqrt(own + 3 * spilt))
            links.append({"name": name, "capacity": trunks, "reservation": draw.one_of(0, 0, 1, 2, 3)})
    else:
        nodes, size, reserved = range(draw.count(3, 7)), draw.count(10, 100), draw.count(1, 4)
        spare, tries = draw.between(0.4, 1.5), draw.one_of(1, 1, 2)
        names = {(a, b): f"{min(a, b)}-{max(a, b)}" for a in nodes for b in nodes}
        for a, b in ((a, b) for a in nodes for b in nodes if a < b):
            trunks = round(size * draw.scale(0.7, 1.4))
            links.append({"name": names[a, b], "capacity": trunks, "reservation": reserved})
            vias = draw.rng.permutation([via for via in nodes if via not in (a, b)])[:tries]
            others = ([names[a, via], names[via, b]] for via in vias)
            offer(_erlangs(trunks, 1, spare + draw.between(-0.4, 0.4)), [names[a, b]], *others)
    service = _time(draw) if draw.sometimes(0.2) else {"type": "exponential", "mean": 1}
    return {"system": "network", "service": service, "links": links, "streams": streams}


# Each family's generator, and how many scenarios the study draws from it.
FAMILIES: dict[str, tuple[Callable[[Draw], Table], int]] = {
    "queue": (queue, 200),
    "impatient queue": (impatient_queue, 100),
    "multiplexer": (multiplexer, 200),
    "mixed multiplexer": (mixed_multiplexer, 50),
    "batch link": (batch_link, 100),
    "reserved link": (reserved_link, 100),
    "overflow": (overflow, 200),
    "network": (network, 200),
}


def everyday_case(family: str, seed: int, number: int) -> Table:
    return FAMILIES[family][0](Draw(family, seed, number))
