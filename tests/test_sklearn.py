import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import pairwise_distances
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from fairclust import InputError, Problem
from fairclust.sklearn import SociallyFairClustering

X = np.array([[0.0], [1], [2], [10], [12], [14]])
GROUPS = list("aaabbb")


def cannot_apply(estimator):
    if estimator.metric == "precomputed":
        return {"check_clustering": "it passes coordinates, whatever the pairwise tag says"}
    checks = (f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse"))
    return dict.fromkeys(checks, "a sample of weight 0 can still be a center")


@parametrize_with_checks(
    [
        SociallyFairClustering(3),
        SociallyFairClustering(3, p=2, method="centroids"),
        SociallyFairClustering(3, metric="precomputed"),
    ],
    expected_failed_checks=cannot_apply,
)
@pytest.mark.slow
def test_the_estimator_checks(estimator, check):
    check(estimator)


def test_the_attributes():
    model = SociallyFairClustering(2).fit(X, sensitive_features=GROUPS)
    assert model.medoid_indices_.tolist() == [1, 4]
    assert model.cluster_centers_.tolist() == [[1], [12]]
    assert model.labels_.tolist() == model.predict(X).tolist() == [0, 0, 0, 1, 1, 1]
    assert model.group_costs_.tolist() == pytest.approx([2 / 3, 4 / 3])
    assert 4 / 3 / 1.001 <= model.lower_bound_ <= 4 / 3
    assert model.transform([[3]]).tolist() == [[2, 9]]


def test_precomputed_distances_and_weights():
    model = SociallyFairClustering(2, metric="precomputed")
    model.fit(cdist(X, X), sensitive_features=GROUPS, sample_weight=[9, 1, 1, 1, 1, 9])
    assert model.medoid_indices_.tolist() == [0, 5]
    assert model.predict(cdist([[13]], X)).tolist() == [1]


def test_a_pipeline_passes_the_groups_on():
    features = pd.DataFrame({"sex": GROUPS, "age": list("yoyoyo")})
    pipeline = make_pipeline(StandardScaler(), SociallyFairClustering(2))
    labels = pipeline.fit_predict(X, sociallyfairclustering__sensitive_features=features)
    assert labels.tolist() == [0, 0, 0, 1, 1, 1]
    assert pipeline[-1].group_names_.tolist() == [f"sex={s}, age={a}" for s in "ab" for a in "oy"]


def detour(a, b):
    return abs(a - b).sum() + 0.3 * (a[0] > b[0])


@pytest.mark.parametrize(
    "metric", ["l1", "l2", "sqeuclidean", "cosine", "haversine", "canberra", detour]
)
def test_scikit_learns_metrics_with_inertia_and_score(metric):
    random = np.random.default_rng(0)
    points, weights, groups = random.uniform(-1, 1, (9, 2)), random.random(9), np.arange(9) % 2
    model = SociallyFairClustering(2, p=2, metric=metric, method="exact")
    model.fit(points, sample_weight=weights, sensitive_features=groups)
    costs = pairwise_distances(points, points.copy(), metric) ** 2

    def fair_cost(centers):
        own = costs[:, centers].min(axis=1)
        return max(np.average(own[groups == j], weights=weights[groups == j]) for j in (0, 1))

    best = min(map(fair_cost, itertools.combinations(range(9), 2)))
    assert [model.fair_cost_, model.lower_bound_] == pytest.approx([best, best], rel=1e-5)
    assert model.predict(points).tolist() == model.labels_.tolist()
    assert model.inertia_ == pytest.approx(costs[:, model.medoid_indices_].min(axis=1) @ weights)
    with pytest.warns(UserWarning, match="blind to groups"):
        assert model.score(points, sample_weight=weights) == pytest.approx(-model.inertia_)
    assert model.score(points, None, weights, sensitive_features=groups) == pytest.approx(-best)


def test_notes_are_warnings_and_series_go_by_their_index():
    frame = pd.DataFrame(X, index=list("uvwxyz"))
    groups = pd.Series(GROUPS, frame.index)[::-1]
    with pytest.warns(UserWarning, match="sensitive_features was matched"):
        model = SociallyFairClustering(2).fit(frame, sensitive_features=groups)
    assert model.group_costs_.tolist() == pytest.approx([2 / 3, 4 / 3])
    with pytest.warns(UserWarning, match="no label"):
        SociallyFairClustering(2).fit(X, sensitive_features=[*GROUPS[1:], None])
    with pytest.warns(UserWarning, match="-9999, which looks like a code"):
        SociallyFairClustering(2).fit([*X, [-9999]])


def test_a_metric_of_another_type_is_refused():
    with pytest.raises(ValueError, match="metric must be a name or a function"):
        SociallyFairClustering(2, metric=["cosine"]).fit(np.eye(3))


@pytest.mark.parametrize("width", [4, 40])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_sparse_input_gives_what_dense_input_does(metric, width):
    points = np.random.default_rng(0).normal(1, 1, (12, width)).clip(0)
    dense, sparse = (
        SociallyFairClustering(3, metric=metric, gap=0, n_jobs=1).fit(each)
        for each in (points, csr_array(points))
    )
    assert sparse.fair_cost_ == pytest.approx(dense.fair_cost_)
    assert sparse.predict(csr_array(points)).tolist() == sparse.labels_.tolist()


def test_a_fit_that_the_clock_ends_warns():
    with pytest.warns(ConvergenceWarning):
        model = SociallyFairClustering(5, time_limit=1e-6).fit(
            np.random.default_rng(0).random((300, 5))
        )
    assert model.status_ == "time_limit"


def test_a_search_scores_by_the_groups_or_says_that_it_does_not():
    rows = np.arange(len(X))
    search = GridSearchCV(SociallyFairClustering(), {"n_clusters": [2]}, cv=[(rows, rows)])
    with pytest.warns(UserWarning, match="blind to groups"):
        search.fit(X, sensitive_features=GROUPS)
    with config_context(enable_metadata_routing=True):
        search.fit(X, sensitive_features=GROUPS)
    assert search.best_score_ == pytest.approx(-search.best_estimator_.fair_cost_)


def test_a_categorical_feature_gets_advice():
    table = pd.DataFrame({"x": [1, 2, 3], "colour": ["red", "blue", "red"]})
    with pytest.raises(InputError, match="OneHotEncoder"):
        SociallyFairClustering(2).fit(table)
    with pytest.raises(InputError, match="a column of 0 and 1 for each"):
        Problem.from_points(table, 2, features="x,colour")
