"""Results that released versions wrote. The folders beside this file must never change."""

import json
import shutil
from pathlib import Path

import pytest

from fairclust import read_result
from tests.support import TINY, people, priced_people


def test_format_1_opens():
    result = read_result(Path(__file__).with_name("format_1"))
    assert result.centers.tolist() == ["01", "05"]
    assert dict(zip(result.group_names, result.group_costs, strict=True)) == pytest.approx(
        {"g=a": 2 / 3, "g=b": 4 / 3}
    )


def test_format_1_verifies_and_answers_its_own_request(cli):
    shutil.copytree(Path(__file__).with_name("format_1"), "r")
    Path("tiny.csv").write_text(TINY)
    Path("r/cuts.parquet").write_text("the user's own, under a name that format 1 did not use")
    code, out, _ = cli("verify r --points tiny.csv")
    assert (code, out.startswith("The result holds")) == (0, True)
    code, out, err = cli("solve tiny.csv --id id --group g --k 2 --baseline --out r --json")
    assert (code, "already" in err, json.loads(out)["format_version"]) == (0, True, 1)


def test_format_2_opens_verifies_and_answers_its_own_request(cli):
    shutil.copytree(Path(__file__).with_name("format_2"), "r")
    Path("tiny.csv").write_text(TINY)
    result = read_result("r")
    assert (result.center_names.tolist(), result.center_loads.tolist()) == (["a", "b"], [3, 3])
    assert result.baseline.centers.tolist() == result.centers.tolist() == ["01", "05"]
    assert cli("verify r --points tiny.csv")[1].startswith("The result holds")
    flags = "--id id --name g --group g --k 2 --capacity 3 --baseline"
    assert "already" in cli(f"solve tiny.csv {flags} --out r")[2]


def test_coverage_of_format_2_holds_under_its_own_rule_and_says_so(cli):
    shutil.copytree(Path(__file__).with_name("format_2_coverage"), "r")
    Path("a.csv").write_text("id,people\na,500\nb,400\nc,90\nd,10\n")
    rows = "id,town,bridge", "a,0.30000000000000004,14", "b,0.1,18", "c,25,0.2", "d,,22", ""
    Path("m.csv").write_text("\n".join(rows))
    code, said, _ = cli("verify r --points a.csv --distances m.csv")
    assert (code, said.startswith("The result holds: the plan costs 0.91")) == (0, True)
    assert "made every point reach some center" in said
    assert cli("report r")[0] == cli("export r plan.csv")[0] == 0

    words = "solve a.csv --id id --weight people --distances m.csv --within 0.3 --k 1 --out r"
    notes = cli(words)[2]
    assert "already" in notes
    assert "made every point reach some center" in notes
    assert "is from fairclust" not in cli(f"{words} --overwrite")[2]
    assert read_result("r").fair_cost == pytest.approx(0.1)


def test_a_baseline_on_the_sites_still_holds_beside_centroids_of_format_2(cli):
    shutil.copytree(Path(__file__).with_name("format_2_centroids"), "r")
    Path("line.csv").write_text("x,g\n0,a\n0,a\n10,b\n10,b\n")
    code, said, _ = cli("verify r --points line.csv")
    assert (code, "the price of fairness is too low" in said) == (0, True)
    words = "solve line.csv --group g --k 1 --p 2 --method centroids --baseline --out r"
    assert "already" in cli(words)[2]
    assert read_result("r").baseline_costs.tolist() == [100, 0]


def test_a_trade_off_of_format_2_holds_where_the_uncovered_took_room(cli):
    shutil.copytree(Path(__file__).with_name("format_2_trade_off"), "r")
    Path("tiny.csv").write_text(TINY)
    code, said, _ = cli("verify r --points tiny.csv")
    assert (code, "the bound 0.4995987514 is proved" in said) == (0, True)
    flags = "--id id --group g --k 2 --capacity 3 --within 1 --fairness 0.5"
    assert "took room at a center all the same" in cli(f"solve tiny.csv {flags} --out r")[2]


@pytest.mark.parametrize(
    ("name", "points", "flags", "kind"),
    [
        (
            "format_3",
            priced_people(),
            "--features x,y --group g --load load --capacity 30 --cutoff 50 --site-cost price "
            "--budget 5 --at-least g=g1:1 --fixed 0 --baseline --method exact",
            "tree",
        ),
        (
            "format_3_boxes",
            people(400, 60, seed=2),
            "--group g --k 8 --fairness 0.6 --gap 0.04",
            "boxes",
        ),
    ],
    ids=["tree", "boxes"],
)
def test_format_3_opens_verifies_and_answers_its_own_request(cli, name, points, flags, kind):
    shutil.copytree(Path(__file__).with_name(name), "r")
    Path("p.csv").write_text(points)
    result = read_result("r")
    assert result.proof(kind).bound == result.lower_bound > result.certified_bound
    assert cli("verify r --points p.csv")[1].startswith("The result holds")
    assert "already" in cli(f"solve p.csv {flags} --out r")[2]
    assert cli("report r")[0] == cli("export r plan.csv")[0] == 0
