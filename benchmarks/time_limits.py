"""Whether each kind of question keeps to a short time limit, with a plan and a bound."""

import resource

import numpy as np
import pyarrow as pa

from benchmarks.cases import Cases
from benchmarks.measuring import fairclust

_NUM_POINTS, _NUM_TOWNS = 6000, 30
_LIMIT = 5
_ROOM = 1.15  # times the load, in a plan's centers


def time_limits(cases: Cases) -> None:
    """Whole commands on one thread, so the CPU time has the start-up and the writing too."""
    random = np.random.default_rng(1)
    towns = random.integers(_NUM_TOWNS, size=_NUM_POINTS)
    places = random.uniform(0, 250, (_NUM_TOWNS, 2))[towns] + random.normal(0, 9, (_NUM_POINTS, 2))
    people = random.integers(100, 2500, _NUM_POINTS)
    columns = {"x": places[:, 0], "y": places[:, 1], "people": people, "town": towns}
    columns |= {"age": random.integers(4, size=_NUM_POINTS)}
    columns |= {"price": random.choice([1.0, 2, 3], _NUM_POINTS, p=[0.1, 0.45, 0.45])}
    words = cases.written("towns", pa.table(columns), "--features x,y --weight people")
    most = 0.0
    for name, flags in _questions(people.sum()).items():
        before = _cpu_seconds()
        ending = _ending(name, words, f"{flags} --time-limit {_LIMIT} --workers 1")
        most = max(most, seconds := _cpu_seconds() - before)
        print(f"  {seconds:.1f} s of CPU, {ending}")
    print(f"With a limit of {_LIMIT} s, the longest took {most:.1f} s of CPU.")


def _ending(name: str, words: list[str], flags: str) -> str:
    try:
        _, result = fairclust(name, words, flags)
    except RuntimeError as error:
        if "--time-limit ran out" not in str(error):
            raise
        print(name)
        return "no plan by the limit"
    return f"{len(result.centers)} centers, {result.status}"


def _questions(load: float) -> dict[str, str]:
    asked = {
        "mean": "--group age",
        "towns": "--group town",
        "coverage": "--group town --within 12",
        "cutoff": "--group town --cutoff 25",
        "limit": "--group age --max-distance 45",
        "longest": "--group town --p inf",
        "trade-off": "--group age --fairness 0.5",
        "towns' trade-off": "--group town --fairness 0.5",
        "quotas": "--group age --at-least price=3:15",
    }
    questions = {}
    for k in 40, 120:
        sized = {name: f"{flags} --k {k}" for name, flags in asked.items()}
        budget = f"--group age --site-cost price --budget {k}"
        sized |= {"budget": budget, "budget, limit": f"{budget} --max-distance {200 / k**0.5:.0f}"}
        sized |= {"target": f"--group town --target {75 / k**0.5:.1f}"}
        for name, flags in sized.items():
            room = _ROOM * (1.3 if "limit" in name else 1) * load / k
            questions[f"{name}, {k}"] = flags
            questions[f"{name}, {k}, room"] = f"{flags} --capacity {room:.0f}"
    return questions


def _cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
