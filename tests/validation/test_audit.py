"""An audit finds planted faults, passes right formulas, and says what it could not judge."""

import itertools
import json
import math
import pickle
import shlex

import erlang_formulas
import numpy as np
import pytest
from erlang_formulas import erlang_b, factorials, one_minus_carried, recursion, times
from typer.testing import CliRunner

import busyhour
from busyhour.cli.program import app
from busyhour.validation.audit.maps import audit_maps
from busyhour.validation.audit.space import Box, Space

ERLANG = "example:erlang-b"
WIDE = {"servers": (1, 500), "load": (0.5, 0.99)}
MM1 = {"servers": 1, "waiting_places": math.inf, "load": 0.5}


def audit(method, over, **options):
    return busyhour.audit(ERLANG, method, over, **{"seed": 1, "points": 24} | options)


def statuses(result):
    return {point["status"] for point in result.to_dict()["points"]}


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)))


def test_a_right_formula_holds_to_ten_digits_even_where_doubles_underflow():
    result = audit(recursion, {"servers": (1, 500), "load": (0.001, 10)}, tolerance=1e-10)
    assert (result.holds, result.worst, result.simplest, statuses(result)) == (True, None, None, {"holds"})
    tried = [tuple(point["set"].values()) for point in result.to_dict()["points"]]
    assert set(itertools.product((1, 500), (0.001, 10))) <= set(tried)
    assert sum(load < 0.01 for _, load in tried) >= 6  # each decade gets its share
    assert "no proof" in repr(result)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


@pytest.mark.slow
def test_it_finds_the_first_group_on_which_factorials_overflow():
    result = audit(factorials, WIDE)
    assert result.holds is False
    # At a load of 0.5, 81^162 is the first power to pass 1.8e308.
    assert result.simplest["set"] == pytest.approx({"servers": 162, "load": 0.5}, rel=0.03)
    assert result.worst["exception"].startswith("OverflowError")
    assert result.to_dict()["safe"]["over"]["servers"][1] in range(120, 162)


@pytest.mark.slow
def test_it_finds_cancellation_and_a_floor_excuses_it():
    simplest = audit(one_minus_carried, WIDE).simplest
    servers, load = simplest["set"].values()
    assert simplest["reference"] == pytest.approx(erlang_b(servers, servers * load), rel=1e-9)
    assert 1e-17 < simplest["reference"] < 1e-14
    assert abs(simplest["relative_error"]) > 0.05
    assert audit(one_minus_carried, WIDE, floor=1e-12).holds


def test_a_floor_excuses_a_tiny_negative_figure_only_where_the_truth_is_below_it_too():
    def holds(servers, floor):
        return audit(lambda _: {"call_congestion": -2e-15}, {"servers": servers}, floor=floor).holds

    assert [holds((40, 41), 1e-9), holds((40, 41), 0), holds((10, 11), 1e-9)] == [True, False, False]


@pytest.mark.slow
def test_it_finds_the_worst_corner_of_an_approximation_and_a_region_that_is_truly_safe():
    over = {"servers": (1, 30), "load": (0.5, 0.95)}
    data = audit("halfin_whitt", over, figures="wait_probability", tolerance=0.1, set=MM1).to_dict()

    def error(servers, load):
        loss, beta = erlang_b(servers, servers * load), (1 - load) * math.sqrt(servers)
        ratio = beta * math.erfc(-beta / 2**0.5) * math.sqrt(math.pi / 2) * math.exp(beta**2 / 2)
        return (1 - load * (1 - loss)) / loss / (1 + ratio) - 1

    def largest(servers, load):
        grid = itertools.product(range(servers[0], servers[1] + 1), np.linspace(*load, 20))
        return max(abs(error(*point)) for point in grid)

    assert abs(data["worst"]["relative_error"]) == pytest.approx(largest(**over), rel=1e-3)
    assert data["figures"] == ["wait_probability"]
    assert 0.08 < largest(**data["safe"]["over"]) <= 0.1


