import itertools

import numpy as np
import pytest
from circuit_cases import BY_LEVEL, assert_same, calls, fixed, geometric, link, method, solved, table, value
from hypothesis import given
from hypothesis import strategies as st

from busyhour.analytic.link import markov_chain
from busyhour.analytic.link.classes import grid_of
from busyhour.analytic.link.states import count_states
from busyhour.analytic.solving import best_method, choose_methods
from busyhour.model.phases import stationary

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


def test_equals_a_chain_written_out_state_by_state():
    scenario = link(
        4,
        calls(1, 0.7, geometric(2), off=3, pause=0.6),
        calls(2, 0.2, table(0.4, 0.6), off=0.5, pause=0.3),
        total=6,
    )

    def fits(state):
        on = state[0] + 2 * state[1]
        return min(state) >= 0 and on <= 4 and on + state[2] + 2 * state[3] <= 6

    states = [state for state in itertools.product(range(7), repeat=4) if fits(state)]
    number, step = {state: i for i, state in enumerate(states)}, np.eye(4, dtype=int)
    sizes = [{n: 0.5**n for n in range(1, 60)}, {1: 0.4, 2: 0.6}]
    generator = np.zeros((len(states),) * 2)
    for state, (k, stream) in itertools.product(states, enumerate(scenario.streams)):
        moves = [
            (
                max(n for n in range(min(size, 4) + 1) if fits(state + n * step[k])) * step[k],
                stream.rate * probability,
            )
            for size, probability in sizes[k].items()
        ]
        moves += [
            (-step[k], state[k] * (1 - stream.off_probability)),
            (step[k + 2] - step[k], state[k] * stream.off_probability),
            (step[k] - step[k + 2], state[k + 2] / stream.mean_off),
        ]
        for change, rate in moves:
            if fits(state + change):
                generator[number[state], number[tuple(state + change)]] += rate
    shares, counts = stationary(generator), np.array(states).T
    solution = solved(scenario, "markov_chain")
    assert solution.details["states"] == count_states(grid_of(scenario), 1000) == len(states)
    for k, (name, offered) in enumerate([("a", 0.7 * 2 / 0.4), ("b", 0.2 * 1.6 / 0.7)]):
        blocked = counts[0] + 2 * counts[1] + k + 1 > 4
        expected = {
            "time_congestion": shares @ [not fits(state + step[k]) for state in states],
            "call_congestion": 1 - shares @ counts[k] / offered,
            "burst_blocking": shares @ (counts[k + 2] * blocked) / (shares @ counts[k + 2]),
            "mean_calls_off": shares @ counts[k + 2],
        }
        for metric, truth in expected.items():
            assert value(solution, metric, name) == pytest.approx(truth, rel=1e-12), metric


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
    monkeypatch.setattr(markov_chain, "_WIDEST_CUT", 0)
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
    assert solution.notes and not solution.values["call_congestion", "b", None].reliable
    for key, row in solution.values.items():
        assert abs(row.value - truth.values[key].value) <= row.error


def test_a_link_too_large_for_the_chain_gets_the_approximation():
    scenario = link(2000, calls(1, 100, fixed(4), off=1, pause=0.5))
    assert "2,003,001 states" in method(scenario, "markov_chain").reason_unsupported(scenario)
    assert best_method(scenario).name == "moment_closure"
    assert not best_method(scenario).is_exact(scenario)
    huge = link(10**9, calls(1, 1), calls(2, 1))
    assert "more than its limit" in method(huge, "markov_chain").reason_unsupported(huge)
