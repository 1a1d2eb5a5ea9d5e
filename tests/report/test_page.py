from html.parser import HTMLParser
from pathlib import Path

import pyarrow.parquet as pq

from datasets.generate import blobs

LABELS = ["<script>alert(1)</script>", "[bold]", "$x$", "a|b", "$\\frac$", "東京"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, text):
        self.texts.append(text)


def test_the_page_is_self_contained_and_labels_are_text(cli):
    rows = "".join(f"{10 + i},{175 + i % 5},{label}\n" for i, label in enumerate(LABELS * 3))
    Path("p.csv").write_text("lat,lon,g\n" + rows, encoding="utf-8")
    cli("solve p.csv --lat lat --lon lon --group g --k 2 --p 2 --baseline --out r")
    assert cli("report r")[:2] == (0, "r/report.html\n")
    page = Page("r/report.html")
    assert "script" not in page.tags
    assert page.tags.count("svg") == 4
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert all(page.texts.count(f"g={label}") == 3 for label in LABELS)  # two charts and a table
    assert all(
        words in "".join(page.texts) for words in ("km^2", "to the power 2", "price of fairness")
    )

    cli("solve p.csv --k 1 --out r --overwrite")
    assert not Path("r/report.html").exists()


def test_the_page_stays_small_for_many_points_and_groups(cli):
    pq.write_table(blobs(300_000, 6, 51), "p.parquet")
    cli("evaluate p.parquet --group group --centers 0,1,2,3,4 --out r")
    cli("report r")
    assert Path("r/report.html").stat().st_size < 1_000_000
    assert "first principal component" in Page("r/report.html").texts
