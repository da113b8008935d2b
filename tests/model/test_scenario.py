import json
import math
import pickle
import tomllib

import jsonschema
import pytest
from scenarios import DISTRIBUTIONS, EVERY_FEATURE, markovian

import busyhour as b
from busyhour.model.io.examples import example_paths
from busyhour.model.io.json_schema import scenario_schema
from busyhour.model.io.scenario_file import from_table, read_table, to_toml
from busyhour.model.io.syntax import toml_value
from busyhour.model.io.text import InputWarning
from busyhour.model.metrics import Key

EXAMPLES = [f"example:{name}" for name in example_paths()]
TEXT = """system = "queue"
title = "Zürich"
servers = 5
waiting_places = inf
service = { type = "exponential", mean = 1.0 }
[[streams]]
arrivals = { type = "mmpp", rates = [1, 2], generator = [[-1, 1], [2, -2]] }
"""
ARRIVALS = "streams.1.arrivals"


def loaded(tmp_path, content, **options):
    path = tmp_path / "scenario.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return b.load(path, **options)


@pytest.mark.parametrize(
    "scenario",
    [
        *map(b.load, EXAMPLES),
        *EVERY_FEATURE.values(),
        *(markovian(0.1).replace(service=d) for d in DISTRIBUTIONS),
    ],
)
def test_a_scenario_survives_toml_json_and_pickle(scenario, tmp_path):
    assert loaded(tmp_path, to_toml(scenario.to_dict())) == scenario
    assert loaded(tmp_path, json.dumps(scenario.to_dict(), allow_nan=False)) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario


def test_written_toml_keeps_a_list_of_numbers_on_one_line(tmp_path):
    assert "\ngenerator = [[-1.0, 1.0], [2.0, -2.0]]\n" in to_toml(loaded(tmp_path, TEXT).to_dict())


@pytest.mark.parametrize("text", ["Zürich", 'a "b" \\', "[\n    1,\n]", "},\t\x1b\x7f ]]"])
def test_any_text_survives_toml(text, tmp_path):
    scenario = markovian(0.5).replace(title=text)
    assert loaded(tmp_path, to_toml(scenario.to_dict())) == scenario
    value = {"a key": text, "parts": [{"rates": [[1, 2.5], []]}, {}], "last": [text]}
    assert "\n" not in toml_value(value)
    assert tomllib.loads(f"v = {toml_value(value)}")["v"] == value


def test_a_value_is_written_inline_without_its_nulls():
    value = {"type": "mixture", "rate": None, "parts": [{"values": (1, 2)}, {"mean": 1e-7}]}
    assert toml_value(value) == '{ type = "mixture", parts = [{ values = [1, 2] }, { mean = 1e-07 }] }'
    assert toml_value([1, None]) == '[1, "null"]'  # a sweep shows its faulty points too


@pytest.mark.slow
def test_json_schema_takes_the_examples_and_refuses_faults():
    schema = json.loads(json.dumps(scenario_schema(), allow_nan=False))
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for table in [*map(read_table, EXAMPLES), *(scenario.to_dict() for scenario in EVERY_FEATURE.values())]:
        validator.validate(table)
    good = read_table("example:erlang-b")
    for fault in ({"servers": 2.5}, {"servers": 0}, {"sevrers": 1}, {"service": {"mean": 1}}):
        assert not validator.is_valid(good | fault)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace('"mmpp"', '"MMPP"').replace("5", "5.0").replace("inf", '"inf"'),
    ],
)
def test_files_as_people_save_them(content, tmp_path):
    assert loaded(tmp_path, content) == loaded(tmp_path, TEXT)


def test_a_code_page_is_read_with_a_warning_or_by_name(tmp_path):
    with pytest.warns(InputWarning, match="--encoding"):
        assert loaded(tmp_path, TEXT.encode("cp1252")).title == "Zürich"
    assert (
        loaded(tmp_path, TEXT.replace("Zürich", "Київ").encode("cp1251"), encoding="cp1251").title == "Київ"
    )


