"""What a result says beyond its plan: why each center is there, and what is built when."""

from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Flags, Floats, Ids, Indices, Objects


@dataclass(frozen=True, eq=False)
class Reasons:
    """Each array is (centers,). A cost is infinite where the other centers make no plan."""

    cost_without: Floats  # the objective, if this center alone closed
    overall_cost_without: Floats
    demand_losing: Floats  # whose trip would count for more
    group_losing_most: Objects  # its name, or None if nobody loses
    substitutes: Ids  # the best allowed site in its place; its own id where there is none
    substitute_names: Objects  # text or None
    cost_with_substitute: Floats
    is_shortlisted: bool  # whether only the sites near to the centers were tried as substitutes

    @property
    def has_substitute(self) -> Flags:
        return np.asarray(np.isfinite(self.cost_with_substitute))


@dataclass(frozen=True)
class Phase:
    """The figures once it is built. They are None while some demand has no route to a center."""

    phase: int
    num_centers: int  # with the open sites and those of earlier phases
    fair_cost: float | None
    overall_cost: float | None
    worst_group: str | None
    mean_trip: float | None
    spent: float | None  # in this phase, with `--site-cost`


@dataclass(frozen=True, eq=False)
class Earlier:
    """The plan that a run starts from."""

    run_id: str
    sites: Indices  # (centers,) positions among the problem's sites, or -1 for one that is gone
    labels: tuple[str, ...]  # (centers,) for a sentence


@dataclass(frozen=True)
class Moves:
    """How a plan differs from the one that its run started from, by the centers' labels."""

    run_id: str
    left: tuple[str, ...]
    joined: tuple[str, ...]
