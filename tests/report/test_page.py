from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from datasets.generate import blobs
from tests.report.pages import Page

LABELS = [
    "</script><script>alert(1)</script>",
    "<img src=x onerror=alert(1)>",
    "<b>[bold]",
    "$$x$$",
    "$\\frac$",
    "@{x} {{ 1 }}",
    "東京",
]


def test_the_page_is_self_contained_and_labels_are_text(cli):
    rows = "".join(f"{10 + i},{175 + i % 5},{label}\n" for i, label in enumerate(LABELS * 3))
    Path("p.csv").write_text("lat,lon,g\n" + rows, encoding="utf-8")
    cli("solve p.csv --lat lat --lon lon --group g --k 2 --p 2 --baseline --out r")
    assert cli("report r")[:2] == (0, "r/report.html\n")
    page = Page("r/report.html")
    assert (page.tags.count("script"), page.tags.count("svg")) == (3, 8)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert all(page.texts.count(f"g={label}") >= 5 for label in LABELS)  # in charts and tables
    assert all(
        words in "".join(page.texts) for words in ("km^2", "to the power 2", "Being fair changes")
    )

    cli("solve p.csv --features lat --k 1 --out r --overwrite")
    assert not Path("r/report.html").exists()


@pytest.mark.slow
def test_the_page_stays_under_10_mb_with_all_of_a_nations_points(cli):
    random, count = np.random.default_rng(0), 242_000
    columns = {
        "id": np.sort(random.choice(10**12, count, replace=False)),
        "lat": random.uniform(25, 49, count),
        "lon": random.uniform(-124, -67, count),
        "pop": random.integers(3000, size=count),
        "g": random.integers(254, size=count),
    }
    pq.write_table(pa.table(columns), "p.parquet")
    centers = ",".join(map(str, columns["id"][:50]))
    flags = "--id id --lat lat --lon lon --weight pop --group g"
    cli(f"evaluate p.parquet {flags} --centers {centers} --out r")
    cli("report r")
    assert Path("r/report.html").stat().st_size < 10_000_000
    assert "a random" not in "".join(Page("r/report.html").texts)


def test_a_page_that_would_be_too_large_says_that_it_shows_a_sample(cli, monkeypatch):
    monkeypatch.setattr("fairclust.report.page.MAX_BYTES", 1_650_000)
    pq.write_table(blobs(20_000, 6, 51), "p.parquet")
    cli("evaluate p.parquet --group group --centers 0,1,2,3,4 --out r")
    cli("report r --show-rows")
    texts = Page("r/report.html").texts
    assert "of the 20,000 points" in "".join(texts)
    assert 1_550_000 < Path("r/report.html").stat().st_size <= 1_650_000


@pytest.fixture
def _plans(cli):
    Path("p.csv").write_text("id,x,g,w\na,0,west,3\nb,4,west,1\nc,5,east,2\nd,10,east,2\n")
    cli("evaluate p.csv --id id --group g --weight w --centers c --out r")


@pytest.mark.usefixtures("_plans")
def test_who_gains_and_who_loses_is_by_id_and_by_demand(cli):
    Path("q.csv").write_text("id,x\nd,10\nc,5\nb,4\na,0\n")
    cli("evaluate q.csv --id id --centers b --out today")
    assert cli("report r --beside today")[0] == 0
    texts = [text for text in Page("r/report.html").texts if text.strip()]
    assert (
        "Against “today”, 50.0% of the people get a shorter trip and 50.0% a longer one. The "
        "mean trip goes from 3.25 to 3.25."
    ) in texts
    assert "east (g) gains most: its mean trip goes from 3.5 to 2.5." in texts
    assert "|g=west|3|4|0.0%|100.0%|" in "|".join(texts)


@pytest.mark.usefixtures("_plans")
@pytest.mark.parametrize(
    ("rows", "words"),
    [("a,0\nb,4\n", "only one has 'c', 'd'"), ("a,0\nb,4\nc,7\nd,9\n", "same places")],
)
def test_results_about_other_points_are_not_compared(cli, rows, words):
    Path("q.csv").write_text(f"id,x\n{rows}")
    cli("evaluate q.csv --id id --centers b --out other")
    code, _, err = cli("report r --beside other")
    assert (code, words in err, Path("r/report.html").exists()) == (2, True, False)


@pytest.mark.usefixtures("_plans")
def test_trips_that_are_measured_otherwise_are_refused_or_noted(cli):
    line = "evaluate p.csv --id id --features x --overwrite"
    for unit in 1, 60:
        rows = "".join(f"{point},s,{unit * (i + 1)}\n" for i, point in enumerate("abcd"))
        Path(f"{unit}.csv").write_text(f"point_id,site_id,distance\n{rows}")
    for flag in "--scale standard", "--metric manhattan", "--distances 1.csv":
        cli(f"{line} {flag} --centers {'s' if 'csv' in flag else 'c'} --out other")
        assert f"differ in {flag.split()[0]}" in cli("report r --beside other")[2]
    cli(f"{line} --distances 60.csv --centers s --out r")
    cli("report r --beside other --show-rows")
    text = "".join(Page("r/report.html").texts)
    assert "different tables of distances" in text
    assert "centers have no coordinates" in text


def test_loads_and_coverage_are_drawn_where_asked_and_the_solver_comes_last(cli):
    Path("p.csv").write_text("x,g\n0,a\n1,a\n2,b\n9,b\n")
    headings = "How full the centers are", "Coverage at other distances"
    for flags in "", "--capacity 2 --within 1":
        cli(f"solve p.csv --group g --k 2 {flags} --overwrite --out r")
        cli("report r")
        texts = Page("r/report.html").texts
        assert [heading in texts for heading in headings] == [bool(flags)] * 2
        assert texts.index("The centers") < texts.index(
            "For the analyst: the run's own notes and figures"
        )
