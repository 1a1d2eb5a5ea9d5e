"""A sweep's folder: a result in each `k-K`, `add-N` or `fairness-A`, and a table over them."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import pyarrow as pa

from fairclust.base.errors import InputError
from fairclust.jobs.job import Job
from fairclust.jobs.outdated import with_outdated_notes
from fairclust.model.request import Request
from fairclust.model.result import Result
from fairclust.storage.locks import locked
from fairclust.storage.places import Place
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
    """The values of `--k`, or of `--add`."""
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
    """The values of `--fairness`. Decimals keep 0.1 × 3 at 0.3."""
    text = ",".join(map(str, text)) if isinstance(text, list) else str(text)
    shares = list[Decimal]()
    with suppress(ArithmeticError, ValueError):
        if ":" in text:
            first, last, step = map(Decimal, text.split(":"))
            count = min(math.floor((last - first) / step) + 1, _MAX_VALUES + 1)
            shares = [first + i * step for i in range(count) if step > 0]
        else:
            shares = list(map(Decimal, text.split(",")))
    values = sorted({float(share) + 0.0 for share in shares if share.is_finite()})
    if not 0 < len(shares) <= _MAX_VALUES or not all(s.is_finite() and 0 <= s <= 1 for s in shares):
        raise InputError(
            f"--fairness must give 1 to {_MAX_VALUES} values from 0 to 1, as in 0:1:0.25, but is "
            f"{text!r}."
        )
    return values


def parse_sweep(values: dict[str, Any]) -> tuple[Request, list[int], list[float]]:
    """From flags or parameters: a request with the first values, and all sizes and shares."""
    if values.get("target") is not None:
        raise InputError("A sweep takes --k, and no --target, which finds k by itself.")
    if values.get(name := "k" if values.get("add") is None else "add") is None:
        raise InputError("k (--k) is required, or --add in its place.")
    sizes, shares = parse_sizes(values[name], name), parse_shares(values.get("fairness", 1))
    return Request.checked(**values | {name: sizes[0], "fairness": shares[0]}), sizes, shares


def size_name(request: Request) -> str:
    """The field that gives the number of centers."""
    return "k" if request.add is None else "add"


@dataclass(frozen=True, eq=False)
class SweepFolder:
    job: Job
    sizes: list[int]  # the values of k, or of `add`
    shares: Sequence[float] = ()  # of the fairness, if that is what varies

    @classmethod
    def of(cls, request: Request, sizes: list[int], shares: Sequence[float] = ()) -> "SweepFolder":
        if request.method not in ("best", "exact"):
            raise InputError("A sweep takes --method best or exact, whose costs never rise with k.")
        if request.start_from is not None:
            raise InputError("A sweep does not take --start-from.")
        if len(sizes) > 1 and len(shares) > 1:
            raise InputError(
                f"A sweep varies --{size_name(request)} or --fairness. Give one of them a single "
                "value."
            )
        # The least k is the one that the fixed sites must fit.
        first = {size_name(request): sizes[0], "fairness": min(shares, default=request.fairness)}
        request = Request.checked(**request.model_dump(exclude_unset=True) | first)
        if len(shares) > 1:
            return cls(Job.of(request, sweep=list(shares)), sizes, shares)
        return cls(Job.of(request, sweep=sizes), sizes)

    def ks(self, num_open: int) -> list[int]:
        return [size + num_open * (self.job.request.add is not None) for size in self.sizes]

    @property
    def _parts(self) -> dict[str, Job]:
        """By the names of their folders."""
        name = "fairness" if self.shares else size_name(self.job.request)
        parts = {}
        for value in self.shares or self.sizes:
            folder = f"{name}-{str(value).removesuffix('.0')}"
            request = self.job.request.model_copy(update={name: value})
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
        return (
            list(map(with_outdated_notes, read_sweep(self.job.out))) if all(is_answered) else None
        )

    def publish(self, results: list[Result]) -> list[StoredResult]:
        with locked(self.job.out) as require_lock:
            return self.existing() or self._replace(results, require_lock)

    def _replace(
        self, results: list[Result], require_lock: Callable[[], None]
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
            stored.append(part.publish(result))
        for name in set(old) - set(self._parts):
            require_lock()
            withdraw(out / name)
        rows = list(map(summary_row, stored))
        columns: dict[str, Any] = {
            name: pa.array([row[name][0] for row in rows], rows[0][name][1]) for name in _COLUMNS
        }
        columns["folder"] = list(self._parts)
        columns["add"] = [each.k - int(each.is_fixed.sum()) for each in results]
        require_lock()
        (out / SWEEP).write_table(own_table(self.job.run_id, columns), is_durable=True)
        return stored


def read_sweep(out: Place) -> list[StoredResult]:
    return [read_stored(out / name) for name in _folders(out)]


def read_one(folder: Place) -> StoredResult:
    """For a command that takes no sweep."""
    if (folder / SWEEP).exists():
        example = folder / _folders(folder)[-1]
        raise InputError(f"{folder} holds a sweep. Name one of its results, such as {example}.")
    return read_stored(folder)


def _folders(out: Place) -> list[str]:
    table = (out / SWEEP).read_table()
    if "folder" not in table.column_names:  # format 1
        return [f"k-{k}" for k in table["k"].to_pylist()]
    names: list[str] = table["folder"].to_pylist()
    if not all(re.fullmatch(r"(k|add|fairness)-[\d.e-]+", str(name)) for name in names):
        raise damaged(ValueError(f"{out / SWEEP} names a folder that no sweep has"))
    return names
