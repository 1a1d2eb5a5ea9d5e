import json
import os
import subprocess
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from fairclust import read_result
from tests.support import TINY, people

SOLVE = "solve tiny.csv --id id --group g --k 2"


@pytest.fixture(autouse=True)
def _files(cli):
    Path("tiny.csv").write_text(TINY)


def rows(path):
    return pq.read_table(path).to_pylist()


def test_solve_writes_the_tables(cli):
    code, out, err = cli(f"{SOLVE} --out r --baseline")
    assert code == 0
    assert "With 2 centers, the worst-off group is b (g), with a mean distance of 1.333." in out
    assert "gap" in err
    assert [
        (c["center_id"], c["num_points"], c["x"], c["fixed"]) for c in rows("r/centers.parquet")
    ] == [("01", 3, 1, False), ("05", 3, 12, False)]
    assert [
        (g["group"], g["is_worst"], g["total_weight"]) for g in rows("r/group_costs.parquet")
    ] == [("g=a", False, 3), ("g=b", True, 3)]
    assert [a["distance"] for a in rows("r/assignments.parquet")] == [1, 0, 1, 2, 0, 2]
    (summary,) = rows("r/summary.parquet")
    assert (summary["format_version"], summary["status"]) == (4, "gap_reached")
    assert json.loads(summary["request"])["group"] == ["g"]
    assert all("run_id" in pq.read_schema(table).names for table in Path("r").glob("*.parquet"))


def test_json_is_one_object_and_out_takes_placeholders(cli):
    answer = json.loads(cli(f"{SOLVE} --json --out r/{{date}}_{{run_id}}")[1])
    assert answer["centers"] == ["01", "05"]
    assert answer["group_costs"] == pytest.approx({"g=a": 2 / 3, "g=b": 4 / 3})
    assert os.listdir("r") == [f"{answer['created_at'][:10]}_{answer['run_id']}"]


def test_the_same_request_returns_the_result_and_another_is_refused(cli):
    first, again = (json.loads(cli(f"{SOLVE} --out r --json")[1])["run_id"] for _ in range(2))
    assert first == again
    Path("tiny.csv").write_text(TINY.replace("14", "15"))
    code, _, err = cli(f"{SOLVE} --out r")
    assert (code, "--overwrite" in err) == (2, True)
    assert cli(f"{SOLVE} --out r --overwrite")[0] == 0
    assert read_result("r").fair_cost == pytest.approx(5 / 3)


@pytest.mark.parametrize("verb", ["solve", "run", "sweep"])
@pytest.mark.parametrize(
    ("table", "flags", "words"),
    [
        ("x\n1\n", "--features y", ["bad.csv", "no column 'y'"]),
        ("x\n1\nNaN\n", "", ["bad.csv", "'x'", "row 2", "--drop-missing"]),
        ("x\n1\n-inf\n", "", ["bad.csv", "'x'", "infinite", "row 2"]),
        ("x,w\n1,1\n2,-1\n", "--weight w", ["bad.csv", "'w'", "negative", "row 2"]),
        ("x,w\n1,0\n2,0\n", "--weight w", ["bad.csv", "no demand at all"]),
        ("x,i\n1,a\n2,b\n3,a\n", "--id i", ["bad.csv", "'i'", "'a'", "rows 1, 3"]),
        (
            "point_id,site_id,distance\n0,0,-1\n",
            "--distances bad.csv",
            ["bad.csv", "'distance'", "negative", "row 1"],
        ),
        ("x\n1\n", "--k 0", ["--k", "0"]),
        ("x\n1\n", "--p 0.5", ["--p", "0.5"]),
        ("x\n1\n", "--metric jaccard", ["--metric", "'manhattan'"]),
        ("x\n1\n", "--sites none.csv", ["none.csv does not exist"]),
        ("x\n1\n", "--seeds 1", ["unrecognized", "--seeds"]),
    ],
)
def test_bad_input_exits_2_before_any_server_and_writes_nothing(
    cli, monkeypatch, verb, table, flags, words
):
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("a process was started"))
    Path("bad.csv").write_text(table)
    code, out, err = cli(f"{verb} bad.csv --k 1 --out results/r {flags}")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert all(word in err for word in words)
    assert sorted(os.listdir()) == ["bad.csv", "tiny.csv"]


