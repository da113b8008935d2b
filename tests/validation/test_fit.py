"""`busyhour.fit` and `busyhour fit`, as a user meets them."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from synthetic_traces import mmpp_times
from typer.testing import CliRunner

import busyhour
from busyhour.cli.program import app

TIMES = mmpp_times([9, 2], [[-2, 2], [0.5, -0.5]], 4000, np.random.default_rng(1))


def run(*words):
    return CliRunner().invoke(app, ["fit", *map(str, words)])


@pytest.fixture
def log(tmp_path):
    np.savetxt(path := tmp_path / "<log>.txt", TIMES)
    return path


@pytest.mark.slow
def test_a_file_an_array_and_a_scenario_give_one_fit(log):
    printed = json.loads(run(log, "--json").stdout)
    assert (printed["schema"], printed["method"], printed["warnings"]) == (1, "likelihood", [])
    from_array = busyhour.fit(pd.Series(TIMES)).to_dict()["arrivals"]
    for key in ("rates", "generator"):  # some versions of pandas read a text's last digit differently
        assert np.allclose(printed["arrivals"][key], from_array[key], rtol=1e-10, atol=0)

    def rows(arrivals):
        streams = [busyhour.Stream(arrivals=arrivals)]
        queue = busyhour.Queue(servers=5, service=busyhour.Exponential(mean=1), streams=streams)
        return busyhour.solve(queue).rows

    for measured, pasted in zip(rows(busyhour.Trace(file=log)), rows(printed["arrivals"]), strict=True):
        assert (measured["value"], measured["exact"], pasted["exact"]) == (pasted["value"], False, True)


@pytest.mark.slow
@pytest.mark.parametrize("phases", [1, 2, 6])
def test_the_printed_fit_can_be_pasted(phases):
    result = busyhour.fit(TIMES[:400] * 1e6, phases=phases, file_unit="us")
    assert max(map(len, repr(result).splitlines())) <= 80
    (printed,) = (part for part in repr(result).split("\n\n") if part.startswith("arrivals ="))
    pasted = busyhour.MMPP(**tomllib.loads(printed)["arrivals"])
    assert pasted.rates == pytest.approx(result.arrivals.rates, rel=1e-5)
    assert np.array(pasted.generator) == pytest.approx(np.array(result.arrivals.generator), rel=1e-5)


@pytest.mark.slow
def test_report_and_csv_set_the_data_beside_the_fit(log, tmp_path):
    report, table = tmp_path / "fit.html", tmp_path / "fit.csv"
    assert run(log, "--phases", 2, "--report", report, "--csv", table).exit_code == 0
    page = report.read_text(encoding="utf-8")
    assert page.count("<figure>") == 3 and "&lt;log&gt;" in page and "<log>" not in page
    rows = pd.read_csv(table).set_index("metric")
    gaps = np.diff(TIMES)
    assert rows.loc["gap_squared_cv", "data"] == pytest.approx(gaps.var() / gaps.mean() ** 2)


@pytest.mark.slow
def test_the_example_has_a_daily_cycle_that_its_busy_hour_lacks():
    whole = busyhour.fit("example:measured-calls", phases=2, time_unit="min")
    hour = busyhour.fit("example:measured-calls", phases=2, time_unit="min", window="busy_hour")
    assert whole.warnings[0].startswith("No MMPP describes this trace. A daily cycle") and not hour.warnings
    assert hour.arrivals.mean_rate == pytest.approx(whole.to_dict()["busy_hour"]["rate"])
    profile = hour.to_frame().query("metric == 'rate_by_hour'")
    assert len(profile) == 40 and profile["fit"].count() in (4, 5)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--kind", "time"], "--kind: 'time' is unknown; did you mean 'times'?"),
        (["--window", "busy_hour"], "needs a trace with dates"),
        (["--interval", "nan"], "--interval: must be a finite number"),
        (["--column", "2"], "there is no column"),
        (["--day-first", "--month-first"], "contradicts"),
    ],
)
def test_bad_input_ends_with_one_message(log, words, cause):
    result = run(log, *words)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize("numbers", [[], [[1, 2], [3, 4]], ["a"], [1, np.inf], [0.0] * 20, None])
def test_a_sequence_that_is_no_trace_is_refused(numbers):
    with pytest.raises(busyhour.InputError):
        busyhour.fit(numbers, kind="gaps")


@pytest.mark.slow
def test_a_warning_names_the_keyword_as_well_as_the_flag():
    (missed,) = (text for text in busyhour.fit(TIMES, phases=1).warnings if "misses" in text)
    assert "`phases` (--phases" in missed
