"""Folders, globs, formats that are not read, and files that are too large."""

import gzip
import io
import sqlite3
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fairclust import InputError
from fairclust.reading.formats import decompression, layout, source, text, workbook
from fairclust.reading.formats.opening import hash_file
from fairclust.storage.places import StoragePath
from tests.reading.loading import doubted, load, notes, write_book
from tests.support import matrix

FRAME = pd.DataFrame({"x": [1.5, 2.5], "y": [3, 5]})


def database(path):
    with sqlite3.connect(path) as connection:
        FRAME.to_sql("t", connection)
    connection.close()


@pytest.mark.parametrize(
    ("write", "ending", "name"),
    [
        (FRAME.to_stata, "dta", "Stata"),
        (FRAME.to_json, "txt", "JSON"),
        (lambda path: FRAME.to_json(path, orient="records"), "gz", "JSON"),
        (lambda path: FRAME.to_json(path, orient="records", lines=True), "jsonl", "JSON"),
        (FRAME.to_html, "xls", "HTML"),
        (lambda path: FRAME.to_xml(path, parser="etree"), "xml", "XML"),
        (FRAME.to_feather, "feather", "table"),
        (FRAME.to_pickle, "pkl", "table"),
        (database, "db", "database"),
        (lambda path: path.write_text("Version 300\nColumns 1\n"), "mif", "MapInfo"),
        (lambda path: path.write_text("ncols 2\nnrows 1\n1 2\n"), "asc", "raster"),
    ],
)
def test_other_formats_are_named(tmp_path, write, ending, name):
    write(file := tmp_path / f"table.{ending}")
    with pytest.raises(InputError, match=f"is .*{name}.*, which fairclust does not read.*GeoTIFF"):
        load(tmp_path, file)


def test_a_folder_and_a_glob_of_csv(tmp_path):
    (folder := tmp_path / "times").mkdir()
    (folder / "s.csv").write_text("from,to,km\na,s,1\nb,s,2\n")
    (folder / "t.csv.gz").write_bytes(gzip.compress(b"KM;to;from\n3,5;t;a\n"))
    (folder / "README.txt").write_text("From the router.")
    for path in folder, folder / "*.csv*":
        problem = load(tmp_path, "id\na\nb\n", id="id", distances=path)
        assert matrix(problem).tolist() == [[1, 3.5], [2, float("inf")]]
    before = hash_file(StoragePath.of(folder / "*.csv"))
    (folder / "u.csv").write_text("from,to,km,more\na,u,1,1\n")
    assert hash_file(StoragePath.of(folder / "*.csv")) != before
    with pytest.raises(InputError, match="lacks the columns 'more'"):
        load(tmp_path, "id\na\nb\n", id="id", distances=folder)
    with pytest.raises(InputError, match="matches no file"):
        load(tmp_path, folder / "*.tsv")


def test_a_parquet_folder_bears_a_readme_but_no_damaged_part_or_history(tmp_path):
    (folder := tmp_path / "table").mkdir()
    for i in range(2):
        pq.write_table(pa.table({"x": [i + 0.5]}), folder / f"part-{i}.parquet")
    (folder / "README.md").write_text("About")
    problem = load(tmp_path, folder)
    assert problem.axes.points.ravel().tolist() == [0.5, 1.5]

    (log := folder / "_delta_log").mkdir()
    (log / "0.json").write_text(
        '{"add":{"path":"part-0.parquet"}}{"add":{"path":"part-1.parquet"}}'
    )
    assert len(load(tmp_path, folder).point_ids) == 2
    (log / "1.json").write_text('{"remove":{"path":"part-0.parquet"}}')
    with pytest.raises(InputError, match="Delta"):
        load(tmp_path, folder)
    (log / "1.json").unlink()
    (folder / "part-1.parquet").write_bytes(b"")
    with pytest.raises(InputError, match=r"part-1\.parquet"):
        load(tmp_path, folder)


def test_limits_are_met_while_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(decompression, "FREE_BYTES", 10_000)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("p.csv", b"x\n" + b"1\n" * 500_000)
    for content in packed.getvalue(), gzip.compress(b"x\n" + b"1\n" * 500_000):
        with pytest.raises(InputError, match="unpacks to over 100 times"):
            load(tmp_path, content)
    with pytest.raises(InputError, match="unpacks to over"):  # before its header is looked at
        load(tmp_path, gzip.compress(b"\0\n" * 500_000), encoding="utf-8")

    monkeypatch.setattr(source, "MAX_POINTS", 50)
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 100)
    monkeypatch.setattr(text, "FOOTER_CHARACTERS", 10)
    with pytest.raises(InputError, match="over 50 rows"):  # before it meets the broken one
        load(tmp_path, "x\n" + "1\n" * 1000 + "1,2\n")

    for module in layout, text:
        monkeypatch.setattr(module, "MAX_ROW_CHARS", 1000)
    for table in "x\n" + "1" * 2000, 'x\n1\n"' + "1\n" * 2000:
        with pytest.raises(InputError, match="which is the limit, or a quote"):
            load(tmp_path, table)

    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 50_000)
    with pytest.raises(InputError, match="limit for a workbook"):
        load(tmp_path, write_book(tmp_path / "b.xlsx", one=[[1]] * 2000))


