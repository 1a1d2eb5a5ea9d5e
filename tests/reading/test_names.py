import json
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fairclust import InputError, Problem, evaluate, read_result, solve
from tests.reading.loading import load

TOWNS = "id,town,x,pop\na,Alpha,0,1\nb,Beta,1,5\nc,,10,5\nd,Beta,11,1\n"


def test_names_reach_the_table_the_terminal_and_the_json(cli):
    Path("p.csv").write_text(TOWNS.replace("b,Beta", "b,\x1b[2JBeta"))
    line = "solve p.csv --id id --name town --weight pop --k 2 --out r"
    out = cli(line)[1]
    assert [row.split()[:2] for row in out.splitlines()[:3]] == [
        ["center", "id"],
        ["\\x1b[2JBeta", "b"],
        ["c", "c"],
    ]
    names = ["\x1b[2JBeta", None]
    assert pq.read_table("r/centers.parquet")["name"].to_pylist() == names
    assert json.loads(cli(f"{line} --json")[1])["center_names"] == names
    assert cli("verify r")[0] == 0


def test_wide_letters_keep_the_terminals_columns(cli):
    Path("p.csv").write_text("town,x\n東京,0\nOslo,9\n", encoding="utf-8")
    first, second = cli("solve p.csv --name town --k 2 --out r")[1].splitlines()[1:3]
    assert first.index("0") + 2 == second.index("1")


def test_a_numeric_name_is_text_and_no_feature(tmp_path):
    problem = load(tmp_path, "x,zip\n0,01234\n1,99999\n", name="zip")
    assert (problem.axes.names, problem.site_names.tolist()) == (("x",), ["01234", "99999"])


@pytest.mark.parametrize("flags", ["", "--name g"])
def test_a_coordinate_may_be_called_name(cli, flags):
    Path("p.csv").write_text("name,g\n1,a\n2,b\n9,c\n")
    cli(f"solve p.csv --features name --k 1 --baseline {flags} --out r")
    result = read_result("r")
    assert result.center_coordinates.tolist() == [[2]]
    assert (result.center_names is None) == (not flags)
    assert cli("verify r")[0] == 0


def test_the_sites_table_holds_the_names(tmp_path):
    sites = "id,town,x\ns,School,3\n"
    problem = load(tmp_path, "id,x\na,0\n", id="id", name="town", sites=sites)
    assert (problem.site_names.tolist(), problem.details.names) == (["School"], None)
    with pytest.raises(InputError, match=r"sites.file has no column 'town', which --name"):
        load(tmp_path, TOWNS, id="id", name="town", features="x", sites="id,x\ns,3\n")


def test_sites_of_supplied_distances_are_named_like_the_points(tmp_path):
    pairs = "point_id,site_id,distance\n" + "".join(f"{p},{s},1\n" for p in "abcd" for s in "da")
    problem = load(tmp_path, TOWNS, id="id", name="town", distances=pairs)
    names = dict(zip(problem.site_ids, problem.site_names, strict=True))
    assert (names["a"], names["d"]) == ("Alpha", "Beta")
    with pytest.raises(InputError, match="with --sites"):
        load(tmp_path, TOWNS, id="id", name="town", distances=pairs.replace(",d,1", ",z,1"))


def test_names_in_python():
    frame = pd.DataFrame({"x": [0.0, 1, 3], "town": ["A", "B", "C"]}, index=[7, 8, 9])
    matrix = np.abs(frame.x.to_numpy()[:, None] - frame.x.to_numpy())
    for problem in (
        Problem.from_points(frame, 1, name="town"),
        Problem.from_points(frame[["x"]], 1, name=frame.town[::-1]),
        Problem.from_points(frame[["x"]], 1, sites=frame[1:], name="town"),
        Problem.from_distances(matrix, 1, name=["A", "B", "C"]),
        Problem.from_distances(matrix[:, 1:], 1, name=["B", "C"]),
    ):
        assert solve(problem).center_names.tolist() == ["B"]
    limited = Problem.from_points(frame, 2, name="town", capacity=2)
    assert evaluate(limited, [0, 2]).center_names.tolist() == ["A", "C"]


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([uuid.UUID(int=i).bytes for i in range(3)], pa.uuid()),
        pa.array([b"\xff\0", b"\xfe", b"\1"]),
        pa.array([0.5, 1.5, 2.5], pa.float32()),
        pa.array([0, 1, 2], pa.date32()),
        pa.array([0, 1, 2], pa.timestamp("ms", "UTC")),
        pa.array([0, 1, 2], pa.duration("s")),
        pa.array([0, 1, 2], pa.decimal128(20, 2)),
        pa.array([[0, 1], [1, 1], [1, 2]]),
        pa.array([{"a": 0}, {"a": 1}, {"a": 2}]),
    ],
    ids=lambda ids: str(ids.type),
)
def test_a_result_with_ids_of_any_type_is_read_back(cli, ids):
    pq.write_table(pa.table({"id": ids, "x": [0, 1, 5]}), "p.parquet")
    assert cli("solve p.parquet --id id --k 1 --baseline --out r")[0] == 0
    assert read_result("r").baseline.labels.tolist() == [0, 0, 0]
    assert [cli(line)[0] for line in ("verify r", "export r plan.csv")] == [0, 0]


def test_free_centers_have_no_names():
    points = np.array([[0.0], [5], [6]])
    problem = Problem.from_points(points, 2, p=2, name=["A", "B", "C"], fixed=[0])
    assert solve(problem, method="centroids").center_names.tolist() == ["A", None]


def test_each_points_demand_groups_and_baseline_are_stored(cli):
    Path("p.csv").write_text("x,few,many\n0,0,30\n1,0,7\n4,0,0\n9,3,1\n")
    cli("solve p.csv --group-weights few,many --k 1 --baseline --out r")
    details = pq.read_table("r/point_details.parquet").to_pydict()
    assert details["demand"] == [30, 7, 0, 4]
    assert (details["baseline_center_id"], details["baseline_distance"]) == ([0] * 4, [0, 1, 4, 9])
    members = pq.read_table("r/point_groups.parquet", columns=["point_id", "group", "weight"])
    assert [tuple(row.values()) for row in members.to_pylist()] == [
        (0, "many", 30),
        (1, "many", 7),
        (3, "few", 3),
        (3, "many", 1),
    ]
    assert read_result("r").centers.tolist() == [2]
