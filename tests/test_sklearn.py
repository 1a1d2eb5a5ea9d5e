import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from fairclust.sklearn import SociallyFairClustering

X = np.array([[0.0], [1], [2], [10], [12], [14]])
GROUPS = list("aaabbb")


def cannot_apply(estimator):
    if estimator.metric == "precomputed":
        return {"check_clustering": "it passes coordinates, whatever the pairwise tag says"}
    return {
        "check_sample_weight_equivalence_on_dense_data": "a sample of weight 0 can still be "
        "a center"
    }


@parametrize_with_checks(
    [
        SociallyFairClustering(3),
        SociallyFairClustering(3, p=2, method="centroids"),
        SociallyFairClustering(3, metric="precomputed"),
    ],
    expected_failed_checks=cannot_apply,
)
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
