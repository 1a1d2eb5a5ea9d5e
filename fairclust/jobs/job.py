"""A request's way from its files to its folder."""

import json
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from fairclust.base.arrays import digest
from fairclust.base.errors import InputError
from fairclust.base.version import build_id
from fairclust.model.problem import ProblemData
from fairclust.model.request import FILES, ROAD_FIELDS, FormatOptions, Request, RunSettings
from fairclust.model.result import Result
from fairclust.reading.inputs import content_hashes, read_problem
from fairclust.storage.history import history_of, to_start_from
from fairclust.storage.places import StoragePath, redact
from fairclust.storage.publishing import (
    check_target,
    is_current,
    publish,
    read_stored,
    read_summary,
    summary_of,
)
from fairclust.storage.tables import SUMMARY, TABLES, StoredResult
from fairclust.storage.workspace import WORK_FOLDER, leased


def new_run_id(now: datetime) -> str:
    """They sort by time."""
    return f"{now:%Y%m%dT%H%M%S}-{uuid.uuid4().hex[:8]}"


def request_key(record: dict[str, Any], hashes: dict[str, str | None]) -> str:
    """The same for the same question on the same contents, wherever the files lie.

    The record has every setting's value, so the key of a stored one depends on no default.
    """
    asked = {name: record[name] for name in record.keys() - {*FILES, *RunSettings.model_fields}}
    contents = {name: value for name, value in hashes.items() if value}
    return digest(json.dumps([asked, contents], sort_keys=True))


def split_record(record: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of the request, and what its command asked beyond them."""
    asked = {name: value for name, value in record.items() if name in Request.model_fields}
    return asked, {name: value for name, value in record.items() if name not in asked}


@dataclass(frozen=True, eq=False)
class Job:
    """A request at one moment: with its run's id, its folder and its inputs' hashes."""

    request: Request
    run_id: str
    out: StoragePath
    hashes: dict[str, str | None]
    extra: dict[str, Any]  # what a command asks beyond the request

    @classmethod
    def of(cls, request: Request, **extra: Any) -> "Job":
        now = datetime.now(UTC)
        run_id = new_run_id(now)
        out = request.out.replace("{date}", f"{now:%Y-%m-%d}").replace("{run_id}", run_id)
        folder = StoragePath.of(out)
        for name in FILES:
            if (url := getattr(request, name)) and StoragePath.of(url).path in [
                (folder / f"{table}.parquet").path for table in TABLES
            ]:
                raise InputError(
                    f"The result would replace its own input {StoragePath.of(url)}. "
                    "Name another --out."
                )
        return cls(request, run_id, folder, content_hashes(request), extra)

    @property
    def key(self) -> str:
        return request_key(self._settings, self.hashes)

    @property
    def _settings(self) -> dict[str, Any]:
        return self.request.model_dump() | {"gap": self.request.target_gap} | self.extra

    def existing(self) -> StoredResult | None:
        """The result that answers the request already. Refuses a folder with another."""
        is_answered = check_target(self.out, self.key, self.request.overwrite)
        return read_stored(self.out) if is_answered else None

    def renewing(self) -> "Job":
        """The job with leave to replace another version's answer to the same request, only."""
        summary = None if self.request.overwrite else read_summary(self.out)
        if summary is None or is_current(summary):
            return self
        stored = read_stored(self.out)
        asked, extra = split_record(stored.request)
        earlier = replace(self, request=Request.checked(**asked), hashes=stored.hashes, extra=extra)
        if earlier.key != self.key:
            return self
        return replace(self, request=self.request.model_copy(update={"overwrite": True}))

    @contextmanager
    def workspace(self, is_shared: bool) -> Iterator[StoragePath]:
        """A folder for distances and tasks. One that workers share is kept, to resume from."""
        request, root = self.request, self._work_root
        with ExitStack() as stack:
            if not is_shared and not request.work_dir and not (root.is_local and request.distances):
                yield StoragePath.of(stack.enter_context(tempfile.TemporaryDirectory()))
            else:
                key = digest(self.key, build_id())
                yield stack.enter_context(leased(root, key, self.run_id, is_shared))

    @contextmanager
    def distance_folder(self, workspace: StoragePath, is_shared: bool) -> Iterator[StoragePath]:
        """Times on roads are kept for all questions on the same files, beside their workspaces."""
        request, root = self.request, self._work_root
        if request.roads is None or not (is_shared or request.work_dir or root.is_local):
            yield workspace
            return
        settings = request.model_dump(include={*ROAD_FIELDS, *FormatOptions.model_fields, "crs"})
        key = digest(self.hashes, sorted(settings.items()), build_id())
        with leased(root, key, self.run_id, is_kept=True) as folder:
            yield folder

    @property
    def _work_root(self) -> StoragePath:
        named = self.request.work_dir
        return StoragePath.of(named) if named else self.history / WORK_FOLDER

    @property
    def history(self) -> StoragePath:
        """The folder that holds this request's results, of whatever date."""
        return history_of(self.request.out)

    def last(self, notes: list[str]) -> StoredResult | None:
        """The result to start from. `notes` gets those that were passed over."""
        path = self.request.start_from
        return None if path is None else to_start_from(path, notes)

    def is_answered_by(self, stored: StoredResult) -> bool:
        """Whether a result among the earlier ones is all that this job could find."""
        summary = summary_of(stored.tables[SUMMARY])
        is_ended = stored.result.status in ("gap_reached", "converged")
        is_named = stored.folder == StoragePath.of(self.request.start_from or "").shown
        return is_ended and not is_named and is_current(summary) and stored.request_key == self.key

    def read(self, folder: StoragePath) -> ProblemData:
        """The problem that the files pose. Supplied distances go into the folder."""
        return read_problem(self.request, self.hashes, folder)

    @property
    def record(self) -> dict[str, Any]:
        """The request with absolute paths and without credentials."""
        request = self._settings
        for name in (*FILES, "out", "work_dir", "start_from"):
            request[name] = request[name] and StoragePath.of(request[name]).address
        return request | {"scheduler": request["scheduler"] and redact(request["scheduler"])}

    def publish(
        self, result: Result, flow_run_id: str | None = None, reused_from: str | None = None
    ) -> StoredResult:
        result = replace(result, warnings=tuple(map(redact, result.warnings)))
        now = datetime.now(UTC)
        stored = StoredResult(
            result, self.run_id, now, self.record, self.key, self.hashes, reused_from
        )
        return publish(self.out, replace(stored, flow_run_id=flow_run_id), self.request.overwrite)
