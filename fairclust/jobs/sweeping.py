"""A sweep's folder: a result in a folder for each value, such as `k-5`, and a table."""

import math
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import pyarrow as pa

from fairclust.base.errors import InputError
from fairclust.jobs.job import Job
from fairclust.model.problem import ProblemData
from fairclust.model.request import ProblemSpec, Request
from fairclust.model.result import Result
from fairclust.storage.locks import locked
from fairclust.storage.places import StoragePath
from fairclust.storage.publishing import (
    REPORT,
    SWEEP,
    check_target,
    is_own,
    read_stored,
    read_summary,
    withdraw,
)
from fairclust.storage.tables import StoredResult, damaged, own_table, summary_row

_MAX_VALUES = 1000
_COLUMNS = (
    "format_version",
    "k",
    "fair_cost",
    "worst_group",
    "lower_bound",
    "gap",
    "status",
    "seconds",
    "fairness",
    "objective",
    "overall_cost",
)


def parse_sizes(text: str | list[int], name: str = "k") -> list[int]:
    """The values of `--k`, `--add` or `--close`."""
    least = int(name == "k")
    if not isinstance(text, str):
        text = ",".join(map(str, text)) if isinstance(text, list) else str(text)
    ks: range | list[int] = []
    if span := re.fullmatch(r"(\d{1,9}):(\d{1,9})(?::([1-9]\d*))?", text.replace(" ", "")):
        ks = range(int(span[1]), int(span[2]) + 1, int(span[3] or 1))
    elif re.fullmatch(r"\d+(,\d+)*", text.replace(" ", "")):
        ks = sorted(set(map(int, text.split(","))))
    if not 0 < len(ks) <= _MAX_VALUES or ks[0] < least:
        raise InputError(
            f"--{name} must give 1 to {_MAX_VALUES} values from {least} up, as in 2:20, but is "
            f"{text!r}."
        )
    return list(ks)


def parse_shares(text: str | float | list[float]) -> list[float]:
    return _parse_range(text, 1, "--fairness", "from 0 to 1, as in 0:1:0.25")


def parse_budgets(text: str | float | list[float] | None) -> list[float]:
    if text is None:
        return []
    if isinstance(text, str) and re.search(r",0\d", text):
        raise InputError(f"--budget must give its sums without commas in them, but is {text!r}.")
    return _parse_range(text, sys.float_info.max, "--budget", "from 0 up, as in 1e6:5e6:1e6")


def _parse_range(text: str | float | list[float], most: float, flag: str, rule: str) -> list[float]:
    """Decimals keep 0.1 × 3 at 0.3."""
    text = ",".join(map(str, text)) if isinstance(text, list) else str(text)
    values = list[Decimal]()
    with suppress(ArithmeticError, ValueError):
        if ":" in text:
            first, last, step = map(Decimal, text.split(":"))
            count = min(math.floor((last - first) / step) + 1, _MAX_VALUES + 1)
            values = [first + i * step for i in range(count) if step > 0]
        else:
            values = list(map(Decimal, text.split(",")))
    are_in_range = all(value.is_finite() and 0 <= value <= Decimal(most) for value in values)
    if not 0 < len(values) <= _MAX_VALUES or not are_in_range:
        raise InputError(f"{flag} must give 1 to {_MAX_VALUES} values {rule}, but is {text!r}.")
    return sorted({float(value) + 0.0 for value in values})


def parse_sweep(values: dict[str, Any]) -> tuple[Request, list[int], list[float], list[float]]:
    """From flags or parameters: a request with the first values, then the three ranges."""
    if values.get("target") is not None:
        raise InputError("A sweep takes --k, and no --target, which finds k by itself.")
    name = next((name for name in ("close", "add") if values.get(name) is not None), "k")
    if name == "close" and len(parse_sizes(values.get("add") or "0", "add")) > 1:
        raise InputError("With --close, a sweep takes a single value of --add.")
    sizes = [] if values.get(name) is None else parse_sizes(values[name], name)
    shares, budgets = parse_shares(values.get("fairness", 1)), parse_budgets(values.get("budget"))
    if not (sizes or budgets or values.get("at_most")):
        raise InputError("k (--k) is required, or --add, --close or --budget in its place.")
    first = _first_values({name: sizes, "fairness": shares, "budget": budgets})
    return Request.checked(**values | first), sizes, shares, budgets


def _first_values(ranges: dict[str, Sequence[float]]) -> dict[str, float]:
    """The least k and the least budget are those that the open sites and the quotas must fit."""
    return {name: (max if name == "close" else min)(own) for name, own in ranges.items() if own}


def size_name(request: ProblemSpec) -> str:
    """The field that gives the number of centers."""
    return "close" if request.close is not None else "k" if request.add is None else "add"


