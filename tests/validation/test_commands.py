import dataclasses
import json
import math
import statistics

import pytest
from scenarios import EVERY_FEATURE, markovian, row_of

import busyhour as b
from busyhour.analytic import solving
from busyhour.analytic.method import Value


def verdicts(result, method=None):
    return {row["verdict"] for row in result.rows if method in (None, row["method"])}


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERY_FEATURE)
def test_solvers_and_simulators_agree(name):
    result = b.validate(EVERY_FEATURE[name], seed=1, arrivals=150_000 if name == "link" else 1_000_000)
    exact = [row for row in result.rows if row["exact"]]
    assert {row["verdict"] for row in exact} <= {"agree", "inconclusive"}
    assert sum(row["verdict"] == "agree" for row in exact) > 0.6 * len(exact)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.slow
@pytest.mark.default_engines
def test_the_main_job_agrees_at_its_defaults():
    result = b.validate("example:bursty-trunks", seed=1)
    loss = row_of(result, "call_congestion")
    assert verdicts(result) == {"agree"}
    assert loss["value"] == pytest.approx(0.601891, abs=1e-6)
    assert (loss["ci_high"] - loss["ci_low"]) / 2 <= 0.02 * loss["estimate"]
    data = result.to_dict()
    assert (
        b.validate("example:bursty-trunks", seed=data["seed"], arrivals=data["arrivals"]).rows == result.rows
    )


@pytest.mark.slow
def test_a_solver_with_a_planted_error_of_three_percent_is_refuted(monkeypatch):
    honest = solving.run_method

    def planted(*arguments):
        solution = honest(*arguments)
        values = {
            key: Value(value.value * (1.03 if key.metric == "call_congestion" else 1), value.error)
            for key, value in solution.values.items()
        }
        return dataclasses.replace(solution, values=values)

    monkeypatch.setattr(solving, "run_method", planted)
    result = b.validate("example:bursty-trunks", seed=2, engine="compiled")
    assert [row["metric"] for row in result.rows if row["verdict"] == "disagree"] == ["call_congestion"]


@pytest.mark.slow
def test_engine_and_jobs_change_no_number():
    def rows(**options):
        return b.simulate(EVERY_FEATURE["access"], seed=3, arrivals=6401, **options).rows

    assert rows(engine="simpy", jobs=1) == rows(engine="compiled", jobs=2) == rows(engine="compiled", jobs=1)
    assert rows() != b.simulate(EVERY_FEATURE["access"], seed=4, arrivals=6401).rows


@pytest.mark.slow
@pytest.mark.default_engines
def test_auto_checks_the_compiled_engine_on_long_runs_only():
    short, long = (b.simulate(markovian(4, 5, 0), seed=1, arrivals=n).to_dict() for n in (5000, 600_000))
    assert (short["engine"], short["events_checked"]) == ("simpy", 0)
    assert long["engine"] == "compiled"
    assert long["events_checked"] > 10_000


@pytest.mark.slow
def test_no_losses_give_an_upper_bound_and_no_verdict():
    loss = row_of(b.validate(markovian(2, 30, 0), seed=1, arrivals=20_000), "call_congestion")
    assert (loss["verdict"], loss["estimate"], loss["ci_low"]) == ("inconclusive", 0, 0)
    assert loss["value"] < 3 / 20_000 < loss["ci_high"] < 0.01
    assert "none were seen" in loss["note"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "generator", "reason"),
    [
        ([2, 25], [[-1e-12, 1e-12], [1e-9, -1e-9]], "phase 2 of calls|slow phases"),
        ([2, 5000], [[-1e-6, 1e-6], [0.2, -0.2]], "phase 2 of calls is so rare"),
    ],
)
def test_a_phase_that_the_run_never_enters_makes_it_inconclusive(rates, generator, reason):
    queue = markovian(1, 3, 5).replace(streams=[b.Stream(arrivals=b.MMPP(rates=rates, generator=generator))])
    result = b.validate(queue, seed=1, arrivals=200_000, engine="compiled")
    assert verdicts(result) == {"inconclusive"}
    assert result.to_frame()["note"].str.contains(reason).all()
    assert row_of(result, "call_congestion")["arrivals_needed"] > 1e8


@pytest.mark.slow
def test_a_run_that_is_short_beside_the_queue_s_relaxation_time_is_inconclusive():
    result = b.validate(markovian(0.99), seed=1, arrivals=60_000, engine="compiled")
    assert verdicts(result) == {"inconclusive"}
    assert "short beside" in row_of(result, "mean_busy")["note"]


@pytest.mark.slow
def test_a_buffer_that_is_still_filling_gives_no_verdict():
    assert verdicts(b.validate(markovian(1.5, 1, 20_000), seed=1, arrivals=320_000, rare="off")) == {
        "inconclusive"
    }
    assert verdicts(b.validate(markovian(1.5, 1, 2000), seed=1, arrivals=2_000_000)) <= {
        "agree",
        "inconclusive",
    }


@pytest.mark.slow
def test_a_clock_too_coarse_for_the_services_gives_no_verdict():
    result = b.validate(markovian(1e-13, 1, 0), seed=1, arrivals=32_000)
    assert verdicts(result) == {"inconclusive"}
    assert "clock" in row_of(result, "mean_busy")["note"]


