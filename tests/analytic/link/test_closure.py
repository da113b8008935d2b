"""The approximations for large links, held to the exact methods on links small enough for those."""

import pytest

import busyhour as b
from busyhour.analytic.link.closure import plan, solver
from busyhour.analytic.solving import best_method, choose_methods

PAUSES = {"mean_off": 2, "off_probability": 0.6}
BURSTY = {"type": "ipp", "rate": 3, "mean_on": 1, "mean_off": 2}
BY_LEVEL = {"occupancy": True, "conditional_calls": True}


def link(capacity, *classes, **keys):
    streams = [{"name": f"s{n}", "bandwidth": 1, "mean_on": 1} | each for n, each in enumerate(classes)]
    return b.Link(capacity=capacity, streams=streams, **keys)


def rows(scenario, method):
    return {(r["metric"], r["stream"], r["at"]): r for r in b.solve(scenario, method=method).rows}


def assert_close(scenario, method, exact, rel, above=0.0):
    found, truth = rows(scenario, method), rows(scenario, exact)
    assert found.keys() == truth.keys()
    for key, row in truth.items():
        if row["value"] > above:
            assert found[key]["value"] == pytest.approx(row["value"], rel=rel), key
            assert found[key]["reliable"], key


def notes(scenario):
    return " ".join(b.solve(scenario, method="moment_closure").to_dict()["methods"][0]["notes"])


@pytest.mark.parametrize("method", ["moment_closure", "roberts"])
def test_they_are_exact_for_poisson_calls_without_reservation(method):
    classes = {"bandwidth": 4, "rate": 5}, {"bandwidth": 14, "rate": 0.2, "mean_on": 7}
    assert_close(link(61, *classes, measure=BY_LEVEL), method, "product_form", 1e-6)


