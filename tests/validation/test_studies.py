import math

import pytest

import busyhour as b
from busyhour.validation.studies import calibration
from busyhour.validation.studies.calibration_cases import cases

pytestmark = pytest.mark.slow


def quick(name, tmp_path):
    result = b.study(name, quick=True, seed=1, jobs=1)
    result.to_html(tmp_path / "study.html")
    assert f"busyhour study {name} --seed 1 --quick" in (tmp_path / "study.html").read_text(encoding="utf-8")
    table = result.to_frame()
    assert "disagree" not in set(table.get("verdict", ()))
    return table


@pytest.mark.parametrize(
    ("name", "count", "difference"), [("krieger-tables", 49, 2e-6), ("brandt-table", 90, 0.0051)]
)
def test_published_tables_come_out(name, count, difference, tmp_path):
    table = quick(name, tmp_path)
    assert len(table) == count
    assert (table["value"] - table["published"]).abs().max() <= difference


def test_the_published_recursion_fails_and_says_so(tmp_path):
    table = quick("tralhao-grid", tmp_path)
    wrong = table[table["reference_error"].abs() > 1e-3]
    assert "tralhao_recursion" in set(wrong["method"])
    assert not wrong["reliable"].any()
    assert {"1, 0.01", "0.1, 0.01"} <= set(table["leaving"])
    meier = table[table["method"] == "meier_iteration"]
    assert list(meier["iterations"]) == list(meier["published"])
    refined = table[table["method"] == "tralhao_refined"]
    as_printed = (refined["iterations"] == 1) == (refined["published"] == 1)
    assert as_printed[refined["digits"] == 33].all()
    assert not as_printed[refined["digits"] != 33].all()


def test_the_voice_study_has_all_six_figures_and_two_more(tmp_path):
    table = quick("voice-figures", tmp_path)
    assert set(table["figure"]) == {1, 2, 3, 4, 5, 6, 7, 8}
    waits = table[table["metric"] == "mean_wait"].groupby("t2")["value"].first()
    assert waits[500] == pytest.approx(3.4621355)  # the fit and MMPP/D/1 in 150 digits
    assert waits[1000] > 1.2 * waits[500]


def test_the_product_form_is_wrong_only_with_batches_that_go_off_singly(tmp_path):
    table = quick("on-off-error", tmp_path)
    wrong = (table["batch"] > 1) & (table["sigma"] > 0) & (table["batch_moves"] == "singly")
    assert list(table["reference_error"].abs() > 1e-8) == list(wrong) == list(~table["exact"])
    assert set(table["batch_moves"]) == {"singly", "together"}
    assert table["reference_error"].max() == pytest.approx(6.2, abs=0.05)
    assert "is exact for the paper" in (tmp_path / "study.html").read_text(encoding="utf-8")


def test_poisson_understates_the_loss_of_bursts(tmp_path):
    loss = quick("burstiness", tmp_path).groupby("model")["value"]
    assert loss.min()["mmpp"] > 5 * loss.max()["poisson"]


def test_calibration_reports_coverage_alarms_and_power(tmp_path):
    shares = quick("calibration", tmp_path).groupby("measure")["share"].min()
    assert shares["power at 10%"] == 1
    assert {"coverage", "false alarms"} <= set(shares.index)


def test_intervals_cover_and_false_alarms_are_rare():
    """The full calibration in small: the same trials, on three of its cases."""
    chosen = [case for case in cases() if case.name in ("quantiles", "occupancy", "early stopping")]
    runs = [trial for case in chosen for trial in calibration.trials(case, range(20))]
    rows, held = calibration.coverage(runs)
    assert rows > 500
    assert abs(held.share - 0.95) < 1.7 * (held.high - held.low) / 2  # 3.3 standard errors
    alarms = sum(trial.false_alarm for trial in runs)
    assert alarms <= 0.01 * len(runs) + 3.3 * math.sqrt(0.01 * len(runs))


def test_the_classic_formulas_are_held_to_exact_methods_and_miss_as_known(tmp_path):
    table = quick("classic-formulas", tmp_path).set_index("method")
    assert set(table["reference_method"]) == {"brandt_moments", "birth_death"}
    hayward = table.loc["hayward"]
    assert hayward[hayward["Z"] == 1]["relative_error"].abs().max() < 1e-8
    assert hayward["relative_error"].min() < -0.5
    one_server = table.loc["halfin_whitt"].query("n == 1")
    assert list(one_server["reference"]) == pytest.approx(list(one_server["load"]))


def test_reservation_removes_a_meshs_congested_state(tmp_path):
    table = quick("bistability", tmp_path)
    is_bad = list((table["reservation"] == 0) & (table["start"] == "congested"))
    assert is_bad.count(True) == 1
    assert list(table["value"] > 0.05) == list(table["estimate"] > 0.05) == is_bad
