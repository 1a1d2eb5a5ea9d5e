"""Distance tables in the shapes that routers and GIS programs write."""

import itertools
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fairclust import InputError, Problem
from tests.reading.loading import doubted, load, notes
from tests.support import matrix

NODES = "id,people\n7,5\n30,1\n4,1\n12,2\n"
IDS = [7, 30, 4, 12]
FULL = np.array([[0, 5, 6, 9], [5, 0, 2, 8], [6, 2, 0, 3], [9, 8, 3, 0.0]])
AREAS = "id,people\n101,1\n102,2\n103,3\n"
TWO_SITES = [[30, 50], [60, 25], [70, 40]]


def long(keep, values=FULL):
    pairs = itertools.product(range(4), repeat=2)
    rows = [f"{IDS[a]},{IDS[b]},{values[a, b]}\n" for a, b in pairs if keep(a, b)]
    return "start_vid,end_vid,agg_cost\n" + "".join(rows)


def wide(values):
    return pd.DataFrame(values, IDS, IDS).to_csv()


def where(mask, other=np.nan):
    return np.where(mask, FULL, other)


UPPER, EYE = np.triu(np.ones((4, 4), bool)), np.eye(4, dtype=bool)


@pytest.mark.parametrize(
    ("table", "note"),
    [
        (long(lambda a, b: a != b), "taken to be 0"),
        (wide(where(~EYE)), "taken to be 0"),
        (long(lambda a, b: a <= b), "mirrored"),
        (long(lambda a, b: a > b), "mirrored"),
        (long(lambda a, b: IDS[a] < IDS[b]), "mirrored"),
        (long(lambda a, b: a != b and (a < b) == bool((a + b) % 2)), "mirrored"),
        (wide(where(UPPER)), "mirrored"),
        (wide(where(~UPPER)), "mirrored"),
        (wide(where(UPPER, 0)), "mirrored"),
    ],
)
def test_a_square_is_completed(tmp_path, table, note):
    problem = load(tmp_path, NODES, id="id", distances=table)
    assert problem.site_ids.tolist() == IDS
    assert matrix(problem).tolist() == FULL.tolist()
    assert problem.site_of_point is not None
    assert note in notes(problem)


@pytest.mark.parametrize("values", [where(~EYE), where(UPPER), where(~UPPER), where(UPPER, 0)])
def test_so_is_one_in_memory(values):
    assert matrix(Problem.from_distances(values, 1)).tolist() == FULL.tolist()
    turned = pd.DataFrame(values, IDS, IDS)[IDS[::-1]]
    assert matrix(Problem.from_distances(turned, 1)).tolist() == FULL[:, ::-1].tolist()


def test_a_triangle_with_a_cutoff_keeps_its_holes(tmp_path):
    problem = load(tmp_path, NODES, id="id", distances=long(lambda a, b: a < b and FULL[a, b] < 7))
    assert matrix(problem).tolist() == where(FULL < 7, np.inf).tolist()


def test_so_does_one_with_ways_within_each_place(tmp_path):
    problem = load(
        tmp_path, NODES, id="id", distances=wide(np.where(UPPER & (FULL < 7), FULL + EYE, np.nan))
    )
    assert matrix(problem).tolist() == (where(FULL < 7, np.inf) + EYE).tolist()


def test_infinity_is_no_blank(tmp_path):
    for values in where(UPPER, np.inf), where(~EYE, np.inf):
        assert matrix(load(tmp_path, NODES, id="id", distances=wide(values))).tolist() == (
            values.tolist()
        )


def test_an_odd_diagonal_stays_and_gets_a_note(tmp_path):
    problem = load(tmp_path, NODES, id="id", distances=wide(FULL + EYE))
    assert matrix(problem).diagonal().tolist() == [1] * 4
    assert "diagonal is not zero" in notes(problem)
    problem = doubted("matrix", load, tmp_path, NODES, id="id", distances=long(lambda a, b: a + b))
    assert matrix(problem).diagonal().tolist() == [np.inf, 0, 0, 0]
    assert "'7' have no distance to themselves" in notes(problem)


@pytest.mark.parametrize("keep", [lambda a, b: a != b, lambda a, b: a < b])
def test_a_regions_square_serves_some_of_its_points_and_sites(tmp_path, keep):
    problem = load(tmp_path, "id\n12\n7\n", id="id", sites="id\n7\n4\n", distances=long(keep))
    assert matrix(problem).tolist() == [[9, 3], [0, 6]]
    assert "not among the points, and were left out" in notes(problem)
    assert "not among the candidate sites, and were left out" in notes(problem)


