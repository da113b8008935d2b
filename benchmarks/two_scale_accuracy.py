"""How near `two_scale` and `heffes_lucantoni` come to a simulation of the real sources.

    python benchmarks/two_scale_accuracy.py [--arrivals N] [--only TEXT ...]

Prints a Markdown table of each method's value over the simulated one, for all streams together. Tails are
compared at the waits that `two_scale` expects 1 packet in 100 and 1 in 1,000 to exceed.
"""

import argparse
import math
from typing import Any

import busyhour
from busyhour import DataStream, Deterministic, Exponential, Multiplexer, VoiceStream

TAILS = (1e-2, 1e-3)


def voice(sources: int, size: int = 64, interval: int = 16, talk: int = 352, **others: Any) -> VoiceStream:
    others = {"silence": Exponential(mean=650), "packet_bytes": Deterministic(mean=size), **others}
    return VoiceStream(sources=sources, packet_interval=interval, mean_talk=talk, **others)


def data(rate: float, sizes: Any) -> DataStream:
    return DataStream(arrivals=busyhour.Poisson(rate=rate), packet_bytes=sizes)


SHORT, LONG = busyhour.Geometric(mean=50), Deterministic(mean=1500)
SLOW = {"talk": 1000, "silence": Exponential(mean=1350)}
CASES: dict[str, tuple[int, list[VoiceStream | DataStream]]] = {
    "80 sources": (1536, [voice(80)]),
    "120 sources": (1536, [voice(120)]),
    "130 sources": (1536, [voice(130)]),
    "19 sources": (384, [voice(19)]),
    "830 sources": (10_000, [voice(830)]),
    "12 sources, 160 B every 20 ms": (384, [voice(12, 160, 20)]),
    "75 sources, 120 B every 30 ms, talk 227 ms": (768, [voice(75, 120, 30, 227)]),
    "28 sources, 80 B every 20 ms, talk 1 s, silence 1.35 s": (512, [voice(28, 80, 20, **SLOW)]),
    "118 sources, constant silences": (1536, [voice(118, silence=Deterministic(mean=650))]),
    "118 sources, Erlang-4 silences": (1536, [voice(118, silence=busyhour.Erlang(stages=4, mean=650))]),
    "122 sources, Coxian silences of cv 2": (1536, [voice(122, silence=busyhour.Coxian(mean=650, cv=2))]),
    "80 sources, 0.5 data/ms of 50 B": (1536, [voice(80), data(0.5, SHORT)]),
    "80 sources, 1.1 data/ms of 50 B": (1536, [voice(80), data(1.1, SHORT)]),
    "30 sources, 1.9 data/ms of 50 B": (1536, [voice(30), data(1.9, SHORT)]),
    "60 sources, 0.025 data/ms of 1,500 B": (1536, [voice(60), data(0.025, LONG)]),
    "15 sources, 0.003 data/ms of 1,500 B": (384, [voice(15), data(0.003, LONG)]),
    "60 sources, and 48 with talk 1 s, silence 1.35 s": (1536, [voice(60), voice(48, name="slow", **SLOW)]),
    "50 sources, and 30 of 160 B every 20 ms": (1536, [voice(50), voice(30, 160, 20, name="wide")]),
    "70 sources, and 6 of 192 B every 10 ms": (1536, [voice(70), voice(6, 192, 10, name="wide")]),
}


def totals(result: busyhour.Result) -> list[dict[str, Any]]:
    """The rows of the mean, the deviation and the tails."""
    wanted = ("mean_wait", "wait_std", "wait_tail")
    return [row for row in result.to_dict()["rows"] if row["metric"] in wanted and row["stream"] is None]


def compare(scenario: Multiplexer, arrivals: int) -> list[str]:
    asked = scenario.replace(measure={"wait_quantile": [1 - tail for tail in TAILS]})
    rows = busyhour.solve(asked, method="two_scale").to_dict()["rows"]
    points = [row["value"] for row in rows if row["metric"] == "wait_quantile" and row["stream"] is None]
    scenario = scenario.replace(measure={"wait_tail": points})
    simulated = totals(busyhour.simulate(scenario, seed=1, arrivals=arrivals, jobs=1, rare="off"))
    ours = totals(busyhour.solve(scenario, method="two_scale"))
    cells = [f"{scenario.saturated_load():.2f}", f"{simulated[0]['estimate']:.3g}"]
    for row, truth in zip(ours, simulated, strict=True):
        spread = (truth["ci_high"] - truth["ci_low"]) / 2 / truth["estimate"]
        cells.append(f"{row['value'] / truth['estimate']:.2f} ± {math.ceil(100 * spread)}%")
    try:
        theirs = totals(busyhour.solve(scenario, method="heffes_lucantoni"))
    except busyhour.InputError:
        return [*cells, "no fit", "no fit"]
    return [*cells, *(f"{theirs[n]['value'] / simulated[n]['estimate']:.2g}" for n in (0, -1))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arrivals", type=int, default=100_000_000, help="packets simulated in each case")
    parser.add_argument("--only", nargs="+", default=[""], help="only cases whose name holds one of these")
    arguments = parser.parse_args()
    heads = ["traffic", "kb/s", "load", "simulated mean, ms", "mean", "deviation"]
    heads += [*(f"tail at {tail:g}" for tail in TAILS), "fit: mean", f"fit: tail at {TAILS[-1]:g}"]
    print("|", " | ".join(heads), "|\n|" + "---|" * len(heads))
    for name, (kbps, streams) in CASES.items():
        if any(text in name for text in arguments.only):
            cells = compare(Multiplexer(line_kbps=kbps, streams=streams), arguments.arrivals)
            print("|", " | ".join([name, f"{kbps:,}", *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