def test_a_parquet_folder_names_what_it_leaves_out(tmp_path):
    (parts := tmp_path / "parts").mkdir()
    pq.write_table(pa.table({"x": [1, 2], "old": ["a", "b"]}), parts / "1.parquet")
    pq.write_table(pa.table({"x": [3], "new": [0]}), parts / "2.parquet")
    (parts / "README.csv").write_text("column,meaning\nx,east\n")
    problem = load(tmp_path, parts, features="x")
    assert problem.axes.points.ravel().tolist() == [1, 2, 3]
    assert "left out: 'new'" in notes(problem)


def test_a_fragment_of_html_is_named(tmp_path):
    with pytest.raises(InputError, match="HTML"):
        load(tmp_path, "<h1>Counts</h1>\n<table><tr><td>1</td></tr></table>")


def test_a_zstd_file_that_was_cut_off_is_damaged(tmp_path):
    whole = pa.compress(b"x\n" + "\n".join(map(str, range(500))).encode(), "zstd", asbytes=True)
    with pytest.raises(InputError, match="is damaged"):
        load(tmp_path, whole[:40])


def test_no_table_of_a_folder_is_left_out_in_silence(tmp_path):
    (folder := tmp_path / "homes").mkdir()
    for name, rows in {"a.csv": "x\n1\n", "b.txt": "x\n2\n", "about.txt": "By hand\n"}.items():
        (folder / name).write_text(rows)
    problem = load(tmp_path, folder)
    assert problem.axes.points.ravel().tolist() == [1, 2]
    assert "left out: 'about.txt'" in notes(problem)
    for name in "c.csv.bak", "c.dta":
        (folder / name).write_text("x\n3\n")
        assert len(doubted("partial", load, tmp_path, folder).point_ids) == 2
        (folder / name).unlink()


@pytest.mark.parametrize("label", ["€5", "Köln", "1\xa0200 m²"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le"])
def test_one_late_line_beyond_ascii_is_read_right(tmp_path, label, encoding):
    text = "x,g\n" + "1,plain\n" * 10_000 + f"2,{label}\n"
    assert f"g={label}" in load(tmp_path, text.encode(encoding), group="g").group_names


def test_a_few_lines_in_another_script_do_not_pass_for_western(tmp_path):
    text = "x,g\n" + "1,plain\n" * 10_000 + "2,Новосибирск\n3,Екатеринбург\n"
    with pytest.raises(InputError, match="--encoding"):
        load(tmp_path, text.encode("cp1251"), group="g")


def test_a_zip_may_hold_documents_beside_its_one_table(tmp_path):
    with zipfile.ZipFile(file := tmp_path / "download.zip", "w") as archive:
        for name in "README.txt", "docs/terms.pdf", "pop_metadata.csv", "pop/.DS_Store":
            archive.writestr(name, "x\n7\n")
        archive.writestr("pop/data.csv", "x\n1\n2\n")
    problem = load(tmp_path, file)
    assert problem.axes.points.ravel().tolist() == [1, 2]
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("more.csv", "x\n3\n")
    with pytest.raises(InputError, match=r"holds the files 'pop/data.csv', 'more.csv'\."):
        load(tmp_path, file)


@pytest.mark.parametrize("name", ["licensed_clinics.csv", "licensed.txt", "food_licence_2020.csv"])
def test_a_table_that_is_named_like_a_licence_is_none(tmp_path, name):
    with zipfile.ZipFile(file := tmp_path / "download.zip", "w") as archive:
        for each in name, "closed_clinics.csv", "LICENSE.txt":
            archive.writestr(each, "x\n7\n")
    with pytest.raises(InputError, match=f"holds the files '{name}', 'closed_clinics.csv'\\."):
        load(tmp_path, file)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("labels", ["Växjö Åmål Öckerö", "Groß“ Weiß–Blau Süd", "CAFÉ’S Bar"])
def test_western_names_with_many_signs_are_read(tmp_path, labels, encoding):
    text = "x,g\n" + "".join(f"1,{label}\n" for label in labels.split())
    problem = load(tmp_path, text.encode(encoding), group="g")
    assert set(problem.group_names) == {f"g={label}" for label in labels.split()}
