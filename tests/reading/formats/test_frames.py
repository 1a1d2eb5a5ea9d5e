"""pandas' objects: whatever has an index is matched by it."""

import numpy as np
import pandas as pd
import pytest

from fairclust import InputError, Problem, solve
from fairclust.sklearn import SociallyFairClustering
from tests.reading.loading import notes

FRAME = pd.DataFrame({"x": [0.0, 1, 5]}, index=list("abc"))
PEOPLE = pd.Series({"c": 30, "a": 10, "b": 20})


def demand(problem):
    return problem.weights.toarray().ravel().tolist()


@pytest.mark.parametrize(
    "build",
    [
        lambda **kw: Problem.from_points(FRAME, 1, weight=PEOPLE, **kw),
        lambda **kw: Problem.from_points(FRAME, 1, group_weights=PEOPLE.to_frame("n"), **kw),
        lambda **kw: Problem.from_points(FRAME, 1, group_weights={"n": PEOPLE}, **kw),
        lambda **kw: Problem.from_points({"x": FRAME.x, "w": PEOPLE}, 1, weight="w", **kw),
        lambda **kw: Problem.from_points(FRAME.reset_index(), 1, id="index", weight=PEOPLE, **kw),
        lambda **kw: Problem.from_points(FRAME.to_numpy(), 1, id=list("abc"), weight=PEOPLE, **kw),
        lambda **kw: Problem.from_points(FRAME, 1, weight=pd.Series([10, 20, 30]), **kw),
        lambda **kw: Problem.from_distances(FRAME, 1, weight=PEOPLE, **kw),
        lambda **kw: Problem.from_distances(FRAME, 1, weight=PEOPLE.reindex(list("zcba")), **kw),
    ],
)
def test_weights_follow_their_labels(build):
    assert demand(build(cost="sum")) == [10, 20, 30]


def test_a_sorted_frame_and_its_own_columns():
    frame = pd.DataFrame({"x": [0.0, 1, 5], "w": [1, 2, 3], "n": list("uvw")})
    problem = Problem.from_points(frame[["x"]][::-1], 1, weight=frame.w, id=frame.n, cost="sum")
    assert (demand(problem), problem.point_ids.tolist()) == ([3, 2, 1], list("wvu"))
    assert "weight was matched to the points by its index" in notes(problem)


def test_labels_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="index of weight lacks 'b'"):
        Problem.from_points(FRAME, 1, weight=PEOPLE.rename({"b": "B"}))
    numbered = pd.DataFrame({"x": [0.0, 1, 5], "id": [2, 0, 1]})
    with pytest.raises(InputError, match="fits both"):
        Problem.from_points(numbered, 1, id="id", weight=pd.Series([1, 2, 3], [1, 2, 0]))
    with pytest.raises(InputError, match="pass a Series"):
        Problem.from_points(FRAME, 1, weight=PEOPLE.to_dict())


def test_an_index_can_be_named_as_the_id():
    problem = Problem.from_points(FRAME.rename_axis("town"), 1, id="town")
    assert problem.point_ids.tolist() == list("abc")


def test_categoricals_periods_and_objects():
    bands = pd.cut([20, 60, np.nan], [0, 40.5, 99.5])
    assert Problem.from_points(FRAME, 1, groups=bands).group_names == (
        "group=(0.0, 40.5]",
        "group=(40.5, 99.5]",
        "group=(missing)",
    )
    frame = FRAME.assign(
        month=pd.period_range("2020-01", periods=3, freq="M"),
        geometry=[object()] * 3,
        is_rural=[True, False, True],
    )
    problem = Problem.from_points(frame, 1, group="month")
    assert (problem.group_names[0], problem.axes.names) == ("month=2020-01", ("x", "is_rural"))
    assert "no numbers: 'geometry'." in notes(problem)


def test_positions_after_dropping_count_the_rows_that_are_left():
    result = solve(Problem.from_points([np.nan, 0, 1, 2], 1, drop_missing=True))
    assert (result.point_ids.tolist(), len(result.labels)) == ([1, 2, 3], 3)
    assert (result.centers.tolist(), result.center_indices.tolist()) == ([2], [1])


def test_an_index_matches_ids_that_are_written_otherwise():
    people = pd.Series({3: 30, 1: 10, 2: 20})
    problem = Problem.from_points(
        FRAME.to_numpy(), 1, id=["01", "02", "03"], weight=people, cost="sum"
    )
    assert demand(problem) == [10, 20, 30]


def test_a_multiindex_names_points_unless_it_names_pairs():
    index = pd.MultiIndex.from_product([[101, 102], [7, 8]], names=["tract", "clinic"])
    frame = pd.DataFrame({"s": [4, 30, 8, 20], "t": [1, 2, 3, 4]}, index)
    assert len(Problem.from_distances(frame, 1).point_ids) == 4
    for pairs in frame[["t"]], frame[["t"]].reset_index():
        with pytest.raises(InputError, match="long table"):
            Problem.from_distances(pairs, 1)


def test_a_duckdb_relation_is_a_table():
    relation = pytest.importorskip("duckdb").sql("select * from range(3) t(x)")
    assert Problem.from_points(relation, 1).axes.points.ravel().tolist() == [0, 1, 2]


def test_the_estimator_refuses_distances_whose_columns_are_in_another_order():
    frame = pd.DataFrame([[2, 1, 0], [1, 0, 1], [0, 1, 2]], list("abc"), list("cba"))
    with pytest.raises(InputError, match="another order"):
        SociallyFairClustering(1, metric="precomputed").fit(frame)
