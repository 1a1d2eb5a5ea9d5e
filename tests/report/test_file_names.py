"""What is handed on names no folder."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from fairclust.report.file_names import without_folders
from tests.report.pages import Page
from tests.verify.test_verdict import edit_summary

HOMES = "x,ward,people\n0,North,5\n1,north,6\n2,South,7\n"


@pytest.mark.parametrize(
    ("note", "paths", "shown"),
    [
        ("/home/jo/big client/a.csv: odd.", [], "a.csv: odd."),
        ("big client/2024/a.csv: odd.", [], "a.csv: odd."),
        ("~/jo/homes/: odd.", [], "homes: odd."),
        ("C:\\Users\\Jo O'Neil\\a.csv: odd.", [], "a.csv: odd."),
        ("\\\\server\\big client\\homes: odd.", [], "homes: odd."),
        ("https://host/x/a.csv?key=b/c: odd.", [], "a.csv: odd."),
        ("zip://a.csv::s3://bucket/x/b.zip: odd.", [], "b.zip: odd."),
        ("a: GDAL says: `/jo/big client/a.prj' is odd", [], "a: GDAL says: `a.prj' is odd"),
        ("A task failed in s3://bucket/work/7 twice.", [], "A task failed in 7 twice."),
        ("big client/homes: odd.", ["/jo/big client/homes"], "homes: odd."),
        ("..\\big client\\a.csv has no x.", ["C:/big client/a.csv"], "a.csv has no x."),
        ("It is in x/big client/a.csv.", ["/x/big client/a.csv"], "It is in a.csv."),
    ],
)
def test_a_path_becomes_its_base_name(note, paths, shown):
    assert without_folders(note, paths) == shown


@pytest.mark.parametrize(
    "text",
    [
        "a.csv: all its lines are travelled at 30 km/h.",
        "a.csv: labels count as one group: 'North / north', 'A'/'a'.",
        "The group 'race=Asian/Pacific.Islander: other' decides this plan: it is far.",
        "With 2 centers, the worst-off group is Asian/Pacific: other (race).",
    ],
)
def test_other_text_stays(text):
    assert without_folders(text, ["/jo/a.csv"]) == text


def handed_on(cli, *beside):
    assert cli("report r", *beside)[0] == cli("export r r.xlsx")[0] == 0
    summary = pd.read_excel("r.xlsx", "summary", engine="openpyxl").summary
    return Page("r/report.html").prose, " ".join(summary)


@pytest.mark.parametrize("form", ["{relative}/homes.csv", "{absolute}", "file://{absolute}/*.csv"])
def test_the_page_and_the_workbook_name_no_folder(cli, form):
    folder = Path("secret client", "wards")
    folder.mkdir(parents=True)
    (folder / "homes.csv").write_text(HOMES)
    points = form.format(relative=folder, absolute=folder.resolve())
    for out in "r", "secret plans/r":
        assert cli("solve --group ward --weight people --k 1", points, "--out", out)[0] == 0
    for text in handed_on(cli, "--beside", "secret plans/r"):
        assert ("count as one group" in text, "secret" in text) == (True, False)


def test_nor_do_those_of_an_earlier_format(cli):
    shutil.copytree(Path(__file__).parents[1] / "storage/format_1", "r")
    edit_summary(warnings=json.dumps(["D:\\secret client\\tiny.csv: it is odd."]))
    for text in handed_on(cli):
        assert ("tiny.csv: it is odd." in text, "secret" in text) == (True, False)
