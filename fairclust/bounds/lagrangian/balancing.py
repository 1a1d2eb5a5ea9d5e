"""The next multipliers and the next price of a center, from a model of how a map responds.

Where the weights rise by a factor a against the price, a map of d axes gets a^(d/(d+p)) times the
centers, and its costs fall by a^(p/(d+p)). The model is solved exactly, cluster by cluster. It only
guides the ascent: no bound rests on it.
"""

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats
from fairclust.bounds.lagrangian.iteration import LEAST
from fairclust.params.bounds import DivisionParams

_TINY = 1e-300


class Balance:
    """The real response lags, and a small group's comes in jumps.

    So each multiplier goes only a share of the way, which shrinks whenever it has to turn round.
    """

    def __init__(self, num_groups: int, num_axes: int, p: float, params: DivisionParams) -> None:
        self._response, self._params = num_axes / (num_axes + p), params
        self._shares, self._last_way = np.full(num_groups, params.first_share), np.zeros(num_groups)

    def moved(
        self, costs: csr_array, multipliers: Floats, surplus: float, is_held: Flags
    ) -> tuple[Floats, float, float]:
        """The next multipliers, the factor for the price, and what the worst groups should cost.

        `costs` is (clusters, groups), and `surplus` the open centers over those that may be.
        The multipliers of the held groups are left as they are.
        """
        params, before = self._params, np.maximum(costs @ multipliers, _TINY)
        way = np.log(self._tying(costs, multipliers, before) / multipliers) * ~is_held
        agreement, self._last_way = np.sign(way * self._last_way).astype(np.intp), way
        factors = np.array([1, params.share_growth, params.share_cut])[agreement]
        self._shares = (self._shares * factors).clip(*params.shares)
        step = (self._shares * way).clip(-params.longest_move, params.longest_move)
        moved = np.maximum(multipliers * np.exp(step), LEAST / len(multipliers))
        moved /= moved.sum()
        opened = np.average((costs @ moved / before) ** self._response, weights=before)
        factor = (opened * surplus**params.price_boost) ** (1 / self._response)
        return moved, float(factor), float(before.sum() * surplus ** (1 / self._response - 1))

    def _tying(self, costs: csr_array, multipliers: Floats, before: Floats) -> Floats:
        """The multipliers under which the model's worst groups cost the same."""
        turned, moved, reach = csr_array(costs.T), multipliers, np.exp(self._params.longest_move)
        for _ in range(self._params.model_steps * (len(multipliers) > 1)):
            growth = np.maximum(costs @ moved, _TINY) / before
            group_costs = turned @ growth ** (self._response - 1)
            # A group that lives by itself is level with the others after one such step.
            excess = (group_costs / max(group_costs @ moved, _TINY)) ** (1 / (1 - self._response))
            moved = (moved * excess).clip(multipliers / reach, multipliers * reach)
            moved /= moved.sum()
        return moved
