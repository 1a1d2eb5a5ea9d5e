"""One value of a stored proof is changed, and `verify` must agree with a plain replay."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.sparse import csr_array, diags_array

from fairclust import InputError, read_result
from fairclust.cli import run
from fairclust.model.executor import LocalExecutor
from fairclust.model.sorted_problem import SortedProblem
from fairclust.params import SolverParams
from fairclust.proofs.outline import LEAF
from fairclust.storage import narrow_tables, publishing
from fairclust.storage.places import StoragePath
from fairclust.verify.verdict import verify
from tests.cuts import replays
from tests.support import APART, apart


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("proof")
    (home / "p.csv").write_text(APART)
    assert run(f"solve {home}/p.csv --group g --k 12 --method exact --out {home}/r".split()) == 0
    assert verify(StoragePath.of(home / "r"), {}).faults == ()
    return home / "r"


@pytest.fixture
def edited(folder):
    """Changes one value, or drops its row, and returns what `verify` finds."""
    originals = {}

    def edit(name, column, row, change):
        file = Path(folder, f"{name}.parquet")
        table = pq.read_table(pa.BufferReader(originals.setdefault(file, file.read_bytes())))
        values = table[column].to_pylist()
        if change is None:
            table = pa.concat_tables([table[:row], table[row + 1 :]])
        else:
            values[row] = change(values[row])
            changed = pa.array(values, table[column].type)
            table = table.set_column(table.column_names.index(column), column, changed)
        pq.write_table(table, file)
        return verify(StoragePath.of(folder), {}).faults

    yield edit
    for file, content in originals.items():
        file.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "column", "change"),
    [
        ("cut_levels", "level", lambda level: level * 0.999),
        ("cut_levels", "level", lambda level: level * 3),
        ("cuts", "weight", lambda weight: weight * 3),
        ("cuts", "need", lambda need: need * 1.001),
        ("cuts", "divisor", lambda divisor: divisor * 0.7),
        ("tree_levels", "level", lambda level: level * 0.999),
        ("tree_weights", "weight", lambda weight: weight / 3),
        ("tree_cuts", "need", lambda need: need / 2),
        ("tree", "count", lambda count: count and count + 1),
        ("tree_regions", "site_index", None),
    ],
)
def test_a_proof_is_rejected_just_when_it_is_false(folder, edited, name, column, change):
    problem, verdicts = apart(), []
    size = pq.read_metadata(folder / f"{name}.parquet").num_rows
    for row in np.random.default_rng(0).permutation(size)[:8]:
        faults, result = edited(name, column, row, change), read_result(folder)
        trees = result.proof("tree"), result.proof("cuts")
        verdicts.append(all(replays(problem, tree) for tree in trees))
        assert verdicts[-1] == (faults == ())
    assert not all(verdicts)


@pytest.mark.parametrize(
    ("name", "column", "change", "words"),
    [
        ("cuts", "divisor", lambda _: 1e-320, "no usable divisor"),  # all its shares would be 0
        ("cuts", "weight", lambda weight: -weight, "negative"),
        ("cut_levels", "level", lambda _: np.inf, "not finite"),
        ("summary", "cut_bound", lambda bound: bound * 1.001, "needs more than its levels give"),
        ("summary", "branched_bound", lambda z: z * 1.000001, "needs more than its levels give"),
        ("tree", "count", lambda _: None, "two sides of each split"),
        ("tree", "path", lambda _: "0", "two sides of each split"),
        ("tree_regions", "site_index", lambda _: 150, "a site that there is not"),
    ],
)
def test_the_fault_is_named(edited, name, column, change, words):
    assert words in edited(name, column, 0, change)[0]


def test_a_false_leaf_is_found_in_whichever_task_it_is(folder):
    problem, tree = apart(), read_result(folder).proof("tree")
    params = SolverParams(replayed_leaves=2)
    subject, leaves = SortedProblem.of(problem, problem.fixed, params), tree.outline.counts == LEAF
    assert (tree.check(subject, LocalExecutor()).fault, leaves.sum() > 2) == (None, True)
    for leaf in np.flatnonzero(leaves):
        others = diags_array(1.0 * (np.arange(len(leaves)) != leaf))
        outline = replace(
            tree.outline, constraint_weights=csr_array(others @ tree.outline.constraint_weights)
        )
        forged = replace(tree, outline=outline, cut_weights=csr_array(others @ tree.cut_weights))
        assert forged.check(subject, LocalExecutor()).fault.endswith(f"at the node {leaf}")


def test_levels_are_narrow_in_memory_alone(folder, edited, monkeypatch):
    monkeypatch.setattr(narrow_tables, "CHUNK_ROWS", 50)
    table = pq.read_table(folder / "tree_levels.parquet")
    assert table.schema.types[1:] == [pa.int64(), pa.int64(), pa.float64()]
    levels = read_result(folder).proof("tree").cuts.levels
    assert (levels.dtype, levels.data.tolist()) == (np.float32, table["level"].to_pylist())
    edited("tree_levels", "level", 70, lambda level: level * (1 + 1e-15))
    finer = read_result(folder).proof("tree").cuts.levels.data
    assert np.flatnonzero(finer != levels.data).tolist() == [70]


@pytest.mark.parametrize("column", ["cut", "point_index"])
@pytest.mark.parametrize(("row", "value"), [(0, -1), (-1, 10**6), (0, 2**32), (0, None)])
def test_a_level_of_nothing_is_refused(edited, monkeypatch, column, row, value):
    monkeypatch.setattr(publishing.time, "sleep", lambda _: None)  # no other writer is at work
    with pytest.raises(InputError, match="damaged"):
        edited("tree_levels", column, row, lambda _: value)
