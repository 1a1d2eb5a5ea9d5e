"""Supplied distances, and ids between files."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fairclust import InputError, solve
from fairclust.reading.formats import parquet
from fairclust.reading.matrix import spill
from fairclust.storage import tiles
from tests.reading.loading import load
from tests.support import matrix

POINTS = "id\n01001\n060750479.01\n"
LONG = "point_id,site_id,distance\n01001,a,0\n01001,b,2\n060750479.01,b,3\n"
EXPECTED = [[0, 2], [np.inf, 3]]


@pytest.mark.parametrize(
    "distances",
    [
        LONG,
        LONG + "060750479.01,a,\n01001,b,2\n",
        LONG + "060750479.01,a,Inf\n",
        "a,b,id\n0,2,01001\n,3,060750479.01\n",
        ",a,b\n060750479.01,NA,3\n01001,0,2\n",
        '"",id,b,a\n1,01001,2,0\n2,060750479.01,3,\n',
        pa.table(
            {"point_id": [1001, 1001, 60750479.01], "site_id": list("abb"), "distance": [0, 2, 3]}
        ),
        pa.table(pd.DataFrame({"a": [0, None], "b": [2, 3]}, index=["01001", "060750479.01"])),
    ],
)
def test_long_and_wide_tables_agree(tmp_path, distances):
    problem = load(tmp_path, POINTS, id="id", distances=distances)
    assert problem.point_ids.tolist() == ["01001", "060750479.01"]
    assert problem.site_ids.tolist() == ["a", "b"]
    assert matrix(problem).tolist() == EXPECTED
    assert solve(problem).fair_cost == 2.5


def test_a_wide_table_may_have_one_site(tmp_path):
    assert matrix(load(tmp_path, "id\nA\nB\n", id="id", distances=",S\nA,1\nB,2\n")).tolist() == [
        [1],
        [2],
    ]


def test_distances_run_from_point_to_site(tmp_path):
    problem = load(
        tmp_path,
        "id\n1\n2\n",
        id="id",
        distances="to,from,km\n2,1,5\n1,2,7\n1,1,0\n2,2,0\n",
        distance_columns="from,to,km",
    )
    assert matrix(problem).tolist() == [[0, 5], [7, 0]]
    assert solve(problem).centers.tolist() == [2]


def test_sites_and_fixed_sites_match_between_numbers_and_text(tmp_path):
    sites = pa.table({"code": pa.array([7, 8, 9], pa.int16())})
    distances = "point_id,site_id,distance\n01001,007,1\n060750479.01,008,1\n"
    problem = load(
        tmp_path,
        POINTS,
        id="id",
        distances=distances,
        sites=sites,
        site_id="code",
        fixed="007",
        k=2,
    )
    assert problem.site_ids.dtype == np.int16
    assert solve(problem).centers.tolist() == [7, 8]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            {"distances": LONG + "01001,b,9\n"},
            r"point '01001' and the site 'b', with the distances 2\.0, 9\.0",
        ),
        ({"distances": LONG + "01001,b,\n"}, "repeats the pair"),
        (
            {"distances": LONG.replace("01001", "1002")},
            "names '1002', but the points have no such id.* It lacks '01001'",
        ),
        ({"distances": LONG + "01001,c,-1\n"}, "negative distance in data row 4"),
        ({"distances": LONG + "01001,,1\n"}, "'site_id' has no id in data row 4"),
        ({"distances": LONG + "1001,c,1\n"}, "'01001', '1001' are ambiguous"),
        (
            {"distances": LONG, "sites": "id\nb\nc\n"},
            "names 'a', but the candidate sites have no such id",
        ),
        ({"distances": LONG, "fixed": "z"}, "--fixed names 'z'"),
        (
            {"distances": LONG.replace(",3", ",")},
            "points '060750479.01' have demand, but no distance",
        ),
        ({"distances": "home,clinic,ride\n01001,a,1\n"}, "--distance-columns"),
        ({"distances": LONG.replace("distance", "distanse")}, "Did you mean 'distanse'"),
    ],
)
def test_faults_are_named(tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, POINTS, id="id", **flags)


def test_a_number_that_matches_two_ids_is_ambiguous(tmp_path):
    distances = pa.table({"point_id": [1], "site_id": ["a"], "distance": [1]})
    with pytest.raises(
        InputError, match="id 1 is ambiguous, since the points have the ids '1', '01'"
    ):
        load(tmp_path, "id\n1\n01\n", id="id", distances=distances)


def test_a_shuffled_table_streams_into_many_tiles(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_CELLS", 300)
    monkeypatch.setattr(spill, "FILE_PAIRS", 250)
    monkeypatch.setattr(spill, "GROUP_PAIRS", 16)
    monkeypatch.setattr(tiles, "TILE_PAIRS", 130)
    monkeypatch.setattr(tiles.Tiles, "CACHE_BYTES", 3000)
    random = np.random.default_rng(0)
    expected = np.where(random.random((40, 31)) < 0.9, random.random((40, 31)), np.inf)
    points, sites = random.permutation(np.argwhere(np.isfinite(expected))).T
    pairs = pa.table({"point_id": points, "site_id": sites, "distance": expected[points, sites]})
    problem = load(tmp_path, pa.table({"id": np.arange(40)}), id="id", distances=pairs)
    assert matrix(problem).tolist() == expected.tolist()
    assert [path.name[:4] for path in (tmp_path / "work").iterdir()] == ["tile"] * 11

    clash = pa.table({"point_id": points[:1], "site_id": sites[:1], "distance": [7.0]})
    with pytest.raises(InputError, match=f"point {points[0]} and the site {sites[0]}"):
        load(
            tmp_path,
            pa.table({"id": np.arange(40)}),
            id="id",
            distances=pa.concat_tables([pairs, clash]),
        )
