"""An ordinary file gives the same problem as a clean one."""

import bz2
import gzip
import io
import lzma
import zipfile
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from fairclust import InputError
from fairclust.reading.formats import text
from tests.reading.loading import doubted, load

CLEAN = "id,x,pop,town\n01001,1.5,1200,Zürich\n01002,-2.25,35,Köln\n060750479.01,3,1000000,Köln\n"
FLAGS = {"id": "id", "features": "x", "weight": "pop", "group": "town", "cost": "sum"}
COLUMNS = {
    "id": ["01001", "01002", "060750479.01"],
    "x": [1.5, -2.25, 3],
    "pop": [1200, 35, 1000000],
    "town": ["Zürich", "Köln", "Köln"],
}
EUROPEAN = (
    "id;x;pop;town\n01001;1,5;1.200;Zürich\n01002;-2,25;35;Köln\n060750479.01;3;1.000.000;Köln\n"
)


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("points.csv", content)
    return buffer.getvalue()


def numbered(header):
    first, *rows = CLEAN.splitlines()
    return "\n".join([header + first, *(f'"{i}",{row}' for i, row in enumerate(rows, 1))])


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": EUROPEAN,
    "a declared delimiter": "sep=;\n" + EUROPEAN,
    "spaces between thousands": EUROPEAN.replace(".200", "\u202f200").replace(".000", " 000"),
    "commas between thousands": CLEAN.replace("1200", '"1,200"').replace("1000000", '"1,000,000"'),
    "spaces after commas": CLEAN.replace(",", " , "),
    "spaces before quotes": CLEAN.replace(",Köln", ', "Köln"'),
    "another letter case": CLEAN.replace("id,x,pop,town", "ID,X,Pop,TOWN"),
    "a title": "Towns, 2024\n\n" + CLEAN,
    "a title from a spreadsheet": "Towns,,,\n,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "R's write.csv": numbered('"",'),
    "R's write.table": numbered(""),
    "a delimiter after each row": CLEAN.replace("h\n", "h,\n").replace("ln\n", "ln,\n"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": ("Towns\n" + CLEAN).replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(CLEAN),
}


def assert_clean(problem):
    assert problem.point_ids.tolist() == COLUMNS["id"]
    assert problem.axes.points.ravel().tolist() == COLUMNS["x"]
    assert [name.split("=")[1] for name in problem.group_names] == ["Köln", "Zürich"]
    assert problem.weights.toarray().tolist() == [[0, 1200], [35, 0], [1000000, 0]]


@pytest.mark.parametrize("form", FORMS)
def test_text(tmp_path, form):
    assert_clean(load(tmp_path, FORMS[form], **FLAGS))


@pytest.mark.parametrize("form", FORMS)
def test_text_without_any_column_named(tmp_path, form):
    assert load(tmp_path, FORMS[form]).axes.points.tolist() == [[1.5, 1200], [-2.25, 35], [3, 1e6]]


def arrow_types(path):
    typed = {
        "id": pa.array(COLUMNS["id"], pa.large_string()),
        "x": pa.array([Decimal(str(x)) for x in COLUMNS["x"]], pa.decimal128(9, 3)),
        "town": pa.array(COLUMNS["town"]).dictionary_encode(),
    }
    pq.write_table(pa.table(COLUMNS | typed), path)


def spark_folder(path):
    path.mkdir()
    (path / "_SUCCESS").touch()
    (path / ".part-0.parquet.crc").write_text("x")
    for i in range(3):
        pq.write_table(pa.table(COLUMNS).slice(i, 1), path / f"part-{i}.snappy.parquet")


def workbook(path, sheets=("notes", "towns")):
    with xlsxwriter.Workbook(path) as book:
        for name in sheets:
            sheet = book.add_worksheet(name)
            sheet.write(0, 0, "Towns")
            for i, (header, cells) in enumerate(COLUMNS.items() if name != "notes" else []):
                sheet.write_column(2, i, [header, *cells])


@pytest.mark.parametrize(
    "write",
    [
        arrow_types,
        spark_folder,
        workbook,
        lambda path: (
            pd.DataFrame(COLUMNS)
            .astype({"pop": "Int64", "town": "category"})
            .set_index("id")
            .to_parquet(path)
        ),
        lambda path: pl.DataFrame(COLUMNS).cast({"town": pl.Categorical}).write_parquet(path),
        lambda path: (
            duckdb.from_arrow(pa.table(COLUMNS))
            .select("id, x::decimal(9,2) x, pop, town")
            .write_parquet(str(path))
        ),
    ],
)
def test_binary_formats(tmp_path, write):
    write(tmp_path / "table")
    assert_clean(load(tmp_path, tmp_path / "table", **FLAGS))


