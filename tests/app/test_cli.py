import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import busyhour
from busyhour.cli import main
from busyhour.cli.program import app

SOLVE = {"metric", "stream", "at", "method", "value", "exact", "error", "reliable"}
SIMULATE = {"metric", "stream", "at", "estimate", "ci_low", "ci_high"}
SHORT = ("--seed", "0", "--arrivals", "2e3")


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        (("solve",), SOLVE),
        (("simulate", *SHORT), SIMULATE),
        (("validate", *SHORT), SOLVE | SIMULATE | {"verdict", "relative_error"}),
    ],
)
def test_json_is_one_strict_object(command, keys):
    result = run(*command, "example:trunk-reservation", "--set", "servers=9", "--json")
    data = json.loads(result.stdout, parse_constant=pytest.fail)
    assert (result.exit_code, result.stderr, data["schema"], data["scenario"]["servers"]) == (0, "", 1, 9)
    assert all(keys <= row.keys() for row in data["rows"])
    assert data.get("seed", 0) == 0


@pytest.mark.slow
def test_exit_status_tells_disagreement_and_strictness():
    wrong = 'claims=[{metric = "call_congestion", value = 0.5}]'
    assert run("validate", "example:erlang-b", *SHORT).exit_code == 0
    assert run("validate", "example:erlang-b", *SHORT, "--strict").exit_code == 1
    assert run("validate", "example:erlang-b", *SHORT, "--set", wrong).exit_code == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("example:erlang-b", "--set", "servers=2.5"), "example:erlang-b: servers: must be a whole number"),
        (("example:erlang-b", "--precision", "2"), "--precision: must be above 0 and below 1"),
        (("example:erlang-b", "--confidence", "95"), "did you mean 95%?"),
        (("example:erlang-b", "--tolerance", "150%"), "--tolerance: must be above 0 and below 1"),
        (("example:erlang-b", "--csv", "x" * 300), "cannot be written"),
        (("example:erlang-b", "--set", "servers"), "--set: must be KEY=VALUE"),
        (("example:erlang",), "did you mean 'erlang-b'"),
        (("missing.toml",), "missing.toml: cannot be read"),
        (("example:erlang-b", "--csv", "no/folder.csv"), "there is no folder"),
        (("example:call-centre", "--set", "service.stages=20", "--method", "matrix_geometric"), "states"),
    ],
)
def test_bad_input_gets_one_message_and_touches_no_file(arguments, message, tmp_path):
    (tmp_path / "report.html").write_text("old")
    result = run("validate", *arguments, "--report", tmp_path / "report.html")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_output_never_replaces_the_scenario(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(text := run("example", "erlang-b").stdout)
    assert run("solve", path, "--csv", path).exit_code == 2
    assert path.read_text() == text


@pytest.mark.slow
def test_an_output_never_replaces_a_trace(tmp_path):
    (log := tmp_path / "log.csv").write_text(text := "\n".join(str(n**1.1) for n in range(10)))
    arrivals = f"streams.calls.arrivals={{type='trace', file='{log}'}}"
    outputs = ("--csv", tmp_path / "rows.csv", "--report", log)
    for command in (("solve", "--set"), ("sweep", "--vary")):
        result = run(*command, arrivals, "example:erlang-b", *outputs)
        assert result.exit_code == 2 and "is the trace that this run reads" in result.stderr
    with pytest.raises(busyhour.InputError, match="is the trace"):
        busyhour.fit(log).to_csv(log)
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]


def test_an_output_may_go_in_a_new_sweep_folder_but_not_on_its_record(tmp_path):
    sweep = ("sweep", "example:erlang-b", "--vary", "servers=0,1", "--out", tmp_path / "new")
    assert run(*sweep, "--csv", tmp_path / "new" / "sweep.json").exit_code == 2
    unstable = ("--set", "waiting_places=inf")  # which leaves nothing to plot
    assert run(*sweep, *unstable, "--csv", tmp_path / "new" / "mine.csv").exit_code == 0
    assert "unstable" in (tmp_path / "new" / "mine.csv").read_text()


