"""Coverage on tables that a router has cut off."""

import csv
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from fairclust import InputError, Problem, read_result

ASK = "p.csv --id id --weight people --distances m.csv --within 10 --out r"


@pytest.fixture(autouse=True)
def _inputs(cli):
    Path("p.csv").write_text("id,people\nquay,60\nmarket,25\nfarm,10\nisle,5\n")
    pairs = "quay,hall,3\nquay,barn,20\nmarket,hall,10\nmarket,barn,12\nfarm,barn,2\n"
    Path("m.csv").write_text(f"from_id,to_id,travel_time\n{pairs}")


@pytest.mark.parametrize(
    ("words", "cost", "centers"),
    [
        ("solve --k 1 --baseline", 0.15, ["hall", "hall", None, None]),
        ("solve --k 2", 0.05, ["hall", "hall", "barn", None]),
        ("solve --target 0.2", 0.15, ["hall", "hall", None, None]),
        ("solve --target 0.1", 0.05, ["hall", "hall", "barn", None]),
        ("evaluate --centers barn", 0.9, ["barn", "barn", "barn", None]),
        ("solve --k 2 --capacity 85", 0.05, ["hall", "hall", "barn", None]),
    ],
)
def test_an_absent_pair_is_not_covered(cli, words, cost, centers):
    code, said, notes = cli(f"{words} {ASK}")
    assert (code, read_result("r").fair_cost) == (0, pytest.approx(cost))
    assert "'isle' no distance to any site" in notes
    assert (
        "5.00% have no center within 10, and 0% find no room"
        if "capacity" in words
        else "no route to a center"
    ) in said
    assigned = pq.read_table("r/assignments.parquet").to_pydict()
    assert (assigned["center_id"], assigned["distance"][3]) == (centers, None)
    assert pq.read_table("r/group_costs.parquet")["distance_p100"].to_pylist() == [None]
    assert cli("verify r")[0] == cli("report r")[0] == cli("export r plan.csv")[0] == 0
    with Path("plan.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.DictReader(file))[-1]["covered"].lower() == "false"


@pytest.mark.parametrize(
    ("flags", "reason"),
    [("--k 2 --max-distance 30", "no plan exists"), ("--target 0", "the fair cost is 0.05")],
)
def test_what_needs_every_point_is_still_refused(cli, flags, reason):
    code, _, said = cli(f"solve {ASK} {flags}")
    assert (code, reason in said) == (2, True)


def test_a_transposed_table_is_not_taken_for_one_with_holes(cli):
    pairs = "".join(f"quay,{to},4\n" for to in ("quay", "market", "farm", "isle"))
    Path("m.csv").write_text(f"from_id,to_id,travel_time\n{pairs}")
    code, _, said = cli(f"solve {ASK} --k 1")
    assert (code, "transposed" in said) == (2, True)


def test_a_table_without_any_distance_is_not_taken_for_one_with_holes(cli):
    places = "quay", "market", "farm", "isle"
    pairs = "".join(f"{start},{end},\n" for start in places for end in places)
    Path("m.csv").write_text(f"from_id,to_id,travel_time\n{pairs}")
    code, _, said = cli(f"solve {ASK} --k 1")
    assert (code, "no distance to any site" in said) == (2, True)
    with pytest.raises(InputError, match="no distance to any site"):
        Problem.from_distances(np.full((4, 4), np.nan), 1, within=10)
