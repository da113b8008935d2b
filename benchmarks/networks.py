"""The fixed points on 100 links with 1,000 streams, and the networks on which the pair approximation is weak."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from timing import Line, best_of, duration, ratio, require_match

import busyhour as b

_EXPONENTIAL, _CONSTANT = b.Exponential(mean=1), b.Deterministic(mean=1)


def _network(links: dict[Any, int], *streams: tuple[Any, ...], reservation: int = 0) -> b.Network:
    """A stream is its arrivals or its erlangs, and then its routes."""
    return b.Network(
        service=_EXPONENTIAL,
        links=[b.NetworkLink(name=str(j), capacity=c, reservation=reservation) for j, c in links.items()],
        streams=[
            b.NetworkStream(
                name=f"s{n}",
                arrivals=b.Poisson(rate=calls) if isinstance(calls, int | float) else calls,
                routes=[list(map(str, route)) for route in routes],
            )
            for n, (calls, *routes) in enumerate(streams)
        ],
    )


def compare() -> Iterator[Line]:
    """Streams of 1 to 5 erlangs, whose first routes have 1 to 3 links. Times are of the CPU."""
    from line_solver.api.lossn import lossn_erlangfp

    rng = np.random.default_rng(1)
    erlangs, uses, streams = rng.uniform(1, 5, 1000), np.zeros((100, 1000)), []
    for s, length in enumerate(rng.integers(1, 4, 1000)):
        links = rng.permutation(100)
        uses[links[:length], s] = 1
        streams.append((erlangs[s], links[:length], links[-2:]))
    trunks = (uses @ erlangs + np.sqrt(uses @ erlangs)).astype(int)
    fixed = _network(dict(enumerate(trunks.tolist())), *(stream[:2] for stream in streams))
    alternate = _network(dict(enumerate(trunks.tolist())), *streams, reservation=2)
    timed = partial(best_of, clock=time.process_time)

    ours, result = timed(partial(b.solve, fixed, method="erlang_fixed_point"))
    theirs, answer = timed(partial(lossn_erlangfp, erlangs, uses, trunks), 1)
    for row, loss in zip(result.rows[1:1001], answer[1], strict=True):
        require_match("LINE's fixed point", loss, row["value"], 1e-6)
    against = f"LINE `lossn_erlangfp`: {duration(theirs)}"
    yield "100 links, fixed routes, `erlang_fixed_point`", duration(ours), against, ratio(theirs / ours)
    for method in ("erlang_fixed_point", "pair_approximation"):
        seconds, _ = timed(partial(b.solve, alternate, method=method), 1)
        yield f"100 links, alternate routes, `{method}`", duration(seconds), "", ""


def weak_cases() -> Iterator[Line]:
    """The stream that is furthest from the exact chain, or else from a simulation."""
    slow, sharp = b.IPP(rate=12, mean_on=5, mean_off=10), b.IPP(rate=100, mean_on=0.05, mean_off=0.5)
    bursts = b.MMPP(rates=[14, 50], generator=[[-1, 1], [4, -4]])
    peaked = b.TwoMoment(mean=70, peakedness=6)
    groups = _network({"A": 10, "B": 25, "C": 45, "F": 30}, (10, *"AF"), (25, *"BF"), (45, *"CF"), (6, "F"))
    bursty = _network({"A": 22, "B": 20, "F": 28}, (bursts, *"AF"), (20, *"BF"), (6, "F"))
    cases = {
        "three slow on-off streams": _network({"A": 40}, *[(slow, "A")] * 3, (6, "A")),
        "one stream of peakedness 6": _network({"A": 100, "F": 33}, (peaked, *"AF"), (15, "F")),
        "short, sharp bursts": _network({"A": 10, "F": 20}, (sharp, *"AF"), (5, "F")),
        "three equal links in series": _network(dict.fromkeys("ABC", 100), (85, "ABC")),
        "constant holding times": groups.replace(service=_CONSTANT),
        "constant holding times and bursts": bursty.replace(service=_CONSTANT),
    }
    for name, network in cases.items():
        if network.service == _CONSTANT:
            truth = b.simulate(network, seed=1, arrivals=3_000_000, jobs=1)
        else:
            truth = b.solve(network, method="markov_chain")
        found = b.solve(network, method="pair_approximation")
        losses = [[r.value("call_congestion", s) for r in (found, truth)] for s in network.stream_names]
        ours, true = max(losses, key=lambda pair: abs(np.log(pair[0] / pair[1])))
        yield name, f"{ours:.3g}", f"{true:.3g}", f"{ours / true:.2f}"
