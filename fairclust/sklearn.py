"""Socially fair clustering as a scikit-learn estimator. Needs the extra `fairclust[sklearn]`."""

import numbers
import warnings
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa
from joblib import effective_n_jobs
from scipy.sparse import issparse
from scipy.spatial.distance import cdist
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import pairwise_distances
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_array, check_is_fitted, check_non_negative, validate_data

from fairclust.api import Problem, evaluate, solve
from fairclust.base.arrays import Floats, Indices, Objects
from fairclust.base.errors import InputError
from fairclust.base.machine import available_memory
from fairclust.distances.kernels import EARTH_KM
from fairclust.model.doubts import DOUBTS
from fairclust.reading import sentinels
from fairclust.reading.formats.frames import memory_source
from fairclust.reading.formats.indexes import Rows, index_of

__all__ = ["SociallyFairClustering"]

# scikit-learn's names of the metrics that need no matrix, each with fairclust's and SciPy's.
_NORMS = {
    **dict.fromkeys(["euclidean", "l2", "minkowski"], ("euclidean", "euclidean")),
    **dict.fromkeys(["manhattan", "l1", "cityblock"], ("manhattan", "cityblock")),
    **dict.fromkeys(["chebyshev", "infinity"], ("chebyshev", "chebyshev")),
}
_BLIND = (
    "The model was fitted with groups, and is scored without sensitive_features, so the score is "
    "blind to groups. In GridSearchCV, call sklearn.set_config(enable_metadata_routing=True)."
)
_SPARSE_METRICS = ("euclidean", "l2", "manhattan", "l1", "cityblock", "cosine")
_MATRIX_BYTES = 24  # for each pair, at the peak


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
    metric : str or callable
        As for `pairwise_distances`. With "precomputed", X holds the distances from each sample to
        each training sample. The Euclidean, Manhattan, Chebyshev, squared Euclidean, cosine and
        haversine distances are computed as needed; the others take memory for all pairs.
    method, cost, gap, time_limit
        As the flags of the same names.
    intersect : bool
        Several sensitive features make a group for each combination, as in Fairlearn. If false,
        they make overlapping groups, one for each value of each.
    random_state : int, RandomState or None
        The seed.
    n_jobs : int or None
        The number of threads, which does not change the result. None and -1 take one a core.

    Attributes
    ----------
    labels_ : (n_samples,)
    cluster_centers_ : (n_clusters, n_features), or None with "precomputed"
    medoid_indices_ : (n_clusters,), or None with method="centroids"
    group_names_, group_costs_ : (n_groups,)
    fair_cost_ : float, the largest of the group costs
    lower_bound_ : float, which no plan's fair cost is below
    gap_ : float or None, fair_cost_ / lower_bound_ - 1
    status_ : str, as a result's. With "time_limit", `fit` issues a `ConvergenceWarning`.
    inertia_ : float, the samples' weighted sum of distances to the power p

    X may be sparse. Under metadata routing, `fit` and `score` ask for `sensitive_features`.
    Notes on the input and the run are issued as `UserWarning`.
    """

    __metadata_request__fit: ClassVar = {"sensitive_features": True}
    __metadata_request__score: ClassVar = {"sensitive_features": True}

    cluster_centers_: Floats | None
    group_names_: Objects
    medoid_indices_: Indices | None
    _learned: dict[str, Floats]

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        p: float = 1,
        metric: Any = "euclidean",
        method: str = "best",
        cost: str = "mean",
        intersect: bool = True,
        gap: float | None = None,
        time_limit: float | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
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
        self.n_jobs = n_jobs

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, sensitive_features: Any = None
    ) -> Self:
        """`sensitive_features` is (n_samples,) or (n_samples, n_sensitive); None is one group.

        Values with a pandas index are matched to a frame X by it.
        """
        rows = Rows(index_of(X), "samples")
        if self.metric == "precomputed" and rows.index is not None:
            _check_order(rows.index, getattr(X, "columns", rows.index))
        X = self._checked(X, reset=True)
        count = X.shape[0]
        if (
            not isinstance(self.n_clusters, numbers.Integral)
            or not 1 <= int(self.n_clusters) <= count
        ):
            raise InputError(
                f"n_clusters must be from 1 to n_samples={count}, but is {self.n_clusters!r}."
            )
        if self.p == np.inf:
            raise InputError("p must be finite here. For the longest trip, use fairclust.solve.")
        posed = self._posed(rows, sample_weight, sensitive_features)
        self._learned = _learned(X, self.metric)
        problem, unit = self._problem(X, posed)
        seed = self.random_state
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        workers = None if self.n_jobs is None else effective_n_jobs(self.n_jobs)
        settings: dict[str, Any] = {
            "method": self.method,
            "gap": self.gap,
            "time_limit": self.time_limit,
        }
        result = solve(problem, **settings, seed=int(seed), workers=workers, progress=False)
        if result.status == "interrupted":  # or a search over many fits would go on
            raise KeyboardInterrupt
        if result.status == "time_limit":
            said = (
                f"The time limit of {self.time_limit:g} s ended the search. See gap_, or raise it."
            )
            warnings.warn(said, ConvergenceWarning, stacklevel=2)
        self.status_, self.gap_ = result.status, result.gap
        for note in (*rows.notes, *self._codes(X), *result.warnings):
            warnings.warn(note, UserWarning, stacklevel=2)

        self.labels_ = result.labels
        self.medoid_indices_ = None if self.method == "centroids" else result.center_indices
        self.cluster_centers_ = None
        if self.metric != "precomputed":
            is_free = self.method == "centroids"
            self.cluster_centers_ = (
                result.center_coordinates if is_free else _dense(X[result.center_indices])
            )
        self.group_names_ = np.array(result.group_names, object)
        self.group_costs_ = result.group_costs * unit
        self.fair_cost_, self.lower_bound_ = result.fair_cost * unit, result.lower_bound * unit
        self.inertia_ = _total(result.distances**problem.p, posed["weight"]) * unit
        self._n_features_out = len(result.centers)
        return self

    def transform(self, X: Any) -> Floats:
        """(n_samples, n_clusters) the distance to each center."""
        return self._distances(X)

    def predict(self, X: Any) -> Indices:
        """(n_samples,) the nearest center."""
        return np.asarray(self._distances(X).argmin(axis=1))

    def score(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, sensitive_features: Any = None
    ) -> float:
        """Minus the inertia of X; with `sensitive_features`, minus its fair cost."""
        rows, nearest = Rows(index_of(X), "samples"), self._distances(X).min(axis=1)
        posed = self._posed(rows, sample_weight, sensitive_features)
        if sensitive_features is None:
            if len(self.group_names_) > 1:
                warnings.warn(_BLIND, UserWarning, stacklevel=2)
            return -_total(nearest**self.p, posed["weight"])
        problem = Problem.from_distances(nearest[:, None], 1, **posed)
        return -evaluate(problem, [0]).fair_cost

    def _posed(self, rows: Rows, sample_weight: Any, sensitive_features: Any) -> dict[str, Any]:
        if sample_weight is not None:
            sample_weight = rows.aligned(sample_weight, "sample_weight")
            sample_weight = check_array(sample_weight, ensure_2d=False, input_name="sample_weight")
        return {
            "p": self.p,
            "cost": self.cost,
            "accept": DOUBTS,  # an estimator cannot be asked, so they are warnings
            "weight": sample_weight,
            "groups": rows.aligned(sensitive_features, "sensitive_features"),
            "intersect": self.intersect and sensitive_features is not None,
        }

    def _problem(self, X: Floats, posed: dict[str, Any]) -> tuple[Problem, float]:
        """The problem, and what a unit of its cost is under this metric."""
        k, metric = self.n_clusters, self.metric
        if issparse(X):  # which `_checked` leaves so only where the matrix of all pairs is smaller
            return Problem.from_distances(self._matrix(X), k, **posed), 1.0
        if metric == "cosine" and X.any(axis=1).all():
            return Problem.from_points(X, k, metric="cosine", missing="none", **posed), 1.0
        if metric in _NORMS:
            norm: Any = _NORMS[metric][0]
            return Problem.from_points(X, k, metric=norm, missing="none", **posed), 1.0
        if self.method == "centroids":
            raise InputError(
                "method='centroids' needs the Euclidean metric, or the cosine and no zero row."
            )
        squared: dict[str, Any] = posed | {"p": 2 * self.p, "missing": "none"}
        if metric == "sqeuclidean":
            return Problem.from_points(X, k, **squared), 1.0
        if metric == "haversine" and X.shape[1] == 2:
            if np.abs(X[:, 0]).max() > np.pi / 2 or np.abs(X[:, 1]).max() > 2 * np.pi:
                raise InputError("haversine takes latitude and longitude in radians.")
            lat, lon = np.degrees(X).T
            places = {"lat": lat, "lon": np.where(lon < -180, lon + 360, lon)}
            problem = Problem.from_points(places, k, lat="lat", lon="lon", missing="none", **posed)
            return problem, EARTH_KM**-self.p
        X = X if metric == "precomputed" else self._matrix(X)
        if X.shape[0] != X.shape[1]:
            raise InputError(f"Precomputed distances must be square, but have the shape {X.shape}.")
        if np.isnan(X).any():
            raise InputError(f"The metric {metric!r} gives NaN for some samples.")
        return Problem.from_distances(X, k, **posed), 1.0

    def _matrix(self, X: Any) -> Floats:
        if _MATRIX_BYTES * X.shape[0] ** 2 > available_memory():
            raise InputError(
                f"The metric {self.metric!r} needs too much memory for {X.shape[0]:,} such samples."
            )
        # Given one array, scikit-learn takes a callable to be symmetric.
        others = X.copy() if callable(self.metric) else X
        return np.asarray(pairwise_distances(X, others, self.metric, **self._learned))

    def _codes(self, X: Floats) -> Iterator[str]:
        """An estimator cannot leave samples out, so it only points out what a file may not hold."""
        source = memory_source("X", pa.table({}))
        for i, feature in enumerate(
            X.T if self.metric != "precomputed" and not issparse(X) else ()
        ):
            if found := sentinels.in_column(source, feature)[0]:
                code = sentinels.shown(found[0])
                yield f"Feature {i} holds {code}, which looks like a code for no value."

    def _distances(self, X: Any) -> Floats:
        check_is_fitted(self)
        X, centers = self._checked(X, reset=False), self.cluster_centers_
        if centers is None:
            return np.asarray(X[:, self.medoid_indices_])
        if self.metric in _NORMS and not issparse(
            X
        ):  # SciPy's keep their digits far from the origin
            return np.asarray(cdist(X, centers, _NORMS[self.metric][1]))
        return np.asarray(pairwise_distances(X, centers, self.metric, **self._learned))

    def _checked(self, X: Any, reset: bool) -> Floats:
        if not (isinstance(self.metric, str) or callable(self.metric)):
            raise InputError(f"metric must be a name or a function, but is {self.metric!r}.")
        try:
            sparse = self.metric != "precomputed" and "csr"
            checked: Floats = validate_data(
                self, X, dtype=np.float64, reset=reset, accept_sparse=sparse
            )
        except ValueError as error:
            if "could not convert string" not in str(error):
                raise
            raise InputError(
                f"X has a categorical feature ({error}). Encode it first, as with OneHotEncoder in "
                "a ColumnTransformer, or pass it as sensitive_features if it names the groups."
            ) from None
        is_wide = checked.shape[1] > checked.shape[0] and self.method != "centroids"
        checked = checked if is_wide and self.metric in _SPARSE_METRICS else _dense(checked)
        if self.metric == "precomputed":
            check_non_negative(checked, type(self).__name__)
        return checked

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.sparse = self.metric != "precomputed"
        return tags


def _dense(X: Any) -> Floats:
    if issparse(X) and _MATRIX_BYTES * X.shape[0] * X.shape[1] > available_memory():
        raise InputError("X is too large as a dense array. Reduce it first, as with TruncatedSVD.")
    return np.asarray(X.toarray() if issparse(X) else X)


def _check_order(index: Any, columns: Any) -> None:
    """Column i is taken to be sample i. Numbered columns are positions, and say nothing else."""
    is_numbered = list(columns) == list(range(len(columns)))
    if not is_numbered and set(columns) == set(index) and list(columns) != list(index):
        raise InputError("The columns of X name its rows in another order. Pass X[X.index].")


def _learned(X: Floats, metric: Any) -> dict[str, Floats]:
    """What a metric takes from the training samples."""
    if metric == "seuclidean":
        return {"V": X.var(axis=0, ddof=1)}
    return {"VI": np.linalg.inv(np.atleast_2d(np.cov(X.T))).T} if metric == "mahalanobis" else {}


def _total(costs: Floats, weights: Any) -> float:
    return float(costs.sum() if weights is None else costs @ np.ravel(weights))
