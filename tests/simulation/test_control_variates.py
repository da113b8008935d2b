"""Control variates have a mean of 0, narrow the intervals, and hide no fault in the simulator."""

import numpy as np
import pytest
from scenarios import BURSTS, EVERY_FEATURE, markovian, row_of
from scipy.special import ndtri
from scipy.stats import binom

import busyhour as b
from busyhour.simulation.controls.axes import axes_from
from busyhour.simulation.controls.recorder import Recorder, Surveyor
from busyhour.simulation.controls.regression import regressed
from busyhour.simulation.inputs import sources
from busyhour.simulation.output_analysis import run_length, running
from busyhour.simulation.queue import recursion
from busyhour.simulation.queue.martingales import QueuePaths
from busyhour.simulation.replication import Replication
from busyhour.simulation.tally import Tallies, Tally
from busyhour.validation.studies.calibration_cases import cases

pytestmark = pytest.mark.slow

CASES = {case.name: case.scenario for case in cases()}
VOICE = {"streams.voice.sources": 5, "line_kbps": 96, "streams.voice.mean_talk": 48}
SILENCE = "streams.voice.silence"
IN_BATCHES = b.Renewal(interarrival=b.Discrete(values=[0, 1, 2], probabilities=[0.4, 0.4, 0.2]))
SCENARIOS = {
    **EVERY_FEATURE,
    **{name: CASES[name] for name in ("abandonment, bursts", "abandonment, overload", "Engset", "network")},
    **{name: CASES[name] for name in ("slotted delay", "link, reservation and bursts")},
    "together": CASES["link, defaults"].replace(batch_moves="together"),
    "Erlang network": CASES["network"].replace(service=b.Erlang(stages=2, mean=1)),
    "patience, Erlang": CASES["abandonment, bursts"].replace(service=b.Erlang(stages=2, mean=1)),
    "patience, services that end together": markovian(4.5, 5, patience=b.Exponential(mean=1)).replace(
        service=b.Discrete(values=[0, 1, 3], probabilities=[0.3, 0.55, 0.15])
    ),
    "patience, slots": markovian(1, 3, patience=b.Exponential(mean=5)).replace(
        service=b.Geometric(mean=5),
        streams=[b.Stream(arrivals=b.Renewal(interarrival=b.Geometric(mean=1.5)))],
    ),
    "ties": markovian(1, 2, 3).replace(
        service=b.Discrete(values=[0, 1, 3], probabilities=[0.2, 0.5, 0.3]),
        streams=[b.Stream(arrivals=IN_BATCHES)],
    ),
    "voice with ties": b.load("example:voice-multiplexer", set=VOICE | {f"{SILENCE}.mean": 40}),
    "other silences": b.load(
        "example:voice-multiplexer", set=VOICE | {SILENCE: {"type": "erlang", "stages": 2, "mean": 40}}
    ),
    "voice and data": b.load("example:voice-and-data"),
}


def scores(scenario, batches=100):
    """Of each control, in standard errors. A martingale's batches are uncorrelated, however short."""
    survey = Replication(scenario, np.random.SeedSequence(0), "compiled", observer=Surveyor(scenario))
    recorder = Recorder(scenario, axes_from(survey.advance(2000), 40, 0))
    run = Replication(scenario, np.random.SeedSequence(1), "compiled", observer=recorder)
    run.advance(100)
    controls = Tallies([run.advance(1500) for _ in range(batches)]).histogram("controls of ramps")[1]
    common = controls[:, np.square(controls).sum(axis=0) > 100]
    return common.sum(axis=0) / np.sqrt(np.square(common).sum(axis=0))


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_control_has_a_mean_of_zero(name):
    found = scores(SCENARIOS[name])
    assert len(found) >= 3
    assert abs(found).max() < -ndtri(1e-4 / len(found))


def test_that_check_finds_a_rate_that_is_out(monkeypatch):
    stretch_services(monkeypatch, 1.02)
    assert abs(scores(markovian(2.4, 3))).max() > 5


