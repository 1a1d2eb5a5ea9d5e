import math

import pytest

from fairclust.base.bisection import Bracket, bisect


@pytest.mark.parametrize("high", [1000, math.inf])
@pytest.mark.parametrize("least", [2, 37, 1000])
def test_bisection_finds_the_least_whole_number_in_few_probes(least, high):
    probes = []

    def probe(bracket, value):
        probes.append(value := int(value))
        return bracket.below(value) if value >= least else bracket.above(value)

    assert bisect(Bracket(1, high), probe, lambda each: each.width <= 1) == Bracket(
        least - 1, least
    )
    assert len(probes) <= 20