@pytest.mark.parametrize(
    ("changes", "key", "cause"),
    [
        (
            {"servers": 14, ARRIVALS: b.Poisson(rate=15.91)},
            "waiting_places",
            "15.91 erlangs .* load of 1.136",
        ),
        ({"servers": 2.5}, "servers", "whole number"),
        ({"servers": True}, "servers", "must be a number"),
        ({"sevrers": 2}, "sevrers", "did you mean 'servers'"),
        ({"system": "qeue"}, "system", "did you mean 'queue'"),
        ({"service.rate": 1}, "service", "not both"),
        ({f"{ARRIVALS}.rates": [1, math.nan]}, f"{ARRIVALS}.rates.2", "not nan"),
        ({f"{ARRIVALS}.rates": [-1, 1]}, f"{ARRIVALS}.rates.1", "not -1"),
        ({f"{ARRIVALS}.generator.2.2": -2.5}, f"{ARRIVALS}.generator", "row 2 sums to -0.5"),
        ({f"{ARRIVALS}.generator.1": [0, 0]}, f"{ARRIVALS}.generator", "phase 2 cannot be reached"),
        (
            {"service": {"type": "discrete", "values": [1, 2], "probabilities": [0.5, 0.4]}},
            "service.probabilities",
            "not 0.9",
        ),
        (
            {"service": {"type": "phase_type", "initial": [1, 0], "generator": [[-1, 1], [1, -1]]}},
            "service.generator",
            "never ends",
        ),
        (
            {ARRIVALS: {"type": "two_moment", "mean": 3, "peakedness": 0.5}},
            f"{ARRIVALS}.peakedness",
            "at least 0.5277",
        ),
        ({"waiting_places": 0, "streams.1.access": [1, 1]}, "streams.calls.access", "needs 5"),
        ({"streams.1.access": {"type": "geometric", "c": 0.5}}, "streams.calls.access", "only a reservation"),
        (
            {"overload": [{"above": 1, "service": {"type": "exponential", "mean": 1}}]},
            "overload",
            "one server",
        ),
        ({"measure.factorial_moments": [3]}, "measure.factorial_moments", "no meaning"),
        ({"claims": [{"metric": "mean_wiat", "value": 1}]}, "claims.1.metric", "did you mean 'mean_wait'"),
        ({"claims": [{"metric": "wait_tail", "value": 0.1}]}, "claims.1.at", "is missing"),
        ({"streams.data.name": "x"}, "streams.data.name", "no entry 'data'"),
        ({"claims": [{"metric": "mean_wait", "value": 0}]}, "claims.1.value", "a bare 0"),
        ({"claims": [{"metric": "mean_wait", "value": 1, "tolerance": 5}]}, "claims.1.tolerance", "below 1"),
        ({"schema": 2}, "schema", "reads version 1"),
    ],
)
def test_bad_input_names_file_key_and_cause(changes, key, cause, tmp_path):
    with pytest.raises(b.InputError, match=cause) as caught:
        loaded(tmp_path, TEXT, set=changes)
    assert str(caught.value).startswith(f"{tmp_path / 'scenario.toml'}: {key}: ")


@pytest.mark.parametrize(
    ("example", "changes", "cause"),
    [
        ("on-off-link", {"streams.wide.bandwidth": 13}, "streams.wide.bandwidth: 13 is above the capacity"),
        ("on-off-link", {"fictitious_capacity": 11}, "fictitious_capacity: must be at least"),
        ("on-off-link", {"streams.wide.off_probability": 1}, "streams.wide.off_probability: .* below 1"),
        ("on-off-link", {"streams.wide.mean_off": None}, "streams.wide.mean_off: is needed"),
        ("overflow-traffic", {"service": b.Deterministic(mean=1)}, "service: .* exponential"),
        ("voice-multiplexer", {"streams.voice.sources": 150}, "on a line of 1536 kb/s is a load of 1.098"),
        ("voice-multiplexer", {"time_unit": "s"}, "time_unit: a multiplexer's times are in ms"),
    ],
)
def test_bad_systems_are_named(example, changes, cause):
    with pytest.raises(b.InputError, match=cause):
        b.load(f"example:{example}", set=changes)


