"""The centers of an earlier result, among the sites of today's problem."""

import numpy as np

from fairclust.base.errors import InputError
from fairclust.model.decisions import Earlier
from fairclust.model.problem import ProblemData
from fairclust.model.result import Result
from fairclust.reading.ids import IdIndex
from fairclust.report.comparing import SAME_PLACE
from fairclust.report.wording import center_in_sentence


def earlier_plan(result: Result, run_id: str, problem: ProblemData) -> Earlier:
    """By id. Row numbers shift when rows come and go, so for those the place decides."""
    index, sites = IdIndex(problem.site_ids, "sites"), np.full(len(result.centers), -1)
    for i, center in enumerate(result.centers):
        try:
            sites[i] = index.named([center], "")[0]
        except InputError:
            continue
    axes, places = problem.axes, result.center_coordinates
    if not problem.has_site_ids and axes is not None and axes.names == result.axis_names:
        is_apart = (np.abs(axes.sites[sites] - places) > SAME_PLACE * np.abs(places)).any(axis=1)
        rows = np.flatnonzero(np.isin(axes.sites[:, 0], places[:, 0]))
        at = {tuple(axes.sites[row]): row for row in rows[::-1]}
        for i in np.flatnonzero((sites < 0) | is_apart).tolist():
            sites[i] = at.get(tuple(places[i]), -1)
    return Earlier(run_id, sites, tuple(center_in_sentence(result, i) for i in range(len(sites))))