@pytest.mark.slow
def test_shares_may_be_percentages_and_counts_may_have_commas():
    common = ("validate", "example:erlang-b", "--json")
    data = json.loads(
        run(*common, "--arrivals", "2,000", "--tolerance", "2.3%", "--confidence", "99%").stdout
    )
    assert (data["arrivals"], data["tolerance"], data["confidence"]) == (2000, 0.023, 0.99)
    swept = busyhour.sweep("example:erlang-b", {"servers": [1]}, validate=True, precision="50%", jobs=1)
    assert swept.to_dict()["options"]["precision"] == 0.5


def test_what_is_set_is_kept_as_typed():
    changes = ("--set", "title=2025.10", "--set", 'claims=[{metric = "call_congestion", value = 0.00900}]')
    scenario = json.loads(run("solve", "example:erlang-b", *changes, "--json").stdout)["scenario"]
    assert (scenario["title"], scenario["claims"][0]["decimals"]) == ("2025.10", 5)


def test_ctrl_c_while_starting_is_quiet(monkeypatch):
    def interrupted(*_, **__):
        try:
            raise KeyboardInterrupt
        except KeyboardInterrupt as error:  # as Python 3.11 does while it builds a class
            raise RuntimeError("Error calling __set_name__") from error

    monkeypatch.setattr("busyhour.validation.scenario_argument.load", interrupted)
    assert run("solve", "example:erlang-b").exit_code == 130
    monkeypatch.setattr("busyhour.cli.program.run", interrupted)
    with pytest.raises(SystemExit, match="130"):
        main()


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        ("solve", {"set": "servers=3"}),
        ("solve", {"encoding": 3}),
        ("sweep", {"vary": 5}),
        ("sweep", {"vary": {5: [5]}}),
        ("sweep", {"vary": {"servers": [5]}, "out": 5}),
        ("sweep", {"vary": {"servers": [5]}, "validate": "no"}),
        ("size", {"find": 3, "target": "call_congestion<=0.1"}),
    ],
)
def test_an_argument_of_the_wrong_type_is_bad_input(function, arguments):
    with pytest.raises(busyhour.InputError):
        getattr(busyhour, function)("example:erlang-b", **arguments)


@pytest.mark.slow
def test_every_example_is_listed_and_solves_from_a_copy(tmp_path):
    names = [
        line.split()[0] for line in run("example").stdout.split("\n\n")[0].splitlines()[2:] if line[0] != " "
    ]
    assert "bursty-trunks" in names
    for name in names:
        (tmp_path / "copy.toml").write_text(run("example", name).stdout, encoding="utf-8")
        assert run("solve", tmp_path / "copy.toml").exit_code == 0, name


@pytest.mark.slow
def test_help_and_small_jobs_leave_the_heavy_libraries_alone():
    script = """
import sys
import busyhour.cli
assert "typer" not in sys.modules  # or an early Ctrl-C would come before main
from busyhour.cli.program import app
def loaded(*arguments):
    app(arguments, standalone_mode=False)
    return {"numpy", "numba", "pandas", "matplotlib"} & sys.modules.keys()
assert loaded("--help") == set()
assert loaded("solve", "example:bursty-trunks") == {"numpy"}
assert loaded("validate", "example:bursty-trunks", "--arrivals", "5000") == {"numpy"}
"""
    assert subprocess.run([sys.executable, "-c", script], stdout=subprocess.DEVNULL).returncode == 0


@pytest.mark.slow
def test_a_report_needs_no_folder_but_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", None)
    monkeypatch.setattr("tempfile._candidate_tempdir_list", list)  # permissions would not stop root
    assert run("solve", "example:erlang-b", "--report", tmp_path / "report.html").exit_code == 0
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
