import numpy as np
import pytest

from fairclust.distances.ordering import distinct_places


@pytest.mark.parametrize("num_values", [1, 3, 40, 10**6])
@pytest.mark.parametrize("size", [1, 2, 300])
def test_twins_merge_into_their_first_unless_they_are_kept_apart(size, num_values):
    random = np.random.default_rng(size)
    places = random.integers(num_values, size=(size, 2)) * random.choice([-1.0, 1.0], (size, 2))
    apart = np.flatnonzero(random.random(size) < 0.1)
    first, positions = distinct_places(places, "euclidean", apart)
    seen = {}
    expected = [
        row if row in apart else seen.setdefault(tuple(place), row)
        for row, place in enumerate(places.tolist())
    ]
    assert first[positions].tolist() == expected
    assert sorted(first) == sorted(set(expected))