@pytest.mark.slow
def test_it_climbs_to_a_peak_among_three_keys_that_no_spread_point_fails_on():
    def bump(queue):
        far = math.hypot((queue.servers - 13) / 20, queue.load - 0.71, math.log10(queue.service.mean / 3) / 4)
        return 1 + 0.06 * math.exp(-5 * far)

    result = audit(times(bump), {"servers": (1, 20), "load": (0.1, 1.1), "service.mean": (0.01, 100)})
    assert {point["status"] for point in result.to_dict()["points"][:32]} == {"holds"}
    assert result.worst["set"] == pytest.approx({"servers": 13, "load": 0.71, "service.mean": 3}, rel=0.02)
    assert len(list(audit_maps(result.to_dict()))) == 3


def test_a_few_whole_numbers_are_all_tried(tmp_path):
    result = audit(times(lambda queue: math.nan if queue.servers == 7 else 1), {"servers": (0, 12)})
    table = result.to_frame().set_index("servers")["status"].to_dict()
    assert table == dict.fromkeys(range(13), "holds") | {0: "skipped", 7: "fails"}
    assert "is nan" in result.worst["problem"]
    json.dumps(result.to_dict(), allow_nan=False)


def test_unstable_points_are_skipped_and_count_against_nobody():
    def mm1(queue):
        return {
            "mean_wait": queue.load / (1 - queue.load),
            "wait_tail(2)": queue.load * math.exp(2 * queue.load - 2),
        }

    result = audit(mm1, {"load": (0.1, 3)}, set=MM1, points=8, tolerance=1e-8)
    assert (result.holds, statuses(result)) == (True, {"holds", "skipped"})
    assert result.to_dict()["figures"] == ["mean_wait", "wait_tail(2)"]
    assert "within 1e-08 at 9 points" in repr(result)


@pytest.mark.slow
def test_a_method_is_not_its_own_reference(tmp_path):
    result = audit("birth_death", {"servers": (1, 3)})
    result.to_html(tmp_path / "audit.html")
    assert "traffic (erlangs)</td><td>servers" in (tmp_path / "audit.html").read_text(encoding="utf-8")
    assert set(result.to_frame()["reference_method"]) == {"level_reduction"}


def test_with_no_reference_it_neither_holds_nor_fails():
    service = {"service": {"type": "lognormal", "mean": 1, "cv": 1}, "waiting_places": 2}
    result = audit(recursion, {"servers": (2, 4)}, set=service, reference="exact")
    assert (result.holds, statuses(result)) == (None, {"undecided"})
    assert repr(result).startswith("UNDECIDED")


def test_ctrl_c_gives_what_was_found_and_time_cuts_a_search_short():
    calls = itertools.count()

    def impatient(queue):
        if next(calls) == 6:
            raise KeyboardInterrupt
        return recursion(queue)

    data = audit(impatient, WIDE).to_dict()
    assert (data["interrupted"], data["holds"], len(data["points"])) == (True, None, 6)
    assert (
        "spreading points"
        in audit(recursion, WIDE, max_seconds=1e-9, reference="exact").to_dict()["cut_short"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("slope", "holds"), [(0, True), (-0.04, False)])
def test_against_simulation(slope, holds):
    formula = times(lambda queue: 1 + slope * (queue.servers - 1))
    result = audit(
        formula, {"servers": (1, 4)}, reference="simulation", longest_run=1e5, set={"load": 1}, jobs=1
    )
    assert result.holds is holds
    assert set(result.to_frame()["reference_method"]) == {"simulation"}
    if not holds:
        assert result.worst["set"] == {"servers": 4}
        assert result.worst["ci_low"] < erlang_b(4, 4) < result.worst["ci_high"]


@pytest.mark.slow
def test_longer_runs_go_only_to_the_close_call():
    formula = times(lambda queue: 1.05 if queue.servers == 2 else 1)
    options = {"reference": "simulation", "longest_run": 2e6, "set": {"load": 0.7}, "jobs": 1}
    points = audit(formula, {"servers": (1, 3)}, **options).to_dict()["points"]
    assert [point["set"]["servers"] for point in points if point["arrivals"] > 300_000] == [2]


@pytest.mark.parametrize(
    ("method", "over", "options", "message"),
    [
        (recursion, {}, {}, "over: must give ranges"),
        (recursion, {"servers": 5}, {}, "a range is LOW:HIGH"),
        (recursion, {"servers": (5, 1)}, {}, "a range rises"),
        (recursion, {"servers": (1, 2.5)}, {}, "takes whole numbers"),
        (recursion, {"load": (0, 1, "log")}, {}, "must start above 0"),
        (recursion, {"srvers": (1, 5)}, {}, "did you mean 'servers'"),
        (recursion, {"load": (1, 2)}, {"set": MM1}, "unstable"),
        (recursion, {"servers": (1, 5)}, {"figures": "call_congestoin"}, "figures: .*did you mean"),
        (recursion, {"servers": (1, 5)}, {"figures": ["call_congestion", "mean_busy"]}, "mean_busy at none"),
        (lambda queue: {"mean_wait": 0}, {"servers": (1, 5)}, {}, "nobody waits"),
        (lambda queue: {"loss": 0}, {"servers": (1, 5)}, {}, "no figure 'loss'"),
        ("kingman", {"servers": (2, 5)}, {}, "kingman needs one server"),
        ("kingmann", {"servers": (2, 5)}, {}, "did you mean 'kingman'"),
        ("all", {"servers": (2, 5)}, {}, "one method"),
    ],
)
def test_bad_input(method, over, options, message):
    with pytest.raises(busyhour.InputError, match=message):
        audit(method, over, **options)


def test_places_are_spread_evenly_in_every_pair_of_keys():
    places = np.array(
        list(itertools.islice(Box(np.zeros(4), np.ones(4)).evenly(np.random.default_rng(1)), 256))
    )
    for x, y in itertools.combinations(places.T, 2):
        assert np.abs(np.histogram2d(x, y, 4, [(0, 1)] * 2)[0] - 16).max() <= 5


@pytest.mark.parametrize("given", [(1, 500), "0:1000:log", (3, 4), "1:1e6:linear"])
def test_a_whole_value_keeps_its_place(given):
    (axis,) = Space({"waiting_places": given}, busyhour.load(ERLANG).to_dict()).ranges
    values = [axis.value(share) for share in np.linspace(0, 1, 50)]
    assert values == sorted(values) == [axis.value(axis.share(value)) for value in values]
    assert (values[0], values[-1]) == (axis.low, axis.high)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [1, 2])
