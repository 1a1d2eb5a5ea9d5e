import dataclasses
import errno
import itertools
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.sparse import issparse

from fairclust import InputError, Problem, read_result, solve
from fairclust.base import threads
from fairclust.storage import columns, detail_tables, encoding, publishing
from fairclust.storage.places import StoragePath, redact
from fairclust.storage.publishing import publish, read_stored
from fairclust.storage.tables import FORMAT_VERSION, StoredResult, tables_of
from fairclust.storage.workspace import leased
from tests.support import apart, parsed, sampled


def stored(run_id, k=2):
    points = {"point_id": np.random.default_rng(0).normal(size=30), "y": np.arange(30) % 7}
    problem = Problem.from_points(
        points, k, features=list(points), groups=np.arange(30) % 9, id=np.arange(30, dtype=np.int32)
    )
    return StoredResult(
        solve(problem, baseline=True), run_id, datetime.now(UTC), {"k": k}, run_id, {}
    )


@pytest.fixture(scope="module")
def old():
    return stored("old")


@pytest.fixture(scope="module")
def new():
    return stored("new", 3)


def run_ids(folder):
    """What a reader who knows nothing of fairclust finds."""
    files = {file.name: parsed(file.read_bytes()) for file in folder.glob("*.parquet")}
    ids = {run_id for table in files.values() for run_id in table["run_id"].unique().to_pylist()}
    assert len(ids) <= 1
    if "summary.parquet" in files:
        (bound,) = files["summary.parquet"]["branched_bound"].to_pylist()
        assert len(files) == len(tables_of(FORMAT_VERSION, has_tree=bound is not None))
    return ids


def plainly(result):
    def values(pairs):
        return {name: dict(each.todok()) if issparse(each) else each for name, each in pairs}

    return dataclasses.asdict(result, dict_factory=values)


@pytest.mark.slow
def test_a_result_comes_back_whole(tmp_path, new):
    ids = np.arange(150, dtype=np.int32)
    result = solve(apart(id=ids, name=[f"town {i}" for i in ids]), method="exact", baseline=True)
    assert None not in (result.proof("cuts"), result.proof("tree"), result.baseline)
    publish(StoragePath.of(tmp_path), dataclasses.replace(new, result=result), False)
    np.testing.assert_equal(
        plainly(read_result(tmp_path).stored.result), plainly(result.stored.result)
    )
    assert pq.read_schema(tmp_path / "assignments.parquet").field("center_id").type == pa.int32()


def test_tables_in_chunks_and_on_threads_are_the_same(tmp_path, monkeypatch, new):
    publish(StoragePath.of(tmp_path / "whole"), new, False)
    monkeypatch.setattr(threads, "LEAST_SIZE", 0)
    for module in columns, detail_tables:
        monkeypatch.setattr(module, "CHUNK_ROWS", 7)
    publish(StoragePath.of(tmp_path / "chunks"), new, False)
    for file in (tmp_path / "whole").glob("*.parquet"):
        assert pq.read_table(tmp_path / "chunks" / file.name).equals(pq.read_table(file))


def test_readers_find_plain_text(tmp_path, new):
    publish(StoragePath.of(tmp_path), new, False)
    assert pq.read_table(tmp_path / "assignments.parquet")["run_id"].type == pa.string()
    assert pq.read_table(tmp_path / "point_groups.parquet")["group"].type == pa.string()


def test_the_points_groups_may_come_in_any_order(tmp_path, new):
    publish(StoragePath.of(tmp_path), new, False)
    table = pq.read_table(file := tmp_path / "point_groups.parquet")
    pq.write_table(table.take(np.arange(len(table))[::-1]), file)
    found, expected = read_result(tmp_path).details.by_group, new.result.details.by_group
    np.testing.assert_array_equal(found.toarray(), expected.toarray())


def test_a_later_format_is_refused(tmp_path, old):
    publish(StoragePath.of(tmp_path), old, False)
    summary = pq.read_table(tmp_path / "summary.parquet")
    pq.write_table(
        summary.set_column(1, "format_version", [[FORMAT_VERSION + 1]]),
        tmp_path / "summary.parquet",
    )
    with pytest.raises(InputError, match="Upgrade"):
        read_result(tmp_path)


