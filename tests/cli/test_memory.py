import subprocess
import sys
from pathlib import Path

import pytest

from fairclust import read_result
from tests.support import people

# The limit comes once the first plan is there, so the libraries and the input have their memory.
LIMITED = """
import resource, psutil
from fairclust.cli import main
from fairclust.solver.state import RunState

def note(run, phase, note=RunState.note):
    if not run.progress:
        most = psutil.Process().memory_info().vms + (150 << 20)
        resource.setrlimit(resource.RLIMIT_AS, (most, resource.RLIM_INFINITY))
    note(run, phase)

RunState.note = note
main()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.slow
def test_a_run_that_cannot_get_its_memory_writes_the_plan_that_it_has(cli):
    Path("p.csv").write_text(people(90_000, 3))
    # Few centers hold all pairs of their working set, and under a cutoff there are no cells.
    words = "solve p.csv --group g --k 99 --cutoff 100 --workers 1 --out r"
    done = subprocess.run(
        [sys.executable, "-c", LIMITED, *words.split()], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "could not get the memory it needs" in done.stderr
    result = read_result("r")
    assert (result.status, len(result.centers)) == ("out_of_memory", 99)
    assert cli("verify r")[0] == 0
