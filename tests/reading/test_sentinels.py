"""Codes for no value are never used quietly."""

import numpy as np
import pyarrow as pa
import pytest

from fairclust import InputError, Problem
from tests.reading.loading import doubted, load, notes
from tests.support import matrix

POINTS = "id\na\nb\n"


@pytest.mark.parametrize("code", ["2147483647", "4294967295", "3.4028235e+38", "1.79769e308"])
def test_the_end_of_a_number_type_is_no_route(tmp_path, code):
    problem = load(tmp_path, POINTS, id="id", distances=f"id,s,t\na,1,{code}\nb,2,3\n")
    assert matrix(problem).tolist() == [[1, np.inf], [2, 3]]
    assert "read as no route" in notes(problem)
    assert matrix(Problem.from_distances([[1, float(code)]], 1)).tolist() == [[1, np.inf]]


@pytest.mark.parametrize("code", ["9999", "999999", "1000000000"])
def test_a_far_outlier_is_a_doubt_and_is_refused_where_it_is_all_a_point_has(tmp_path, code):
    problem = doubted(
        "codes", load, tmp_path, POINTS, id="id", distances=f"id,s,t\na,1,{code}\nb,2,3\n"
    )
    assert matrix(problem).max() == float(code)
    assert f"--missing={code}" in notes(problem)
    island = f"id,s,t\na,{code},{code}\nb,2,3\n"
    with pytest.raises(InputError, match="The points 'a' have no other distance"):
        load(tmp_path, POINTS, id="id", distances=island)
    problem = load(tmp_path, POINTS, id="id", distances=island, missing="none")
    assert matrix(problem).max() == float(code)


def test_declared_codes_match_by_text_and_by_value(tmp_path):
    table = "id,s,t,u\na,1,-1.0,No Route\nb,9999,3,4\n"
    expected = [[1, np.inf, np.inf], [np.inf, 3, 4]]
    problem = load(tmp_path, POINTS, id="id", distances=table, missing="-1,9999,no route")
    assert matrix(problem).tolist() == expected
    stored = pa.table({"id": ["a", "b"], "s": pa.array([1, -99.9], "float32"), "t": [2, 3]})
    problem = load(tmp_path, POINTS, id="id", distances=stored, missing="-99.9")
    assert matrix(problem).tolist() == [[1, 2], [np.inf, 3]]
    assert matrix(Problem.from_distances([[1, -1]], 1, missing=-1)).tolist() == [[1, np.inf]]


@pytest.mark.parametrize("code", ["-666666666", "-999999999", "-9999", "2147483647"])
def test_a_code_among_the_features_is_refused_until_it_is_named(tmp_path, code):
    table = f"pay,g\n30000,a\n{code},a\n52000,{code}\n"
    with pytest.raises(InputError, match=f"data row 2, .* --missing={code}"):
        load(tmp_path, table, features="pay", drop_missing=True)
    problem = load(tmp_path, table, features="pay", group="g", missing=code, drop_missing=True)
    assert problem.point_ids.tolist() == [0, 2]
    assert problem.group_names == ("g=(missing)", "g=a")


def test_nines_among_their_like_are_numbers(tmp_path):
    problem = load(tmp_path, "x\n-999\n-400\n99999\n41310\n", features="x")
    assert problem.axes.points.ravel().tolist() == [-999, -400, 99999, 41310]
    assert not problem.warnings
    assert "999 looks like a code" in notes(
        doubted("codes", load, tmp_path, "age\n30\n999\n41\n", features="age")
    )


def test_a_negative_list_of_codes_passes_the_command_line(cli, tmp_path):
    (tmp_path / "p.csv").write_text("x\n1\n-1\n9999\n3\n")
    code, _, errors = cli("solve p.csv --k 1 --missing -1,9999 --drop-missing --out o")
    assert code == 0
    assert "left out: 1, 2" in errors


@pytest.mark.parametrize(
    "table", ["id,x,g\na,#REF!,u\n", "id,x,g\n#NAME?,1,u\n", "id,x,g\na,1,###\n"]
)
def test_an_error_cell_is_refused_in_any_column(tmp_path, table):
    with pytest.raises(InputError, match="error cell"):
        load(tmp_path, table, id="id", features="x", group="g")


def test_codes_are_judged_by_their_size_too(tmp_path):
    metres = "id,s,t\na,1200,9999\nb,3100,4000\n"
    assert "--missing=9999" in notes(
        doubted("codes", load, tmp_path, POINTS, id="id", distances=metres)
    )
    assert not Problem.from_distances([[0.001], [0.002], [0.003], [5]], 1).warnings
    assert "9999998,9999999" in notes(
        doubted("codes", load, tmp_path, "pay\n300\n9999998\n9999999\n410\n")
    )


def test_a_declared_label_matches_with_a_point_zero(tmp_path):
    problem = load(tmp_path, "x,g\n1,1.0\n2,-9.0\n", group="g", missing="-9")
    assert problem.group_names == ("g=(missing)", "g=1.0")