@pytest.mark.parametrize("verb", ["run", "sweep"])
def test_what_the_distances_rule_out_is_refused_before_any_server(cli, monkeypatch, verb):
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("a process was started"))
    Path("p.csv").write_text(people(1500))
    Path("two.csv").write_text("id\na\nb\n")
    Path("apart.csv").write_text("id,a,b\na,0,\nb,,0\n")
    Path("skew.csv").write_text("id,a,b\na,0,1\nb,2,0\n")
    Path("many.csv").write_text("id\n" + "\n".join(map(str, range(3500))))
    pairs = [f"{i},{i},1" for i in range(3500)]
    Path("twice.csv").write_text("\n".join(["point_id,site_id,distance", *pairs, "7,7,2"]))
    for words, cause in (
        ("p.csv --group g --guesses all", "--guesses all takes at most"),
        ("two.csv --id id --distances apart.csv", "No 1 sites reach all points"),
        ("two.csv --id id --distances skew.csv --guesses all", "needs a metric"),
        ("many.csv --id id --distances twice.csv", "repeats the pair"),
    ):
        code, _, err = cli(f"{verb} {words} --k 1 --out r")
        assert (code, cause in err) == (2, True), err


def test_a_note_says_when_fewer_than_k_centers_are_of_use(cli):
    Path("p.csv").write_text("x\n1\n1\n5\n")
    assert "Only 2 of the 3 centers are of use" in cli("solve p.csv --k 3 --out r")[2]
    assert "of use" not in cli("solve p.csv --k 2 --out s")[2]


def test_evaluate_scores_ids_or_a_table_of_them(cli):
    assert cli("evaluate tiny.csv --id id --group g --centers 00,06 --out now")[0] == 0
    assert read_result("now").group_costs.tolist() == pytest.approx([1, 2])
    assert (
        cli("evaluate tiny.csv --id id --group g --centers-file now/centers.parquet --out again")[0]
        == 0
    )
    assert read_result("again").centers.tolist() == ["00", "06"]
    assert cli("verify again")[0] == 0
    code, _, err = cli("evaluate tiny.csv --id id --centers 00,77 --out other")
    assert (code, "'77'" in err) == (2, True)


def test_dropped_rows_are_counted_and_a_stranded_point_has_no_center(cli):
    Path("p.csv").write_text("id,w\na,1\nb,0\nc,\n")
    Path("d.csv").write_text("point_id,site_id,distance\na,s,4\nc,s,1\n")
    assert (
        cli("solve p.csv --id id --weight w --distances d.csv --drop-missing --k 1 --out r")[0] == 0
    )
    assert rows("r/summary.parquet")[0]["num_dropped"] == 1
    assert [(a["center_id"], a["distance"]) for a in rows("r/assignments.parquet")] == [
        ("s", 4),
        (None, None),
    ]
    assert cli("verify r")[0] == cli("report r")[0] == 0
    assert not Path(".fairclust-work").exists()


def test_start_from_is_never_worse_than_the_earlier_plan(cli):
    Path("p.csv").write_text(people())
    cli("solve p.csv --group g --k 4 --out first")
    cli("solve p.csv --group g --k 4 --out second --start-from first --time-limit 0.000001")
    assert read_result("second").fair_cost <= read_result("first").fair_cost