def test_the_closure_is_exact_for_one_class_of_batches():
    batch = {"type": "table", "probabilities": [0.5, 0, 0.3, 0.2]}
    scenario = link(20, {"rate": 5, "batch": batch}, measure=BY_LEVEL)
    assert_close(scenario, "moment_closure", "product_form", 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("fictitious", [24, 36, 60])
def test_batches_that_move_singly_are_near_the_chain(fictitious):
    narrow = {"rate": 1, "batch": {"type": "geometric", "mean": 3}} | PAUSES
    wide = {"bandwidth": 3, "rate": 0.3, "mean_on": 2, "batch": {"type": "fixed", "size": 2}}
    scenario = link(24, narrow, wide, fictitious_capacity=fictitious)
    assert_close(scenario, "moment_closure", "markov_chain", 0.1, above=1e-3)


@pytest.mark.parametrize(
    "arrivals",
    [
        {"type": "mmpp", "rates": [8, 24], "generator": [[-0.5, 0.5], [1, -1]]},
        {"type": "renewal", "interarrival": {"type": "erlang", "stages": 3, "mean": 0.06}},
        {"type": "finite_sources", "sources": 30, "rate": 1},
    ],
    ids=lambda arrivals: arrivals["type"],
)
def test_any_arrivals_with_reservation_are_near_the_chain(arrivals):
    wide = {"bandwidth": 4, "arrivals": BURSTY, "mean_on": 3}
    scenario = link(40, {"arrivals": arrivals, "reservation": 2}, wide)
    assert_close(scenario, "moment_closure", "markov_chain", 0.1)


@pytest.mark.slow
def test_a_tiny_loss_of_modulated_classes_keeps_its_size():
    narrow = {"arrivals": BURSTY | {"rate": 30}, "mean_on": 0.5, "reservation": 2}
    scenario = link(90, narrow, {"bandwidth": 3, "arrivals": BURSTY, "mean_on": 2})
    assert rows(scenario, "markov_chain")["call_congestion", "s0", None]["value"] < 1e-7
    assert_close(scenario, "moment_closure", "markov_chain", 0.2)


def test_notes_name_periods_far_apart_and_rows_left_out():
    said = notes(link(10, {"rate": 0.1} | PAUSES | {"mean_off": 50}, measure={"off_occupancy": True}))
    assert "far apart" in said and "`off_occupancy` are left out" in said


def test_occupancy_is_near_the_chain_where_the_fictitious_link_fills_first():
    scenario = link(40, {"rate": 1.2, "batch": {"type": "fixed", "size": 4}} | PAUSES, measure=BY_LEVEL)
    found, truth = rows(scenario, "moment_closure"), rows(scenario, "markov_chain")
    for level in range(30):
        key = "occupancy", None, level
        assert found[key]["value"] == pytest.approx(truth[key]["value"], rel=0.1)


def test_a_large_link_of_pausing_batches_gets_the_closure_beside_the_published_form():
    scenario = link(2000, {"rate": 70, "batch": {"type": "fixed", "size": 5}} | PAUSES, {"rate": 9})
    assert [m.name for m in choose_methods(scenario, [], add_published=True)] == [
        "moment_closure",
        "product_form",
    ]


def test_roberts_gives_the_textbook_recursion():
    scenario = link(5, {"rate": 2, "reservation": 1}, {"bandwidth": 2, "rate": 1})
    g = [1, 2, 3, 10 / 3, 19 / 6, 4 / 3]  # by hand
    for stream in ("s0", "s1"):
        row = rows(scenario, "roberts")["call_congestion", stream, None]
        assert row["value"] == pytest.approx(sum(g[4:]) / sum(g)) and not row["exact"]
    assert choose_methods(scenario, [], add_published=True)[1].name == "roberts"


def test_roberts_is_the_default_only_beyond_the_closure():
    def reserved(size):
        return link(size, {"rate": size / 3, "reservation": 9}, *[{"bandwidth": 10, "rate": size / 30}] * 2)

    assert best_method(reserved(3000)).name == "moment_closure"
    assert best_method(reserved(3_000_000)).name == "roberts"


def test_an_iteration_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(solver, "MOST_ITERATIONS", 1)
    scenario = link(30, {"rate": 200, "mean_on": 0.1}, {"bandwidth": 4, "rate": 1, "reservation": 5})
    assert "did not converge" in notes(scenario)
    assert not any(row["reliable"] for row in rows(scenario, "moment_closure").values())


def test_a_loss_beyond_the_levels_listed_is_not_called_zero():
    row = rows(link(500, {"arrivals": BURSTY}), "moment_closure")["call_congestion", "s0", None]
    assert row["value"] == 0 and row["error"] > 0 and not row["reliable"]


@pytest.mark.slow
def test_classes_take_turns_when_their_phases_are_too_many(monkeypatch):
    scenario = link(
        30, {"arrivals": BURSTY, "mean_on": 5}, *[{"bandwidth": 3, "arrivals": BURSTY, "mean_on": 2}] * 2
    )
    together = rows(scenario, "moment_closure")
    monkeypatch.setattr(plan, "_work", lambda classes, _: 1e10 * all(c.phases > 1 for c in classes))
    assert "in turn" in notes(scenario)
    for key, row in rows(scenario, "moment_closure").items():
        assert row["value"] == pytest.approx(together[key]["value"], rel=0.1), key


def test_infinite_variance_is_refused():
    arrivals = {"type": "renewal", "interarrival": {"type": "pareto", "mean": 1, "shape": 1.5}}
    with pytest.raises(b.InputError, match="variance is infinite"):
        b.solve(link(10, {"arrivals": arrivals}), method="moment_closure")


@pytest.mark.parametrize("stages", [2, 3])
def test_arrival_phases_beside_off_periods_are_near_the_chain(stages):
    arrivals = {"type": "renewal", "interarrival": {"type": "erlang", "stages": stages, "mean": 1.5}}
    scenario = link(12, {"arrivals": arrivals, "batch": {"type": "fixed", "size": 2}} | PAUSES)
    assert_close(scenario, "moment_closure", "markov_chain", 0.02)


def test_batches_that_move_together_are_refused_only_if_they_go_off():
    batches = {"rate": 2, "reservation": 1, "batch": {"type": "fixed", "size": 2}}
    singly = link(8, batches, {"rate": 0.5} | PAUSES)
    assert rows(singly.replace(batch_moves="together"), "moment_closure") == rows(singly, "moment_closure")
    with pytest.raises(b.InputError, match="s0, whose batches go OFF together"):
        rows(link(8, batches | PAUSES, batch_moves="together"), "moment_closure")


def test_roberts_is_sure_of_a_class_that_has_no_calls_at_a_level():
    found = rows(link(4, {"rate": 1}, {"rate": 1, "bandwidth": 2}, measure=BY_LEVEL), "roberts")
    assert found["conditional_calls_on", "s1", 1]["value"] == 0
    assert all(row["reliable"] for row in found.values())


def test_the_chain_is_the_default_where_it_takes_about_two_seconds():
    classes = [{"bandwidth": width, "rate": 30 / width} for width in (2, 4, 8)]
    assert best_method(link(130, {"rate": 30, "reservation": 3}, *classes)).name == "markov_chain"
    assert best_method(link(170, {"rate": 30, "reservation": 3}, *classes)).name == "moment_closure"


@pytest.mark.slow
def test_the_two_links_parts_of_a_congestion_never_pass_one():
    few, more = ({"type": "finite_sources", "sources": n, "rate": rate} for n, rate in ((2, 1), (6, 0.5)))
    shut_out = {"arrivals": few, "mean_on": 2, "off_probability": 0.6, "mean_off": 0.5, "reservation": 3}
    wide = {"arrivals": more, "bandwidth": 2, "mean_on": 0.5, "off_probability": 0.3, "mean_off": 0.5}
    row = rows(link(4, shut_out, wide, fictitious_capacity=5), "moment_closure")[
        "time_congestion", "s0", None
    ]
    assert row["value"] == 1 and not row["reliable"]
