import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from fairclust import InputError, read_result
from fairclust.jobs.sweeping import parse_shares, parse_sweep
from tests.support import TINY

SOLVE = "solve p.csv --id id --group g --out r"


@pytest.fixture(autouse=True)
def _points(cli):
    Path("p.csv").write_text(TINY)


@pytest.mark.parametrize(
    ("flags", "summary", "words"),
    [
        ("--k 2 --within 1", {"fair_cost": 2 / 3}, "with 33.33% of its points within 1 of"),
        ("--k 2 --within 1 --cost sum", {"fair_cost": 2}, "b (g), with 2 of its points beyond 1"),
        ("--k 2 --p inf --baseline", {"lower_bound": 2}, "with a longest distance of 2."),
        ("--k 1 --max-distance 10", {"fair_cost": 9}, "The longest distance is 10"),
        ("--k 2 --max-distance 2", {"fair_cost": 4 / 3}, "The longest distance is 2, of 2 allowed"),
        (
            "--k 2 --fairness 0.25",
            {"objective": 13 / 12, "overall_cost": 1},
            "into 1.083.",
        ),
        ("--target 0.7", {"k": 3, "min_centers": 3}, "it is proved that fewer centers cannot"),
        (
            "--target 0 --within 1 --baseline",
            {"k": 4, "min_centers": 4},
            "target of 100.00% covered",
        ),
    ],
)
@pytest.mark.slow
def test_each_question_is_answered_verified_and_reported(cli, flags, summary, words):
    code, said, _ = cli(f"{SOLVE} {flags}")
    assert (code, words in said) == (0, True)
    (row,) = pq.read_table("r/summary.parquet").to_pylist()
    assert {name: row[name] for name in summary} == pytest.approx(summary)
    assert cli("verify r")[0] == cli("report r")[0] == 0
    assert words in Path("r/report.html").read_text()
    code, as_json, notes = cli(f"{SOLVE} {flags} --json")
    assert "of this request already" in notes
    assert (
        json.loads(as_json, parse_constant=pytest.fail)["objective"] == read_result("r").objective
    )
    json.loads(row["request"], parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("", "--k) is required, or --add, --target"),
        ("--k 2 --target 1", "Leave out --k"),
        ("--k 2 --within 1 --p 2", "takes no --p"),
        ("--k 2 --within 1 --p inf", "takes no --p"),
        ("--k 2 --p inf --fairness 0.5", "cannot trade"),
        ("--p inf --target 3", "use --within D --target 0"),
        ("--target 3 --fairness 0.5", "takes no --fairness"),
        ("--within 1 --target 90", "For 90% covered, pass 0.1"),
        ("--k 2 --fairness 1.5", "less than or equal to 1"),
        ("--k 2 --within=-1", "greater than or equal to 0"),
        ("--k 2 --max-distance inf", "finite"),
        ("--k 2 --p nan", "--p"),
        ("--k 2 --within 1 --method paper", "does not take --within"),
        ("--k 2 --p 2 --max-distance 9 --method centroids", "does not take --max-distance"),
        ("--k 2 --p inf --guesses all", "does not take --p inf"),
    ],
)
def test_what_has_no_meaning_is_refused_before_any_file_is_read(cli, flags, reason):
    code, _, error = cli(f"solve absent.csv --out r {flags}")
    assert (code, reason in error) == (2, True)


def test_an_unmet_limit_or_target_says_what_would_do(cli):
    _, _, error = cli(f"{SOLVE} --k 2 --max-distance 1.5")
    assert "That is proved" in error
    assert "--k 4 or --max-distance 2 would do" in error
    Path("s.csv").write_text("id,x\nA,1\nB,11\n")
    _, _, error = cli(f"{SOLVE} --k 1 --sites s.csv --max-distance 2")
    assert "The points '06' have no site within" in error
    assert "needs 3. With --k 1, --max-distance 11 would do" in error
    assert "fair cost is 1.667" in cli(f"{SOLVE} --sites s.csv --target 1")[2]


def test_a_given_plan_is_scored_for_each_question(cli):
    words = "evaluate p.csv --id id --group g --centers 00,05 --out r --overwrite"
    for flags, said in {
        "--within 1.5": "with 33.33% of its points",
        "--p inf": "a longest distance of 2",
        "--fairness 0": "and everyone into 1.167",
        "--target 1": "That misses the target of 1.",
    }.items():
        assert said in cli(f"{words} {flags}")[1]
        assert cli("verify r")[0] == 0
    assert "'02', '04', '06' farther than --max-distance 1" in cli(f"{words} --max-distance 1")[2]


def test_a_sweep_takes_a_range_of_one_thing():
    assert parse_shares("0:1:0.1")[3] == 0.3
    assert parse_shares("1, 0.5,0.5") == parse_shares([0.5, 1]) == [0.5, 1]
    for text in "0:2:1", "0:1", "0:1:0", "1:0:-1", "nan", "0:1:1e-9", "a", "", "0:inf:1":
        with pytest.raises(InputError, match="--fairness must give"):
            parse_shares(text)
    with pytest.raises(InputError, match="no --target"):
        parse_sweep({"points": "p.csv", "out": "r", "target": 1})
