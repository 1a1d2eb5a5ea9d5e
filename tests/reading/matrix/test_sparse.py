"""Tables that lack most pairs stay lists, from a file and from SciPy."""

import re
import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from scipy import sparse
from scipy.sparse import csr_array

from fairclust import InputError, Problem, read_result
from fairclust.distances.pair_table import ListedPairs
from fairclust.model import limits
from fairclust.reading.formats import parquet
from fairclust.reading.matrix import spill, storing
from fairclust.storage import tiles
from fairclust.storage.pair_files import PairFiles
from fairclust.storage.places import StoragePath
from fairclust.storage.records import Record, read_record
from tests.distances.test_near_pairs import listed
from tests.reading.loading import load, notes
from tests.support import matrix, seeds

POINTS = pa.table({"id": [f"point {i}" for i in range(60)]})
SITES = pa.table({"id": [f"site {i}" for i in range(45)]})


@pytest.fixture(autouse=True)
def small_files(monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_CELLS", 300)
    monkeypatch.setattr(spill, "FILE_PAIRS", 150)
    monkeypatch.setattr(spill, "GROUP_PAIRS", 16)
    monkeypatch.setattr(storing, "FILE_PAIRS", 70)
    monkeypatch.setattr(tiles, "TILE_PAIRS", 500)


def near_pairs(seed=0):
    """(points, sites) with a route for each point, and sites that have none."""
    random = np.random.default_rng(seed)
    lengths = np.where(random.random((60, 45)) < 0.12, random.integers(9, size=(60, 45)), np.inf)
    lengths[:, 7], lengths[:, [0, 20, 44]] = 30, np.inf
    return lengths


def long_table(lengths, pairs):
    points, sites = np.transpose(pairs)
    ids = POINTS["id"].take(points), SITES["id"].take(sites)
    return pa.table([*ids, lengths[points, sites]], ["point_id", "site_id", "distance"])


def read(folder, distances):
    return load(folder, POINTS, id="id", sites=SITES, distances=distances)


@pytest.mark.parametrize("rows", ["routes", "repeats", "all"])
def test_the_pairs_with_a_route_are_stored_in_one_order(tmp_path, rows):
    lengths = near_pairs()
    pairs = np.argwhere(np.isfinite(lengths) | (rows == "all"))
    pairs = np.vstack([pairs, pairs[::3]]) if rows == "repeats" else pairs
    problem = read(tmp_path, long_table(lengths, np.random.default_rng(1).permutation(pairs)))
    assert isinstance(problem.distances, PairFiles)
    assert np.array_equal(matrix(problem), lengths)
    points = [piece.lists.points for piece in problem.distances.pieces(np.arange(45))]
    assert np.array_equal(np.concatenate(points), np.isfinite(lengths.T).nonzero()[1])
    names = [path.name[:5] for path in (tmp_path / "work").iterdir()]
    assert names == ["pairs"] * len(problem.distances.firsts) != ["pairs"]


@pytest.mark.parametrize("other", [31.0, None])
def test_a_pair_with_two_values_is_refused(tmp_path, other):
    lengths = near_pairs()
    table = long_table(lengths, np.argwhere(np.isfinite(lengths)))
    clash = pa.table([["point 3"], ["site 7"], [other]], schema=table.schema)
    with pytest.raises(InputError, match=r"'point 3' and the site 'site 7', .* 30.0, (31.0|inf)\."):
        read(tmp_path, pa.concat_tables([table, clash]))
    assert not list((tmp_path / "work").glob("spill-*"))


def test_ids_that_are_stored_as_codes_are_checked_like_others(tmp_path):
    def table(*codes):
        names = [" point 0", "point 0 ", "unused", "", "point 1"]
        ids = pa.DictionaryArray.from_arrays(pa.array(codes, pa.int8()), names)
        return pa.table({"point_id": ids, "site_id": list("aba"), "distance": [1, 2, 3]})

    problem = load(tmp_path, POINTS[:2], id="id", distances=table(0, 1, 4))
    assert (matrix(problem).tolist(), notes(problem)) == ([[1, 2], [3, np.inf]], "")
    for blank in 3, None:
        with pytest.raises(InputError, match=r"'point_id' has no id in data row 2\."):
            load(tmp_path, POINTS[:2], id="id", distances=table(0, blank, 4))


def test_the_files_are_written_once_and_read_once(tmp_path):
    lengths = near_pairs()
    table, work = long_table(lengths, np.argwhere(np.isfinite(lengths))), tmp_path / "work"
    read(tmp_path, table)
    lost, *kept = sorted(work.iterdir())
    times = [path.stat().st_mtime_ns for path in kept]
    lost.unlink()
    some = read(tmp_path, table).distances.of_points(np.array([5, 2]))
    assert [path.stat().st_mtime_ns for path in kept] == times

    Record.of(some).write(place := StoragePath.of(work / "instance-a.parquet"))
    first, second = read_record(place), read_record(place)
    assert next(first.pieces(np.arange(1))).lists is next(second.pieces(np.arange(1))).lists
    assert first.key == some.key
    assert np.array_equal(first.block(np.arange(45)).T, lengths[[5, 2]])


def test_a_result_on_lists_verifies_and_leaves_no_work_behind(cli, tmp_path):
    lengths = near_pairs()
    pq.write_table(POINTS, "p.parquet")
    pq.write_table(long_table(lengths, np.argwhere(np.isfinite(lengths))), "d.parquet")
    assert cli("solve p.parquet --id id --distances d.parquet --k 2 --method exact --out r")[0] == 0
    best = np.minimum(lengths[:, [7]], lengths).mean(axis=0).min()
    assert read_result("r").fair_cost == pytest.approx(best)
    assert cli("verify r")[0] == 0
    assert not (tmp_path / ".fairclust-work").exists()


def test_a_table_too_large_for_tiles_is_lists_however_full(tmp_path, monkeypatch):
    lengths = np.arange(60.0 * 45).reshape(60, 45)
    monkeypatch.setattr(storing, "MAX_TILED_PAIRS", lengths.size - 1)
    problem = read(tmp_path, long_table(lengths, np.argwhere(lengths >= 0)))
    assert isinstance(problem.distances, PairFiles)
    assert np.array_equal(matrix(problem), lengths)


def test_files_that_are_not_kept_answer_as_lists_in_memory_do(tmp_path, monkeypatch):
    monkeypatch.setattr(PairFiles, "CACHE_BYTES", 1500)
    lengths, random = near_pairs().round(-1), np.random.default_rng(0)  # with many ties
    files = read(tmp_path, long_table(lengths, np.argwhere(np.isfinite(lengths)))).distances
    sites, points = random.permutation(45)[:30], random.permutation(60)[:50]
    own, reach = random.choice(sites, 50), random.uniform(0, 30, 50)

    def answers(table):
        some = table.of_points(points)
        positions, runs = some.near_runs(sites, reach)
        gains = np.concatenate(list(some.gains(sites, reach, np.ones(50), reach, 1.0)))
        rows = some.rows(sites[positions], runs)
        return *some.ranked(sites, 3), *some.closest(), some.paired(own), positions, rows, gains

    for found, expected in zip(answers(files), answers(listed(lengths.T)), strict=True):
        assert np.array_equal(found, expected)
    reads = []
    monkeypatch.setattr(files, "read", lambda i: reads.append(i) or PairFiles.read(files, i))
    files.block(np.arange(45))
    assert 0 < len(reads) < len(files.firsts) - 1  # the last file that was read is spared too


def test_lists_from_python_that_do_not_fit_in_memory_are_refused(monkeypatch):
    lengths = near_pairs()
    monkeypatch.setattr(limits, "available_memory", lambda: 81_000)
    with pytest.raises(InputError, match=f"{np.isfinite(lengths).sum()} supplied pairs need"):
        Problem.from_distances(csr_array(np.where(np.isfinite(lengths), lengths + 1, 0)), 2)


def outcome(distances):
    try:
        problem = Problem.from_distances(distances, 1, missing=[8])
    except InputError as error:
        return re.sub(r" \(the sparse .*?\)", "", str(error))
    return matrix(problem).tolist(), [note for note in problem.warnings if "sparse" not in note]


@given(seeds)
def test_a_sparse_matrix_means_what_an_array_with_blanks_does(seed):
    random = np.random.default_rng(seed)
    for shape in "oblong", "square", "hollow", "triangle":
        size = 7, 5 if shape == "oblong" else 7
        cells = random.choice([0, 1, 2, 3, 4, 5, 8, np.inf, np.nan, 2**31 - 1], size)
        is_stored = random.random(size) < random.choice([0, 0.8, 1], p=[0.1, 0.5, 0.4])
        if shape in ("hollow", "triangle"):
            is_stored &= ~np.eye(7, dtype=bool) if shape == "hollow" else ~np.tri(7, dtype=bool)
        stored = sparse.coo_array((cells[is_stored], is_stored.nonzero()), shape=size)
        stored = stored.asformat(random.choice(["coo", "csr", "csc"]))
        assert outcome(stored) == outcome(np.where(is_stored, cells, np.nan))


def test_a_sparse_matrix_is_never_made_dense():
    size = 20_000
    tracemalloc.start()
    problem = Problem.from_distances(sparse.eye_array(size, size + 1, format="csr"), 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert isinstance(problem.distances, ListedPairs)
    assert peak < size**2 / 10
    assert "stores no 0" in notes(problem)


@pytest.mark.parametrize(
    ("distances", "message"),
    [
        (sparse.coo_array(([1, 2], ([0, 0], [1, 1]))), "repeats the pair of the point 0 and"),
        (sparse.csr_matrix([[1, -2]]), r"negative at \(point, site\) \(0, 1\)"),
        (sparse.csr_array([[True]]), "must hold real numbers"),
        (sparse.eye_array(3), "format dia"),
    ],
)
def test_a_faulty_sparse_matrix_is_refused(distances, message):
    with pytest.raises(InputError, match=message):
        Problem.from_distances(distances, 1)
