import math

import numpy as np
import pytest
from circuit_cases import (
    BY_LEVEL,
    assert_same,
    calls,
    fixed,
    geometric,
    link,
    method,
    renewal,
    solved,
    sources,
    table,
    value,
)
from hypothesis import given
from hypothesis import strategies as st
from link_oracle import LinkOracle
from scipy import stats

from busyhour.analytic.link import chain_size, states
from busyhour.analytic.solving import best_method, choose_methods
from busyhour.model.metrics import Key

LONG_SILENCES = link(30, calls(1, 0.75, fixed(4), off=20, pause=0.1))
rates = st.floats(1e-3, 30)
exact_classes = st.one_of(
    st.builds(calls, st.integers(1, 5), rates, on=rates, off=rates, pause=st.floats(0.01, 0.99)),
    st.builds(
        calls, st.integers(1, 5), rates, st.sampled_from([fixed(3), geometric(2.5), table(0.3, 0, 0.7, 0)])
    ),
)


@pytest.mark.slow
@given(st.integers(5, 10), st.integers(0, 4), st.lists(exact_classes, min_size=1, max_size=2))
def test_equals_the_product_form_wherever_that_is_marked_exact(capacity, extra, classes):
    scenario = link(capacity, *classes, total=capacity + extra, **BY_LEVEL)
    assert best_method(scenario).name == "product_form"
    published = solved(scenario, "product_form")
    assert not published.notes
    assert_same(solved(scenario, "markov_chain"), published, 1e-6)


PAUSES = {"off": 3, "pause": 0.6}
MMPP = {"type": "mmpp", "rates": [0.2, 1.4], "generator": [[-0.5, 0.5], [1.5, -1.5]]}
MAP = {"type": "map", "d0": [[-1.5, 0.2], [0, -0.3]], "d1": [[0.8, 0.5], [0.2, 0.1]]}
BATCHES = calls(1, 0.7, geometric(2), **PAUSES), calls(2, 0.2, table(0.4, 0.6), off=0.5, pause=0.3)
SMALL = {
    "batches": link(4, *BATCHES, total=6, **BY_LEVEL),
    "together": link(4, *BATCHES, total=5, moves="together", **BY_LEVEL),
    "reservation": link(
        9, calls(2, 1, reservation=4), calls(3, 0.4, geometric(2), reservation=1), **BY_LEVEL
    ),
    "reserved bursts": link(
        4, calls(1, 1, fixed(2), reservation=2, **PAUSES), calls(2, 1), total=6, **BY_LEVEL
    ),
    "phases": link(
        4, calls(1, MAP, geometric(2), reservation=1), calls(2, MMPP, **PAUSES), total=6, **BY_LEVEL
    ),
    "phases together": link(3, calls(1, MAP, fixed(2), **PAUSES), total=5, moves="together", **BY_LEVEL),
    "sources": link(
        7, calls(1, sources(2, 0.5), reservation=2), calls(4, sources(2, 1), **PAUSES), total=12, **BY_LEVEL
    ),
}


@pytest.mark.parametrize("name", SMALL)
def test_equals_a_chain_written_out_state_by_state(name):
    oracle, solution = LinkOracle(SMALL[name]), solved(SMALL[name], "markov_chain")
    truth, rows = oracle.rows(), {key[:3]: row.value for key, row in solution.values.items()}
    assert solution.details["states"] == len(oracle.states)
    assert rows == pytest.approx({key: truth[key] for key in rows}, rel=1e-10)
    assert {key for key, share in truth.items() if share and key != ("off_occupancy", None, 0)} <= rows.keys()


@pytest.mark.parametrize("name", SMALL)
def test_the_states_are_counted_before_they_are_listed(name, monkeypatch):
    assert states.count_states(SMALL[name], 1000) == len(states.States(SMALL[name]))
    monkeypatch.setattr(states, "_MOST_TALLIED", 0)
    assert states.count_states(SMALL[name], 1000) == len(states.States(SMALL[name]))


def test_a_renewal_class_alone_has_the_loss_of_takacs():
    scenario = link(6, calls(1, renewal("erlang", stages=3, mean=0.25)))
    transforms = (1 + np.arange(1, 7) * 0.25 / 3) ** -3
    terms = np.cumprod([1, *((1 - transforms) / transforms)]) * [math.comb(6, j) for j in range(7)]
    assert value(solved(scenario, "markov_chain"), "call_congestion", "a") == pytest.approx(1 / terms.sum())
    smooth = link(6, calls(1, renewal("deterministic", mean=0.25)))
    assert "phase-type" in method(smooth, "markov_chain").reason_unsupported(smooth)


