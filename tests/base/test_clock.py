import os
import pickle
import subprocess
import sys

import numba
import pytest

from fairclust.base import clock, jit  # noqa: F401  (it starts the listening)
from fairclust.base.clock import Clock


@pytest.fixture
def wall(monkeypatch):
    """A wall clock that the test moves, in a process that has not compiled yet."""
    moment = [1000.0]
    monkeypatch.setattr(clock, "time", type("Time", (), {"time": lambda: moment[0]}))
    monkeypatch.setattr(clock, "PAUSES", type(clock.PAUSES)())
    return moment


def test_a_clock_stands_still_while_a_kernel_is_compiled(wall):
    own = Clock(limit=5)
    wall[0] += 1
    clock.PAUSES.begin()
    wall[0] += 30
    assert own.remaining == 4
    assert clock.PAUSES.end() == 30
    wall[0] += 1
    assert (own.remaining, Clock(limit=5).remaining) == (3, 5)


def test_workers_that_compile_side_by_side_count_once(wall):
    own = Clock(limit=5)
    wall[0] += 11
    clock.PAUSES.add(10)
    wall[0] += 2
    clock.PAUSES.add(11)
    assert own.elapsed == 1


def test_a_clock_reads_the_same_in_a_process_with_other_pauses(wall, monkeypatch):
    own = Clock(limit=5)
    wall[0] += 22
    clock.PAUSES.add(20)
    sent = pickle.dumps(own)
    monkeypatch.setattr(clock, "PAUSES", type(clock.PAUSES)())
    clock.PAUSES.add(700)
    wall[0] += 1
    assert pickle.loads(sent).remaining == 2


COMPILE = """
import numpy as np
from fairclust.base.clock import PAUSES
from fairclust.base.jit import dot
dot(np.ones(2), np.ones(2)), dot(np.ones(2, "f4"), np.ones(2, "f4"))
print(PAUSES.seconds(0) > 0)
"""


def test_compiling_is_told_once_and_loading_not_at_all(tmp_path):
    settings = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True}
    cold, warm = (subprocess.run([sys.executable, "-c", COMPILE], **settings) for _ in range(2))
    assert (cold.stdout, cold.stderr.count(b"is compiling its kernels")) == (b"True\n", 1)
    assert (warm.stdout, warm.stderr) == (b"False\n", b"")


def test_the_callers_own_numba_code_is_compiled_as_ever_and_on_the_clock():
    made = {}
    exec("def double(x): return 2 * x", made)
    before = clock.PAUSES.seconds(0)
    assert numba.njit(made["double"])(2) == 4
    assert clock.PAUSES.seconds(0) == before
