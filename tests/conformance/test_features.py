"""Every feature through every method, engine and rare-event estimator: each refuses, or matches the SimPy model.

The features are found from the classes, and the rest from their tables. A new field is tried with a few plain values;
if none of them fits, or none changes the system, give it an entry in `SETTINGS`.
"""

import functools
import math
import typing
from collections.abc import Sequence

import numpy as np
import pytest
from rare_runs import use_only

import busyhour as b
from busyhour.analytic.solving import methods_of
from busyhour.model.description import Description
from busyhour.model.distributions import Distribution
from busyhour.model.features import OPEN_ENDED_ACCESS, SILENT_STREAMS, UNLIMITED_SERVERS, features
from busyhour.model.io.scenario_file import from_table
from busyhour.model.systems import Scenario
from busyhour.simulation.rare.estimator import make_plans
from busyhour.simulation.replication import check_engines, reason_unsupported
from busyhour.simulation.systems import spec_of
from busyhour.validation.results.rows import is_rare

CONFIDENCE = 1 - 1e-6  # for each of some thousands of comparisons
ARRIVALS, RARE_ARRIVALS = 128_000, 26_000
EXPONENTIAL, ERLANG = b.Exponential(mean=1), b.Erlang(stages=2, mean=1)
BYTES, TAIL = b.Deterministic(mean=100), b.Measure(wait_tail=[2])


def stream(rate, name="first"):
    return b.Stream(name=name, arrivals=b.Poisson(rate=rate))


def data(name):
    return b.DataStream(name=name, arrivals=b.Poisson(rate=0.3), packet_bytes=BYTES)


def voice(sources):
    silence = b.Exponential(mean=60)
    return b.VoiceStream(
        sources=sources, packet_interval=16, mean_talk=40, silence=silence, packet_bytes=BYTES
    )


SMOOTH = b.Stream(name="smooth", arrivals=b.Renewal(interarrival=b.Gamma(mean=6, cv=0.8)))
CLOCK = b.Stream(name="first", arrivals=b.Renewal(interarrival=b.Deterministic(mean=1)))
FEW = b.Stream(name="first", arrivals=b.FiniteSources(sources=4, rate=0.1))
CALLS = b.LinkStream(name="first", bandwidth=1, rate=2, mean_on=1)
# Between them, these meet the conditions of every method and estimator. A feature is set on the first stream.
BASES = [
    b.Queue(servers=2, service=EXPONENTIAL, streams=[stream(0.3), stream(0.9, "second")]),
    b.Queue(servers=1, waiting_places=3, service=ERLANG, streams=[stream(0.3), stream(0.3, "second")]),
    b.Queue(servers=1, waiting_places=math.inf, service=ERLANG, streams=[stream(0.3)], measure=TAIL),
    b.Queue(servers=1, waiting_places=3, service=ERLANG, streams=[stream(0.3), SMOOTH]),
    b.Queue(servers=1, waiting_places=3, service=b.Deterministic(mean=1), streams=[stream(0.3), SMOOTH]),
    b.Queue(servers=2, waiting_places=math.inf, service=EXPONENTIAL, streams=[stream(0.3)]),
    b.Queue(servers=2, waiting_places=math.inf, service=b.Deterministic(mean=1), streams=[stream(0.3)]),
    b.Queue(servers=2, waiting_places=2, service=EXPONENTIAL, streams=[SMOOTH]),
    b.Queue(servers=2, service=ERLANG, streams=[FEW, stream(0.9, "second")]),
    b.Queue(servers=2, service=b.Deterministic(mean=2.5), streams=[CLOCK]),
    b.Queue(servers=math.inf, waiting_places=2, service=ERLANG, streams=[stream(0.3)]),
    b.Overflow(servers=2, service=EXPONENTIAL, streams=[stream(0.3)]),
    b.Overflow(servers=2, service=EXPONENTIAL, streams=[stream(0.3), SMOOTH]),
    b.Link(
        capacity=6,
        streams=[CALLS, b.LinkStream(bandwidth=2, rate=0.5, mean_on=2, mean_off=1, off_probability=0.5)],
    ),
    b.Link(capacity=6, streams=[CALLS, b.LinkStream(bandwidth=2, rate=0.5, mean_on=2)]),
    b.Multiplexer(line_kbps=800, streams=[data("first")], measure=TAIL),
    b.Multiplexer(line_kbps=800, streams=[data("first"), voice(8)], measure=TAIL),
    b.Multiplexer(line_kbps=4000, streams=[data("first"), voice(100)], measure=b.Measure(wait_tail=[1.6])),
    b.Network(
        service=EXPONENTIAL,
        links=[b.NetworkLink(name=name, capacity=2) for name in "ABC"],
        streams=[
            b.NetworkStream(name="first", arrivals=b.Poisson(rate=1.5), routes=[["A"], ["B", "C"]]),
            b.NetworkStream(name="second", arrivals=b.Poisson(rate=0.6), routes=[["B"]]),
        ],
    ),
]

