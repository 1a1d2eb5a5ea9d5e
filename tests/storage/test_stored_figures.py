"""What a stored result shows stays as it was when the result was made."""

from dataclasses import replace
from pathlib import Path

import pytest

from fairclust import read_result
from fairclust.model.question import Question


def test_who_is_covered_in_format_2_agrees_with_its_stored_cost():
    result = read_result(Path(__file__).with_name("format_2_coverage"))
    assert type(result.question) is Question
    left_out = result.details.demand[~result.is_covered].sum() / result.details.demand.sum()
    assert left_out == pytest.approx(result.fair_cost)
    assert not replace(result, distances=result.distances * 0 + (0.1 + 0.2)).is_covered.any()
