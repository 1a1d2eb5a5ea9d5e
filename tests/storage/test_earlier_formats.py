"""Results that released versions wrote. The folders beside this file must never change."""

import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fairclust import __version__, read_result
from tests.support import TINY, people, priced_people

OWNERS = "age,owns\n3,True\n3,False\n7,True\n"
MINUTES = "id,town,bridge\na,0.30000000000000004,14\nb,0.1,18\nc,25,0.2\nd,,22\n"
OF_TINY = "p.csv --id id --group g"
# Each folder's points, and the command that wrote it.
RELEASED = {
    "format_1": (TINY, f"solve {OF_TINY} --k 2 --baseline"),
    "format_2": (TINY, f"solve {OF_TINY} --name g --k 2 --capacity 3 --baseline"),
    "format_2_coverage": (
        "id,people\na,500\nb,400\nc,90\nd,10\n",
        "solve p.csv --id id --weight people --distances m.csv --within 0.3 --k 1",
    ),
    "format_2_centroids": (
        "x,g\n0,a\n0,a\n10,b\n10,b\n",
        "solve p.csv --group g --k 1 --p 2 --method centroids --baseline",
    ),
    "format_2_trade_off": (TINY, f"solve {OF_TINY} --k 2 --capacity 3 --within 1 --fairness 0.5"),
    "format_3": (
        priced_people(),
        "solve p.csv --features x,y --group g --load load --capacity 30 --cutoff 50 --site-cost "
        "price --budget 5 --at-least g=g1:1 --fixed 0 --baseline --method exact",
    ),
    "format_3_boxes": (
        people(400, 60, seed=2),
        "solve p.csv --group g --k 8 --fairness 0.6 --gap 0.04",
    ),
    "format_3_booleans": (OWNERS, "solve p.csv --k 1"),
    "format_3_evaluation": (TINY, f"evaluate {OF_TINY} --fixed 01,05 --centers 01,04"),
}


def restore(name):
    """Puts the result into r, beside its inputs. Returns its command, and that of `verify`."""
    points, command = RELEASED[name]
    shutil.copytree(Path(__file__).with_name(name), "r")
    Path("p.csv").write_text(points)
    Path("m.csv").write_text(MINUTES)
    return f"{command} --out r", "verify r --points p.csv" + " --distances m.csv" * (
        "m.csv" in command
    )


def test_every_pinned_result_is_listed_and_of_an_earlier_version():
    folders = list(Path(__file__).parent.glob("format_[1-3]*"))
    assert {folder.name for folder in folders} == set(RELEASED)
    for folder in folders:
        assert (
            pq.read_table(folder / "summary.parquet")["fairclust_version"][0].as_py() != __version__
        )


def test_format_1_opens():
    result = read_result(Path(__file__).with_name("format_1"))
    assert result.centers.tolist() == ["01", "05"]
    assert dict(zip(result.group_names, result.group_costs, strict=True)) == pytest.approx(
        {"g=a": 2 / 3, "g=b": 4 / 3}
    )


def test_format_2_opens():
    result = read_result(Path(__file__).with_name("format_2"))
    assert (result.center_names.tolist(), result.center_loads.tolist()) == (["a", "b"], [3, 3])
    assert result.baseline.centers.tolist() == result.centers.tolist() == ["01", "05"]


@pytest.mark.parametrize(("name", "kind"), [("format_3", "tree"), ("format_3_boxes", "boxes")])
def test_format_3_opens_with_its_proofs(name, kind):
    result = read_result(Path(__file__).with_name(name))
    assert result.proof(kind).bound == result.lower_bound > result.certified_bound


@pytest.mark.parametrize("name", RELEASED)
@pytest.mark.slow
def test_it_reports_and_exports_but_is_not_todays_answer(cli, name):
    command, _ = restore(name)
    before = Path("r/summary.parquet").read_bytes()
    code, shown, told = cli(command)
    assert (code, shown, "Pass --overwrite" in told) == (2, "", True)
    assert f"a result of fairclust 0.{name[7]}.0" in told
    assert Path("r/summary.parquet").read_bytes() == before
    assert cli("report r")[0] == cli("export r plan.csv")[0] == 0


@pytest.mark.parametrize(
    ("name", "code", "rules"),
    [
        ("format_1", 0, []),
        ("format_2", 0, ["served only the worst group"]),
        ("format_2_centroids", 0, ["the price of fairness is too low"]),
        ("format_2_coverage", 1, ["reach some center", "only rounding", "misread"]),
        ("format_2_trade_off", 0, ["served only the worst group", "take room at a center"]),
        ("format_3", 0, ["served only the worst group"]),
        ("format_3_boxes", 0, []),
        ("format_3_booleans", 1, ["true and false out of the features, here 'owns',"]),
        ("format_3_evaluation", 0, ["open sites that a plan left out, here '05',"]),
    ],
)
def test_verify_names_the_rules_that_have_been_corrected(cli, name, code, rules):
    found, said, _ = cli(restore(name)[1])
    assert (found, said.startswith("The result holds")) == (code, code == 0)
    named = [line for line in said.splitlines() if "has since been corrected" in line]
    assert len(named) == len(rules)
    assert all(rule in line for rule, line in zip(rules, named, strict=True))
    assert ("--overwrite" in said) == bool(rules)


@pytest.mark.parametrize(
    ("name", "cost"),
    [("format_2", 4 / 3), ("format_2_coverage", 0.1), ("format_3_booleans", (1 + 4) / 3)],
)
def test_overwrite_gives_todays_answer(cli, name, cost):
    command, verify = restore(name)
    assert cli(f"{command} --overwrite")[0] == 0
    assert read_result("r").fair_cost == pytest.approx(cost)
    code, said, _ = cli(verify)
    assert (code, "corrected" in said, "already" in cli(command)[2]) == (0, False, True)


def test_format_1_leaves_names_free_that_it_did_not_use(cli):
    _, verify = restore("format_1")
    Path("r/cuts.parquet").write_text("the user's own")
    assert cli(verify)[0] == 0


@pytest.mark.parametrize("name", ["format_1", "format_2", "format_3"])
def test_its_request_is_still_checked_against_its_key(cli, name):
    _, verify = restore(name)
    table = pq.read_table("r/summary.parquet")
    request = table["request"][0].as_py().replace('"seed": 0', '"seed": 1')
    place = table.column_names.index("request")
    pq.write_table(table.set_column(place, "request", pa.array([request])), "r/summary.parquet")
    code, _, told = cli(verify)
    assert (code, "request_key" in told) == (1, True)