TRIED = (2, 0.5, True, {"type": "exponential", "mean": 0.5})
FIRST = "streams.1."
PAUSES = {FIRST + "mean_off": 2, FIRST + "off_probability": 0.5}
ARRIVAL_PROCESSES = {
    "poisson": {"rate": 0.5},
    "ipp": {"rate": 1.5, "mean_on": 1, "mean_off": 2},
    "mmpp": {"rates": [0.2, 1.4], "generator": [[-0.5, 0.5], [1.5, -1.5]]},
    "map": {"d0": [[-1.5, 0.2], [0, -0.3]], "d1": [[0.8, 0.5], [0.2, 0.1]]},
    "renewal": {"interarrival": {"type": "erlang", "stages": 3, "mean": 2}},
    "two_moment": {"mean": 0.5, "peakedness": 1.3},
    "finite_sources": {"sources": 3, "rate": 0.3},
    "trace": {"file": "trace.txt", "kind": "gaps", "column": 1, "phases": 1},
}
REPLAYED = {FIRST + "arrivals": {"type": "trace", **ARRIVAL_PROCESSES["trace"]}}
# Each feature's settings. The first that a base accepts is used.
SETTINGS = {
    **{
        f"streams.arrivals={tag}": [
            {FIRST + "arrivals": {"type": tag, **keys}} | rate for rate in ({}, {FIRST + "rate": None})
        ]
        for tag, keys in ARRIVAL_PROCESSES.items()
    },
    "streams.access": [{FIRST + "access": [1, 0.5]}, {FIRST + "access": [1, 0.7, 0.4, 0.2]}],
    "streams.access=reservation": [{FIRST + "access": {"type": "reservation", "limit": 1}}],
    "streams.access=geometric": [{FIRST + "access": {"type": "geometric", "c": 0.6}}],
    "streams.access=open_ended": [{FIRST + "access": [1, 0.8, 0.3]}],
    "streams.arrivals.rate=0": [
        {FIRST + "arrivals.rate": 0, "streams.2.name": "second"},
        {FIRST + "rate": 0},
    ],  # one must be left
    "servers=inf": [{"servers": "inf"}],
    "streams.service": [{FIRST + "service": {"type": "exponential", "mean": 0.5}}],
    "streams.service=trace": [REPLAYED | {FIRST + "service": {"type": "trace", "column": 2, "scale": 0.6}}],
    "streams.packet_bytes=trace": [
        REPLAYED | {FIRST + "packet_bytes": {"type": "trace", "column": 2, "scale": 70}}
    ],
    "overload": [
        {"overload": [{"above": 1, "service": {"type": "deterministic", "mean": 0.3}}]},
        {"overload": [{"above": 1, "voice_bytes": 50}]},
    ],
    "links.reservation": [{"links.B.reservation": 1}],
    "fictitious_capacity": [{"fictitious_capacity": 10}],
    "batch_moves": [{"batch_moves": "together", FIRST + "batch": {"type": "fixed", "size": 3}} | PAUSES],
    "streams.mean_off": [PAUSES],
    "streams.off_probability": [PAUSES],
    "streams.batch=fixed": [{FIRST + "batch": {"type": "fixed", "size": 2}}],
    "streams.batch=geometric": [{FIRST + "batch": {"type": "geometric", "mean": 1.5}}],
    "streams.batch=table": [{FIRST + "batch": {"type": "table", "probabilities": [0.6, 0, 0.4]}}],
}


def members(annotation):
    """The classes and the lists that an annotation allows, at any depth."""
    if typing.get_origin(annotation) is typing.Annotated:
        yield from members(typing.get_args(annotation)[0])
        return
    yield typing.get_origin(annotation) or annotation
    for argument in typing.get_args(annotation):
        yield from members(argument)


def possible_features(kind, path=""):
    kind.model_rebuild()
    for name, field in kind.model_fields.items():
        if name in kind.not_features | kind.essential or name in ("system", "type") or kind.hides_its_fields:
            continue
        allowed = set(members(field.annotation))
        parts = [each for each in allowed if isinstance(each, type) and issubclass(each, Description)]
        tags = [
            part.model_fields["type"].default
            for part in parts
            if "type" in part.model_fields.keys() - part.not_features
        ]
        typed = bool(tags) and not (
            Sequence in allowed and field.is_required()
        )  # not just the type of a list's entry
        yield from (f"{path}{name}={tag}" for tag in tags if typed)
        if not field.is_required() and (not tags or allowed & {Sequence, Distribution}):
            yield path + name
        for part in parts:
            yield from possible_features(part, f"{path}{name}.")


CASES = [
    (system, feature)
    for system in typing.get_args(Scenario)
    for feature in sorted(set(possible_features(system)))
] + [(b.Queue, feature) for feature in sorted(OPEN_ENDED_ACCESS | SILENT_STREAMS | UNLIMITED_SERVERS)]
CASES += [(system, feature) for system in (b.Link, b.Network) for feature in SILENT_STREAMS]


