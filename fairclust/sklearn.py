"""Socially fair clustering as a scikit-learn estimator. Needs the extra `fairclust[sklearn]`."""

import numbers
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_array, check_is_fitted, check_non_negative, validate_data

from fairclust.api import Problem, solve
from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import InputError

__all__ = ["SociallyFairClustering"]


class SociallyFairClustering(
    ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin, BaseEstimator
):
    """Choose centers that minimise the worst group's mean distance to the power p.

    Parameters
    ----------
    n_clusters : int
        The number of centers. Fewer open if there are fewer distinct samples.
    p : float
        The exponent, from 1: 1 is k-median and 2 is k-means.
    metric : {"euclidean", "manhattan", "chebyshev", "precomputed"}
        With "precomputed", X holds the distances from each sample to each training sample.
    method, cost, gap, time_limit
        As the flags of the same names.
    intersect : bool
        Several sensitive features make a group for each combination, as in Fairlearn. If false,
        they make overlapping groups, one for each value of each.
    random_state : int, RandomState or None
        The seed.

    Attributes
    ----------
    labels_ : (n_samples,)
    cluster_centers_ : (n_clusters, n_features), or None with "precomputed"
    medoid_indices_ : (n_clusters,), or None with method="centroids"
    group_names_, group_costs_ : (n_groups,)
    fair_cost_ : float, the largest of the group costs
    lower_bound_ : float, which no plan's fair cost is below
    """

    cluster_centers_: Floats | None
    medoid_indices_: Indices | None

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        p: float = 1,
        metric: str = "euclidean",
        method: str = "best",
        cost: str = "mean",
        intersect: bool = True,
        gap: float | None = None,
        time_limit: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.p = p
        self.metric = metric
        self.method = method
        self.cost = cost
        self.intersect = intersect
        self.gap = gap
        self.time_limit = time_limit
        self.random_state = random_state

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, sensitive_features: Any = None
    ) -> Self:
        """`sensitive_features` is (n_samples,) or (n_samples, n_sensitive); None is one group."""
        X = self._checked(X, reset=True)
        if not isinstance(self.n_clusters, numbers.Integral) or not 1 <= int(
            self.n_clusters
        ) <= len(X):
            raise InputError(
                f"n_clusters must be from 1 to n_samples={len(X)}, but is {self.n_clusters!r}."
            )
        if sample_weight is not None:
            sample_weight = check_array(sample_weight, ensure_2d=False, input_name="sample_weight")
        posed: dict[str, Any] = {
            "p": self.p,
            "cost": self.cost,
            "weight": sample_weight,
            "groups": sensitive_features,
            "intersect": self.intersect and sensitive_features is not None,
        }
        if self.metric != "precomputed":
            problem = Problem.from_points(X, self.n_clusters, **posed | {"metric": self.metric})
        elif X.shape[0] == X.shape[1]:
            problem = Problem.from_distances(X, self.n_clusters, **posed)
        else:
            raise InputError(f"Precomputed distances must be square, but have the shape {X.shape}.")
        seed = self.random_state
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        result = solve(
            problem, method=self.method, gap=self.gap, time_limit=self.time_limit, seed=int(seed)
        )

        self.labels_ = result.labels
        self.cluster_centers_ = None if self.metric == "precomputed" else result.center_coordinates
        self.medoid_indices_ = None if self.method == "centroids" else result.center_indices
        self.group_names_, self.group_costs_ = (
            np.array(result.group_names, object),
            result.group_costs,
        )
        self.fair_cost_, self.lower_bound_ = result.fair_cost, result.lower_bound
        self._n_features_out = len(result.centers)
        return self

    def transform(self, X: Any) -> Floats:
        """(n_samples, n_clusters) the distance to each center."""
        return self._distances(X)

    def predict(self, X: Any) -> Indices:
        """(n_samples,) the nearest center."""
        return np.asarray(self._distances(X).argmin(axis=1))

    def _distances(self, X: Any) -> Floats:
        check_is_fitted(self)
        X = self._checked(X, reset=False)
        if self.cluster_centers_ is None:
            return np.asarray(X[:, self.medoid_indices_])
        metric: Any = "cityblock" if self.metric == "manhattan" else self.metric
        return np.asarray(cdist(X, self.cluster_centers_, metric))

    def _checked(self, X: Any, reset: bool) -> Floats:
        checked: Floats = validate_data(self, X, dtype=np.float64, reset=reset)
        if self.metric == "precomputed":
            check_non_negative(checked, type(self).__name__)
        return checked

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        return tags
