"""The next multipliers and the next price of a center, from a model of how a map responds.

Where the weights rise by a factor a against the price, a map of d axes gets a^(d/(d+p)) times the
centers, and its costs fall by a^(p/(d+p)). The model is solved exactly, cluster by cluster. It only
guides the ascent: no bound rests on it.
"""

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats
from fairclust.bounds.lagrangian.iteration import LEAST

_TINY = 1e-300
_MODEL_STEPS = 100  # toward the multipliers and the price that the groups' costs ask for
_FIRST_SHARE = 0.5  # of that way, which a multiplier goes
_SHARE_GROWTH = 1.2  # while it keeps its direction
_SHARE_CUT = 0.6  # when it turns round
_SHARE_RANGE = (0.1, 2)
_PRICE_BOOST = 1.2  # the openings lag behind the price, so it moves this much further
_LONGEST_MOVE = 2  # of a multiplier's logarithm, in one round


class Balance:
    """The real response lags, and a small group's comes in jumps.

    So each multiplier goes only a share of the way, which shrinks whenever it has to turn round.
    """

    def __init__(self, num_groups: int, num_axes: int, p: float) -> None:
        self._response = num_axes / (num_axes + p)
        self._shares, self._last_way = np.full(num_groups, _FIRST_SHARE), np.zeros(num_groups)

    def moved(
        self, costs: csr_array, multipliers: Floats, surplus: float, is_held: Flags
    ) -> tuple[Floats, float, float]:
        """The next multipliers, the factor for the price, and what the worst groups should cost.

        `costs` is (clusters, groups), and `surplus` the open centers over those that may be.
        The multipliers of the held groups are left as they are.
        """
        before = np.maximum(costs @ multipliers, _TINY)
        way = np.log(self._tying(costs, multipliers, before) / multipliers) * ~is_held
        agreement, self._last_way = np.sign(way * self._last_way).astype(np.intp), way
        factors = np.array([1, _SHARE_GROWTH, _SHARE_CUT])[agreement]
        self._shares = (self._shares * factors).clip(*_SHARE_RANGE)
        step = (self._shares * way).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        moved = np.maximum(multipliers * np.exp(step), LEAST / len(multipliers))
        moved /= moved.sum()
        opened = np.average((costs @ moved / before) ** self._response, weights=before)
        factor = (opened * surplus**_PRICE_BOOST) ** (1 / self._response)
        return moved, float(factor), float(before.sum() * surplus ** (1 / self._response - 1))

    def _tying(self, costs: csr_array, multipliers: Floats, before: Floats) -> Floats:
        """The multipliers under which the model's worst groups cost the same."""
        turned, moved, reach = csr_array(costs.T), multipliers, np.exp(_LONGEST_MOVE)
        for _ in range(_MODEL_STEPS * (len(multipliers) > 1)):
            growth = np.maximum(costs @ moved, _TINY) / before
            group_costs = turned @ growth ** (self._response - 1)
            # A group that lives by itself is level with the others after one such step.
            excess = (group_costs / max(group_costs @ moved, _TINY)) ** (1 / (1 - self._response))
            moved = (moved * excess).clip(multipliers / reach, multipliers * reach)
            moved /= moved.sum()
        return moved
