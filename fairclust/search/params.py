"""The tuning numbers of the search for plans."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchParams:
    """Costs are shares of the cost of the plan that a search starts from."""

    seeding_sharpness: int = 4  # a group draws centers by this power of its cost
    point_cap: float = 4  # the most that one point can cost, so that the sums keep their digits
    sharpness: tuple[float, float] = (10, 100)  # the range of a descent's first smooth maximum
    sharpening: float = 6  # from there to its second
    last_sharpness: float = 1e5
    base_swaps: int = 200  # the most in one stage of a descent, besides those for each center
    swaps_per_center: int = 20
    shake_size: int = 3  # the most centers that a shake moves
    crossed_centers: int = 80  # from here a shake is large, and only its good regions are kept
    centers_per_move: int = 8  # such a shake moves up to one in so many
    crossing_sharpness: float = 30
    blind_appeal: float = 0.5  # mass that a shake spreads over all sites, per center
    hold_chance: float = 0.7  # that a moved center is held during the first stage
    hopeless: float = 1.02  # a shake that stays this far above the best plan is given up
    tie: float = 1e-7  # a plan this much dearer still replaces the one that is shaken
    num_ranked: int = 4  # the largest group costs that go before the total
    settling_swaps: int = 50  # the most for each center, in the last swaps


SEARCH = SearchParams()
