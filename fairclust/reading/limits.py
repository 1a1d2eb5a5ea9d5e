"""Limits on a trip that no plan can meet or miss, as when their unit is mistaken."""

import numpy as np

from fairclust.distances import Distances
from fairclust.distances.roads.times import RoadTimes
from fairclust.model.doubts import Doubt, DoubtName, noted
from fairclust.model.problem import ProblemData

_OTHER_UNIT = 60  # times the longest trip: seconds for minutes, or metres for km
_FIRST_SITES = 4


def idle_limits(
    problem: ProblemData, longest: float, shortest: tuple[float, bool], is_whole: bool
) -> list[str]:
    """`shortest` is as from `search_shortest`. A whole table has no holes."""
    question, unit, notes = problem.question, problem.unit, []
    way_out = {
        "km": "It counts in km, whatever the file's unit; for metres, write {:g}m.",
        "": "It counts in the unit of the distances.",
    }.get(unit, f"It counts in {unit}, unless you write a unit after it.")
    limits = question.within, question.max_distance, question.cutoff
    for flag, limit in zip(("--within", "--max-distance", "--cutoff"), limits, strict=True):
        # A table with holes often stops at the limit.
        if limit is not None and limit > longest * (1 + 1e-9 if is_whole else 5) > 0:
            # With capacities, --within still asks how many find room.
            covers_all = flag == "--within" and is_whole and problem.capacities is None
            is_mistaken = limit > _OTHER_UNIT * longest and (is_whole or flag != "--cutoff")
            doubt: DoubtName | None = "limit" if covers_all or is_mistaken else None
            text = f"{flag} {limit:g} is longer than every trip, which is at most {longest:.3g}"
            notes.append(noted(f"{f'{text} {unit}'.rstrip()}. {way_out.format(limit)}", doubt))
    # Villages that each need a center of their own are sound, up to a point.
    least, has_zeros = shortest
    if longest and least > (question.within or np.inf) * (_OTHER_UNIT if has_zeros else 1 + 1e-9):
        text = f"--within {question.within:g} is shorter than every trip, whatever the plan."
        notes.append(Doubt.of("limit", f"{text} It counts in {unit or 'their unit'}."))
    return notes


def search_shortest(distances: Distances, within: float | None) -> tuple[float, bool]:
    """The least distance above 0 and whether any is 0, as far as `idle_limits` must know them."""
    least, has_zeros, reach, start = np.inf, False, (within or 0) * _OTHER_UNIT, 0
    while within and start < distances.num_sites and least > (reach if has_zeros else within):
        sites = np.arange(start, start := min(2 * start + _FIRST_SITES, distances.num_sites))
        if isinstance(distances, RoadTimes):
            lengths = distances.lists(sites, reach).lengths
        else:
            lengths = distances.pairs(sites, np.full(distances.num_points, reach)).data
        least = lengths.min(where=lengths > 0, initial=least)
        has_zeros |= not lengths.all()
    return least, has_zeros
