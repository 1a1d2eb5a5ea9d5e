"""Where a table starts and ends."""

import pytest

from fairclust import InputError, Problem
from fairclust.reading.formats import text
from tests.reading.loading import doubted, load, notes

HEADER = "id,x,pop,name\n"
ROWS = "A1,1.5,10,Mill\nA2,2.5,20,Ford\nA3,7.5,45,Lea\n"
FLAGS = {"id": "id", "features": "x", "weight": "pop", "cost": "sum"}


def assert_whole(problem):
    assert problem.point_ids.tolist() == ["A1", "A2", "A3"]
    assert problem.axes.points.ravel().tolist() == [1.5, 2.5, 7.5]
    assert problem.weights.toarray().ravel().tolist() == [10, 20, 45]


@pytest.mark.parametrize(
    ("table", "note"),
    [
        (HEADER + "Geography,Estimate!!X,Estimate!!5 to 9 years,Name\n" + ROWS, "title or labels"),
        (HEADER + ",km,persons,\n" + ROWS, "title or labels"),
        ("pop\n" + HEADER + ROWS, "title or labels"),
        ("# id,x,pop,name\n" + HEADER + ROWS, "title or labels"),
        ("Units:,pop\nDate:,2021\n\n" + HEADER + "\n" + ROWS, "2 rows were skipped"),
        ("# about\n" * 60 + HEADER + ROWS, "60 rows were skipped"),
        (HEADER + ROWS + "\nSmall counts were changed.\n", "footnotes: 'Small counts"),
        (HEADER + ROWS + "Source: the office,2021,,\n", "footnotes"),
        (HEADER + ROWS + ',,,\n"Two lines\nof notes",,,\n* more,,,\n', "2 rows were skipped"),
        (HEADER + ROWS + "(3 rows)\n", "footnotes"),
        (HEADER + ROWS + "Total,,75,\n", "left out as a total"),
        (HEADER + ROWS + ",11.5,75,Grand total\n", "left out as a total"),
        (HEADER + ROWS + "1) provisional\n", "footnotes"),
        (HEADER + ROWS + "All areas,4,75,\n", "left out as a total"),
        (HEADER + ROWS + "Total population,4,75,\n", "left out as a total"),
        ("# " + HEADER + ROWS, ""),
        (HEADER + ROWS.replace("Ford", f'"{"1 2, " * 60_000}"'), ""),
        (HEADER + ROWS.replace("Ford", '5" pipe'), ""),
        (HEADER + ROWS.replace("Ford", '"1, High St\nLeeds, UK"'), ""),
    ],
)
@pytest.mark.parametrize("block", [1 << 23, 50_001])
def test_what_surrounds_the_rows_is_left_out_with_a_note(tmp_path, monkeypatch, table, note, block):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", block)
    problem = load(tmp_path, table, **FLAGS)
    assert_whole(problem)
    assert note in notes(problem)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (HEADER + ROWS.replace("Mill", '"Mill'), "quote .* swallows the row 'A2,"),
        (HEADER + ROWS.replace("Mill", '"Mill').replace("Ford", 'Ford"'), "swallows"),
        (HEADER + ROWS.replace("A1", '"A1').replace("A2", 'A2"'), "swallows"),
        (HEADER + ROWS.replace("A2", '"A2'), "quote"),
        (HEADER + ROWS + "A4,8.5\n", "does not have the header's 4 cells"),
        (HEADER + ROWS + "New Town,,,\n", "missing value"),
        (HEADER + "A0,unknown,unknown,Oak\n" + ROWS, "holds 'unknown' in data row 1"),
        (HEADER + "Total,3,75,\n" + ROWS, "row 1, 'Total', is the sum of the others"),
        (ROWS, "may lack a header"),
    ],
)
def test_what_may_be_a_row_is_never_dropped(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, table, **FLAGS)


def test_a_sum_without_a_label_is_a_doubt(tmp_path):
    problem = doubted(
        "totals", load, tmp_path, HEADER + "UK,4,76,Land\nA0,1,1,Oak\n" + ROWS, **FLAGS
    )
    assert len(problem.point_ids) == 5
    assert "row 1 is the sum of the others" in notes(problem)


@pytest.mark.parametrize(
    "table", ["20,a,10\n21,b,11\n", "NA,3\n1,2\n4,5\n", "7\n8\n9\n", "1,2\n3,4\n"]
)
def test_numbers_are_no_header(tmp_path, table):
    with pytest.raises(InputError, match="no header"):
        load(tmp_path, table)


@pytest.mark.parametrize("header", ["0,1", "2019,2020"])
def test_but_for_positions_and_years(tmp_path, header):
    problem = load(tmp_path, f"{header}\n5,6\n7,9\n")
    assert problem.axes.points.tolist() == [[5, 6], [7, 9]]
    assert "was read as the header" in notes(problem)


@pytest.mark.parametrize("title", ["People by area, 2021\n", "Date:,May\nUnit:,persons\n\n"])
def test_a_title_as_wide_as_the_table_is_no_header(tmp_path, title):
    assert load(tmp_path, title + "x,y\n1,2\n3,4\n").axes.names == ("x", "y")


@pytest.mark.parametrize(
    "table",
    [
        "id,grade,room\na,K,gym\nb,4,12\nc,6,14\n",
        "from,id,grade,room\nSource: A,a,1,2\nSource: A,b,4,12\nSource: B,c,6,14\n",
    ],
)
def test_words_in_a_first_or_last_row_leave_it_data(tmp_path, table):
    problem = load(tmp_path, table, id="id", group="grade", distances="id,s\na,1\nb,2\nc,3\n")
    assert problem.point_ids.tolist() == ["a", "b", "c"]


@pytest.mark.parametrize("header", ["id,Clinics,\nid,7,8\n", ",Clinics,\n,7,8\n"])
def test_a_banner_over_numbered_sites_is_no_site(tmp_path, header):
    problem = load(tmp_path, "id\na\nb\n", id="id", distances=header + "a,1,2\nb,3,4\n")
    assert problem.site_ids.tolist() == [7, 8]


@pytest.mark.parametrize(
    "rows", ["UK,4,75,\n", "B,4,75,North Total\nC,1,9,Elm\n", "T,4,75,Total\nM,4,25,Mean\n"]
)
def test_a_total_that_is_kept_is_a_doubt(tmp_path, rows):
    assert "total" in notes(doubted("totals", load, tmp_path, HEADER + ROWS + rows, **FLAGS))


def test_an_array_keeps_a_row_that_happens_to_be_the_sum():
    values = [1, 2, 3, 4, 5, 15]
    assert len(doubted("totals", Problem.from_points, values, 1, weight=values).point_ids) == 6
