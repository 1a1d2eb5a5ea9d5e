"""The times on roads as a long table, for `--distances` or for another program."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fairclust.base.errors import InputError
from fairclust.distances import Distances
from fairclust.distances.pair_table import PairTable
from fairclust.distances.trips import LONGEST_TRIP
from fairclust.jobs.backend import Backend
from fairclust.jobs.table_files import check_table_file, writer_for
from fairclust.model.executor import Executor
from fairclust.model.question import Question
from fairclust.model.request import FILES, Request
from fairclust.reading.inputs import content_hashes, read_problem
from fairclust.reading.matrix.matrix_layout import LONG_COLUMNS, UNIT_COLUMN
from fairclust.storage.columns import id_array
from fairclust.storage.places import StoragePath
from fairclust.storage.road_tables import TablePlan


def routing_request(values: dict[str, Any]) -> Request:
    """Refuses a file that cannot be written before anything is read."""
    if "roads" not in values:
        raise InputError("--roads is required.")
    request = Request.checked(**values, add=1, within=0)  # a question in which routes may be absent
    inputs = [StoragePath.of(url) for name in FILES if (url := getattr(request, name))]
    check_table_file(StoragePath.of(request.out), inputs, request.overwrite)
    return request


def write_times(
    request: Request,
    backend: Backend,
    workplace: AbstractContextManager[tuple[StoragePath, Executor]],
) -> int:
    """Returns the number of pairs."""
    file, count = StoragePath.of(request.out), 0
    with workplace as (folder, executor):
        backend.announce(problem := read_problem(request, content_hashes(request), folder))
        rule = Question(max_distance=problem.question.cutoff).rule
        plan = TablePlan.of(rule.over(problem.distances), folder)
        assert plan is not None
        ids = id_array(problem.point_ids), id_array(problem.site_ids)
        schema = pa.schema(zip(LONG_COLUMNS, (ids[0].type, ids[1].type, pa.float64()), strict=True))
        schema = schema.append(pa.field(UNIT_COLUMN, pa.string())) if problem.unit else schema
        times = plan.filled(executor)
        with file.writing() as stream, writer_for(file)(stream, schema) as table:
            for points, sites, values in _pairs(times, rule.max_distance or LONGEST_TRIP):
                units = [pa.repeat(problem.unit, len(values))] * bool(problem.unit)
                columns = ids[0].take(points), ids[1].take(sites), values, *units
                table.write_table(pa.table(list(columns), schema))
                count += len(values)
    return count


def _pairs(times: Distances, limit: float) -> Iterator[tuple[Any, Any, Any]]:
    """Points, sites and times, by site."""
    if isinstance(times, PairTable):
        for lists, _, sites in times.pieces(np.arange(times.num_sites)):
            yield lists.points, sites.repeat(np.diff(lists.starts)), lists.lengths
        return
    for place, block in times.blocks():
        sites, points = np.nonzero(block <= limit)
        yield points, place.start + sites, block[sites, points]