def test_no_replication_has_a_say_in_its_own_coefficients():
    """Otherwise the estimate would be biased. So a change in its sums must pass through whole."""
    rng = np.random.default_rng(1)

    def first_replication(sums):
        batches = [Tally() for _ in sums]
        for tally, level in zip(batches, sums, strict=True):
            tally.add("level", [level])
        return regressed(Tallies(batches), 8, controls[:, :3], controls[:, 3:]).whole("level")[0]

    controls = 100 * rng.standard_normal((32, 4))
    sums = 5 + controls[:, 0]
    assert first_replication(sums) == pytest.approx(4 * 5, abs=0.1)
    assert first_replication(sums + 7 * (np.arange(32) == 2)) == pytest.approx(first_replication(sums) + 7)


def test_a_control_that_few_replications_met_is_left_out():
    """Each that comes near an edge which none crosses gives it the same sign, and a fit to that would go unseen."""
    controls = np.zeros((32, 1))
    controls[:16:4] = -100
    batches = [Tally() for _ in controls]
    for tally, control in zip(batches, controls, strict=True):
        tally.add("level", 5 - control)
    sums = regressed(Tallies(batches), 8, controls, np.zeros((32, 0))).whole("level")
    assert list(sums) == [120] * 4 + [20] * 4


def rows_of(scenario, **options):
    return b.validate(scenario, **{"seed": 1, "arrivals": 400_000, "engine": "compiled"} | options).rows


@pytest.mark.parametrize(
    "name", ["loss, defaults", "delay, defaults", "link, defaults", "overflow, defaults"]
)
def test_the_loss_is_held_by_half_the_plain_interval(name):
    rows = [row for row in rows_of(CASES[name], confidence=1 - 1e-5) if row["exact"]]
    for row in rows:
        assert row["estimator"] == "control_variates"
        assert row["ci_low"] < row["value"] < row["ci_high"]
    loss = next(row for row in rows if row["metric"] == "call_congestion")
    assert loss["ci_high"] - loss["ci_low"] < (loss["plain_high"] - loss["plain_low"]) / 2


def test_few_waits_do_not_refute_their_true_deviation():
    """About 300 calls wait. The replications of a run that met no long queue agree closely on too little."""
    queue, options = markovian(6.42, 15), {"arrivals": 100_000, "engine": "compiled", "confidence": 0.999}
    truth = b.solve(queue).value("wait_std")
    rows = [row_of(b.simulate(queue, seed=seed, **options), "wait_std") for seed in range(30)]
    assert any(row["estimator"] == "control_variates" for row in rows)
    assert sum(row["ci_high"] < truth for row in rows) <= binom.ppf(0.99, 30, 0.001)


def test_the_deviation_of_waits_allows_for_longer_queues_than_a_run_has_seen():
    """With ramps alone, one interval in seven lies wholly below the truth, and one in 25 far below."""
    queue, options = markovian(0.8), {"arrivals": 100_000, "engine": "compiled"}
    rows = [row_of(b.simulate(queue, seed=seed, **options), "wait_std") for seed in range(40)]
    assert sum(row["estimator"] == "control_variates" for row in rows) > 30
    assert sum(row["ci_high"] < 24**0.5 for row in rows) <= binom.ppf(0.99, 40, 0.025)


def test_they_can_be_turned_off():
    result = b.simulate(
        "example:erlang-b", seed=1, arrivals=100_000, engine="compiled", control_variates="off"
    )
    assert result.to_dict()["options"]["control_variates"] == "off"
    for row in result.rows:
        assert row["estimator"] == "plain"
        assert (row["estimate"], row["ci_low"]) == (row["plain_estimate"], row["plain_low"])


def test_a_feature_that_the_martingales_do_not_know_leaves_the_estimates_plain(monkeypatch):
    monkeypatch.setattr(QueuePaths, "handles", QueuePaths.handles - {"waiting_places"})
    assert {row["estimator"] for row in rows_of(markovian(2, 3, 2), arrivals=50_000)} == {"plain"}


def test_a_system_with_no_martingale_does_not_name_them():
    sources = [b.Stream(arrivals=b.FiniteSources(sources=5, rate=0.5))]
    group = b.Queue(servers=2, service=b.Deterministic(mean=1), streams=sources)
    assert {row["estimator"] for row in rows_of(group, arrivals=50_000)} == {"plain"}


