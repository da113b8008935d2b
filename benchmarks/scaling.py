"""How the simulator's cost grows with size, length and cores, and how long the command takes to start."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
from timing import Line, best_of, duration, in_fresh_process, ratio, speed

import busyhour


def _network() -> busyhour.Network:
    """100 links of 50 trunks, and 1,000 streams that each try one link and then a route of two."""
    rng, streams = np.random.default_rng(1), []
    for number in range(1000):
        first, *others = map(str, rng.choice(100, 3, replace=False))
        calls = busyhour.Poisson(rate=rng.uniform(1, 7))
        streams.append(busyhour.NetworkStream(name=str(number), arrivals=calls, routes=[[first], others]))
    links = [busyhour.NetworkLink(name=str(number), capacity=50, reservation=2) for number in range(100)]
    return busyhour.Network(service=busyhour.Exponential(mean=1), links=links, streams=streams)


def _rate(source: str | busyhour.Network, changes: dict[str, float], arrivals: int, jobs: int = 1) -> float:
    """Arrivals a second, with those of the warm-up. `source` is a network, or the name of an example."""
    scenario = f"example:{source}" if isinstance(source, str) else source
    options = {"seed": 1, "arrivals": arrivals, "engine": "compiled", "rare": "off", "jobs": jobs}
    seconds, result = best_of(
        lambda: busyhour.simulate(scenario, set=changes or None, **options).to_dict(), 2
    )
    return (arrivals + result["warm_up"] * result["replications"]) / seconds


def measure() -> Iterator[Line]:
    for name, example, changes in (
        ("servers", "erlang-b", lambda n: {"servers": n, "streams.calls.arrivals.rate": 0.8 * n}),
        ("voice sources", "voice-multiplexer", lambda n: {"streams.voice.sources": n, "line_kbps": 14 * n}),
    ):
        few, many = (_rate(example, changes(count), 40_000_000) for count in (10, 10_000))
        yield f"10,000 {name}", speed(many), f"10 {name}: {speed(few)}", ratio(many / few)
    small, large = (_rate(source, {}, 30_000_000) for source in ("final-group", _network()))
    yield (
        "100 links, 1,000 streams",
        speed(large),
        f"5 links, 5 streams: {speed(small)}",
        ratio(large / small),
    )
    for arrivals in (40_000_000, 100_000_000):
        one, two = (_rate("bursty-trunks", {}, arrivals, jobs) for jobs in (1, 2))
        yield (
            f"`--jobs 2`, {arrivals:.0e} arrivals",
            speed(two),
            f"`--jobs 1`: {speed(one)}",
            ratio(two / one),
        )
    script = "import busyhour; busyhour.simulate('example:erlang-b', seed=1, arrivals={}, jobs=1)"
    short, long = (in_fresh_process(script.format(arrivals))[1] for arrivals in (10**7, 10**9))
    yield "memory at 1e9 arrivals", f"{long:.0f} MiB", f"at 1e7: {short:.0f} MiB", ratio(long / short)


def start_up() -> Iterator[Line]:
    for words in ("--help", "solve example:bursty-trunks", "validate example:bursty-trunks"):
        command = [sys.executable, "-m", "busyhour", *words.split()]
        seconds, _ = best_of(partial(subprocess.check_output, command), 5)
        yield f"`busyhour {words}`", duration(seconds), "", ""
