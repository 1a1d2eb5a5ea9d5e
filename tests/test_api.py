import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.sparse import csr_array

from fairclust import InputError, Problem, evaluate, solve
from fairclust.base.clock import Clock
from fairclust.model import limits
from fairclust.model.options import Options
from fairclust.solver.presolve import presolve

COLUMNS = {"name": list("uvwxyz"), "x": [0, 1, 2, 10, 12, 14], "g": list("aaabbb")}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table, dict])
def test_frames_take_column_names_or_values(frame):
    table = frame(COLUMNS)
    by_name = Problem.from_points(table, 2, id="name", group="g")
    by_value = Problem.from_points(table, 2, id=table["name"], groups=table["g"], features=["x"])
    for problem in by_name, by_value:
        result = solve(problem)
        assert result.centers.tolist() == ["v", "y"]
        assert result.group_costs.tolist() == pytest.approx([2 / 3, 4 / 3])
        assert evaluate(problem, result.centers).fair_cost == result.fair_cost


def test_inputs_are_neither_changed_nor_kept():
    points, distances = np.arange(6.0)[:, None], np.array([[0, np.nan], [2.0, 0]])
    problems = (
        Problem.from_points(points, 1, scale="standard"),
        Problem.from_distances(distances, 1),
    )
    assert points.ravel().tolist() == [0, 1, 2, 3, 4, 5]
    assert np.isnan(distances[0, 1])
    points[:], distances[:] = 0, 0
    assert [solve(problem).fair_cost for problem in problems] == pytest.approx(
        [1.5 / np.std(range(6)), 1]
    )


def test_missing_and_mixed_labels_form_groups():
    problem = Problem.from_points(np.eye(4), 1, groups=["a", None, 3, float("nan")])
    assert problem.group_names == ("group=(missing)", "group=3", "group=a")


def test_sites_and_fixed_sites_go_by_id():
    problem = Problem.from_points(
        [[0], [1], [9]], 2, sites=[[0], [5], [9]], site_id=["l", "m", "r"], fixed=["m"]
    )
    assert solve(problem).centers.tolist() == ["l", "m"]
    frame = pd.DataFrame({"near": [1, 2, None], "far": [5, 5, 5]})
    assert solve(Problem.from_distances(frame, 1)).centers.tolist() == ["far"]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Problem.from_points(np.eye(3), 0), "k .* greater than or equal to 1, but is 0"),
        (
            lambda: Problem.from_points(np.eye(3), 1, groups=[1, 2]),
            "groups has 2 rows, but there are 3",
        ),
        (lambda: Problem.from_points(np.eye(3), 1, groups=["a", "b"]), "groups has 2 rows"),
        (lambda: Problem.from_points([[0], [np.nan]], 1), "missing value or NaN in data row 2"),
        (lambda: Problem.from_points(np.empty((0, 2)), 1), "rows above zero"),
        (lambda: Problem.from_points(np.eye(3), 1, sites=np.eye(4)), "as many columns"),
        (
            lambda: Problem.from_points(np.eye(3), 1, fixed=[7]),
            "'7', but the candidate sites have no",
        ),
        (lambda: Problem.from_points(np.eye(3), 1, fixed=[0, 1]), "count toward --k"),
        (lambda: Problem.from_points(np.eye(3) * 1e9, 1, p=50), "beyond the range"),
        (
            lambda: Problem.from_distances([[0, -1], [1, 0]], 1),
            r"negative at \(point, site\) \(0, 1\)",
        ),
        (
            lambda: Problem.from_distances([[0, 1], [np.inf, np.inf]], 1),
            "points 1 have demand, but no",
        ),
        (
            lambda: evaluate(Problem.from_distances([[0, 1], [np.inf, 1]], 1), [0]),
            "points 1 have demand",
        ),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_past_the_limits_the_refusal_says_what_fits(monkeypatch):
    with pytest.raises(InputError, match="2,500,000 sites fit"):
        limits.check_computed(4_000_000, 3_000_000)
    monkeypatch.setattr(limits, "available_memory", lambda: 2**20)
    with pytest.raises(InputError, match=r"That fits about \d+ points at this k"):
        Problem.from_points(np.arange(1000), 10)
    with pytest.raises(InputError, match=r"100,000 supplied pairs .* fits about 61,\d+ pairs"):
        limits.check_size(csr_array(np.ones((100, 1))), 1000, 1, num_listed=100_000)
    with pytest.raises(InputError, match=r"about k=3 with all points"):
        limits.check_size(csr_array(np.eye(100)), 1000, 20, needs_tables=True)


