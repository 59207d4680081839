import numpy as np
import pytest

from tailpipe.panel.returns import spans_gap
from tests.samples import observations


def times(steps, unit):
    return (np.datetime64("2020-01-01", "ns") + np.cumsum(steps) * np.timedelta64(1, unit)).view(np.int64)


def test_members_returns_span_the_same_dates():
    members, when = np.array([[1, 2, np.nan, 8, 4, 2.0], [3, 9, 5, 27, 0, 81]]), times([1] * 6, "D")
    values, observed = observations(members, when, "prices")
    np.testing.assert_allclose(np.exp(values), [[2, 4, 0.25], [3, 3, 3]])
    np.testing.assert_array_equal(observed, when[[1, 3, 5]])


def test_the_return_across_a_hole_is_dropped_and_raw_values_are_not():
    members, when = np.array([[1, 2, 4, 400, 800, 1600.0]] * 2), times([1, 1, 1, 3000, 1, 1], "D")
    np.testing.assert_allclose(observations(members, when, "prices")[0], np.full((2, 4), np.log(2)))
    np.testing.assert_array_equal(observations(members, when, "raw")[0], members)


@pytest.mark.parametrize(
    ("usual", "gap", "unit", "hole"), [(1, 5, "D", 0), (1, 49, "h", 0), (30, 61, "D", 0), (1, 200, "h", 1)]
)
def test_weekends_and_holidays_are_no_holes(usual, gap, unit, hole):
    assert spans_gap(times([usual] * 9 + [gap], unit)).sum() == hole