def test_sites_among_the_points_get_their_zero_and_sites_numbered_alike_do_not(tmp_path):
    problem = load(tmp_path, NODES, id="id", distances=long(lambda a, b: a != b and b < 2))
    assert matrix(problem).tolist() == FULL[:, :2].tolist()
    sparse = "id,1,2\n1,,4\n2,5,\n3,6,\n4,,7\n5,8,\n"
    problem = load(tmp_path, "id\n1\n2\n3\n4\n5\n", id="id", distances=sparse)
    assert matrix(problem)[:2].tolist() == [[np.inf, 4], [5, np.inf]]
    assert "name both a point and a site" in notes(problem)


def test_rows_that_are_off_by_one_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"It lacks '0'\. Without --id"):
        load(tmp_path, "w\n0\n1\n1\n", weight="w", distances=",a\n1,5\n2,6\n3,7\n")


@pytest.mark.parametrize(
    "table",
    [
        "fid,ID,a,b\n1,101,30,50\n2,102,60,25\n3,103,70,40\n",
        "OBJECTID,zone,a,b\n1,101,30,50\n2,102,60,25\n3,103,70,40\n",
        "id,name,people,lat,lon,a,b,Total\n101,x,1,4,4,30,50,80\n102,y,2,4,4,60,25,85\n"
        "103,z,3,4,4,70,40,110\n",
        "town,code,a,b\nx,101,30,50\ny,102,60,25\nz,103,70,40\n",
        "n,id,a,b\n1,101,30,50\n2,102,60,25\n3,103,70,40\n",
        "id,a,b,urban\n101,30,50,True\n102,60,25,False\n103,70,40,True\n",
        "id,a,b,All,Shape_Length\n101,30,50,40,1\n102,60,25,42.5,2\n103,70,40,55,1\n",
        "fid,site,101,102,103\n1,a,30,60,70\n2,b,50,25,40\n",
        "site,101,102,103,Total\na,30,60,70,160\nb,50,25,40,115\nTotal,80,85,110,275\n",
        "minutes,a,b\n101,30,50\n102,60,25\n103,70,40\n",
        "Distance,,\n,a,b\n101,30,50\n102,60,25\n103,70,40\n",
        "site,101,102,103\na,30,60,70\nb,50,25,40\n",
        pa.table(pd.DataFrame(TWO_SITES, pd.RangeIndex(101, 104), ["a", "b"])),
        pa.table(pd.DataFrame({"origin": [101, 102, 103], "a": [30, 60, 70], "b": [50, 25, 40]})),
    ],
)
def test_a_wide_tables_other_columns_are_no_sites(tmp_path, table):
    problem = load(tmp_path, AREAS, id="id", weight="people", distances=table)
    assert problem.site_ids.tolist() == ["a", "b"]
    assert matrix(problem).tolist() == TWO_SITES
    assert "3 points, 2 sites ('a', 'b') and 0 holes" in notes(problem)


def test_a_listed_site_may_have_any_name(tmp_path):
    table = "id,Miles,fid\n101,30,50\n102,60,25\n103,70,40\n"
    problem = load(tmp_path, AREAS, id="id", sites="id\nMiles\nfid\n", distances=table)
    assert matrix(problem).tolist() == TWO_SITES


@pytest.mark.parametrize(
    "header",
    [
        "origin_id,destination_id,entry_cost,total_cost",
        "id,NEAR_FID,NEAR_DIST,x",
        "id,clinic,rank,drive_min",
        "id,clinic_id,t,fid",
        "id,school,dist_to_school,fid",
    ],
)
def test_long_is_not_taken_for_wide(tmp_path, header):
    with pytest.raises(InputError, match="--distance-columns"):
        load(tmp_path, AREAS, id="id", distances=f"{header}\n101,7,1,9\n102,8,2,4\n103,8,3,7\n")


def test_a_long_table_is_read_by_its_names_and_either_way_round(tmp_path):
    rows = [(101 + u, "ab"[v], TWO_SITES[u][v]) for u in range(3) for v in range(2)]
    straight = pd.DataFrame(rows, columns=["InputID", "TargetID", "Distance"])
    turned = straight.set_axis(["to_id", "from_id", "travel_time"], axis=1)
    for frame, note in (straight, "as a long table"), (turned, "transposed"):
        problem = load(tmp_path, AREAS, id="id", distances=frame.to_csv(index=False))
        assert matrix(problem).tolist() == TWO_SITES
        assert note in notes(problem)
    with pytest.raises(InputError, match="long table"):
        Problem.from_distances(straight, 1)


