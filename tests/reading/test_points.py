"""Nothing is dropped silently."""

import numpy as np
import pytest

from fairclust import InputError
from tests.reading.loading import doubted, load


def groups_of(problem):
    return dict(zip(problem.group_names, problem.group_totals.tolist(), strict=True))


def test_missing_labels_form_a_group_and_na_is_a_label(tmp_path):
    problem = doubted(
        "unlabelled", load, tmp_path, "x,land\n1,NA\n2,\n3,NA\n4,DE\n", features="x", group="land"
    )
    assert groups_of(problem) == {"land=(missing)": 1, "land=DE": 1, "land=NA": 2}
    assert "no label for 1 point." in problem.warnings[0]


def test_spellings_of_a_label_are_merged_with_a_warning(tmp_path):
    problem = load(
        tmp_path, "x,g\n1,New York\n2,new  york\n3, New York\n4,Rome\n", features="x", group="g"
    )
    assert groups_of(problem) == {"g=New York": 3, "g=Rome": 1}
    assert "'New York / new  york'" in problem.warnings[0]


def test_groups_overlap_or_intersect(tmp_path):
    table = "x,a,b\n1,m,y\n2,m,o\n3,f,o\n4,f,o\n"
    assert groups_of(load(tmp_path, table, group="a,b")) == {"a=f": 2, "a=m": 2, "b=o": 3, "b=y": 1}
    crossed = load(tmp_path, table, group="a,b", intersect=True)
    assert groups_of(crossed) == {"a=f, b=o": 2, "a=m, b=o": 1, "a=m, b=y": 1}
    assert crossed.weights.sum(axis=0).tolist() == [1, 1, 1]


def test_a_group_without_demand_is_left_out_with_a_warning(tmp_path):
    problem = load(tmp_path, "x,a,b\n1,0,3\n2,0,1\n", features="x", group_weights="a,b")
    assert problem.weights.toarray().tolist() == [[0.75], [0.25]]
    assert "without demand are left out: 'a'" in problem.warnings[0]


def test_rows_are_dropped_only_on_request_and_keep_their_numbers(tmp_path):
    table = "x,w\n1,1\nNA,1\n3,\n4,2\n"
    with pytest.raises(
        InputError, match=r"'x' has a missing value or NaN in data row 2\. .*--drop-missing"
    ):
        load(tmp_path, table, weight="w")
    problem = load(tmp_path, table, weight="w", drop_missing=True)
    assert (problem.point_ids.tolist(), problem.num_dropped) == ([0, 3], 2)


def test_default_features_are_said_and_scales_get_a_hint(tmp_path):
    problem = load(
        tmp_path, ",zip,age,pay,w,name\n1,01001,20,9000,1,a\n2,20002,30,90000,1,b\n", weight="w"
    )
    assert "features are 'age', 'pay'" in problem.warnings[0]
    assert "--scale standard" in problem.warnings[1]


def test_standard_scale_is_the_points_own_and_spares_constants(tmp_path):
    problem = load(tmp_path, "x,c\n1,0.1\n3,0.1\n2,0.1\n", scale="standard", sites="x,c\n5,0.1\n")
    assert problem.distances.points[:, 1].tolist() == [0, 0, 0]
    assert problem.distances.sites.tolist() == [[pytest.approx(3 / np.std([1, 2, 3])), 0]]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            {"features": "lattitude"},
            "no column 'lattitude', which --features names. Did you mean 'latitude'",
        ),
        (
            {"lat": "longitude", "lon": "latitude"},
            "latitude beyond ±90 in data rows 1, 2. --lat and --lon may be swapped",
        ),
        ({"lat": "latitude"}, "--lat and --lon go together"),
        ({"features": "latitude", "intersect": True}, "--intersect combines"),
    ],
)
def test_hints(tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, "latitude,longitude\n37,-122\n34,-118\n", **flags)


def test_a_row_of_totals_is_pointed_out(tmp_path):
    assert (
        "'Total' look like sums"
        in doubted(
            "totals", load, tmp_path, "id,x\na,1\nTotal,1\n", id="id", features="x"
        ).warnings[0]
    )
