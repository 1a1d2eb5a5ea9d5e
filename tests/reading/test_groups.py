import numpy as np

from fairclust.reading import groups
from fairclust.reading.formats.source import Source


def test_columns_of_demand_become_the_weights_over_several_blocks():
    demand = np.random.default_rng(0).integers(3, size=(100_000, 3)).astype(float)
    demand[:2, 0] = 1e300, 1e-300  # the second's share underflows
    columns = dict(zip("abc", demand.T, strict=True))
    found = groups.weigh(Source("points", [], iter), [], np.ones(len(demand)), columns, True)
    np.testing.assert_array_equal(found.demand.toarray(), demand)
    np.testing.assert_array_equal(found.weights.toarray(), demand / demand.sum(axis=0))
    assert found.weights.nnz == found.demand.nnz - 1 == np.count_nonzero(demand) - 1
