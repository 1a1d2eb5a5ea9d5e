"""The tuning numbers. None of them can make a bound false or a plan infeasible.

An instance carries them, so they reach every task, and are part of its key.
"""

from dataclasses import dataclass, replace
from typing import Any

from fairclust.params import bounds, capacities, heuristics, steps
from fairclust.params.cuts import CoveringParams, SeparationParams, SitePricingParams, WorkParams
from fairclust.params.roads import RoadParams


@dataclass(frozen=True)
class SolverParams:
    run: steps.RunParams = steps.RunParams()
    lagrangian: steps.LagrangianParams = steps.LagrangianParams()
    cells: steps.CellParams = steps.CellParams()
    paper: steps.PaperParams = steps.PaperParams()
    cuts: steps.CutParams = steps.CutParams()
    districts: steps.DistrictParams = steps.DistrictParams()
    trees: steps.TreeParams = steps.TreeParams()
    lexicographic: steps.LexicographicParams = steps.LexicographicParams()
    group_cover: steps.GroupCoverParams = steps.GroupCoverParams()
    p_center: steps.PCenterParams = steps.PCenterParams()
    feasibility: steps.FeasibilityParams = steps.FeasibilityParams()
    min_centers: steps.MinCentersParams = steps.MinCentersParams()
    capacitated: steps.CapacitatedParams = steps.CapacitatedParams()
    ascent: bounds.AscentParams = bounds.AscentParams()
    division: bounds.DivisionParams = bounds.DivisionParams()
    lp: bounds.LpParams = bounds.LpParams()
    passes: bounds.PassParams = bounds.PassParams()
    set_cover: bounds.SetCoverParams = bounds.SetCoverParams()
    separation: SeparationParams = SeparationParams()
    covering: CoveringParams = CoveringParams()
    site_pricing: SitePricingParams = SitePricingParams()
    work: WorkParams = WorkParams()
    roads: RoadParams = RoadParams()
    search: heuristics.SearchParams = heuristics.SearchParams()
    regions: heuristics.RegionParams = heuristics.RegionParams()
    coverage: heuristics.CoverageParams = heuristics.CoverageParams()
    smoothing: capacities.SmoothingParams = capacities.SmoothingParams()
    annealing: capacities.AnnealingParams = capacities.AnnealingParams()
    assignment_search: capacities.AssignmentSearchParams = capacities.AssignmentSearchParams()
    capacitated_radius: capacities.CapacitatedRadiusParams = capacities.CapacitatedRadiusParams()
    trade_off: steps.TradeOffParams = steps.TradeOffParams()
    volume: capacities.VolumeParams = capacities.VolumeParams()
    priced_trees: capacities.PricedTreeParams = capacities.PricedTreeParams()
    auction: capacities.AuctionParams = capacities.AuctionParams()
    assignment_regions: capacities.AssignmentRegionParams = capacities.AssignmentRegionParams()
    packing: capacities.PackingParams = capacities.PackingParams()

    def changed(self, **sections: dict[str, Any]) -> "SolverParams":
        """For an experiment, as in `changed(cuts={"max_rounds": 2})`."""
        return replace(
            self,
            **{name: _changed(getattr(self, name), values) for name, values in sections.items()},
        )


def _changed(section: Any, values: dict[str, Any]) -> Any:
    """The sections that kernels take are named tuples."""
    return (
        section._replace(**values) if hasattr(section, "_replace") else replace(section, **values)
    )


DEFAULT_PARAMS = SolverParams()
