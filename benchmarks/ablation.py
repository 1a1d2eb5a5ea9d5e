"""What each step of the recipes earns: a case is solved in full, and again without the step.

Each line of the file of cases has a name, and then the words of `fairclust solve`.
"""

import argparse
import functools
import json
import shlex
import tempfile
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.cases import ADULT, COUNTIES, GLOBE, Cases
from fairclust.base.clock import PAUSES, Clock
from fairclust.cli.arguments import parse
from fairclust.jobs.job import Job
from fairclust.model.executor import LocalExecutor
from fairclust.model.log import Event, StepRecord
from fairclust.model.problem import ProblemData
from fairclust.model.request import Request
from fairclust.params import SolverParams
from fairclust.solver.presolve import presolve
from fairclust.solver.solve import solve_presolved
from fairclust.storage.places import StoragePath

SEEDS = (0, 1, 2)
_LEAST_GAIN = 1e-3  # of a cost or a gap, in the mean over the seeds
_LEAST_SAVING, _LEAST_SECONDS = 0.2, 1.0  # of the time. Less than either may be noise.
# Without one of these, a run has no plan, or takes another route altogether.
_NEEDED = {
    "construct", "seed", "first packing", "pick the route", "blend the groups", "tangents",
    "bisect on k", "solve without capacities",
}  # fmt: skip


class Trial(NamedTuple):
    words: tuple[str, ...]
    seed: int
    left_out: tuple[str, ...] = ()


class Outcome(NamedTuple):
    cost: float
    groups_cost: float  # the mean of all groups' costs, which some steps alone are for
    gap: float  # or the one that was asked for, since a run does not strive beyond that
    seconds: float  # of CPU, on one thread
    steps: dict[str, float]  # the seconds of those that it took


class Earnings(NamedTuple):
    """How much higher each figure is without a step: the first two as shares."""

    cost: float
    groups_cost: float
    gap: float
    seconds: float
    full_seconds: float

    @classmethod
    def of(cls, full: Sequence[Outcome], without: Sequence[Outcome]) -> "Earnings":
        own, other = (np.mean([each[:4] for each in runs], axis=0) for runs in (full, without))
        costs = (other[:2] - own[:2]) / np.where(own[:2] > 0, own[:2], other[:2].clip(1e-300))
        return cls(costs[0], costs[1], other[2] - own[2], other[3] - own[3], own[3])

    @property
    def pays(self) -> bool:
        least_seconds = max(_LEAST_SAVING * self.full_seconds, _LEAST_SECONDS)
        return max(self[:3]) >= _LEAST_GAIN or self.seconds >= least_seconds


def solve(trial: Trial) -> Outcome:
    request, problem, _ = _read(trial.words)
    request, steps = request.model_copy(update={"seed": trial.seed}), dict[str, float]()

    def listen(event: Event) -> None:
        if isinstance(event, StepRecord):
            steps[event.name] = steps.get(event.name, 0) + event.seconds

    params = SolverParams(left_out=trial.left_out)
    clock, began = Clock(limit=request.time_limit), _cpu_seconds()
    presolved = presolve(problem, request, clock, params)
    result = solve_presolved(presolved, request, LocalExecutor(1), clock, listen)
    gap = max(1.0 if result.gap is None else result.gap, request.target_gap)
    return Outcome(result.objective, result.group_costs.mean(), gap, _cpu_seconds() - began, steps)


def _cpu_seconds() -> float:
    """Without the compiling of kernels."""
    return time.process_time() - PAUSES.seconds(time.time())


@functools.lru_cache(maxsize=1)
def _read(words: tuple[str, ...]) -> tuple[Request, ProblemData, object]:
    """The last value keeps the folder of supplied distances in being."""
    request = Request.checked(**parse(["solve", *words, "--out", "unused"])[1])
    folder = tempfile.TemporaryDirectory()
    return request, Job.of(request).read(StoragePath.of(folder.name)), folder


