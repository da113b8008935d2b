"""A field that nobody has been taught is refused by name, and a rare-event estimator that errs is caught."""

import dataclasses

import pytest
from scenarios import EVERY_FEATURE, markovian, row_of

import busyhour as b
from busyhour.analytic import solving
from busyhour.model.features import features
from busyhour.simulation.output_analysis import rare_rows


class ColouredQueue(b.Queue):
    colour: int = 0


class RetryingStream(b.LinkStream):
    retries: int = 0


class BatchPoisson(b.Poisson):
    size: int


class Shifted(b.Exponential):
    shift: float = 0


PLAIN = markovian(2, 3, 2)
FIELDS = dict(PLAIN)
NEW_FIELDS = {
    "colour": ColouredQueue(**FIELDS, colour=1),
    "streams.video.retries": b.Link(
        capacity=9, streams=[RetryingStream(name="video", bandwidth=2, rate=1, mean_on=1, retries=2)]
    ),
    "streams.calls.arrivals.size": PLAIN.replace(streams=[b.Stream(arrivals=BatchPoisson(rate=1, size=2))]),
    "service.shift": PLAIN.replace(service=Shifted(mean=1, shift=0.5)),
}


def test_features_are_the_fields_that_are_not_at_their_defaults():
    assert features(markovian(1, 2, 0, title="labels are no features")).keys() == {"streams.arrivals=poisson"}
    found = features(EVERY_FEATURE["access"])
    assert found["waiting_places"] == "waiting_places"
    assert found["streams.access"] == "streams.by phase.access"
    assert found["streams.access=reservation"] == 'streams.held.access.type = "reservation"'


def test_a_new_field_at_its_default_changes_nothing():
    coloured = ColouredQueue(**FIELDS)
    assert b.solve(coloured).rows == b.solve(PLAIN).rows
    assert b.solve(coloured, set={"servers": 4}).rows == b.solve(PLAIN.replace(servers=4)).rows
    assert b.simulate(coloured, seed=1, arrivals=320).rows == b.simulate(PLAIN, seed=1, arrivals=320).rows


@pytest.mark.parametrize("key", NEW_FIELDS)
def test_a_new_field_in_use_is_refused_by_name(key):
    scenario = NEW_FIELDS[key]
    calls = [
        lambda: b.solve(scenario),
        lambda: b.validate(scenario),
        lambda: b.simulate(scenario, rare="on"),
        lambda: b.simulate(scenario, surrogate=True),
        lambda: b.simulate(scenario, engine="compiled"),
        *(
            lambda name=name: b.solve(scenario, method=name)
            for name in ["all", *(m.name for m in solving.methods_of(scenario))]
        ),
    ]
    for call in calls:
        with pytest.raises(b.InputError, match=key):
            call()


def test_a_new_field_is_not_lost_on_the_way_through_a_table():
    coloured = NEW_FIELDS["colour"]
    with pytest.raises(b.InputError, match="colour"):
        b.solve(coloured, set={"servers": 4})
    with pytest.raises(b.InputError, match="colour"):
        b.size(coloured, "servers", "call_congestion<=0.01")
    with pytest.raises(b.InputError, match="colour"):
        b.sweep(coloured, {"servers": [3, 4]})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("true_servers", "believed_servers", "rare"),
    [(12, 16, "auto"), (10, 11, "auto"), (5, 6, "on"), (16, 7, "auto")],
    ids=["a handful of events", "hundreds", "an ordinary loss", "no events"],
)
def test_a_solver_and_an_estimator_that_share_a_mistake_do_not_agree(
    true_servers, believed_servers, rare, monkeypatch
):
    true, believed = markovian(2.4, true_servers, 0), markovian(2.4, believed_servers, 0)
    solve, add_rare_rows = solving.run_method, rare_rows.add_rare_rows

    def add_mistaken_rows(replications, seed, options, *rest):
        mistaken = dataclasses.replace(replications, scenario=believed)  # it shares the table of estimates
        add_rare_rows(mistaken, seed, options.replace(rare="on"), *rest)

    monkeypatch.setattr(rare_rows, "_EFFORT_RATIO", 1)  # only the plain run needs to be long
    options = {"seed": 1, "arrivals": 1_600_000, "rare": rare, "tolerance": 0.1}
    assert row_of(b.validate(true, **options), "call_congestion")["verdict"] == "agree"
    monkeypatch.setattr(solving, "run_method", lambda method, _, options: solve(method, believed, options))
    monkeypatch.setattr(rare_rows, "add_rare_rows", add_mistaken_rows)
    row = row_of(b.validate(true, **options), "call_congestion")
    assert (row["verdict"], row["estimator"]) == ("inconclusive", "plain")
    assert "conflicts with the plain run" in row["note"]
