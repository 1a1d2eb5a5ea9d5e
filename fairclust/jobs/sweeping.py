"""A sweep's folder: a result for each k in `k-K`, and `sweep.parquet` over them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from fairclust.base.errors import InputError
from fairclust.jobs.job import Job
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
from fairclust.storage.tables import StoredResult, own_table, summary_row

K_HELP = "The values of k: FIRST:LAST, FIRST:LAST:STEP, or a list such as 2,5,10."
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
)


def parse_ks(text: str | list[int]) -> list[int]:
    if not isinstance(text, str):
        text = ",".join(map(str, text)) if isinstance(text, list) else str(text)
    ks: range | list[int] = []
    if span := re.fullmatch(r"(\d{1,9}):(\d{1,9})(?::([1-9]\d*))?", text.replace(" ", "")):
        ks = range(int(span[1]), int(span[2]) + 1, int(span[3] or 1))
    elif re.fullmatch(r"\d+(,\d+)*", text.replace(" ", "")):
        ks = sorted(set(map(int, text.split(","))))
    if not 0 < len(ks) <= _MAX_VALUES or ks[0] < 1:
        raise InputError(
            f"--k must give 1 to {_MAX_VALUES} values from 1 up, as in 2:20, but is {text!r}."
        )
    return list(ks)


@dataclass(frozen=True, eq=False)
class SweepFolder:
    job: Job
    ks: list[int]

    @classmethod
    def of(cls, request: Request, ks: list[int]) -> "SweepFolder":
        if request.method not in ("best", "exact"):
            raise InputError("A sweep takes --method best or exact, whose costs never rise with k.")
        if request.start_from is not None:
            raise InputError("A sweep does not take --start-from.")
        # The least k is the one that the fixed sites must fit.
        return cls(Job.of(request.model_copy(update={"k": ks[0]}), sweep=ks), ks)

    def existing(self) -> list[StoredResult] | None:
        """The results, if the folder answers the request already. Refuses a folder with others."""
        table, may_overwrite = self.job.out / SWEEP, self.job.request.overwrite
        is_answered = [
            check_target(part.out, part.key, may_overwrite) for part in map(self._part, self.ks)
        ]
        if read_summary(self.job.out):
            raise InputError(f"{self.job.out} holds a single result. Name another --out.")
        if not table.exists():
            return None
        if not is_own(table):
            raise InputError(
                f"{table} was not written by fairclust, and is in the way. Name another --out."
            )
        if not may_overwrite and table.read_table()["k"].to_pylist() != self.ks:
            raise InputError(f"{self.job.out} holds another sweep. Pass --overwrite to replace it.")
        return read_sweep(self.job.out) if all(is_answered) else None

    def publish(self, results: list[Result]) -> list[StoredResult]:
        with locked(self.job.out) as require_lock:
            return self.existing() or self._replace(results, require_lock)

    def _replace(
        self, results: list[Result], require_lock: Callable[[], None]
    ) -> list[StoredResult]:
        """The table goes first and comes back last, so that it never speaks of other results."""
        out = self.job.out
        old = (out / SWEEP).read_table()["k"].to_pylist() if (out / SWEEP).exists() else []
        require_lock()
        (out / SWEEP).remove()
        if (out / REPORT).exists() and is_own(out / REPORT):
            (out / REPORT).remove()
        stored = []
        for result in results:
            require_lock()
            stored.append(self._part(result.k).publish(result))
        for k in set(old) - set(self.ks):
            require_lock()
            withdraw(_folder(out, k))
        rows = list(map(summary_row, stored))
        columns: dict[str, Any] = {
            name: pa.array([row[name][0] for row in rows], rows[0][name][1]) for name in _COLUMNS
        }
        require_lock()
        (out / SWEEP).write_table(own_table(self.job.run_id, columns), is_durable=True)
        return stored

    def _part(self, k: int) -> Job:
        request = self.job.request.model_copy(update={"k": k})
        return replace(self.job, request=request, out=_folder(self.job.out, k))


def read_sweep(out: Place) -> list[StoredResult]:
    return [read_stored(_folder(out, k)) for k in (out / SWEEP).read_table()["k"].to_pylist()]


def _folder(out: Place, k: int) -> Place:
    return out / f"k-{k}"
