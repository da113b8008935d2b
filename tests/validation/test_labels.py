"""Rows are named in words, notes are said once and in order, and narrow intervals keep their digits."""

import re
from pathlib import Path

import pytest

import busyhour as b
from busyhour.model.metrics import METRICS, Key
from busyhour.validation.figures import name_of
from busyhour.validation.report import formatting
from busyhour.validation.report.labels import Labels
from busyhour.validation.report.row_tables import row_tables
from busyhour.validation.report.terminal import as_text

IN_MS = Labels("ms", "packets in system")


@pytest.mark.parametrize(
    ("key", "words"),
    [
        (Key("wait_tail", None, 20), "P(wait > 20 ms)"),
        (Key("wait_quantile", "a (b) [c] {at}", 0.95), "95th percentile of wait, a (b) [c] {at} (ms)"),
        (Key("wait_quantile", None, 0.9999999), "99.99999th percentile of wait (ms)"),
        (Key("sojourn_quantile", None, 0.92), "92nd percentile of sojourn (ms)"),
        (Key("freed_factorial_moment", None, 13), "13th factorial moment of freed traffic"),
        (Key("occupancy", None, 0), "P(packets in system = 0)"),
        (Key("offered_mean", link="north"), "offered traffic, north (erlangs)"),
    ],
)
def test_a_row_is_named_with_its_argument_subject_and_unit(key, words):
    assert IN_MS(key) == IN_MS.of_name(name_of(key)) == words


def test_the_words_are_ascii_and_tell_the_metrics_apart():
    words = [
        IN_MS(Key(name, at=3)) for name in METRICS.keys() - {"carried_mean"}
    ]  # a trunk group's mean_busy
    assert len(set(words)) == len(words) and all(each.isascii() and "_" not in each for each in words)


@pytest.mark.parametrize(
    ("scenario", "unit"),
    [
        ({"system": "multiplexer"}, "ms"),
        ({"system": "queue", "time_unit": "minutes"}, "minutes"),
        ({"system": "queue", "streams": [{"arrivals": {"type": "trace", "file_unit": "s"}}]}, "s"),
        ({"streams": 3}, None),  # a sweep's scenario may be anything until its points complete it
    ],
)
def test_the_unit_of_time_is_the_scenario_s(scenario, unit):
    assert Labels.of(scenario).time_unit == unit


def test_a_table_says_when_times_have_no_unit():
    waits = {"waiting_places": 2}
    assert "`time_unit`" in str(b.solve("example:erlang-b", set=waits))
    assert "`time_unit`" not in str(b.solve("example:erlang-b"))
    assert "mean wait (h)" in str(b.solve("example:erlang-b", set=waits | {"time_unit": "h"}))
    assert "(h)" not in str(b.sweep("example:erlang-b", {"time_unit": ["s"]}, set=waits | {"time_unit": "h"}))


@pytest.mark.parametrize(
    "ask",
    [
        lambda words: b.solve("example:erlang-b").value(words),
        lambda words: b.size("example:erlang-b", "servers", f"{words} >= 7"),
        lambda _: b.size("example:erlang-b", "servers", "P(wait > 2 min) <= 1%"),
        lambda words: b.load("example:erlang-b", set={"claims": [{"metric": words, "value": 7}]}),
    ],
)
def test_the_words_typed_for_an_identifier_lead_to_it(ask):
    with pytest.raises(b.InputError, match="mean_busy for carried traffic"):
        ask("carried traffic")


def row(method, metric, verdict="agree", estimator="plain", note=None, needed=None):
    solved = {"method": method, "exact": True, "value": 0.5, "error": 0.0, "reliable": True}
    simulated = {"estimate": 0.5, "ci_low": 0.4, "ci_high": 0.6, "estimator": estimator, "relative_error": 0}
    return (
        Key(metric).to_dict()
        | solved
        | simulated
        | {"verdict": verdict, "note": note, "arrivals_needed": needed}
    )


def test_a_reason_is_given_once_and_marks_rows_only_where_it_must():
    wide = "too wide; about 1 arrivals would settle it"
    rows = [row(m, "mean_wait", "inconclusive", note=wide, needed=n) for m, n in (("a", 2e6), ("b", 5e6))]
    text = as_text(row_tables([*rows, row("a", "mean_busy")], IN_MS))
    assert text.endswith("\nInconclusive: too wide; about 2.0e6 to 5.0e6 arrivals would settle it.")
    assert text.count("too wide") == 1 and "[1]" not in text
    text = as_text(row_tables([*rows, row("a", "mean_busy", "inconclusive", note="too short")], IN_MS))
    assert text.count("mean wait (ms) [1]") == 2 and "[2] too short." in text


def test_control_variates_are_mentioned_once_and_only_rare_events_are_starred():
    rows = [row("a", metric, estimator="control_variates") for metric in ("mean_wait", "mean_busy")]
    assert as_text(row_tables(rows, IN_MS)).endswith("%\n\nAll estimates use control variates.")
    text = as_text(row_tables([*rows, row("a", "call_congestion", estimator="splitting")], IN_MS))
    assert text.count("% *") == 1 and "by splitting." in text and "2 of the 3 estimates use" in text


@pytest.mark.parametrize(
    ("width", "shown"),
    [(1e-5, "0.433543 ±0.001%"), (3e-6, "0.433543 ±0.0003%"), (1e-12, "0.433543 ±0.0001%")],
)
def test_a_narrow_interval_never_reads_as_none(width, shown):
    value = 0.4335432
    assert formatting.with_interval(value, value * (1 - width), value * (1 + width * 1.001)) == shown
    assert formatting.relative_error(-4e-6) == "-0.0004%"
    assert formatting.between(46.851, 46.853) == "46.8510 to 46.8530"


def test_the_reference_gives_every_identifier_that_cannot_be_guessed_from_its_words():
    page = (Path(__file__).parents[2] / "docs/reference/results.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"`(\w+)", page.partition("## Notes")[0]))
    odd = {name for name, about in METRICS.items() if name.replace("_", " ") != about.in_general.lower()}
    assert {name for name in odd if METRICS[name].order in (0, 2)} <= listed