@pytest.mark.parametrize(
    "scenario",
    [
        link(5, *BATCHES, moves="together", **BY_LEVEL),
        link(4, calls(1, 1, fixed(3), **PAUSES), BATCHES[1], total=7, moves="together", **BY_LEVEL),
        link(5, calls(2, 1, fixed(9), **PAUSES), calls(1, 1, geometric(2)), moves="together", **BY_LEVEL),
        link(9, calls(1, sources(3, 2)), calls(2, 1, geometric(2)), calls(3, sources(7, 0.2)), **BY_LEVEL),
        link(6, calls(2, sources(1, 2)), calls(1, 1, **PAUSES), total=9, **BY_LEVEL),
        link(6, calls(2, sources(4, 2), **PAUSES), calls(1, 1, **PAUSES), calls(1, 0.3, fixed(2))),
        link(20, calls(1, sources(8, 2)), calls(3, sources(4, 1)), **BY_LEVEL),
    ],
)
def test_the_product_form_is_the_default_for_batches_that_move_together_and_for_finite_sources(scenario):
    assert best_method(scenario).name == "product_form" and best_method(scenario).is_exact(scenario)
    assert_same(solved(scenario, "markov_chain"), solved(scenario, "product_form"))
    assert_same(solved(scenario, "product_form", digits=30), solved(scenario, "product_form"))


def test_the_product_form_counts_batches_off_that_could_never_have_been_on():
    scenario = link(3, calls(1, 0.3, fixed(4), **PAUSES), total=6, moves="together")
    exact, published = (solved(scenario, name) for name in ("markov_chain", "product_form"))
    assert best_method(scenario).name == "markov_chain" and "larger than the real link" in published.notes[0]
    assert abs(value(published, "mean_calls_off", "a") / value(exact, "mean_calls_off", "a") - 1) > 0.01


def test_a_large_engset_link_is_the_engset_formula():
    count, trunks, rate = 10_000, 2000, 0.245
    solution = solved(link(trunks, calls(1, sources(count, rate))), "product_form")
    for metric, others in (("time_congestion", count), ("call_congestion", count - 1)):
        busy = stats.binom(others, rate / (1 + rate))
        assert value(solution, metric, "a") == pytest.approx(busy.pmf(trunks) / busy.cdf(trunks), rel=1e-9)


def test_the_product_form_misses_when_batches_pause():
    assert [entry.name for entry in choose_methods(LONG_SILENCES, [], add_published=True)] == [
        "markov_chain",
        "product_form",
    ]
    exact, published = (solved(LONG_SILENCES, name) for name in ("markov_chain", "product_form"))
    ratio = value(published, "time_congestion", "a") / value(exact, "time_congestion", "a")
    assert ratio == pytest.approx(7.2, abs=0.05)
    assert "not exact" in published.notes[0]


@pytest.mark.slow
def test_tiny_probabilities_keep_their_digits():
    scenario = link(120, calls(1, 0.1, off=2, pause=0.5), total=150, **BY_LEVEL)
    solution = solved(scenario, "markov_chain")
    assert 0 < value(solution, "call_congestion", "a") < 1e-250
    assert_same(solution, solved(scenario, "product_form"))


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1e-3, 0.1, 50])
def test_iterating_equals_factorising(monkeypatch, rate):
    classes = (
        calls(1, rate, fixed(4), off=5, pause=0.99),
        calls(3, rate / 100, geometric(2), on=50, off=20, pause=0.5),
    )
    scenario = link(12, *classes, total=16, **BY_LEVEL)
    direct = solved(scenario, "markov_chain")
    monkeypatch.setattr(chain_size, "_WIDEST_CUT", 0)
    iterated = solved(scenario, "markov_chain")
    assert "iterations" in iterated.details and "iterations" not in direct.details
    assert_same(iterated, direct, 1e-6)


@pytest.mark.slow
def test_a_class_far_slower_than_the_other_is_solved_by_iteration():
    scenario = link(24, calls(1, 6, off=1, pause=0.5), calls(2, 1e-7, on=1e7, off=1e7, pause=0.5), total=28)
    solution = solved(scenario, "markov_chain")
    assert "iterations" in solution.details
    assert_same(solution, solved(scenario, "product_form"), 1e-4)


@pytest.mark.parametrize("slow", [1e17, 1e100])
def test_rates_too_far_apart_give_wide_errors_and_a_note(slow):
    scenario = link(8, calls(1, 2, off=1, pause=0.5), calls(2, 1 / slow, on=slow, off=slow, pause=0.5))
    solution, truth = solved(scenario, "markov_chain"), solved(scenario, "product_form")
    assert solution.notes and not solution.values[Key("call_congestion", "b", None)].reliable
    for key, row in solution.values.items():
        assert abs(row.value - truth.values[key].value) <= row.error


def test_a_link_too_large_for_the_chain_gets_the_approximation():
    scenario = link(2000, calls(1, 100, fixed(4), off=1, pause=0.5))
    assert "2,003,001 states" in method(scenario, "markov_chain").reason_unsupported(scenario)
    assert best_method(scenario).name == "moment_closure"
    assert not best_method(scenario).is_exact(scenario)
    huge = link(10**9, calls(1, 1), calls(2, 1))
    assert "more than its limit" in method(huge, "markov_chain").reason_unsupported(huge)
