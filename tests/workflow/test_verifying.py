"""`verify` on real Dask workers."""

import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings

from fairclust.cli import run
from fairclust.model.executor import LocalExecutor
from fairclust.workflow.services.processes import free_port
from tests.support import APART


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    home = tmp_path_factory.mktemp("solved")
    (home / "p.csv").write_text(APART)
    assert run(f"solve {home}/p.csv --group g --k 12 --method exact --out {home}/r".split()) == 0
    return home


@pytest.fixture
def result(solved, cli, monkeypatch):
    """A copy in `r`. This process can replay no tree, so a verdict on one is the workers'."""
    shutil.copytree(solved / "r", "r")
    monkeypatch.setattr(LocalExecutor, "map_round", lambda *_: pytest.fail("replayed here"))


def scale(name, column, factor):
    table = pq.read_table(f"r/{name}.parquet")
    values = pc.multiply(table[column], pa.scalar(factor))
    position = table.column_names.index(column)
    pq.write_table(table.set_column(position, column, values), f"r/{name}.parquet")


@pytest.mark.usefixtures("result")
def test_a_cluster_replays_a_tree_afresh_each_time(run_here):
    assert "Replayed a tree" in run_here("verify r")
    scale("tree_cuts", "need", 0.5)
    assert "an allowed plan can give what the weighted cuts ask at the node" in run_here(
        "verify r", 1
    )
    scale("tree_cuts", "need", 2.002)
    assert "needs more than its levels give" in run_here("verify r --work-dir shared", 1)
    assert [each.name for each in Path().iterdir()] == ["r"]


@pytest.mark.usefixtures("result")
def test_workers_of_its_own_need_no_prefect(cli):
    with temporary_settings({PREFECT_API_URL: f"http://127.0.0.1:{free_port()}/api"}):
        code, out, err = cli("verify r --workers 1")
    assert (code, "Replayed a tree" in out) == (0, True), err


@pytest.mark.usefixtures("result")
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--workers 0", "--workers"),
        ("--workers 2 --scheduler tcp://127.0.0.1:1", "not allowed with"),
        ("--work-dir r/summary.parquet/w", "Name another --work-dir"),
    ],
)
def test_wrong_flags_are_named(cli, flags, words):
    code, _, err = cli(f"verify r {flags}")
    assert (code, words in err) == (2, True)