@pytest.mark.usefixtures("quick_tables")
@pytest.mark.parametrize(
    "fault",
    sampled([OSError(errno.ENOSPC, "disk full"), KeyboardInterrupt(), SystemExit("killed")]),
)
@pytest.mark.slow
def test_a_failure_at_any_step_leaves_one_whole_result(tmp_path, monkeypatch, old, new, fault):
    seen, contents = set(), {}
    publish(StoragePath.of(tmp_path / "old"), old, False)

    def encoded(name, table, schema):
        if name not in contents:  # only the new result is written from here on
            contents[name] = encoding.encoded(name, table, schema)
        return contents[name]

    monkeypatch.setattr(publishing, "encoded", encoded)
    for failing in itertools.count():
        folder, steps = tmp_path / str(failing), itertools.count()
        shutil.copytree(tmp_path / "old", folder)

        def guard(action, folder=folder, steps=steps, failing=failing):
            def guarded(*arguments, **keywords):
                if (step := next(steps)) >= failing:  # earlier ones had their turn
                    run_ids(folder)
                # A killed process takes no further step, not even to clean up.
                if step == failing or (step > failing and isinstance(fault, SystemExit)):
                    raise fault
                return action(*arguments, **keywords)

            return guarded

        with monkeypatch.context() as patch:
            for name in "write_bytes", "move_to", "remove":
                patch.setattr(StoragePath, name, guard(getattr(StoragePath, name)))
            try:
                publish(StoragePath.of(folder), new, True)
                break
            except type(fault):
                pass
        found = read_stored(StoragePath.of(folder))
        assert len(found.result.centers) == {"old": 2, "new": 3}[found.run_id]
        assert isinstance(fault, SystemExit) or run_ids(folder) == {found.run_id}
        seen.add(found.run_id)
        publish(StoragePath.of(folder), new, True)
        assert (run_ids(folder), (folder / ".fairclust").exists()) == ({"new"}, False)
    assert seen == {"old", "new"}


def test_runs_at_one_folder_do_not_mix(tmp_path, old):
    def attempt(number):
        try:
            own = dataclasses.replace(old, run_id=str(number), request_key=str(number))
            return publish(StoragePath.of(tmp_path), own, False).run_id
        except InputError:
            return None

    with ThreadPoolExecutor(6) as pool:
        (winner,) = filter(None, pool.map(attempt, range(6)))
    assert run_ids(tmp_path) == {winner}


def test_overwriting_spares_the_users_files(tmp_path, old, new):
    publish(StoragePath.of(tmp_path), old, False)
    for name in "notes.txt", "report.html":
        (tmp_path / name).write_text("mine")
    publish(StoragePath.of(tmp_path), new, True)
    assert (tmp_path / "notes.txt").read_text() == (tmp_path / "report.html").read_text() == "mine"
    pq.write_table(pa.table({"mine": [1]}), tmp_path / "centers.parquet")
    with pytest.raises(InputError, match="not written by fairclust"):
        publish(StoragePath.of(tmp_path), old, True)
    assert pq.read_table(tmp_path / "centers.parquet").column_names == ["mine"]


def test_the_work_folder_stays_small_and_spares_what_is_not_its_own(tmp_path):
    root = StoragePath.of(tmp_path)
    (tmp_path / "mine.parquet").touch()
    with leased(root, "f" * 32, "long", True) as running:
        for night in range(6):
            with leased(root, f"{night:032}", "run", True) as entry:
                (entry / "tile-a-0.parquet").write_bytes(b"")
                if night == 0:
                    (entry / "notes.txt").write_bytes(b"")
        assert running.exists()
        assert sorted(name[-1] for name in os.listdir(tmp_path)) == ["0", "4", "5", "f", "t"]
    assert os.listdir(tmp_path / f"job-{0:032}") == ["notes.txt"]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (
            "cannot open 'https://ann:p@ss@host/a.csv?sig=x' now",
            "cannot open 'https://host/a.csv' now",
        ),
        ("sftp://key:a/b+c@host:22/a", "sftp://host:22/a"),
        ("http://host:80/a@b.csv", "http://host:80/a@b.csv"),
    ],
)
def test_credentials_are_cut_from_urls(text, shown):
    assert redact(text) == shown