class Trials:
    """Each is solved once. A journal keeps the outcomes from one start to the next."""

    def __init__(self, pool: ProcessPoolExecutor, journal: Path | None) -> None:
        self._pool, self._journal, self._known = pool, journal, dict[Trial, Outcome]()
        for line in journal.read_text().splitlines() if journal and journal.exists() else ():
            (words, seed, left_out), outcome = json.loads(line)
            self._known[Trial(tuple(words), seed, tuple(left_out))] = Outcome(*outcome)

    def outcomes(self, trials: Iterable[Trial]) -> list[Outcome]:
        wanted = list(trials)
        new = [trial for trial in wanted if trial not in self._known]
        for trial, outcome in zip(new, self._pool.map(solve, new), strict=True):
            self._known[trial] = outcome
            if self._journal:
                with self._journal.open("a") as file:
                    print(json.dumps([trial, outcome]), file=file)
        return [self._known[trial] for trial in wanted]

    def earnings(self, words: tuple[str, ...], step: str) -> Earnings:
        runs = self.outcomes(Trial(words, seed, each) for each in ((), (step,)) for seed in SEEDS)
        return Earnings.of(runs[: len(SEEDS)], runs[len(SEEDS) :])


def ablate(
    cases: dict[str, list[str]], steps: Sequence[str], is_brief: bool, journal: Path | None = None
) -> None:
    """Without `steps`, all that the cases take. The quickest cases come first."""
    with ProcessPoolExecutor() as pool:
        trials = Trials(pool, journal)
        firsts = trials.outcomes(Trial(tuple(words), SEEDS[0]) for words in cases.values())
        ranked = sorted(zip(cases, firsts, strict=True), key=lambda pair: pair[1].seconds)
        print(f"{'step':<28}{'case':<22}{'cost':>9}{'groups':>9}{'gap':>9}{'seconds':>17}")
        for step in steps or sorted({step for each in firsts for step in each.steps} - _NEEDED):
            pays = False
            for name in (name for name, first in ranked if step in first.steps):
                own = trials.earnings(tuple(cases[name]), step)
                print(
                    f"{step:<28}{name:<22}{own.cost:+9.2%}{own.groups_cost:+9.2%}{own.gap:+9.2%}"
                    f"{own.seconds:+8.1f} of {own.full_seconds:5.1f}",
                    flush=True,
                )
                if (pays := pays or own.pays) and is_brief:
                    break
            print(f"{step:<28}{'pays' if pays else 'DOES NOT PAY'}\n", flush=True)


def ablation(cases: Cases) -> None:
    """A case of each route and each question."""
    races = "--group-weights white,black,hispanic,asian_nhpi,native,other"
    arkansas = cases.table("arkansas_block_groups_2020.csv", f"{GLOBE} {races}")
    by_county = cases.counties("arkansas_block_groups_2020.csv", "total", "05")
    posed = cases.apart | {
        "adult-1000": (cases.adult(1000, "--group sex,race"), "--k 10 --p 2"),
        "adult-full": (cases.table("adult.csv", ADULT), "--group sex,race --k 10"),
        "counties": (cases.table("us_counties_2018.csv", COUNTIES), "--k 50"),
        "usa13509": (cases.plane("usa13509"), "--k 1000"),
        "districts": (by_county, "--k 200"),
        "coverage": (arkansas, "--k 60 --within 15"),
        "full coverage": (arkansas, "--k 23 --within 50"),
        "longest": (arkansas, "--k 20 --p inf"),
        "capacities": (arkansas, "--k 30 --load total --capacity 110400"),
        "trade-off": (cases.states(4), "--k 10 --fairness 0.5"),
    }
    ablate({name: [*words, *flags.split()] for name, (words, flags) in posed.items()}, (), True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("cases", type=Path, help="the file of cases")
    parser.add_argument("--steps", nargs="+", default=[], help="those to leave out; by default all")
    parser.add_argument("--brief", action="store_true", help="leave a step once it has paid")
    parser.add_argument("--journal", type=Path, help="a file that keeps the runs, to go on from")
    flags = parser.parse_args()
    lines = filter(None, map(shlex.split, flags.cases.read_text().splitlines()))
    ablate({name: words for name, *words in lines}, flags.steps, flags.brief, flags.journal)
