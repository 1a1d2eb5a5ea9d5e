"""What each command does not load, since imports are most of a small job's time."""

import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support import TINY

LISTING = """
import atexit, sys
from fairclust.cli import main

atexit.register(lambda: print(*sys.modules, file=open("modules", "w"), flush=True))
main()
"""
WITHOUT_PANDAS = """
import sys

class Finder:
    def find_spec(name, *_):
        if name == "pandas":
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, Finder)
"""
SOLVE = "solve tiny.csv --id id --group g --k 2"
NEVER = [
    *("prefect", "distributed", "matplotlib", "bokeh", "rich.console", "pyogrio"),
    "fairclust.reading.matrix",
]
UNNEEDED = {
    "--help": ["numpy", "numba", "pyarrow", "fsspec", "dask"],
    f"{SOLVE} --out s": ["fairclust.verify", "fairclust.export"],
    "verify r": ["fairclust.solver.recipes", "fairclust.export"],
    "export r r.csv": ["fairclust.solver", "fairclust.verify", "highspy"],
}


@pytest.mark.parametrize("words", UNNEEDED)
def test_a_command_loads_only_what_it_needs(cli, words):
    Path("tiny.csv").write_text(TINY)
    for warming in f"{SOLVE} --out r", "verify r":
        assert cli(warming)[0] == 0
    subprocess.run([sys.executable, "-c", LISTING, *words.split()], check=True, capture_output=True)
    loaded = set(Path("modules").read_text().split())
    assert "fairclust.cli.arguments" in loaded
    assert loaded.isdisjoint([*NEVER, *UNNEEDED[words]]), loaded & {*NEVER, *UNNEEDED[words]}


def test_ids_in_nanoseconds_need_no_pandas(cli):
    ids = pa.array([10**9 + 1, 2 * 10**9 + 1], pa.timestamp("ns", "UTC"))
    pq.write_table(pa.table({"id": ids, "x": [0, 1]}), "p.parquet")
    words = "solve p.parquet --id id --k 1 --out r"
    command = [sys.executable, "-c", WITHOUT_PANDAS + LISTING, *words.split()]
    subprocess.run(command, check=True, capture_output=True)
    assert cli("verify r")[0] == 0