def test_millions_of_points_and_thousands_of_centers_are_within_the_limits(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 8 * 2**30)
    limits.check_computed(2_500_000, 2_500_000)
    limits.check_size(csr_array(np.ones((2_500_000, 1))), 2_500_000, 20_000)


def test_labels_that_equal_column_names_are_labels():
    table = {"x": [0, 1, 2], "young": [5, 6, 1], "old": [1, 2, 7]}
    problem = Problem.from_points(table, 1, features="x", groups=["young", "young", "old"])
    assert problem.group_names == ("group=old", "group=young")


def test_one_id_needs_no_list_and_odd_ids_are_found():
    assert evaluate(Problem.from_points(np.arange(20), 2, fixed=3), "12").centers.tolist() == [
        3,
        12,
    ]
    dated = Problem.from_points([0, 1, 5], 1, id=pd.Series(pd.date_range("2020-01-01", periods=3)))
    assert evaluate(dated, solve(dated).centers).center_indices.tolist() == [1]


def test_masks_and_pandas_na_are_missing_values():
    with pytest.raises(InputError, match="missing value"):
        Problem.from_points(np.ma.masked_equal([[1.0], [-999]], -999), 1)
    problem = Problem.from_points([1, 2, 3], 1, groups=pd.Series(["a", 1, pd.NA]))
    assert problem.group_names == ("group=(missing)", "group=1", "group=a")


def test_a_labelled_square_frame_is_a_metric_on_its_points():
    frame = pd.DataFrame([[0, 1, 2], [1, 0, 1], [2, 1, 0]], list("abc"), list("abc"))
    assert solve(Problem.from_distances(frame, 1), method="paper").centers.tolist() == ["b"]
    with pytest.raises(InputError, match="column of ids"):
        Problem.from_distances(pl.DataFrame({"id": [1, 2], "a": [3, 4]}), 1)


def test_a_map_in_regions_is_held_to_no_limit_on_pairs(monkeypatch):
    monkeypatch.setattr(limits, "MAX_COMPUTED_PAIRS", 10**9)
    where = np.random.default_rng(0).random((360_000, 4))
    assert presolve(Problem.from_points(where[:, :2], 2400), Options(), Clock()).instance.k == 2400
    for places, k in (where[:, :2], 2399), (where, 2400):
        with pytest.raises(InputError, match="more than the limit of 1,000,000,000 pairs"):
            solve(Problem.from_points(places, k))


@pytest.mark.parametrize("capacity", [None, 4])
@pytest.mark.parametrize(
    "opened",
    [
        {"fixed": ["u", "y"]},
        {"fixed_column": [True, False, False, False, True, False]},
        {"existing": {"name": ["u", "y"], "x": [0, 12]}},
    ],
)
def test_evaluate_takes_all_open_sites_or_none(opened, capacity):
    problem = Problem.from_points(COLUMNS, 3, id="name", capacity=capacity, **opened)
    with pytest.raises(InputError, match="leaves out the open site 'y',"):
        evaluate(problem, ["u", "w"])
    for centers in ["w"], ["u", "w", "y"]:
        result = evaluate(problem, centers)
        assert (result.centers.tolist(), result.fair_cost) == (list("uwy"), pytest.approx(5 / 6))


def test_a_label_with_and_without_a_full_stop_is_a_doubt():
    with pytest.raises(InputError, match="--accept unlabelled"):
        Problem.from_points([[0.0], [1], [2]], 1, group=["South", "South.", "North"])
