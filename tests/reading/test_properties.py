"""One problem in many shapes at once gives the same costs, or a refusal. Junk gives a refusal."""

import csv
import gzip
import io
import tempfile
import unicodedata
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairclust import InputError, evaluate
from tests.reading.loading import load, write_book

MORE = settings(max_examples=4 * settings().max_examples)


class Writer:
    """Writes tables, with each quirk drawn by chance."""

    def __init__(self, random, folder):
        self.random, self.folder, self.flags = random, folder, {}

    def chance(self, share=0.3):
        return self.random.random() < share

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def file(self, name, rows):
        if self.chance():
            rows = [[self.pick("Table 1", "id", "Distance")], *[[]] * self.chance(), *rows]
        if self.chance():
            rows = [*rows, [], [self.pick("Source: made up", "Counts are rounded to fives.")]]
        if self.chance(0.2):
            return write_book(self.folder / f"{name}.xlsx", one=rows)
        delimiter = self.pick(",", ";", "\t", "|")
        if delimiter == ";":
            rows = [[str(c).replace(".", ",") if type(c) is float else c for c in r] for r in rows]
        if self.chance():
            rows = [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]
        quoting, ending = self.pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), self.pick("\n", "\r\n")
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(
            rows
        )
        content = unicodedata.normalize(self.pick("NFC", "NFD"), text.getvalue())
        content = content.encode(self.pick("utf-8", "utf-8-sig", "utf-16"))
        return gzip.compress(content) if self.chance() else content

    def points(self, ids, labels, people):
        prefix = "1400000US" * (ids[0].startswith("0") and self.chance())
        rows = [
            [prefix + key, f"{label}{self.pick('', '.0')}", int(count)]
            for key, label, count in zip(ids, labels, people, strict=True)
        ]
        if self.chance():
            rows.append(["Total", "", int(sum(people))])
        labelled = [["Geography", "Kind of area", "Estimate!!All"]] * self.chance()
        return self.file("points", [["id", "kind", "people"], *labelled, *rows])

    def distances(self, ids, site_ids, values, is_square):
        cells = values.round(2).astype(object)
        hole = self.pick("", "NA", "Inf", 2147483647, -1)
        self.flags["missing"] = "-1" if hole == -1 else ""
        if not is_square:
            cells[np.isinf(values)] = hole
        elif self.chance(0.5):
            cells[self.pick(np.tril_indices, np.triu_indices)(len(ids))] = ""
        elif self.chance(0.5):
            np.fill_diagonal(cells, "")
        if not is_square and self.chance():
            ids, site_ids, cells = site_ids, ids, cells.T
        order = self.random.permutation(len(ids))
        if self.chance(0.5):
            rows = [
                [ids[u], v, cell] for u in order for v, cell in zip(site_ids, cells[u], strict=True)
            ]
            header = self.pick("point_id site_id distance", "from_id to_id travel_time").split()
            return self.file("distances", [header, *(row for row in rows if row[2] != "")])
        rows = [[self.pick("id", "", "origin"), *site_ids], *([ids[u], *cells[u]] for u in order)]
        if self.chance():
            rows = [[i or "fid", *row] for i, row in enumerate(rows)]
        return self.file("distances", rows)


def one_problem(seed, folder):
    """Whether it was read, in which case the costs were right."""
    writer = Writer(random := np.random.default_rng(seed), folder)
    size, is_square = int(random.integers(5, 9)), writer.chance(0.5)
    ids = [writer.pick("Zürich {}", "0100{}", "{}")] * size
    ids = [form.format(i + 1) for i, form in enumerate(ids)]
    site_ids = ids if is_square else ["Süd", "Nord", "Ost"]
    values = random.uniform(1, 90, (size, len(site_ids))).round(2)
    if is_square:
        values = np.triu(values, 1) + np.triu(values, 1).T
    else:
        values[:, 1:][random.random((size, 2)) < 0.2] = np.inf
        values[0] = values[0].clip(0, 50)
    asked = size - writer.chance()  # the table may hold more
    labels, people = np.arange(asked) % 2, random.integers(50, 999, asked)
    points = writer.points(ids[:asked], labels, people)
    distances = writer.distances(ids, site_ids, values, is_square)
    flags = {"id": "id", "group": "kind", "weight": "people", "k": 2, **writer.flags}
    try:
        problem = load(folder, points, distances=distances, **flags)
    except InputError:
        return False
    nearest = values[:asked, :2].min(axis=1)
    expected = [np.average(nearest[labels == j], weights=people[labels == j]) for j in (0, 1)]
    assert len(problem.site_ids) == len(site_ids)
    assert evaluate(problem, site_ids[:2]).group_costs.tolist() == pytest.approx(expected)
    return True


def test_many_shapes_at_once(tmp_path):
    seeds = range(MORE.max_examples)
    for seed in seeds:
        (tmp_path / str(seed)).mkdir()
    assert np.mean([one_problem(seed, tmp_path / str(seed)) for seed in seeds]) > 0.9


PIECES = st.sampled_from(
    [
        *',,,;\t|"" \n\n\n\r#.-+e0123456789',
        *["id", "x", "w", "a", "1,5", "1.200", "1e999", "nan", "inf", "true", "Total", "Source:"],
        *[
            "#REF!",
            "sep=",
            "9999",
            "-666666666",
            "−",
            "٣",
            "²",
            "\ufeff",
            "\x1a",
            "\0",
            "é",
            "{",
            "[",
        ],
    ]
)
TABLES = st.lists(PIECES, max_size=40).map("".join)
FLAGS = st.fixed_dictionaries(
    {},
    optional={
        "id": st.sampled_from(["id", "id,x"]),
        "weight": st.just("w"),
        "group": st.just("id"),
        "decimal": st.sampled_from(".,"),
        "delimiter": st.sampled_from(",; \\]"),
        "missing": TABLES,
        "encoding": st.sampled_from(["utf-16", "latin-1"]),
        "drop_missing": st.booleans(),
    },
)


@MORE
@given(
    st.sampled_from(["", "id,x,w\n", "id;x;w\na;1;2\n"]), TABLES | st.binary(), FLAGS, st.booleans()
)
def test_junk_is_read_as_numbers_or_refused(header, junk, flags, is_matrix):
    content = header.encode() + (junk if isinstance(junk, bytes) else junk.encode())
    files = (
        {"points": "id,x,w\na,1,1\n", "distances": content} if is_matrix else {"points": content}
    )
    with tempfile.TemporaryDirectory() as folder, suppress(InputError):
        problem = load(Path(folder), **files, **flags)
        assert np.isfinite(problem.weights.data).all()
        assert (problem.distances.block(np.arange(1)) >= 0).all()
