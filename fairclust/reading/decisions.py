"""The last step of reading: the sites and the areas that the flags name shape the problem."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fairclust.base.errors import InputError, listed
from fairclust.model import posing
from fairclust.model.doubts import settled
from fairclust.model.problem import ProblemData
from fairclust.model.request import ProblemSpec
from fairclust.reading.groups import plain_label
from fairclust.reading.ids import IdIndex


def posed(problem: ProblemData, spec: ProblemSpec, notes: Sequence[str]) -> ProblemData:
    """From a problem with all its distances. `notes` are all that reading gave."""
    warnings = settled(notes, spec.accept)
    problem = replace(problem, warnings=warnings, num_phases=spec.phases, spec=spec)
    if spec.stay_in is not None:
        problem = _within_areas(problem, spec)
    if spec.cost == "relative":
        problem = posing.relative_to_today(problem)
    if not (spec.require or spec.exclude or spec.close is not None):
        return problem
    index = IdIndex(problem.site_ids, "candidate sites")
    named = index.named(spec.require, "--require"), index.named(spec.exclude, "--exclude")
    return posing.with_choices(problem, spec, *named)


def _within_areas(problem: ProblemData, spec: ProblemSpec) -> ProblemData:
    assert problem.areas is not None
    column = spec.stay_in
    encoded = pa.array(np.concatenate(problem.areas), pa.string()).fill_null("").dictionary_encode()
    words = np.array(["", *map(plain_label, encoded.dictionary.to_pylist())], object)
    numbers = np.unique(words, return_inverse=True)[1][1:][np.asarray(encoded.indices)]
    of_points, of_sites = np.split(numbers, [len(problem.point_ids)])
    for noun, ids in (
        ("points", problem.point_ids[(of_points == 0) & problem.is_served]),
        ("sites", problem.site_ids[of_sites == 0]),
    ):
        if len(ids):
            raise InputError(
                f"The {noun} {listed(ids)} have no value in the column {column!r}, which --stay-in "
                "names. Points and sites both need one, in their own table or from --areas."
            )
    if len(lone := np.flatnonzero(~np.isin(of_points, of_sites) & problem.is_served)):
        said = (
            f"No site has {listed(dict.fromkeys(problem.areas[0][lone]))} in the column {column!r}"
            f", so --stay-in leaves the points {listed(problem.point_ids[lone])} without any."
        )
        if problem.question.cutoff is None:
            way_out = (
                "Lower --site-spacing" if spec.site_spacing else "Add sites, or check the spelling"
            )
            raise InputError(f"{said} {way_out}.{problem.cutoff_hint}")
        problem = replace(problem, warnings=(*problem.warnings, said))
    return posing.within_areas(problem, of_points, of_sites)