@dataclass(frozen=True, eq=False)
class SweepFolder:
    job: Job
    values: Sequence[float]
    varied: str = "k"  # the field of the request that takes them

    @classmethod
    def of(
        cls,
        request: Request,
        sizes: list[int],
        shares: Sequence[float] = (),
        budgets: Sequence[float] = (),
    ) -> "SweepFolder":
        if request.method not in ("best", "exact"):
            raise InputError("A sweep takes --method best or exact, whose costs never rise with k.")
        if request.start_from is not None:
            raise InputError("A sweep does not take --start-from.")
        ranges = {size_name(request): sizes, "budget": budgets, "fairness": shares}
        if len(varied := [name for name, values in ranges.items() if len(values) > 1]) > 1:
            raise InputError(
                f"A sweep varies --{varied[0]} or --{varied[1]}. Give one of them a single value."
            )
        if request.close is not None and request.exclude and len(sizes) > 1:
            raise InputError("A sweep over --close takes no --exclude. Run each number by itself.")
        request = Request.checked(**request.model_dump(exclude_unset=True) | _first_values(ranges))
        name = next(iter(varied or [name for name, values in ranges.items() if values]), "fairness")
        values = list(ranges[name] or [request.fairness])
        return cls(Job.of(request, sweep=values), values, name)

    def ks(self, problem: ProblemData) -> list[int]:
        """`problem` is that of the least k."""
        if self.varied != "close":
            return [
                int(size) + len(problem.opened) * (self.varied == "add") for size in self.values
            ]
        return [problem.k + int(max(self.values) - size) for size in self.values]

    @property
    def _parts(self) -> dict[str, Job]:
        """By the names of their folders."""
        parts = {}
        for value in self.values:
            folder = f"{self.varied}-{str(value).removesuffix('.0').replace('+', '')}"
            request = self.job.request.model_copy(update={self.varied: value})
            parts[folder] = replace(self.job, request=request, out=self.job.out / folder)
        return parts

    def existing(self) -> list[StoredResult] | None:
        """The results, if the folder answers the request already. Refuses a folder with others."""
        table, may_overwrite = self.job.out / SWEEP, self.job.request.overwrite
        is_answered = [
            check_target(part.out, part.key, may_overwrite) for part in self._parts.values()
        ]
        if read_summary(self.job.out):
            raise InputError(f"{self.job.out} holds a single result. Name another --out.")
        if not table.exists():
            return None
        if not is_own(table):
            raise InputError(
                f"{table} was not written by fairclust, and is in the way. Name another --out."
            )
        if not may_overwrite and _folders(self.job.out) != list(self._parts):
            raise InputError(f"{self.job.out} holds another sweep. Pass --overwrite to replace it.")
        return read_sweep(self.job.out) if all(is_answered) else None

    def publish(self, results: list[Result], flow_run_id: str | None = None) -> list[StoredResult]:
        with locked(self.job.out) as require_lock:
            return self.existing() or self._replace(results, flow_run_id, require_lock)

    def _replace(
        self, results: list[Result], flow_run_id: str | None, require_lock: Callable[[], None]
    ) -> list[StoredResult]:
        """The table goes first and comes back last, so that it never speaks of other results."""
        out = self.job.out
        old = _folders(out) if (out / SWEEP).exists() else []
        require_lock()
        (out / SWEEP).remove()
        if (out / REPORT).exists() and is_own(out / REPORT):
            (out / REPORT).remove()
        stored = []
        for part, result in zip(self._parts.values(), results, strict=True):
            require_lock()
            stored.append(part.publish(result, flow_run_id))
        for name in set(old) - set(self._parts):
            require_lock()
            withdraw(out / name)
        rows = list(map(summary_row, stored))
        columns: dict[str, Any] = {
            name: pa.array([row[name][0] for row in rows], rows[0][name][1]) for name in _COLUMNS
        }
        columns["folder"] = list(self._parts)
        columns["add"] = [each.k - int(each.is_fixed.sum()) for each in results]
        columns["close"] = [len(each.closed_centers) for each in results]
        for name in "num_centers", "budget", "spent", "mean_trip":
            columns[name] = pa.array([row[name][0] for row in rows], rows[0][name][1])
        require_lock()
        (out / SWEEP).write_table(own_table(self.job.run_id, columns), is_durable=True)
        return stored


def read_sweep(out: StoragePath) -> list[StoredResult]:
    return [read_stored(out / name) for name in _folders(out)]


def read_one(folder: StoragePath) -> StoredResult:
    """For a command that takes no sweep."""
    if (folder / SWEEP).exists():
        example = folder / _folders(folder)[-1]
        raise InputError(f"{folder} holds a sweep. Name one of its results, such as {example}.")
    return read_stored(folder)


def _folders(out: StoragePath) -> list[str]:
    table = (out / SWEEP).read_table()
    if "folder" not in table.column_names:  # format 1
        return [f"k-{k}" for k in table["k"].to_pylist()]
    names: list[str] = table["folder"].to_pylist()
    if not all(
        re.fullmatch(r"(k|add|close|budget|fairness)-[\d.e-]+", str(name)) for name in names
    ):
        raise damaged(ValueError(f"{out / SWEEP} names a folder that no sweep has"))
    return names
