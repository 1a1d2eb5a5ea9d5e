from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.reading.loading import write_book

PEOPLE = "id,x,g,n,beds\na,0,p,2,4\nb,1,p,2,4\nc,2,q,2,0\nd,10,q,1,5\n"
SOLVE = "solve p.csv --id id --group g --weight n --k 2 --out r --overwrite"


@pytest.fixture(autouse=True)
def _points(cli):
    Path("p.csv").write_text(PEOPLE)


def rows(table, *names):
    return [
        tuple(row.values())
        for row in pq.read_table(f"r/{table}.parquet", columns=list(names)).to_pylist()
    ]


def test_the_tables_give_loads_and_who_is_displaced(cli):
    Path("s.csv").write_text("id,x,beds\nA,0,4\nB,10,5\n")
    code, said, _ = cli(f"{SOLVE} --sites s.csv --capacity beds")
    assert code == 0
    assert rows("centers", "center_id", "load", "capacity", "x") == [
        ("A", 4, 4, 0),
        ("B", 3, 5, 10),
    ]
    assert rows("group_costs", "cost", "num_displaced", "displaced_weight") == [
        (4.5, 1, 2),
        (4 / 3, 0, 0),
    ]
    assert "use 77.8% of their capacity. Up to 50.0% of a group pass a nearer one, in p (g)" in said
    assert cli("verify r")[0] == cli("report r")[0] == 0

    assigned = pq.read_table("r/assignments.parquet")
    for centers, fault in ("AAAB", "overfull"), ("ABBB", "nearer center that has room"):
        forged = assigned.set_column(2, "center_id", pa.array(centers))
        pq.write_table(forged, "r/assignments.parquet")
        code, _, error = cli("verify r")
        assert (code, fault in error) == (1, True)


def test_a_column_of_the_points_is_no_feature_and_a_plan_is_assigned(cli):
    assert "The features are 'x'." in cli(f"{SOLVE} --capacity beds")[2]
    assert "c" not in dict(rows("centers", "center_id", "load"))
    words = "evaluate p.csv --id id --features x --weight n --out r --overwrite --centers"
    assert cli(f"{words} a,d --capacity 4")[0] == cli("verify r")[0] == 0
    assert rows("assignments", "center_id") == [("a",), ("a",), ("d",), ("d",)]
    assert "Add centers" in cli(f"{words} a,c --capacity beds")[2]


@pytest.mark.parametrize(("flags", "cost"), [("--within 1", 1 / 3), ("--cutoff 3", 5 / 3)])
def test_without_room_for_all_the_rest_stay_unserved(cli, flags, cost):
    Path("s.csv").write_text("id,x,beds\nA,1,6\nB,10,0.5\n")
    code, said, _ = cli(f"{SOLVE} --sites s.csv --capacity beds {flags}")
    why = f"0% have no center within {flags[-1]}, and 14.29% find no room"
    assert (code, why in said) == (0, True)
    assert rows("assignments", "center_id", "distance") == [
        ("A", 1),
        ("A", 0),
        ("A", 1),
        (None, None),
    ]
    assert rows("group_costs", "unserved_weight", "displaced_weight") == [(0, 0), (1, 1)]
    assert rows("summary", "fair_cost") == [(pytest.approx(cost),)]
    assert cli("verify r")[0] == cli("report r")[0] == cli("export r r.xlsx")[0] == 0

    assigned = pq.read_table("r/assignments.parquet")
    forged = assigned.set_column(2, "center_id", pa.array(["A", "A", None, None]))
    pq.write_table(forged, "r/assignments.parquet")
    assert "has room for it" in cli("verify r")[2]


@pytest.mark.parametrize(
    ("flags", "k", "cost"),
    [
        ("--target 99", 2, 9),
        ("--target 8", 3, 1),
        ("--within 0.5 --target 0", 4, 0),
        ("--k 2 --p inf", 2, 8),
    ],
)
def test_the_fewest_centers_and_the_longest_trip(cli, flags, k, cost):
    words = "solve p.csv --id id --features x --load n --capacity 4 --cost sum --out r"
    assert cli(f"{words} {flags}")[0] == 0
    assert rows("summary", "k", "fair_cost", "status") == [(k, pytest.approx(cost), "gap_reached")]
    code, said, _ = cli("verify r")
    assert (code, f"takes at least {k} centers" in said) == (0, "target" in flags)


def test_a_site_may_have_no_limit(cli):
    Path("s.csv").write_text("id,x,beds\nA,0,2\nB,10,Inf\n")
    code, said, _ = cli(f"{SOLVE} --sites s.csv --capacity beds")
    assert (code, "The centers with a limit use 100.0% of their capacity" in said) == (0, True)
    assert rows("centers", "center_id", "load", "capacity") == [("A", 2, 2), ("B", 5, None)]
    assert cli("verify r")[0] == cli("report r")[0] == cli("export r r.xlsx")[0] == 0
    Path("s.csv").write_text("id,x,beds\nA,0,2\nB,10,\n")
    assert "Inf has no limit" in cli(f"{SOLVE} --sites s.csv --capacity beds")[2]


def test_a_workbooks_total_is_no_capacity(cli):
    cells = [["id", "x", "n", "beds"], ["a", 0, 2, 3], ["b", 1, 2, 3], ["c", 5, 1, 2]]
    write_book("p.xlsx", areas=[*cells, ["Total", None, 5, 8]])
    assert cli("solve p.xlsx --id id --weight n --capacity beds --k 2 --out r")[0] == 0
    assert rows("centers", "center_id", "load", "capacity") == [("a", 2, 3), ("b", 3, 3)]


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--load n", "Pass --capacity too"),
        ("--capacity 0", "a positive number or a column"),
        ("--capacity nan", "a positive number or a column"),
        ("--capacity bed", "--capacity"),
        ("--capacity 4 --p inf --cutoff 3", "Leave out one of the two"),
        ("--capacity 4 --cutoff 3 --max-distance 9", "Leave out one of the two"),
        ("--capacity 4 --method paper", "does not take --capacity"),
        ("--capacity 4 --method centroids --p 2", "does not take --capacity"),
        ("--capacity beds --distances d.csv", "Give them a table of their own"),
        ("--capacity beds --sites s.csv", "a negative capacity"),
    ],
)
def test_refusals(cli, flags, reason):
    Path("d.csv").write_text("id,A,B\na,1,2\nb,1,2\nc,2,1\nd,3,1\n")
    Path("s.csv").write_text("id,x,beds\nA,0,9\nB,10,-5\n")
    code, _, error = cli(f"{SOLVE} {flags}")
    assert (code, reason in error, Path("r").exists()) == (2, True, False)
