"""Ids, names and labels, as other programs store them."""

import json
import subprocess
import sys
import unicodedata
import uuid

import duckdb
import pandas as pd
import pyarrow as pa
import pytest

from fairclust import InputError
from tests.reading.loading import load
from tests.support import matrix

KEYS = [uuid.UUID(int=i + 2**100) for i in range(2)]


def nfd(text):
    return unicodedata.normalize("NFD", text)


@pytest.mark.parametrize(
    ("stored", "written"),
    [
        (pa.array([key.bytes for key in KEYS], pa.uuid()), [str(key).upper() for key in KEYS]),
        (pa.array([key.bytes for key in KEYS]), list(map(str, KEYS))),
        (pa.array([b"A1 ", b"A2"]), ["A1", "A2"]),
        (pa.array(["1400000US01001020100", "860Z200US00601"]), ["1001020100", "00601"]),
        (pa.array(["Köln", "Åre"]), [nfd("Köln"), nfd("Åre")]),
        (pa.array(["1", "2"]), ["1.0", "2.0"]),
    ],
)
def test_ids_match_across_their_spellings(tmp_path, stored, written):
    distances = f"id,s\n{written[1]},7\n{written[0]},5\n"
    problem = load(tmp_path, pa.table({"id": stored}), id="id", distances=distances)
    assert matrix(problem).tolist() == [[5], [7]]


def test_uuids_pass_through_a_run(cli):
    duckdb.sql(f"select unnest({list(map(str, KEYS))})::uuid id").write_parquet("p.parquet")
    duckdb.sql(
        "select a.id point_id, b.id site_id, (a.id < b.id)::int + 2 * (a.id > b.id)::int distance "
        "from 'p.parquet' a, 'p.parquet' b"
    ).write_parquet("d.parquet")
    _, output, _ = cli("solve p.parquet --id id --distances d.parquet --k 1 --json --out o")
    assert json.loads(output)["centers"] == [str(KEYS[1])]
    assert cli("verify o")[0] == 0


def test_one_site_in_two_spellings_is_one(tmp_path):
    problem = load(tmp_path, "id\na\nb\n", id="id", distances="from,to,km\na,1,5\nb,1.0,7\n")
    assert (problem.site_ids.tolist(), matrix(problem).tolist()) == ([1], [[5], [7]])


def test_pandas_keeps_even_ids_in_its_metadata(tmp_path):
    table = pa.table(pd.DataFrame({"x": [1.5, 2.5, 4]}, pd.RangeIndex(10, 40, 10, name="id")))
    assert load(tmp_path, table, id="id").point_ids.tolist() == [10, 20, 30]
    assert load(tmp_path, table).axes.names == ("x",)
    with pytest.raises(InputError, match="no column 'id'"):  # the range is stale
        load(tmp_path, table.slice(1), id="id")


def test_an_id_in_parts(tmp_path):
    points = "state,tract,x\n01,0201,1.5\n12,0201,2.5\n"
    problem = load(tmp_path, points, id="state,tract")
    assert (problem.point_ids.tolist(), problem.axes.names) == (["010201", "120201"], ("x",))
    for distances in "state,tract,s\n12,0201,7\n01,0201,5\n", "geoid,s\n120201,7\n010201,5\n":
        problem = load(tmp_path, points, id="state,tract", distances=distances)
        assert matrix(problem).tolist() == [[5], [7]]
    assert load(tmp_path, '"a,b",a,b\nu,1,2\n', id="a,b").point_ids.tolist() == ["u"]


def test_labels_and_names(tmp_path):
    table = nfd("x,Größe,w\n1,1,True\n2,1.0,false\n3,1,TRUE\n4,1.10,True\n5,1.1,True\n")
    problem = load(tmp_path, table, features="x", group="Größe", weight="w")
    assert [name.split("=")[1] for name in problem.group_names] == ["1", "1.1", "1.10"]
    assert problem.group_totals.tolist() == [2, 1, 1]


def test_periods_and_intervals_read_alike_with_and_without_pandas(tmp_path):
    months = pd.period_range("2020-12", periods=2, freq="M")
    bands = pd.IntervalIndex.from_breaks([0, 40, 99])
    frame = pd.DataFrame({"x": [1.5, 2], "m": months, "q": months.asfreq("Q"), "age": bands})
    expected = ["m=2020-12", "m=2021-01", "q=2020Q4", "q=2021Q1", "age=(0, 40]", "age=(40, 99]"]
    assert list(load(tmp_path, pa.table(frame), group="m,q,age").group_names) == expected
    command = ["solve", "points.file", "--group", "m,q,age", "--k", "1", "--json", "--out", "o"]
    done = subprocess.run(
        [sys.executable, "-m", "fairclust", *command], cwd=tmp_path, capture_output=True, check=True
    )
    assert list(json.loads(done.stdout)["group_costs"]) == expected