def test_bit_dropping_can_make_a_line_stable():
    changes = {"streams.voice.sources": 150, "overload": [{"above": 20, "voice_bytes": 48}]}
    assert b.load("example:voice-multiplexer", set=changes).saturated_load() == pytest.approx(0.823, abs=1e-3)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ('{"schema": 2, "scenario": {"system": "queue"}}', "reads version 1"),
        ("servers = = 2", "not valid TOML"),
        ('{"system": "queue", "system": "link"}', "given twice"),
        ("x = " + "[" * 100 + "]" * 100, "nests deeper"),
        ('{"x": ' + "[" * 100_000 + "]" * 100_000 + "}", "nests deeper"),
        ("#" * 17 * 2**20, "larger than the limit"),
        (bytes(range(1, 200)) * 4 + b"\0", "not a text file"),
    ],
    ids=lambda value: str(value)[:20],
)
@pytest.mark.filterwarnings("ignore::busyhour.model.io.text.InputWarning")
def test_bad_files_are_refused(content, cause, tmp_path):
    with pytest.raises(b.InputError, match=cause):
        loaded(tmp_path, content)


def test_a_claim_keeps_the_digits_that_were_written(tmp_path):
    claims = '[[claims]]\nmetric = "wait_tail"\nat = 2\nstream = "calls"\nvalue = 0.0120\n'
    scenario = loaded(tmp_path, TEXT + claims)
    assert scenario.claims[0].leeway == pytest.approx(0.00005)
    assert Key("wait_tail", None, 2) in scenario.keys_wanted()


def test_a_claim_with_a_new_value_counts_its_own_decimals():
    claim = b.Claim(metric="mean_busy", value=0.5)
    assert claim.replace(value=0.5123).decimals == 4
    changes = {"claims": [claim], "claims.1.value": 0.5123}
    assert b.load("example:erlang-b", set=changes).claims[0].decimals == 4
    assert (
        b.load("example:erlang-b", set={"claims": [claim], "claims.1.decimals": 2} | changes)
        .claims[0]
        .decimals
        == 2
    )


def test_a_stream_without_a_name_is_set_by_its_default_one():
    table = markovian(0.5).to_dict()
    del table["streams"][0]["name"]
    assert from_table(table, {"streams.calls.arrivals.rate": 0.25}) == markovian(0.25)


def test_a_multiplexers_streams_have_the_default_names_of_their_kinds():
    table = read_table("example:voice-multiplexer") | {"claims": []}
    voice = {key: value for key, value in table["streams"][0].items() if key != "name"}
    data = {"arrivals": {"type": "poisson", "rate": 1}, "packet_bytes": voice["packet_bytes"]}
    changes = {"streams.voice.sources": 7, "streams.data.arrivals.rate": 0.5}
    streams = from_table(table | {"streams": [data, voice]}, changes).streams
    assert (streams[0].arrivals.rate, streams[1].sources) == (0.5, 7)


def test_a_trace_lists_every_field_in_its_docstring():
    listed = {
        name for line in b.Trace.__doc__.splitlines() for name in line.strip().split(":")[0].split(", ")
    }
    assert listed >= b.Trace.model_fields.keys() - {"type"}


def test_assigning_to_a_scenario_points_to_replace():
    with pytest.raises(b.InputError, match="replace"):
        markovian(0.5).servers = 2


def test_rows_that_are_zero_by_construction_are_left_out():
    assert {key.metric for key in markovian(1, 2, 0).keys_wanted()} == {
        "time_congestion",
        "call_congestion",
        "mean_in_system",
        "mean_busy",
    }
    assert not any("congestion" in key.metric for key in markovian(1, 2).keys_wanted())
    keys = EVERY_FEATURE["access"].keys_wanted()
    assert Key("call_congestion", "held") in keys
    assert Key("mean_wait", "held") not in keys
