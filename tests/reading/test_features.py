"""Columns of true and false are features like those of numbers."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from fairclust import InputError, Problem, evaluate
from fairclust.sklearn import SociallyFairClustering
from tests.reading.loading import load, notes, write_book

COLUMNS = {"age": [3, 3, 7], "owns": [True, False, True], "job_id": [False, False, True]}
PLACES = [[3, 1, 0], [3, 0, 0], [7, 1, 1]]
FRAME = pd.DataFrame(COLUMNS)


def flags_as(kind):
    return FRAME.astype(dict.fromkeys(["owns", "job_id"], kind))


def as_text(true, false, delimiter=","):
    rows = [list(COLUMNS), [3, true, false], [3, false, false], [7, true, true]]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


FRAMES = {
    "pandas": FRAME,
    **{kind: flags_as(kind) for kind in ("boolean", "bool[pyarrow]", "object", "category")},
    "sparse": FRAME.astype({"age": "Sparse[int]", "owns": "Sparse[bool]"}),
    "polars": pl.DataFrame(COLUMNS),
    "arrow": pa.table(COLUMNS),
    "bool8": pa.table(COLUMNS | {"owns": pa.array([1, 0, 1], pa.bool8())}),
    "lists": pa.table({"age": COLUMNS["age"], "has": [[bool(x) for x in p[1:]] for p in PLACES]}),
    "mapping": COLUMNS,
    "rows": FRAME.astype(object).to_numpy().tolist(),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_the_booleans_of_a_frame_are_features(kind):
    result = evaluate(Problem.from_points(FRAMES[kind], 1), [0])
    assert result.point_coordinates.tolist() == PLACES
    assert result.fair_cost == pytest.approx((1 + 17**0.5) / 3)


@pytest.mark.parametrize(
    "content",
    [
        as_text("True", "False"),
        as_text("TRUE", "FALSE"),
        as_text("WAHR", "FALSCH", ";"),
        as_text("true", "0"),
        pa.table(COLUMNS),
        "book",
    ],
)
def test_the_booleans_of_a_file_are_features_of_points_and_of_sites(tmp_path, content):
    if isinstance(content, str) and content == "book":
        rows = [list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]
        content = write_book(tmp_path / "book.xlsx", people=rows)
    problem = load(tmp_path, content, sites=content, existing="job_id,owns,age\nfalse,true,5\n")
    assert problem.axes.points.tolist() == PLACES
    assert problem.axes.sites.tolist() == [*PLACES, [5, 1, 0]]
    assert "Left out" not in notes(problem)


@pytest.mark.parametrize("count", ["", "2"])
def test_a_total_need_not_sum_the_booleans(tmp_path, count):
    content = f"id,age,owns\na,3,True\nb,4,False\nc,7,True\nTotal,14,{count}\n"
    assert load(tmp_path, content, id="id").axes.points.tolist() == [[3, 1], [4, 0], [7, 1]]


def test_a_boolean_that_a_flag_names_is_no_feature(tmp_path):
    problem = load(tmp_path, as_text("True", "False"), group="owns", fixed_column="job_id")
    assert (problem.axes.names, problem.fixed.tolist()) == (("age",), [2])


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("age,owns\n3,True\n4,\n5,False\n", {}),
        ("age,owns\n3,True\n4,refused\n5,False\n", {"missing": "refused"}),
        (pa.table({"age": [3, 4, 5], "owns": [True, None, False]}), {}),
    ],
)
def test_a_missing_boolean_is_missing_like_a_number(tmp_path, content, flags):
    with pytest.raises(InputError, match=r"'owns' has .* in data row 2"):
        load(tmp_path, content, **flags)
    problem = load(tmp_path, content, drop_missing=True, **flags)
    assert problem.axes.points.tolist() == [[3, 1], [5, 0]]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("age,owns\n3,True\n4,Ture\n5,False\n", "holds 'Ture' in data row 2,"),
        ("age,owns\n3,True\n4,#REF!\n5,False\n", "error cell '#REF!'"),
        ("3.5,True\n4,False\n5,False\n", "no header"),
    ],
)
def test_a_faulty_table_with_booleans_is_refused(tmp_path, content, said):
    with pytest.raises(InputError, match=said):
        load(tmp_path, content)


@pytest.mark.parametrize("kind", ["pandas", "boolean", "bool[pyarrow]", "polars", "arrow"])
def test_the_estimator_takes_booleans(kind):
    model = SociallyFairClustering(1).fit(FRAMES[kind])
    assert np.array_equal(model.cluster_centers_, PLACES[:1])
    assert model.inertia_ == pytest.approx(1 + 17**0.5)