def test_a_transposed_table_with_alike_numbers_needs_its_sites(tmp_path):
    points, table = "id\n1\n2\n3\n4\n", ",1,2,3,4\n1,5,6,7,8\n2,4,3,2,1\n"
    with pytest.raises(InputError, match="transposed"):
        load(tmp_path, points, id="id", distances=table)
    problem = load(tmp_path, points, id="id", distances=table, sites="id\n1\n2\n")
    assert matrix(problem).tolist() == [[5, 4], [6, 3], [7, 2], [8, 1]]


@pytest.mark.parametrize(
    "answer",
    [
        {"code": "Ok", "durations": [[30, None], [60, 25], [70, 40]]},
        {"sources_to_targets": {"durations": [[30, None], [60, 25], [70, 40]]}},
        {
            "sources_to_targets": [
                [{"time": t} for t in row] for row in ([30, None], [60, 25], [70, 40])
            ]
        },
    ],
)
def test_a_routers_json_goes_by_position(tmp_path, answer):
    problem = load(tmp_path, AREAS, id="id", sites="id\nb\na\n", distances=json.dumps(answer))
    assert problem.site_ids.tolist() == ["b", "a"]
    assert matrix(problem).tolist() == [[30, np.inf], [60, 25], [70, 40]]
    with pytest.raises(InputError, match="JSON without ids, from 3 sources"):
        load(tmp_path, NODES, id="id", distances=json.dumps(answer))


def test_json_with_two_measures_asks_which(tmp_path):
    answer = json.dumps({"durations": [[1], [2], [3]], "distances": [[7], [8], [9]]})
    with pytest.raises(InputError, match="JSON with two measures"):
        load(tmp_path, AREAS, distances=answer)
    problem = load(tmp_path, AREAS, distances=answer, distance_columns="from,to,distance")
    assert matrix(problem).tolist() == [[7], [8], [9]]


@pytest.mark.parametrize(
    "values",
    [
        [[4, np.inf], [5, 7], [6, 8]],
        [[0, np.inf], [5, 0], [6, 8]],
        [[4, np.inf, np.inf], [5, np.inf, np.inf], [np.inf, 6, np.inf], [np.inf, 3, 2]],
    ],
)
def test_sites_numbered_like_the_points_make_no_triangle(tmp_path, values):
    rows = [f"{u},{v},{d}\n" for (u, v), d in np.ndenumerate(values) if d < np.inf]
    points = "id\n" + "".join(f"{u}\n" for u in range(len(values)))
    problem = load(tmp_path, points, id="id", distances="from,to,km\n" + "".join(rows))
    assert matrix(problem).tolist() == values


@pytest.mark.parametrize(
    ("ids", "name"), [([103, 101, 102], "tract"), ([3, 1, 2], "zone"), ([2, 0, 1], "zone")]
)
def test_an_index_without_a_name_yields_to_the_ids(tmp_path, ids, name):
    frame = pd.DataFrame({name: ids, "a": [30, 60, 70], "b": [50, 25, 40]})
    points = "id\n" + "".join(f"{each}\n" for each in ids)
    for index in range(3), range(1, 4), [5, 9, 2]:
        table = frame.set_axis(index)
        for content in pa.table(table), table.to_csv():
            assert matrix(load(tmp_path, points, id="id", distances=content)).tolist() == TWO_SITES


@pytest.mark.parametrize(
    "sites", [["site_c", "site_d"], ["Zone D", "Zone O"], ["NO", "SE"], ["x", "y"]]
)
def test_plain_names_of_sites_need_no_list(tmp_path, sites):
    frame = pd.DataFrame(TWO_SITES, [101, 102, 103], sites)
    assert matrix(load(tmp_path, AREAS, id="id", distances=frame.to_csv())).tolist() == TWO_SITES
    assert matrix(Problem.from_distances(frame, 1)).tolist() == TWO_SITES


def test_x_and_y_beside_named_sites_are_coordinates(tmp_path):
    table = "id,X,Y,east,west\n101,4,52,30,50\n102,4,51,60,25\n103,5,52,70,40\n"
    assert matrix(load(tmp_path, AREAS, id="id", distances=table)).tolist() == TWO_SITES