@pytest.mark.parametrize(
    "flags",
    ["", "--method paper", "--method bicriteria", "--method exact", "--method centroids --p 2"],
)
def test_verify_accepts_each_method(cli, flags):
    Path("p.csv").write_text(people(60))
    assert cli(f"solve p.csv --group g --k 4 --out r {flags}")[0] == 0
    code, out, _ = cli("verify r --json")
    assert (code, json.loads(out)["fair_cost"]) == (0, pytest.approx(read_result("r").fair_cost))


@pytest.mark.parametrize(
    ("table", "column", "factor", "fault"),
    [
        ("summary", "fair_cost", 0.99, "fair cost is wrong"),
        ("summary", "certified_bound", 1.02, "certificate proves"),
        ("summary", "lower_bound", 1.001, "above what is certified"),
        ("group_costs", "cost", 0.99, "group costs are wrong"),
        ("group_costs", "multiplier", 2.0, "multipliers"),
        ("assignments", "distance", 0.99, "distances are wrong"),
        ("certificate", "price", 0.5, "certificate proves"),
        ("certificate", "radius", 0.2, "too small for the guess"),
    ],
)
def test_verify_catches_a_changed_table(cli, table, column, factor, fault):
    Path("p.csv").write_text(people(40, 20))
    cli("solve p.csv --group g --k 4 --method paper --out r")  # whose certificate has radii
    stored = pq.read_table(f"r/{table}.parquet")
    changed = stored.set_column(
        stored.column_names.index(column), column, pc.multiply(stored[column], factor)
    )
    pq.write_table(changed, f"r/{table}.parquet")
    code, _, err = cli("verify r")
    assert (code, fault in err) == (1, True)


def test_verify_needs_the_same_input_wherever_it_lies(cli):
    cli(f"{SOLVE} --out r")
    os.rename("tiny.csv", "moved.csv")
    Path("tiny.csv").write_text(TINY + "07,3,a\n")
    assert cli("verify r")[0] == 2
    assert cli("verify r --points moved.csv")[0] == 0


def test_labels_stay_text_in_the_terminal(cli):
    Path("p.csv").write_text("x,g\n1,[bold]a\n2,\x1b[31mb\n")
    _, out, _ = cli("solve p.csv --group g --k 1 --out r")
    assert "g=[bold]a" in out
    assert "g=\\x1b[31mb" in out


def test_a_result_replaces_neither_its_input_nor_a_sweep(cli):
    cli(f"{SOLVE} --out r")
    code, _, err = cli(f"{SOLVE} --sites r/centers.parquet --site-id center_id --out r --overwrite")
    assert (code, "its own input" in err) == (2, True)
    assert "a single result" in cli("sweep tiny.csv --k 1:2 --out r --overwrite")[2]
    Path("r/sweep.parquet").touch()
    assert "holds a sweep" in cli(f"{SOLVE} --out r --overwrite")[2]


@pytest.mark.parametrize(
    ("num_fixed", "shown", "rest"),
    [
        (0, range(99, 84, -1), "85 more,"),
        (80, range(99, 79, -1), "80 more (80 open already),"),
        (30, range(99, 84, -1), "85 more (30 open already),"),
    ],
)
def test_of_many_centers_the_terminal_shows_the_new_and_the_largest(cli, num_fixed, shown, rest):
    Path("p.csv").write_text(
        "x,w\n" + "".join(f"{i},{1 + (i - num_fixed) % 100}\n" for i in range(100))
    )
    ids = [str(i) for i in range(100)]
    fixed = f"--fixed {','.join(ids[:num_fixed])}" * bool(num_fixed)
    said = cli(f"evaluate p.csv --weight w {fixed} --centers {','.join(ids)} --out r")[1]
    header, *rows, last = said.split("\n\n")[0].splitlines()
    assert header.split() == ["center", "points", "served", "x"]
    assert [int(row.split()[0]) for row in rows] == list(shown)
    assert last.startswith(f"… and {rest}")
    assert (f"{100 - num_fixed} of them new" in said) == bool(num_fixed)
