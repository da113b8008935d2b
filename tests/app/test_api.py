"""The public names explain themselves, and their results can be kept."""

import doctest
import inspect
import pickle
import pydoc
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import busyhour
from busyhour.model.description import Description
from busyhour.model.trace import TraceOptions
from busyhour.validation.options import Options

PUBLIC = {name: getattr(busyhour, name) for name in busyhour.__all__}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
CLASSES = [
    name for name, value in PUBLIC.items() if isinstance(value, type) and issubclass(value, Description)
]
ERLANG_B = "example:erlang-b"


def test_only_the_public_names_are_there():
    assert all(value.__doc__ for value in PUBLIC.values())
    assert dir(busyhour) == sorted([*PUBLIC, "__version__"])
    assert not hasattr(busyhour, "Options")


def test_the_version_is_the_project_s():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
    assert busyhour.__version__ == project["project"]["version"]


@pytest.mark.parametrize(
    "owner",
    [
        busyhour,
        busyhour.Result.value,
        *(
            pytest.param(
                PUBLIC[name], marks=[pytest.mark.slow] * (name in ("fit", "study", "simulate", "validate"))
            )
            for name in FUNCTIONS
        ),
    ],
    ids=lambda owner: owner.__name__,
)
def test_the_example_in_a_docstring_runs(owner):
    example = doctest.DocTestParser().get_doctest(owner.__doc__, {}, owner.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_names_and_explains_each_parameter(name):
    for parameter in inspect.signature(PUBLIC[name]).parameters.values():
        required = parameter.default is parameter.empty
        assert parameter.kind is (parameter.POSITIONAL_OR_KEYWORD if required else parameter.KEYWORD_ONLY)
        assert f"\n{parameter.name}: " in PUBLIC[name].__doc__


def test_the_signatures_and_the_checked_options_are_the_same():
    def defaults(function):
        return {p.name: p.default for p in inspect.signature(function).parameters.values()}

    of_validate = defaults(busyhour.validate)
    del of_validate["simulator"], of_validate["replications"]  # which no other function shares
    assert of_validate == defaults(busyhour.solve) | defaults(busyhour.simulate) | {"tolerance": None}
    assert of_validate.keys() ^ Options.model_fields.keys() == {
        "scenario",
        "set",
        "encoding",
        "runs_compared",
    }
    assert Options.of(of_validate) == Options()
    assert of_validate.items() < defaults(busyhour.sweep).items() & defaults(busyhour.size).items()
    assert defaults(busyhour.fit).keys() ^ TraceOptions.model_fields.keys() == {"trace", "progress"}


@pytest.mark.parametrize(
    ("name", "arguments", "wrong", "advice"),
    [
        ("load", [ERLANG_B], "encodng", "did you mean 'encoding'"),
        ("solve", [ERLANG_B], "methd", "did you mean 'method'"),
        ("solve", [ERLANG_B], "jobs", "choose from"),
        ("simulate", [ERLANG_B], "sede", "did you mean 'seed'"),
        ("validate", [ERLANG_B], "tolerence", "did you mean 'tolerance'"),
        ("sweep", [ERLANG_B, {"servers": [1]}], "job", "did you mean 'jobs'"),
        ("size", [ERLANG_B, "servers", "mean_busy>=1"], "digit", "did you mean 'digits'"),
        ("fit", [[1, 2]], "phase", "did you mean 'phases'"),
        ("study", ["burstiness"], "quik", "did you mean 'quick'"),
    ],
)
def test_an_unknown_keyword_is_bad_input(name, arguments, wrong, advice):
    with pytest.raises(busyhour.InputError, match=f"{wrong}: unknown option; {advice}"):
        PUBLIC[name](*arguments, **{wrong: 1})


def test_none_stands_for_any_default():
    nothing = dict.fromkeys(list(inspect.signature(busyhour.validate).parameters)[1:]) | {
        "seed": 1,
        "arrivals": 200,
    }
    assert (
        busyhour.validate(ERLANG_B, **nothing).rows == busyhour.validate(ERLANG_B, seed=1, arrivals=200).rows
    )


@pytest.mark.slow
def test_a_trace_keeps_its_options_unless_none_is_given():
    trace = busyhour.Trace(file="example:measured-calls", window="busy_hour", phases=1)
    assert busyhour.fit(trace).to_dict()["options"] == {"window": "busy_hour", "phases": 1}
    assert busyhour.fit(trace, window=None).to_dict()["options"] == {"phases": 1}


@pytest.mark.parametrize("name", CLASSES)
def test_help_on_a_class_starts_with_its_fields(name):
    text = pydoc.plain(pydoc.render_doc(PUBLIC[name]))
    top = text.partition("Method resolution order")[0]
    assert inspect.signature(PUBLIC[name]).parameters.keys() == PUBLIC[name].model_fields.keys()
    assert all(f"    {field}: " in top for field in PUBLIC[name].model_fields)
    assert not re.search(r"Annotated|Validator|FieldInfo|ForwardRef|Optional|Union", top)
    assert not re.search(r"model_dump|__pydantic", text)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_s_docstring_names_its_fields(name):
    fields = PUBLIC[name].model_fields.keys() - {"type", "system"}
    assert not fields - set(re.findall(r"\w+", PUBLIC[name].__doc__))


def test_a_signature_is_the_same_before_and_after_the_class_is_built():
    class Painted(busyhour.Reservation):
        colour: int = 0

    assert not Painted.__pydantic_complete__
    before = str(inspect.signature(Painted))
    Painted(limit=1)
    assert str(inspect.signature(Painted)) == before
    assert "    limit: int,\n" in before and "    colour: int = 0,\n" in before


@pytest.mark.slow
def test_results_and_scenarios_are_whole_after_pickling_to_another_process(tmp_path):
    watched = {"progress": lambda done, activity: None}
    short = {"seed": 1, "arrivals": 3000, "engine": "compiled", **watched}
    results = [
        busyhour.solve("example:on-off-link", method="all", **watched),
        busyhour.simulate("example:overflow-traffic", **short),
        busyhour.validate("example:call-centre", **short),
        busyhour.validate("example:voice-multiplexer", rare="off", **short),
        busyhour.validate("example:measured-calls", seed=1, precision=0.3, engine="compiled", **watched),
        busyhour.sweep(ERLANG_B, {"servers": [8, 9]}, validate=True, jobs=1, **short),
        busyhour.size(ERLANG_B, "servers", "call_congestion<=0.1", validate=True, **short),
        busyhour.fit("example:measured-calls", phases=1, **watched),
        busyhour.study("on-off-error", quick=True, **watched),
    ]
    examples = Path(__file__).parents[2] / "examples"
    scenarios = [busyhour.load(f"example:{path.stem}") for path in examples.glob("*.toml")]
    assert pickle.loads(pickle.dumps(scenarios)) == scenarios
    (tmp_path / "kept").write_bytes(pickle.dumps((results, scenarios)))
    script = """
import pathlib, pickle, matplotlib.figure
matplotlib.figure.Figure.savefig = lambda *_, **__: None  # the plots are built, which is what needs the data
results, scenarios = pickle.loads(pathlib.Path("kept").read_bytes())
for number, result in enumerate(results):
    result.to_html(f"{number}.html")
seen = [repr(result) for result in results], [scenario.replace().to_dict() for scenario in scenarios]
pathlib.Path("seen").write_bytes(pickle.dumps(seen))
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    texts, tables = pickle.loads((tmp_path / "seen").read_bytes())
    assert texts == list(map(repr, results))
    assert tables == [scenario.to_dict() for scenario in scenarios]
    pages = [(tmp_path / f"{number}.html").read_text(encoding="utf-8") for number in range(len(results))]
    assert all("<figure>" in page for page in pages)
    assert all("The share of time at each occupancy" in page for page in pages[:5])


@pytest.mark.slow
def test_the_script_that_type_checkers_pass_also_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(Path(__file__).with_name("typed_script.py")))["found"] == 15
