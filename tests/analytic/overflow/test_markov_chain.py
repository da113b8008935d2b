import numpy as np
import pytest
from circuit_cases import assert_same, method, poisson, renewal, solved, trunks, two_moment, value
from hypothesis import given
from hypothesis import strategies as st

from busyhour.analytic.solving import best_method
from busyhour.model.phases import stationary

MMPP = {"type": "mmpp", "rates": [0.3, 2], "generator": [[-0.5, 0.5], [2, -2]]}
rates = st.floats(0.05, 50)
phase_type_streams = st.one_of(
    st.builds(poisson, rates),
    st.builds(two_moment, rates, st.floats(1, 20)),
    st.builds(renewal, st.just("erlang"), stages=st.sampled_from([2, 5, 15]), mean=rates),
    st.builds(renewal, st.just("coxian"), mean=rates, cv=st.floats(0.8, 5)),
    st.builds(
        renewal, st.just("hyperexponential"), probabilities=st.just([0.8, 0.2]), rates=st.tuples(rates, rates)
    ),
    st.just(renewal("phase_type", initial=[0.4, 0.6], generator=[[-9, 4], [1, -3]])),
)


@pytest.mark.slow
@given(st.integers(1, 30), phase_type_streams, st.floats(0.2, 5))
def test_the_two_routes_agree_on_phase_type_input(servers, arrivals, holding_time):
    measure = {"factorial_moments": [1, 2, 5], "partial_moments": [1, 3], "occupancy": True}
    scenario = trunks(servers, arrivals, holding_time=holding_time, **measure)
    assert_same(solved(scenario, "markov_chain"), solved(scenario, "brandt_moments"), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("servers", "load", "order"), [(20, 18, 50), (3000, 3000, 4), (400, 2, 3)])
def test_the_two_routes_agree_at_high_orders_and_on_large_groups(servers, load, order):
    scenario = trunks(servers, two_moment(load, 3), factorial_moments=[order])
    assert_same(solved(scenario, "markov_chain"), solved(scenario, "brandt_moments"), 1e-6)


@pytest.mark.parametrize("traffic", ["overflow", "freed"])
def test_several_streams_against_a_chain_that_holds_the_virtual_group(traffic):
    scenario = trunks(2, MMPP, poisson(0.4), factorial_moments=[3], partial_moments=[2])
    assert best_method(scenario).name == "markov_chain"
    shape = (3, 2, 26)  # busy trunks, phase, virtual calls
    generator = np.zeros(shape * 2)
    for busy, phase, virtual in np.ndindex(shape):
        row = generator[busy, phase, virtual]
        marked = (busy == 2) == (traffic == "overflow")
        row[min(busy + 1, 2), phase, min(virtual + marked, 25)] += MMPP["rates"][phase] + 0.4
        row[busy, 1 - phase, virtual] += MMPP["generator"][phase][1 - phase]
        row[busy - 1, phase, virtual] += busy
        row[busy, phase, virtual - 1] += virtual
    shares = stationary(generator.reshape(156, 156)).reshape(shape).sum(axis=1)
    n, solution = np.arange(26), solved(scenario, "markov_chain")
    mean, pairs = (shares @ n).sum(), shares @ (n * (n - 1))
    assert value(solution, f"{traffic}_peakedness") == pytest.approx(1 - mean + pairs.sum() / mean, rel=1e-11)
    triples = (shares @ (n * (n - 1) * (n - 2))).sum()
    assert value(solution, f"{traffic}_factorial_moment", None, 3) == pytest.approx(triples, rel=1e-11)
    found = [value(solution, f"{traffic}_partial_moment_2", None, busy) for busy in range(3)]
    assert found == pytest.approx(pairs, rel=1e-11)


def test_a_stream_s_parcel_against_a_chain_that_holds_it():
    scenario = trunks(2, MMPP, poisson(0.4))
    shape = (3, 2, 26)  # busy trunks, phase, the first stream's calls in overflow
    generator = np.zeros(shape * 2)
    for busy, phase, parcel in np.ndindex(shape):
        row = generator[busy, phase, parcel]
        row[min(busy + 1, 2), phase, min(parcel + (busy == 2), 25)] += MMPP["rates"][phase]
        row[min(busy + 1, 2), phase, parcel] += 0.4
        row[busy, 1 - phase, parcel] += MMPP["generator"][phase][1 - phase]
        row[busy - 1, phase, parcel] += busy
        row[busy, phase, parcel - 1] += parcel
    shares = stationary(generator.reshape(156, 156)).reshape(shape).sum(axis=(0, 1))
    mean, square = shares @ np.arange(26), shares @ np.arange(26) ** 2
    solution, name = solved(scenario, "markov_chain"), scenario.stream_names[0]
    found = [
        value(solution, metric, name)
        for metric in ("call_congestion", "overflow_mean", "overflow_peakedness")
    ]
    assert found == pytest.approx([mean / scenario.stream_rates()[0], mean, square / mean - mean], rel=1e-11)


def test_the_two_routes_agree_on_poisson_parcels():
    scenario = trunks(12, poisson(1), poisson(3), poisson(7), holding_time=1.3)
    assert_same(solved(scenario, "markov_chain"), solved(scenario, "brandt_moments"), 1e-9)


def test_streams_that_are_not_phase_type_are_fitted_and_marked():
    scenario = trunks(8, renewal("gamma", mean=0.3, cv=0.6), MMPP)
    chosen = method(scenario, "phase_type_fit")
    assert not chosen.is_exact(scenario) and best_method(scenario).name == "moment_closure"
    solution = solved(scenario, chosen.name)
    assert "first three moments" in solution.notes[0]
    assert solution.values == solved(chosen.surrogate(scenario), "markov_chain").values


def test_the_fit_is_close_where_the_exact_answer_is_known():
    scenario = trunks(8, renewal("uniform", low=0, high=0.3))
    exact, fitted = solved(scenario, "brandt_moments"), solved(scenario, "phase_type_fit")
    for key, row in exact.values.items():
        assert fitted.values[key].value == pytest.approx(row.value, rel=0.01), key


@pytest.mark.parametrize("servers", [3, 8, 20])
@pytest.mark.slow
def test_the_closure_follows_the_chain_for_each_stream(servers):
    bursts = [{"type": "ipp", "rate": 2 + n, "mean_on": 0.3 * n, "mean_off": n} for n in range(1, 6)]
    scenario = trunks(servers, *bursts, poisson(1), factorial_moments=[3])
    exact, closed = solved(scenario, "markov_chain"), solved(scenario, "moment_closure")
    assert closed.details["arrival_order"] < 2**5
    for key, row in exact.values.items():
        assert closed.values[key].value == pytest.approx(row.value, rel=0.03), key


def test_refusals_give_their_reasons():
    for scenario, name, phrase in [
        (trunks(5, MMPP), "brandt_moments", 'type = "mmpp"'),
        (trunks(5, poisson(1), two_moment(4, 2)), "brandt_moments", "one renewal stream"),
        (trunks(10**9, poisson(1)), "brandt_moments", "20,000,000 trunks"),
        (trunks(5, two_moment(4, 0.8)), "markov_chain", "not phase-type"),
        (trunks(500, renewal("erlang", stages=1000, mean=1)), "markov_chain", "1,000 by 1,000 phases"),
        (trunks(5, MMPP), "phase_type_fit", "nothing to fit"),
    ]:
        assert phrase in method(scenario, name).reason_unsupported(scenario)
