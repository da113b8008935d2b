"""`Result.value`."""

import math

import pytest
from scenarios import markovian, row_of

import busyhour as b


def test_a_value_is_found_by_its_key():
    result = b.solve(markovian(0.5, measure=b.Measure(wait_tail=[0.3, 2])))
    assert result.value("mean_wait") == pytest.approx(1)
    assert result.value("wait_tail", at=0.1 + 0.2) == pytest.approx(0.5 * math.exp(-0.15))
    assert result.value("wait_tail", None, 2) == pytest.approx(0.5 * math.exp(-1))


def test_streams_go_by_name_and_a_lone_one_needs_none():
    result = b.solve("example:trunk-reservation")
    for stream in (None, "first", "overflow"):
        assert result.value("call_congestion", stream) == row_of(result, "call_congestion", stream)["value"]
    queue = b.solve(markovian(1, 1, 0))
    link = b.solve(b.Link(capacity=1, streams=[b.LinkStream(bandwidth=1, rate=1, mean_on=1)]))
    losses = [
        result.value("call_congestion", stream) for result in (queue, link) for stream in (None, "calls")
    ]
    assert losses == pytest.approx([0.5] * 4)


def test_an_exact_method_comes_before_an_approximate_one():
    calls = b.LinkStream(
        bandwidth=1, rate=0.1, mean_on=1, mean_off=5, off_probability=0.3, batch=b.FixedBatch(size=2)
    )
    result = b.solve(b.Link(capacity=4, streams=[calls]), method=["product_form", "markov_chain"])
    rough, exact = (result.value("time_congestion", method=name) for name in ("product_form", "markov_chain"))
    assert result.value("time_congestion") == exact != rough


def test_a_claim_s_number_is_given_only_when_asked_for():
    queue = markovian(1, 1, 0, claims=[b.Claim(metric="call_congestion", value=0.4)])
    result = b.validate(queue, seed=1, arrivals=2000)
    assert result.value("call_congestion") == pytest.approx(0.5)
    assert result.value("call_congestion", method="claim") == 0.4


@pytest.mark.slow
def test_the_estimate_stands_in_where_no_method_gives_the_row():
    simulated = b.simulate(markovian(1, 1, 0), seed=1, arrivals=10_000)
    assert simulated.value("mean_busy") == row_of(simulated, "mean_busy")["estimate"]
    with pytest.raises(b.InputError, match="only simulated"):
        simulated.value("mean_busy", method="birth_death")
    queue = markovian(0.8, overload=[b.Overload(above=3, service=b.Deterministic(mean=0.5))])
    compared = b.validate(queue, seed=1, arrivals=5000)
    row = row_of(compared, "wait_std")
    assert (row["method"], compared.value("wait_std")) == (None, row["estimate"])


def test_a_number_in_doubt_comes_with_a_warning():
    with pytest.warns(RuntimeWarning, match="call_congestion by .* fewer than three") as caught:
        assert b.solve(markovian(1, 400, 0)).value("call_congestion") == 0
    assert caught[0].filename == __file__
    with pytest.warns(RuntimeWarning, match="by the simulation is not reliable"):
        assert (
            b.simulate(markovian(2, 30, 0), seed=1, arrivals=5000, rare="off").value("call_congestion") == 0
        )


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (["call_congesion"], "metric: this result has no 'call_congesion'; did you mean 'call_congestion'"),
        (["wait_quantile", None, 0.9], "asks for it with `measure.wait_quantile`"),
        (["call_congestion", "frist"], "stream: there is no stream 'frist'; did you mean 'first'"),
        (["mean_busy", "first"], "mean_busy is given only for stream=None"),
        (["occupancy"], "at: must be one of 0, 1, 2"),
        (["occupancy", None, 99], "for occupancy, not 99"),
        (["mean_busy", None, 1], "at: must be None for mean_busy"),
        (["mean_busy", None, None, "claim"], "method: 'claim' gives no mean_busy here; choose from"),
    ],
)
def test_a_row_that_is_not_there_is_bad_input(asked, message):
    with pytest.raises(b.InputError, match=message):
        b.solve("example:trunk-reservation", set={"measure.occupancy": True}).value(*asked)


def test_blocking_is_pointed_to_call_congestion():
    with pytest.raises(b.InputError, match="did you mean 'call_congestion'"):
        b.size("example:erlang-b", "servers", "blocking<=1%")