def test_a_partitioned_folder_keeps_its_key(tmp_path):
    pq.write_to_dataset(pa.table(COLUMNS), tmp_path / "table", partition_cols=["town"])
    problem = load(tmp_path, tmp_path / "table", **FLAGS)
    assert dict(zip(problem.group_names, problem.group_totals, strict=True)) == {
        "town=Köln": 1000035,
        "town=Zürich": 1200,
    }


def test_list_columns_are_coordinates_and_overlapping_groups(tmp_path):
    table = pa.table({"at": [[0.0, 1], [2, 3], [4, 5]], "tags": [["a", "b", "a"], ["b"], []]})
    problem = doubted("unlabelled", load, tmp_path, table, group="tags", cost="sum")
    assert problem.axes.points.tolist() == [[0, 1], [2, 3], [4, 5]]
    assert problem.group_names == ("tags=(missing)", "tags=a", "tags=b")
    assert problem.weights.toarray().tolist() == [[0, 1, 1], [0, 0, 1], [1, 0, 0]]


def test_what_is_ambiguous_names_the_flag_that_settles_it(tmp_path):
    with pytest.raises(InputError, match=r"'1\.234' in the column 'x' .* --decimal"):
        load(tmp_path, "x;y\n1.234;1\n2.500;2\n")
    assert load(tmp_path, "x;y\n1.234;1\n", decimal=",").axes.points.tolist() == [[1234, 1]]
    assert load(tmp_path, "x;y\n1.234;1\n", decimal=".").axes.points.tolist() == [[1.234, 1]]
    assert load(tmp_path, "x;y\n1.234;0,5\n").axes.points.tolist() == [[1234, 0.5]]

    russian = "x,g\n1,Москва\n2,Казань\n".encode("cp1251")
    with pytest.raises(InputError, match="--encoding"):
        load(tmp_path, russian, group="g")
    assert load(tmp_path, russian, group="g", encoding="cp1251").group_names == (
        "g=Казань",
        "g=Москва",
    )

    workbook(tmp_path / "book.xlsx", ["old", "new"])
    with pytest.raises(InputError, match=r"sheets 'old', 'new'\. Name one with --sheet"):
        load(tmp_path, tmp_path / "book.xlsx", **FLAGS)
    assert_clean(load(tmp_path, tmp_path / "book.xlsx", **FLAGS, sheet="new"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "a header, but no rows"),
        ("x,y", "a header, but no rows"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "the row '3,4,5' does not have the header's 2 cells"),
        ("x,y\n1,2\n3,4\n5 km,6\n", "'x' holds '5 km' in data row 3"),
        ("x,X,x\n1,2,3\n", "2 columns named 'x'"),
        (b"PAR1 and nothing more", "damaged"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:40], "damaged"),
        ("x,g\n1,Köln\n".encode() + "2,Köln\n".encode("cp1252"), "all in UTF-8"),
        (bytes(range(256)), "is not text"),
    ],
)
def test_a_broken_file_says_how(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


@pytest.mark.parametrize("delimiter", ["\t", "|", ";"])
def test_other_columns_tell_thousands_from_decimals(tmp_path, delimiter):
    table = "x w\n0,5 1.200\n2,5 950\n".replace(" ", delimiter)
    assert load(tmp_path, table, weight="w").group_totals.tolist() == [2150]


def test_one_column_a_comment_and_no_header_lose_nothing_silently(tmp_path):
    with pytest.raises(InputError, match="--delimiter"):
        load(tmp_path, "x\n1,5\n20,25\n")
    assert load(tmp_path, "x\n1,5\n20,25\n", delimiter=";").axes.points.tolist() == [[1.5], [20.25]]
    assert "'#2' was skipped" in load(tmp_path, "id,x\n#1,1\n#2\n#3,3\n", id="id").warnings[0]
    with pytest.raises(InputError, match="no header"):
        load(tmp_path, "0.5,1.5\n2.5,3.5\n")


def test_points_and_sites_in_one_workbook_do_not_mix(tmp_path):
    with xlsxwriter.Workbook(book_path := tmp_path / "book.xlsx") as book:
        for name, rows in {
            "areas": [["id", "x", "w"], ["a", 1, 1]],
            "sites": [["id", "x"], ["s", 2]],
        }.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows):
                sheet.write_row(i, 0, row)
    flags = {"sites": book_path, "id": "id", "weight": "w"}
    with pytest.raises(InputError, match="--site-sheet"):
        load(tmp_path, book_path, **flags)
    assert load(tmp_path, book_path, **flags, site_sheet="sites").site_ids.tolist() == ["s"]


def test_a_file_of_many_chunks_keeps_cells_that_span_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 7)
    monkeypatch.setattr(text, "FOOTER_CHARACTERS", 5)
    rows = "".join(f'{i},"one\r\ntwo ""{i % 2}"""\r\n' for i in range(50))
    problem = load(tmp_path, "x,g\r\n" + rows, group="g")
    assert problem.axes.points.ravel().tolist() == list(range(50))
    assert problem.group_names == ('g=one\r\ntwo "0"', 'g=one\r\ntwo "1"')
