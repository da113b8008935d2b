import math
from fractions import Fraction

import mpmath
import pytest
from circuit_cases import BY_LEVEL, assert_same, calls, fixed, geometric, link, method, solved, table, value

from busyhour.analytic.method import Value
from busyhour.model.metrics import Key


def published_grid(capacity, total, classes):
    """G(j1, j2) by the paper's two-dimensional recursion (13); a class is (b, p1, p2, P(size >= l) by l)."""
    grid = {}

    def weighted_calls(j, axis, bandwidth, p1, p2, at_least):
        earlier = [
            (j[0] - n * bandwidth, j[1]) if axis == 0 else (j[0], j[1] - n * bandwidth)
            for n in range(1, j[axis] // bandwidth + 1)
        ]
        return (p1, p2)[axis] * sum(at_least(n) * grid[state] for n, state in enumerate(earlier, 1))

    for j in ((j1, j2) for j1 in range(capacity + 1) for j2 in range(total - j1 + 1)):
        axis = 0 if j[0] else 1
        grid[j] = sum(c[0] * weighted_calls(j, axis, *c) for c in classes) / j[axis] if any(j) else 1.0
    return grid, weighted_calls


@pytest.mark.parametrize("total", [11, 17])
def test_equals_the_papers_grid_where_it_is_only_approximate(total):
    scenario = link(
        11,
        calls(1, 0.3, geometric(2.5), off=1.5, pause=0.5),
        calls(3, 0.1, table(0.5, 0, 0.5), on=2, off=3, pause=0.2),
        total=total,
        **BY_LEVEL,
    )
    classes = [
        (1, 0.6, 0.45, lambda n: 0.6 ** (n - 1)),
        (3, 0.25, 0.075, lambda n: (n <= 1) / 2 + (n <= 3) / 2),
    ]
    grid, weighted_calls = published_grid(11, total, classes)
    constant, solution = sum(grid.values()), solved(scenario, "product_form")
    for name, traffic, mean_size in zip("ab", classes, (2.5, 2), strict=True):
        on, off = ({j: weighted_calls(j, axis, *traffic) for j in grid} for axis in (0, 1))
        room, level = 11 - traffic[0], [j for j in grid if j[0] == 7]
        expected = {
            ("time_congestion", None): sum(
                grid[j] for j in grid if j[0] > room or sum(j) + traffic[0] > total
            ),
            ("call_congestion", None): constant - sum(on.values()) / traffic[1] / mean_size,
            ("mean_calls_on", None): sum(on.values()),
            ("mean_calls_off", None): sum(off.values()),
            ("conditional_calls_on", 7): constant * sum(map(on.get, level)) / sum(map(grid.get, level)),
            ("conditional_calls_off", 7): constant * sum(map(off.get, level)) / sum(map(grid.get, level)),
        }
        if total > 11:
            expected["burst_blocking", None] = (
                constant * sum(off[j] for j in grid if j[0] > room) / sum(off.values())
            )
        for (metric, at), weight in expected.items():
            assert value(solution, metric, name, at) == pytest.approx(weight / constant, rel=1e-12), metric


@pytest.mark.slow
@pytest.mark.parametrize("load", [9_000, 10_000, 10**7])
def test_one_class_on_a_wide_link_is_erlangs_formula(load):
    loss = mpmath.mpf(1)
    for servers in range(1, 10_001):
        loss = load * loss / (servers + load * loss)
    solution = solved(link(10_000, calls(1, load)), "product_form")
    for metric in ("time_congestion", "call_congestion"):
        assert value(solution, metric, "a") == pytest.approx(float(loss), rel=1e-11, abs=0)


@pytest.mark.slow
def test_a_million_units_keep_littles_law():
    classes = [calls(b, 1e6 / 7.5 / b, geometric(2.5)) for b in (1, 5, 20)]
    solution = solved(link(10**6, *classes), "product_form")
    assert all(row.reliable for row in solution.values.values())
    for name, bandwidth in zip("abc", (1, 5, 20), strict=True):
        lost = 1 - value(solution, "mean_calls_on", name) / (1e6 / 3 / bandwidth)
        assert value(solution, "call_congestion", name) == pytest.approx(lost, rel=1e-6)


def test_small_call_congestion_keeps_its_digits():
    """Against offered less carried traffic in exact fractions; in doubles that difference keeps 4 digits."""
    batched = [Fraction(1)]
    for n in range(1, 65):
        batched.append(batched[-1] * (4 + Fraction(n - 1, 3)) / n)
    weights = {
        (a, b): batched[a] * Fraction(4, 5) ** b / math.factorial(b)
        for b in range(17)
        for a in range(65 - 4 * b)
    }
    lost = 1 - sum(a * weight for (a, _), weight in weights.items()) / sum(weights.values()) / 6
    solution = solved(link(64, calls(1, 4, geometric(1.5)), calls(4, 0.8)), "product_form")
    assert value(solution, "call_congestion", "a") == pytest.approx(float(lost), rel=1e-13, abs=0)


def test_levels_too_rare_for_doubles_are_marked_but_keep_their_conditional_means():
    solution = solved(link(1500, calls(1, 1), calls(1000, 5), **BY_LEVEL), "product_form")
    rare = solution.values[Key("occupancy", None, 999)]
    assert rare.value == 0 and not rare.reliable
    assert value(solution, "conditional_calls_on", "a", 999) == pytest.approx(999)
    assert solution.values[Key("conditional_calls_on", "b", 999)] == Value(0.0, 0.0)


def test_bandwidths_in_small_units_cost_nothing():
    fine = solved(link(640_000_001, calls(32_000_000, 9), calls(64_000_000, 4)), "product_form")
    coarse = solved(link(20, calls(1, 9), calls(2, 4)), "product_form")
    assert value(fine, "call_congestion", "b") == value(coarse, "call_congestion", "b")
    assert value(fine, "mean_bandwidth_on") == pytest.approx(32e6 * value(coarse, "mean_bandwidth_on"))


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_high_precision_confirms_the_errors(scale):
    classes = (
        calls(1, 20 * scale, geometric(2.2), off=3, pause=0.4),
        calls(7, scale, fixed(3), off=0.5, pause=0.9),
        calls(4, scale, table(0.1, 0.9)),
    )
    scenario = link(150, *classes, total=220, **BY_LEVEL)
    precise = solved(scenario, "product_form", digits=40)
    assert_same(solved(scenario, "product_form"), precise)
    assert precise.details["digits"] == 40
    assert 0 < precise.details["digits_lost"] < 3
    assert "40 digits" in precise.notes[-1]


def test_sizes_beyond_its_limits_are_named():
    for scenario, phrase in [
        (link(10**9, calls(1, 1)), "2,000,000,002 numbers in a table"),
        (link(10**6, calls(1, 1, fixed(10**5))), "100,000,000,000 terms"),
        (link(5, calls(1, 1e100, on=1e50)), "a offers 1e+150"),
    ]:
        assert phrase in method(scenario, "product_form").reason_unsupported(scenario)


@pytest.mark.parametrize("name", ["product_form", "markov_chain"])
def test_batches_larger_than_the_link_lose_the_rest(name):
    """On one unit each batch that finds it free keeps one call, and by Erlang's formula half of them do."""
    for batch, mean in [
        (fixed(10**9), 1e9),
        (table(0.5, 0, 0, 0, 0.5), 3),
        (geometric(1), 1),
        (geometric(4), 4),
    ]:
        lost = value(solved(link(1, calls(1, 1, batch)), name), "call_congestion", "a")
        assert lost == pytest.approx(1 - 0.5 / mean, rel=1e-14)
