"""For coverage: a plan that leaves out only the points that no site covers.

Swaps stall on the flat costs near such a plan, where the search for a set cover does not.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.distances.trips import rule_of
from fairclust.model.plan import group_costs
from fairclust.solver.feasibility import nearest_lengths, try_cover
from fairclust.solver.state import RunState


def cover_everyone(run: RunState) -> None:
    """Unless the bound rules such a plan out."""
    instance, rule = run.instance, rule_of(run.instance.distances)
    if rule.within is None or run.is_over:
        return
    least = rule.count(nearest_lengths(instance))
    points = np.flatnonzero(least == 0)
    if not len(points) or run.bound > group_costs(least, instance.weights, 1).max():
        return
    coverable = replace(
        instance,
        distances=instance.distances.of_points(points),
        weights=csr_array(instance.weights[points]),
    )
    with run.sharing(run.params.feasibility.share) as clock:
        output = try_cover(
            coverable, run.closest_site[points], 0, run.params.feasibility.seconds, clock
        )
    if output.status == "unrefuted":
        run.offer(output.centers)
        run.note("search")
