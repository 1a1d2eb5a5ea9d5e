"""Whole processes, measured from outside."""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from fairclust import Result, read_result


@dataclass(frozen=True)
class Measured:
    seconds: float
    mebibytes: float  # the peak of the largest process
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:6.1f} s {self.mebibytes:6.0f} MiB"


def measure(*words: str, **settings: str) -> Measured:
    """Run `python -m` with the words."""
    settings = {"PYTHONPATH": str(Path(__file__).parents[1])} | settings
    with tempfile.TemporaryFile("w+") as output:
        start, peak = time.perf_counter(), 0
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", *words],
            stdout=output,
            stderr=output,
            env=os.environ | settings,
        )
        # A child's own rusage starts from this process's peak, so the memory is sampled instead.
        while process.poll() is None:
            try:
                family = [
                    psutil.Process(process.pid),
                    *psutil.Process(process.pid).children(recursive=True),
                ]
                peak = max(peak, *(each.memory_info().rss for each in family))
            except psutil.NoSuchProcess:
                pass
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)  # looking more often would take a share of two cores
        seconds = time.perf_counter() - start
        output.seek(0)
        text = output.read()
    if process.returncode:
        raise RuntimeError(f"{' '.join(words)} failed: {text[-1000:]}")
    return Measured(seconds, peak / 2**20, text.strip())


def fairclust(
    name: str,
    words: list[str],
    flags: str,
    verb: str = "solve",
    verifies: bool = False,
    settings: dict[str, str] | None = None,
) -> tuple[Measured, Result]:
    """Run a command, and print its time by phase, its memory, its cost and its gap."""
    with tempfile.TemporaryDirectory() as folder:
        measured = measure(
            "fairclust", verb, *words, *flags.split(), "--out", f"{folder}/r", **(settings or {})
        )
        result = read_result(f"{folder}/r")
        check = measure("fairclust", "verify", f"{folder}/r") if verifies else None
    phases, before = Counter[str](), 0.0
    for step in result.progress:
        phases[step.phase] += round(1000 * (step.seconds - before))
        before = step.seconds
    by_phase = ", ".join(
        f"{phase} {milliseconds / 1000:.1f}" for phase, milliseconds in phases.items()
    )
    gap = "none" if result.gap is None else f"{result.gap:.3%}"
    print(
        f"{name:<26}{measured}  cost {result.fair_cost:<12.7g} gap {gap:<8} {by_phase}", flush=True
    )
    if check:
        said = [line for line in check.output.splitlines() if not line.startswith(("Ch", "Not"))]
        print(f"{'  verify':<26}{check} ", *said, flush=True)
    return measured, result