def with_feature(base, feature):
    """The base with that feature, or None where the system itself refuses every setting."""
    key = feature.replace("streams.", FIRST)
    for setting in SETTINGS.get(feature, [{key: value} for value in TRIED]):
        try:
            changed = from_table(base.to_dict(), setting)
        except b.InputError:
            continue
        if feature in features(changed) and changed != base:
            return changed
    return None


def by_key(rows):
    return {(row["metric"], row["stream"], row["at"]): row for row in rows}


def simulate(scenario, **options):
    """For speed this uses the compiled engine, where that handles the scenario."""
    engine = "simpy" if reason_unsupported(scenario, "compiled") else "compiled"
    rows = b.simulate(scenario, engine=engine, confidence=CONFIDENCE, jobs=1, **options).rows
    assert not any("conflict" in (row["note"] or "") for row in rows)  # which falls back to plain estimates
    return by_key(rows)


@functools.cache
def simulated(scenario):
    """The SimPy model's intervals, since the compiled engine must first match it event for event."""
    if not reason_unsupported(scenario, "compiled"):
        assert check_engines(scenario, np.random.SeedSequence(1), 500) >= 500
    return simulate(scenario, seed=1, arrivals=ARRIVALS, rare="off")


def apart(one, other):
    return one["ci_low"] > (other["ci_high"] or math.inf) or other["ci_low"] > (one["ci_high"] or math.inf)


def check_method(name, base, scenario):
    """Did it run? An approximation cannot be held to the simulation, but it must respond to the feature."""
    try:
        solved = by_key(b.solve(scenario, method=name).rows)
    except b.InputError as error:
        assert name in error.cause
        return False
    for key, row in solved.items():
        if row["exact"] and row["reliable"]:
            assert not apart({"ci_low": row["value"], "ci_high": row["value"]}, simulated(scenario)[key]), (
                name,
                row,
            )
    method = next(method for method in methods_of(base) if method.name == name)
    if not method.reason_unsupported(base):
        before = by_key(b.solve(base, method=name).rows)
        assert any(row["value"] != solved[key]["value"] for key, row in before.items() if key in solved), name
    return True


def check_estimator(estimator, scenario):
    """Did it estimate any row? Where it refuses them all, a run would show nothing."""
    plans, _ = make_plans(scenario, list(scenario.keys_wanted()), [estimator], 1)
    assert not plans or features(scenario).keys() <= estimator.handles
    if not plans:
        return False
    with pytest.MonkeyPatch.context() as patch:
        use_only(estimator, type(scenario), patch)
        rows = simulate(scenario, seed=2, arrivals=RARE_ARRIVALS, rare="on")
    own = {key: row for key, row in rows.items() if is_rare(row)}
    assert not any(apart(row, simulated(scenario)[key]) for key, row in own.items()), estimator.name
    return bool(own)


@pytest.fixture(scope="module", autouse=True)
def _beside_a_trace(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("conformance"))
        np.savetxt("trace.txt", np.random.default_rng(1).exponential(1.6, (2, 20_000)).T)
        yield


@pytest.mark.slow
@pytest.mark.parametrize(("system", "feature"), CASES, ids=lambda case: getattr(case, "__name__", case))
def test_a_feature_is_refused_or_matches_the_simpy_model(system, feature):
    bases = [base for base in BASES if type(base) is system]
    pairs = [(base, scenario) for base in bases if (scenario := with_feature(base, feature))]
    pairs = [pair for pair in pairs if pair[1].arrival_rate]  # or there is nothing to simulate
    assert bases, "a new system needs an entry in BASES"
    assert pairs or feature in SETTINGS, "no plain value fits this field, so it needs an entry in SETTINGS"
    methods = [method.name for method in methods_of(bases[0])]
    estimators = spec_of(bases[0]).rare_estimators
    for number, (base, scenario) in enumerate(pairs):
        if reason := reason_unsupported(scenario, "simpy"):
            with pytest.raises(b.InputError, match=feature.rpartition(".")[2].partition("=")[0]):
                b.simulate(scenario)
            assert all(method.reason_unsupported(scenario) for method in methods_of(scenario)), reason
            continue
        if number == 0:  # or code that ignored the feature would pass
            before, after = simulated(base), simulated(scenario)
            assert any(apart(row, after[key]) for key, row in before.items() if key in after), "no effect"
        # Each is checked on the first base that it takes.
        methods = [name for name in methods if not check_method(name, base, scenario)]
        estimators = [each for each in estimators if not check_estimator(each, scenario)]


@pytest.mark.slow
@pytest.mark.parametrize("system", typing.get_args(Scenario))
def test_the_bases_reach_every_method_and_estimator(system):
    bases = [base for base in BASES if type(base) is system]
    for method in methods_of(bases[0]):
        assert not all(method.reason_unsupported(base) for base in bases), method.name
    for estimator in spec_of(bases[0]).rare_estimators:
        assert any(check_estimator(estimator, base) for base in reversed(bases)), estimator.name
