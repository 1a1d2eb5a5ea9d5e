"""Night after night: centers that stay, the latest result, new rows, and a file of settings."""

import errno
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from fairclust import InputError, Problem, evaluate, read_result, solve
from fairclust.model.request import Request
from fairclust.storage.places import StoragePath

SITES = [[0.0], [0.9], [1.0], [20], [21], [21.1]]


def homes(middle, **flags):
    return Problem.from_points([[-4.0], [middle], [6], [16], [21], [26]], 2, sites=SITES, **flags)


@pytest.mark.parametrize("flags", [{}, {"capacity": 3}])
def test_centers_move_only_for_more_than_the_gap(flags):
    first = solve(homes(1.0, **flags), gap=0)
    assert first.centers.tolist() == [2, 4]
    assert solve(homes(0.9, **flags), gap=0, start_from=first).centers.tolist() == [1, 4]
    kept = solve(homes(0.9, **flags), gap=0.01, start_from=first)
    assert (kept.centers.tolist(), kept.fair_cost) == ([2, 4], pytest.approx(20.1 / 6))
    assert kept.verify(homes(0.9, **flags)).is_valid
    moved = solve(homes(0.0, **flags), gap=0.01, start_from=first)
    assert (moved.moves.left, moved.moves.joined) == (("2",), ("0",))


def test_centers_move_for_the_next_group_at_the_same_worst_cost():
    def problem(place):
        return Problem.from_points([[place], [90]], 2, sites=[[0.0], [5], [60]], group=[*"ab"])

    assert solve(problem(4.0), start_from=solve(problem(1.0))).centers.tolist() == [1, 2]


def test_the_others_stay_when_a_center_is_gone_and_row_numbers_shift():
    points, first = [[-4.0], [0.9], [6], [16], [21], [26]], solve(homes(1.0), gap=0)
    problem = Problem.from_points(points, 2, sites=[[0.9], [1.0], [21.1]])
    result = solve(problem, gap=0.01, start_from=first)
    assert result.center_coordinates.ravel().tolist() == [1.0, 21.1]


@pytest.fixture
def table(cli):
    random = np.random.default_rng(0)
    table = pd.DataFrame({"id": [f"p{i}" for i in range(60)], "g": random.choice([*"ab"], 60)})
    table["age"], table["income"] = random.normal(40, 10, 60), random.lognormal(10, 1, 60)
    table["n"] = random.integers(2, 9, 60)
    table.to_csv("p.csv", index=False)
    return table


ASKED = "p.csv --id id --features age,income --scale standard --group g --weight n --k 3"


@pytest.mark.slow
def test_nights_start_from_the_newest_sound_result(cli, table):
    def night():
        code, shown, told = cli(f"solve {ASKED} --start-from nights --out nights/{{run_id}}")
        assert code == 0
        return read_result("nights"), shown + told

    first, said = night()
    assert "starts cold" in said
    second, said = night()
    assert (second.stored.reused_from, "starts cold" in said) == (first.run_id, False)
    assert f"No center has moved since the run {first.run_id}." in said
    Path(second.folder, "centers.parquet").unlink()
    with pytest.warns(UserWarning, match="passed over"):
        assert read_result("nights").run_id == first.run_id
    table[~table.id.isin(first.centers)][2:].pipe(
        lambda rest: pd.concat([rest, table[table.id.isin(first.centers)]])
    ).to_csv("p.csv", index=False)
    third, said = night()
    assert (third.moves.run_id, "passed over" in said) == (first.run_id, True)
    assert cli(f"verify {third.folder}")[0] == 0
    assert cli(f"report {third.folder} --beside {first.folder}")[0] == 0
    assert "the 58 points that both plans have" in Path(third.folder, "report.html").read_text()


@pytest.mark.parametrize("flags", ["", "--metric cosine", "--p 2 --method centroids", "--cutoff 1"])
def test_new_rows_are_scaled_as_the_solved_ones_were(cli, table, flags):
    cli(f"solve {ASKED} {flags} --out r")
    table[:9].drop(columns=["g", "n"]).to_csv("new.csv", index=False, sep=";", decimal=",")
    assert cli("assign r new.csv --out a.parquet")[0] == 0
    old = pd.read_parquet("r/assignments.parquet").drop(columns="run_id")[:9]
    pd.testing.assert_frame_equal(pd.read_parquet("a.parquet"), old)
    pd.testing.assert_frame_equal(
        read_result("r").assign(table[:9].set_index("id")).to_pandas(), old
    )
    assert cli("assign r new.csv --out a.parquet")[0] == 2
    assert cli("assign r new.csv --out r/centers.parquet --overwrite")[0] == 2