def test_phases_that_switch_without_end_are_refused_at_once():
    flicker = b.Stream(arrivals=b.IPP(rate=1, mean_on=1e-9, mean_off=1e-9))
    with pytest.raises(b.InputError, match=r"each arrival brings about 2e\+09 events"):
        b.simulate(markovian(0.5).replace(streams=[flicker]))


@pytest.mark.slow
def test_warm_up_grows_with_the_system_s_relaxation_time():
    def typical(load):
        options = {"arrivals": 1_000_000, "engine": "compiled", "control_variates": "off"}
        runs = (b.simulate(markovian(load), seed=seed, **options) for seed in range(3))
        return statistics.median(run.to_dict()["warm_up"] for run in runs)

    assert typical(0.95) > 1000 > 100 > typical(0.3) > 0


@pytest.mark.slow
def test_an_approximation_is_off_beside_the_exact_method():
    result = b.validate("example:on-off-link", seed=1, arrivals=300_000)
    assert row_of(result, "time_congestion", "narrow", method="product_form")["verdict"] == "off"
    assert row_of(result, "time_congestion", "narrow", method="markov_chain")["verdict"] == "agree"
    assert row_of(result, "mean_calls_off", "narrow", method="product_form")["verdict"] == "agree"


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        b.load("example:voice-multiplexer", set={"streams.voice.sources": 100, "measure.wait_tail": [2]}),
        b.load("example:voice-and-data"),
        b.load("example:measured-calls"),
        markovian(2, 3, 2).replace(service=b.Lognormal(mean=1, cv=1.5)),
    ],
    ids=["voice", "voice and data", "trace", "lognormal"],
)
def test_a_surrogate_makes_the_solver_exact(scenario):
    assert not any(row["exact"] for row in b.solve(scenario).rows)
    result = b.validate(scenario, seed=1, arrivals=3_000_000, surrogate=True, rare="off")
    assert all(row["exact"] for row in result.rows if row["method"])
    assert "agree" in verdicts(result)
    assert not verdicts(result) & {"disagree", "off"}


@pytest.mark.slow
def test_a_trace_is_replayed_once():
    scenario = b.load("example:measured-calls")
    data = b.simulate(scenario, seed=1, arrivals=10**7).to_dict()
    assert data["arrivals"] == scenario.streams[0].arrivals.record().size
    assert "replayed once" in " ".join(data["notes"])


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ({"value": 0.602}, "agree"),
        ({"value": 0.601}, "disagree"),
        ({"value": "0.6020"}, "disagree"),
        ({"value": 0.61, "tolerance": 0.02}, "agree"),
    ],
)
def test_a_claim_is_judged_against_the_exact_solution(claim, verdict):
    scenario = b.load("example:bursty-trunks", set={"claims": [{"metric": "call_congestion", **claim}]})
    assert (
        row_of(b.validate(scenario, seed=1, arrivals=100), "call_congestion", method="claim")["verdict"]
        == verdict
    )


@pytest.mark.slow
def test_a_claim_is_judged_against_the_simulation_where_nothing_is_exact():
    claims = [b.Claim(metric="mean_busy", value=value) for value in (2.0, 2.3)]
    queue = markovian(2, 3).replace(service=b.Uniform(low=0, high=2), claims=claims)
    rows = [
        row
        for row in b.validate(queue, seed=1, arrivals=100_000, engine="compiled").rows
        if row["method"] == "claim"
    ]
    assert [row["verdict"] for row in rows] == ["agree", "disagree"]


@pytest.mark.slow
def test_quantiles_and_tails_of_m_m_1():
    measure = b.Measure(wait_tail=[3], wait_quantile=[0.3, 0.99])
    result = b.simulate(markovian(0.5, measure=measure), seed=1, arrivals=10**6, confidence=0.9999)
    for metric, at, exact in (
        ("wait_tail", 3, 0.5 * math.exp(-1.5)),
        ("wait_quantile", 0.99, 2 * math.log(50)),
    ):
        row = row_of(result, metric, at=at)
        assert 0.9 * exact < row["ci_low"] <= exact <= row["ci_high"] < 1.1 * exact
    assert row_of(result, "wait_quantile", at=0.3)["ci_high"] == 0


@pytest.mark.slow
def test_an_interrupt_gives_the_results_so_far():
    def interrupt(done, activity):
        if done >= 0.5:
            raise KeyboardInterrupt

    data = b.simulate(markovian(0.5), seed=1, arrivals=32_000, progress=interrupt).to_dict()
    assert (data["interrupted"], data["replications"], data["arrivals"]) == (True, 16, 16_000)


@pytest.mark.slow
def test_running_out_of_time_is_said():
    data = b.simulate(markovian(0.9), seed=1, precision=1e-4, max_seconds=1e-3).to_dict()
    assert "Time was up" in data["notes"][0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"arrivals": 10**4, "precision": 0.1}, "cannot go with precision"),
        ({"sede": 1}, "did you mean 'seed'"),
        ({"engine": "fast"}, "engine: must be 'auto'"),
        ({"seed": -1}, "seed: must be a whole number"),
        ({"method": "markov_chian"}, "no method 'markov_chian'"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        b.validate(markovian(0.5), **options)