def test_a_rare_kind_of_long_service_leaves_the_mean_wait_plain():
    """It makes 1% of the mean wait, and most runs of this length have none."""
    service = b.Hyperexponential(probabilities=[1 - 1e-6, 1e-6], rates=[1, 0.01])
    rows = rows_of(markovian(0.5).replace(service=service), arrivals=100_000)
    estimators = {row["metric"]: row["estimator"] for row in rows}
    assert (estimators["mean_wait"], estimators["mean_busy"]) == ("plain", "control_variates")


def test_levels_that_the_survey_missed_cannot_fill_the_memory(monkeypatch):
    monkeypatch.setattr(running, "_UNFORESEEN", 1e-4)
    assert {row["estimator"] for row in rows_of(markovian(2, 3, 2), arrivals=50_000)} == {"plain"}


def test_the_phases_of_a_nearly_silent_stream_are_not_kept():
    """A million of them pass before its first arrival."""
    queue, seldom = markovian(2, 3, 0), b.IPP(rate=1e-6, mean_on=1, mean_off=1)
    queue = queue.replace(streams=[*queue.streams, b.Stream(name="seldom", arrivals=seldom)])
    assert not Surveyor(queue).traffic._ahead


def test_a_lack_of_time_never_replaces_a_run_with_a_shorter_one(monkeypatch):
    """The first run is precise, and there is time for only half of it again."""
    lengths, replicate = [], run_length._Sequential._replicate

    def slowly(self, arrivals, deadline):
        lengths.append(arrivals)
        return replicate(self, arrivals, deadline)[0], 1000.0

    monkeypatch.setattr(run_length._Sequential, "_replicate", slowly)
    monkeypatch.setattr(run_length._Sequential, "_spare", lambda self, replications: 1e7)
    result = b.simulate(markovian(7, 10, 0), seed=1, engine="compiled", max_seconds=600)
    assert len(lengths) == 1
    assert not result.to_dict()["notes"]


def test_the_engine_and_the_cores_change_no_digit():
    queue = markovian(2, 3, 2).replace(streams=[b.Stream(arrivals=BURSTS)])
    simpy, compiled = (
        rows_of(queue, arrivals=32_000, engine=e, jobs=n) for e, n in (("simpy", 1), ("compiled", 2))
    )
    assert simpy == compiled
    assert simpy[0]["estimator"] == "control_variates"


def stretch_services(monkeypatch, factor=1.02):
    sample = b.Exponential.sample
    monkeypatch.setattr(b.Exponential, "sample", lambda self, rng, size: factor * sample(self, rng, size))


def hurry_the_phases(monkeypatch):
    modulated = sources._modulated
    faster = b.MMPP(rates=[2, 6], generator=[[-0.55, 0.55], [2, -2]])
    monkeypatch.setattr(sources, "_modulated", lambda _, *rest: modulated(faster, *rest))


def plant_in_the_engine(name, change):
    def plant(monkeypatch):
        start = recursion.Recursion.__init__

        def faulty(self, system):
            start(self, system)
            setattr(self, name, getattr(self, name) + change)

        monkeypatch.setattr(recursion.Recursion, "__init__", faulty)

    return plant


FAULTS = {
    "services last 2% longer": stretch_services,
    "bursts come 10% too often": hurry_the_phases,
    "a server stands idle": plant_in_the_engine("servers", -1),
    "one call too many gets in": plant_in_the_engine("limits", 1),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_the_simulator_is_not_regressed_away(fault, monkeypatch):
    """The first three change a rate, so the controls would put them right. The last leaves the controls as they are."""
    FAULTS[fault](monkeypatch)
    rows = rows_of(CASES["delay, defaults"].replace(service=b.Exponential(mean=1)))
    verdicts = {row["verdict"] for row in rows}
    assert "disagree" in verdicts
    if "too many" not in fault:
        assert "agree" not in verdicts
        assert all(
            row["estimator"] == "plain" and "conflict with the plain run" in row["note"] for row in rows
        )
