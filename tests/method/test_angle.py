"""Coding a pair's angle by its first coordinate."""

import numpy as np
import pytest
import xarray as xr

import tailpipe
from tailpipe.simulate import model
from tests import naive
from tests.samples import QUICK


@pytest.mark.parametrize("preset", ["default", "analytic"])
def test_the_first_coordinate_is_all_that_is_tested(preset):
    """Under L₂ the first coordinate is blind to the second's sign, which here alone depends on the radius."""
    rng = np.random.default_rng(0)
    radii, first = 1 / rng.random(2000), rng.random(2000)
    x = (radii * [first, np.sqrt(1 - first**2) * np.where(radii > 7, 1, -1)]).T
    settings = {"preset": preset, "margins": "none", "norm": 2, "levels": (0.1, 0.3, 10)}
    found = [tailpipe.select_threshold(x, angle=angle, **settings)["mean_pvalue"][-1] for angle in ("whole", "first")]
    unsigned = (radii * [first, 1 - first]).T  # the same radii under L₁, with that coordinate for their angle
    assert found[0] < 0.01
    assert found[1] == pytest.approx(naive.mean_pvalue(unsigned, 0.3, 150, False, 300, rng), abs=0.07)


@pytest.mark.parametrize(("spec", "norm"), [("logistic:dim=3", 2), ("logistic", 1)])
def test_it_changes_nothing_for_a_group_or_for_a_pair_under_l1(spec, norm):
    x = model(spec).sample(500)
    xr.testing.assert_equal(*(tailpipe.select_threshold(x, norm=norm, angle=a, **QUICK) for a in ("whole", "first")))
