import re
import zipfile

import numpy as np
import pytest

from fairclust import InputError
from tests.reading.loading import doubted, fill, load, notes, write_book
from tests.support import matrix

AREAS = [["id", "x", "g", "w"], ["a", 1.125, "u", 1], ["b", 2.375, "u", 2], ["c", 4, "v", 4]]
MINUTES = [["", "s", "t"], ["a", 1, 2], ["b", 3, 4], ["c", 5, 6]]
FLAGS = {"id": "id", "features": "x", "group": "g", "weight": "w"}


def edited(rows, edit):
    return lambda sheet: (fill(sheet, rows), edit(sheet))


def test_the_decimal_mark_is_for_text_alone(tmp_path):
    book = write_book(tmp_path / "b.xlsx", one=edited(AREAS, lambda s: s.write("B4", "4,5")))
    for flags in {}, {"decimal": ","}:
        assert load(tmp_path, book, **FLAGS, **flags).axes.points.ravel().tolist() == [
            1.125,
            2.375,
            4.5,
        ]


def test_text_cells_settle_each_others_mark(tmp_path):
    rows = [["x", "w"], ["1,25", "1.200"], ["2,5", "850"]]
    book = write_book(tmp_path / "b.xlsx", one=rows)
    assert load(tmp_path, book, weight="w").group_totals.tolist() == [2050]
    write_book(book, one=[["x", "w"], [1.25, "1.200"], [2.5, "850"]])
    with pytest.raises(InputError, match="--decimal"):
        load(tmp_path, book, weight="w")


def test_a_merged_label_holds_for_its_rows_and_a_merged_weight_is_refused(tmp_path):
    def merging(column, value):
        def write(sheet):
            sheet.merge_range("A1:D1", "Areas")
            for i, row in enumerate(AREAS, 1):
                for j, cell in enumerate(row):
                    if j != column or i not in (2, 3):
                        sheet.write(i, j, cell)
            sheet.merge_range(2, column, 3, column, value)

        return write_book(tmp_path / "b.xlsx", one=write)

    assert load(tmp_path, merging(2, "u"), **FLAGS).group_totals.tolist() == [3, 4]
    with pytest.raises(InputError, match="'w' has a merged cell in data row 1"):
        load(tmp_path, merging(3, 9), **FLAGS)


def test_sheets_are_found_in_any_case_and_hidden_ones_come_last(tmp_path):
    old = edited(AREAS[:2], lambda sheet: sheet.hide())
    book = write_book(tmp_path / "b.xlsx", Now=AREAS, Old=old)
    assert len(load(tmp_path, book, **FLAGS).point_ids) == 3
    assert len(load(tmp_path, book, **FLAGS, sheet="old ").point_ids) == 1
    with pytest.raises(InputError, match="no sheet '2023'"):
        load(tmp_path, write_book(book, Now=AREAS), **FLAGS, sheet="2023")


def test_distances_have_their_own_sheet(tmp_path):
    book = write_book(tmp_path / "b.xlsx", areas=AREAS, minutes=MINUTES)
    flags = {"id": "id", "sheet": "areas", "distances": book}
    with pytest.raises(InputError, match="--distance-sheet"):
        load(tmp_path, book, **flags)
    problem = load(tmp_path, book, **flags, distance_sheet="minutes")
    assert matrix(problem).tolist() == [[1, 2], [3, 4], [5, 6]]


def test_error_cells_and_formulas_without_a_value_are_no_holes(tmp_path):
    def book(value):
        sheet = edited(MINUTES, lambda s: s.write_formula("B2", "=Z9", None, value))
        return write_book(tmp_path / "b.xlsx", one=sheet)

    def distances(path):
        return matrix(load(tmp_path, "id\na\nb\nc\n", id="id", distances=path))

    assert distances(book(7))[0].tolist() == [7, 2]
    with pytest.raises(InputError, match="error cell '#REF!' in data row 1"):
        distances(book("#REF!"))
    with zipfile.ZipFile(book(7)) as old, zipfile.ZipFile(tmp_path / "c.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(b"</f><v>7</v>", b"</f><v />", old.read(name)))
    with pytest.raises(InputError, match="NOT COMPUTED"):
        distances(tmp_path / "c.xlsx")
    assert distances(book("#N/A"))[0].tolist() == [np.inf, 2]


def test_a_stray_cell_is_passed_over_or_else_named(tmp_path):
    book = write_book(tmp_path / "b.xlsx", one=edited(AREAS, lambda s: s.write("Z9000", " ")))
    assert load(tmp_path, book, **FLAGS).group_totals.tolist() == [3, 4]
    write_book(book, one=edited(AREAS, lambda s: s.write("XFD1048576", " ")))
    with pytest.raises(InputError, match="stray cell"):
        load(tmp_path, book, **FLAGS)


def test_text_that_may_be_thousands_beside_whole_numbers_is_a_doubt(tmp_path):
    book = write_book(tmp_path / "b.xlsx", one=[["x", "w"], [1, "1.234"], [2, "857"]])
    assert doubted("decimals", load, tmp_path, book, weight="w").group_totals.tolist() == [858.234]
    assert load(tmp_path, book, weight="w", decimal=",").group_totals.tolist() == [2091]


def test_footnotes_hidden_rows_and_booleans(tmp_path):
    rows = [["x", "w"], [1, True], [2, False], [3, True], [], ["Made-up figures"]]
    sheet = edited(rows, lambda s: s.set_row(1, None, None, {"hidden": True}))
    problem = load(tmp_path, write_book(tmp_path / "b.xlsx", one=sheet), weight="w", cost="sum")
    assert problem.weights.toarray().ravel().tolist() == [1, 0, 1]
    assert "footnotes" in notes(problem)
    assert "hidden or filtered rows" in notes(problem)


def test_the_zero_that_stands_in_for_a_formula_is_no_weight(tmp_path):
    rows = [["x", "w", "unused"], [0, 5, "=1+1"], [1, "=50*2", 3]]
    file = write_book(tmp_path / "a.xlsx", areas=rows)
    with pytest.raises(InputError, match=r"'#NOT COMPUTED!' in data row 2"):
        load(tmp_path, file, features="x", weight="w")

    def computed(sheet):
        fill(sheet, rows)
        sheet.write_formula(2, 1, "=50*2", None, 100)

    file = write_book(tmp_path / "b.xlsx", areas=computed)
    assert load(tmp_path, file, features="x", weight="w").group_totals.tolist() == [105]