def test_the_command_writes_its_map_and_a_line_that_reruns_the_failure(keys, tmp_path):
    method = f"--method={erlang_formulas.__file__}:one_minus_carried"
    over = ["--over=servers=0:40", "--over=load=0.01:1"][:keys]
    report = tmp_path / "audit.html"
    result = run("audit", ERLANG, method, *over, "--set=load=0.1", "--points=4", "--report", report)
    assert result.exit_code == 1
    assert report.read_text(encoding="utf-8").count("<img") == 1
    line = next(line for line in result.stdout.splitlines() if line.startswith("busyhour solve"))
    rows = json.loads(run(*shlex.split(line)[1:], "--json").stdout)["rows"]
    exact, own = (row["value"] for row in rows if row["metric"] == "call_congestion")
    assert abs(own / exact - 1) > 0.05


def test_the_json_of_a_formula_that_holds():
    result = run("audit", ERLANG, "--method=erlang_formulas:recursion", "--over=servers=1:5", "--json")
    data = json.loads(result.stdout)
    assert (result.exit_code, data["schema"], data["holds"], data["worst"]) == (0, 1, True, None)
    assert [len(point["rows"]) for point in data["points"]] == [1] * 5


@pytest.mark.slow
def test_on_a_trace_the_reference_is_the_record(tmp_path):
    path = tmp_path / "calls.txt"
    np.savetxt(path, np.random.default_rng(1).exponential(1, 500).cumsum())
    calls = busyhour.Stream(arrivals=busyhour.Trace(file=path, phases=1))
    queue = busyhour.Queue(servers=2, service=busyhour.Deterministic(mean=2), streams=[calls])
    worst = busyhour.audit(queue, lambda _: {"call_congestion": 0.9}, {"servers": (1, 2)}, seed=1).worst
    record = busyhour.simulate(queue, seed=1).value("call_congestion", method="record")
    assert worst["reference"] == worst["ci_low"] == worst["ci_high"] == record


@pytest.mark.slow
def test_an_error_just_at_the_tolerance_is_not_blamed_on_the_reference():
    def low(queue):
        return {"call_congestion": 0.95 * queue.load / (1 + queue.load)}

    found = busyhour.audit("example:erlang-b", low, {"load": (0.5, 0.9)}, set={"servers": 1}, seed=1)
    assert "just at the tolerance" in " ".join(str(found).split())
