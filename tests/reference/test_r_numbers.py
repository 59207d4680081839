"""Compare our results with numbers recorded from R's `energy` 1.7-11 and `wbs` 1.4.1."""

import json
from pathlib import Path

import pytest

import tailpipe


def cases(name):
    return json.loads(Path(__file__).with_name(name).read_text())


@pytest.mark.parametrize("case", cases("dcov.json"), ids=lambda case: case["kind"])
def test_distance_covariance_is_energys(case):
    found = tailpipe.distance_covariance_sqr(case["x"], case["y"], case["kappa"])
    assert found == pytest.approx(case["dcov_squared"], rel=1e-7, abs=0)


@pytest.mark.parametrize("stop", ["ssic", "threshold"])
def test_change_points_are_those_of_wbs(stop):
    assert [tailpipe.wbs(case["path"], stop) for case in cases("wbs.json")] == [c[stop] for c in cases("wbs.json")]
