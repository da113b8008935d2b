"""Where patience, finite sources, streams of rate 0 and the planners' rows meet."""

import math

import pytest
from queue_cases import EXPONENTIAL, poisson, queue

import busyhour as b


def said(result):
    return " ".join(note for method in result.to_dict()["methods"] for note in method["notes"])


@pytest.mark.parametrize("places", [2, math.inf])
def test_the_closure_counts_no_wait_for_callers_who_leave_at_once(places):
    patience = {"type": "discrete", "values": [0, 1], "probabilities": [0.4, 0.6]}
    scenario = queue(2, places, EXPONENTIAL, poisson(2), patience=patience)
    exact, closure = (b.solve(scenario, method=name) for name in ("birth_death", "moment_closure"))
    assert closure.value("wait_probability") == pytest.approx(exact.value("wait_probability"), rel=0.01)


def test_the_closure_trusts_a_quantile_of_zero():
    scenario = queue(5, math.inf, EXPONENTIAL, poisson(1), measure={"wait_quantile": [0.5]})
    (row,) = (r for r in b.solve(scenario, method="moment_closure").rows if r["metric"] == "wait_quantile")
    assert (row["value"], row["reliable"]) == (0, True)


def test_the_closure_says_that_it_guesses_whose_sources_are_busy():
    few = {"type": "finite_sources", "sources": 2, "rate": 0.3}
    others = poisson(0.5), {"type": "reservation", "limit": 1}
    assert "whose calls are present" in said(b.solve(queue(2, 1, EXPONENTIAL, few, others)))


def test_a_silent_stream_does_not_make_the_others_rows_look_missing():
    scenario = queue(3, math.inf, EXPONENTIAL, poisson(2), poisson(0), measure={"service_level": [1]})
    result = b.solve(scenario)
    assert result.value("service_level", at=1) == pytest.approx(1 - 4 / 9 / math.e)
    assert "Nothing arrives" in said(result)
    assert "Rows of" not in said(result)


def test_a_silent_stream_s_long_services_delay_nobody():
    calls = b.Stream(name="calls", arrivals=b.Poisson(rate=0.5))
    silent = b.Stream(name="silent", arrivals=b.Poisson(rate=0), service=b.Pareto(mean=1, shape=1.5))
    scenario = b.Queue(servers=1, waiting_places=math.inf, service=EXPONENTIAL, streams=[calls, silent])
    result = b.solve(scenario)
    assert [result.value("mean_wait"), result.value("wait_std")] == pytest.approx([1, math.sqrt(3)])  # M/M/1
    assert not scenario.notes()
    awake = scenario.replace(streams=[calls, silent.replace(arrivals=b.Poisson(rate=1e-9))])
    assert "mean_wait" not in {key.metric for key in awake.keys_wanted()}


def test_an_empty_queue_is_named_only_for_methods_that_take_such_a_queue():
    scenario = queue(3, math.inf, EXPONENTIAL, poisson(0))
    assert b.solve(scenario).rows[0]["method"] == "birth_death"
    names = {row["method"] for row in b.solve(scenario, method="all").rows}
    assert not names & {"engset", "crommelin", "kingman"}


def test_a_refusal_lists_only_the_methods_that_come_nearest():
    overload = [{"above": 2, "service": EXPONENTIAL}]
    with pytest.raises(b.InputError, match=r"`overload`.* does not handle `patience`") as refusal:
        b.solve(queue(1, 5, EXPONENTIAL, poisson(1), patience=EXPONENTIAL, overload=overload))
    assert "crommelin" not in str(refusal.value)