def test_new_rows_travel_on_the_same_roads(cli):
    nodes = '<node id="1" lat="50" lon="8"/><node id="2" lat="50" lon="8.1"/>'
    way = '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/></way>'
    Path("roads.osm").write_text(f'<osm version="0.6">{nodes}{way}</osm>')
    Path("p.csv").write_text("id,lat,lon\n=a,50,8.01\nb,50,8.02\nc,50,8.09\n")
    cli("solve p.csv --id id --lat lat --lon lon --roads roads.osm --k 1 --out r")
    assert cli("assign r p.csv --out a.csv")[0] == 0
    assigned = pd.read_csv("a.csv")
    assert assigned.distance.tolist() == pytest.approx(read_result("r").distances.tolist())
    assert assigned.point_id[0] == "'=a"


def test_one_file_of_settings_serves_each_command(cli, table):
    Path("job").mkdir()
    Path("job/a.toml").write_text(
        'points = "../p.csv"\nfeatures = ["age"]\nk = 3\ngap = 0.1\nout = "r"'
    )
    assert cli("check --config job/a.toml")[0] == cli("solve --config job/a.toml")[0] == 0
    assert read_result("job/r").k == 3
    shown = cli("solve --config job/a.toml --fixed 0 --add 1 --json --out s")[1]
    assert json.loads(shown)["k"] == 2
    assert cli("evaluate --config job/a.toml --centers 1 --out e")[0] == 0
    Path("b.toml").write_text("time-limit = 5")
    assert "with _ for -" in cli("solve --config b.toml")[2]


def test_a_request_takes_paths_and_knows_its_placeholders():
    assert Request(points=Path("p.csv"), k=1, out=Path("r")).points == "p.csv"
    with pytest.raises(InputError, match="knows only"):
        Request(points="p.csv", k=1, out="r/{day}")


def test_a_full_disk_names_its_file(tmp_path):
    with (
        pytest.raises(OSError, match="centers"),
        (StoragePath.of(tmp_path) / "centers.parquet").writing(),
    ):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("flags", "parts"),
    [
        ("--group g --group-weights n", [("g", "a=1"), ("g", "b, c"), ("n", None)]),
        ("--group g,h --intersect", [("g, h", "a=1, x"), ("g, h", "b, c, x")]),
    ],
)
def test_a_group_has_its_column_and_its_value(cli, flags, parts):
    StoragePath.of("memory://nights/p.csv").write_bytes(b'x,g,h,n\n0,a=1,x,2\n1,"b, c",x,3\n')
    assert cli(f"solve memory://nights/p.csv --features x {flags} --k 1 --out r")[0] == 0
    rows = pq.read_table("r/group_costs.parquet").to_pylist()
    assert [(row["group_column"], row["group_value"]) for row in rows] == parts


def test_a_site_with_an_id_is_the_same_site_after_it_is_placed_anew():
    def problem(shift):
        return Problem.from_points(np.array([[0.0], [1], [5]]) + shift, 1, id=[0, 1, 2])

    assert solve(problem(0.01), start_from=solve(problem(0))).moves.left == ()


def test_a_what_if_or_a_missing_folder_is_no_plan_to_start_from(cli):
    assert "starts cold" in solve(homes(1.0), start_from="nights").warnings[-1]
    (night := solve(homes(1.0))).save("nights/first")
    evaluate(homes(1.0), [0]).save("nights/what-if")
    assert read_result("nights").run_id == night.run_id
    solve(homes(1.0)).save("nights/first/later")
    with pytest.warns(UserWarning, match="newer ones below it"):
        assert read_result("nights/first").run_id == night.run_id


def test_new_rows_have_the_shape_and_the_ids_of_the_old():
    table = pd.DataFrame({"e": [[1.0, 0], [2, 1], [0, 3]], "id": ["09", "10", "11"]}).set_index(
        "id"
    )
    result = solve(Problem.from_points(table, 2, id="ID", metric="cosine"))
    assigned = result.assign(table[1:])
    assert assigned["point_id"].to_pylist() == ["10", "11"]
    assert assigned["distance"].to_pylist() == pytest.approx(result.distances[1:])
    with pytest.raises(InputError, match="must have 1 column,"):
        solve(homes(1.0)).assign([[7.0, 1.0]])
