import csv
import functools
import io
import threading
import zipfile
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
import xlsxwriter

from datasets.download import SOURCES, download
from datasets.us_cities import DIVISIONS, write_cities


def credit_workbook():
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for i, row in enumerate([["", "X1"], ["ID", "LIMIT_BAL"], [1, 500]]):
            sheet.write_row(i, 0, row)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("adult", b"30, Private, 1\n\n", {"age": "30", "workclass": "Private"}),
        ("credit", credit_workbook(), {"ID": "1", "LIMIT_BAL": "500"}),
        ("bank", b'"age";"job"\n41;"admin."\n', {"age": "41", "job": "admin."}),
    ],
    ids=["adult", "credit", "bank"],
)
def test_a_download_becomes_plain_csv(tmp_path, name, content, expected):
    archive, members = SOURCES[name]
    for member in reversed(members):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as packed:
            packed.writestr(member, content)
        content = buffer.getvalue()
    (tmp_path / archive).parent.mkdir()
    (tmp_path / archive).write_bytes(content)
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        out = download(name, tmp_path / "out", f"http://127.0.0.1:{server.server_port}")
        server.shutdown()
    (row,) = csv.DictReader(out.read_text().splitlines())
    assert expected.items() <= row.items()


def test_the_sample_has_every_division(tmp_path):
    assert write_cities(tmp_path / "cities.csv") > 3000
    rows = csv.DictReader((tmp_path / "cities.csv").read_text(encoding="utf-8").splitlines())
    assert {row["division"] for row in rows} == set(DIVISIONS)
