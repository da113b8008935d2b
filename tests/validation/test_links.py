"""A network's links, wherever rows and keys are taken."""

import base64
import re

import pytest

import busyhour as b
from busyhour.model.metrics import METRICS
from busyhour.validation.studies.meshes import full_mesh

NAME = "<b>$A$"
# Two separate groups, so Erlang's formula holds: 1/2 for one erlang on one trunk, 1/5 on two, and 1/16 on three.
GROUPS = b.Network(
    service=b.Exponential(mean=1),
    links=[b.NetworkLink(name=NAME, capacity=1), b.NetworkLink(name="B", capacity=2)],
    streams=[b.NetworkStream(name=n, arrivals=b.Poisson(rate=1), routes=[[n]]) for n in (NAME, "B")],
)


def pictures(result, tmp_path):
    result.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    return page, [base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]*)', page)]


def test_only_a_networks_rows_have_the_key(tmp_path):
    result = b.solve(GROUPS)
    assert {row["link"] for row in result.rows} == {None, NAME, "B"}
    assert "link" not in b.solve("example:erlang-b").rows[0]
    result.to_csv(tmp_path / "rows.csv")
    assert (tmp_path / "rows.csv").read_text(encoding="utf-8").startswith("metric,stream,at,link,")
    assert result.value("link_loss", link="B") == pytest.approx(1 / 5)
    with pytest.raises(b.InputError, match="given for each link"):
        result.value("link_loss", "B")
    with pytest.raises(b.InputError, match="there is no link 'C'"):
        result.value("link_loss", link="C")


@pytest.mark.slow
def test_size_and_sweep_reach_a_link_by_name():
    assert b.size(GROUPS, "links.B.capacity", "link_loss[B]<=0.1").found == 3
    assert b.size(GROUPS, "load", "link_loss<=0.2").found == pytest.approx(1 / 6, rel=1e-4)
    points = b.sweep(GROUPS, {"links.B.capacity": [1, 3]}, jobs=1).to_dict()["points"]
    rows = [row for point in points for row in point["rows"] if row["metric"] == "link_loss"]
    assert [row["value"] for row in rows if row["link"] == "B"] == pytest.approx([1 / 2, 1 / 16])


def test_a_formula_and_a_claim_are_judged_on_their_own_link():
    over = {"links.B.capacity": (2, 3)}
    worst = b.audit(GROUPS, lambda _: {"link_loss[B]": 0.2}, over=over, seed=1, jobs=1).to_dict()["worst"]
    assert (worst["link"], worst["reference"]) == ("B", pytest.approx(1 / 16))
    claims = [b.Claim(metric="time_congestion", link=name, value=0.2) for name in ("B", NAME)]
    rows = b.validate(GROUPS.replace(claims=claims), seed=1, arrivals=320).rows
    assert [row["verdict"] for row in rows if row["method"] == "claim"] == ["agree", "disagree"]


@pytest.mark.slow
def test_the_report_draws_each_link_with_its_name_as_text(tmp_path):
    page, (picture,) = pictures(b.solve(GROUPS), tmp_path)
    assert NAME not in page
    assert page.index("<img") < page.index("<table")
    assert all(f">{text}<" in picture for text in ("&lt;b&gt;$A$ (1)", "B (2)", "50%", "20%"))


@pytest.mark.slow
def test_a_large_network_is_summarised(tmp_path):
    result = b.solve(full_mesh(15, 10, 8, 1), method="erlang_fixed_point")
    page, drawn = pictures(result, tmp_path)
    assert "of the 105 links fit here" in page
    assert len(drawn) == 2
    assert all(
        METRICS[metric].in_general in repr(result) for metric in {row["metric"] for row in result.rows}
    )
