"""Groups that are extreme together, and principal components, against planted ones."""

import numpy as np
import pandas as pd
import pytest

import tailpipe
from tailpipe.simulate import model


def planted(groups, rows=5000):
    """Maxima of independent logistic blocks, so a group's mass is its number of members over their sum."""
    x = np.zeros((rows, 1 + max(map(max, groups))))
    for seed, group in enumerate(groups):
        block = model(f"logistic:gamma=0.3,dim={len(group) + 1}").sample(rows, seed)[:, 1:]
        x[:, group] = np.maximum(x[:, group], block)
    return pd.DataFrame(x).add_prefix("s")


@pytest.mark.parametrize("sizes", [(3, 2, 2, 1), (8, 6, 5, 4, 3, 2, 1, 1), (1, 1), (6,)])
def test_planted_groups_are_found_with_their_masses(sizes):
    groups = [list(group) for group in np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])]
    faces = tailpipe.fit_tail(planted(groups)).faces()
    expected = {tuple(f"s{member}" for member in group): len(group) / sum(sizes) for group in groups}
    assert dict(faces[: len(groups)].values) == pytest.approx(expected, abs=0.04)
    assert faces["mass"].sum() == pytest.approx(1) and faces["mass"].is_monotonic_decreasing


def test_groups_that_are_extreme_at_once_by_coincidence_stay_apart_in_a_short_record():
    groups = [list(group) for group in np.split(np.arange(30), [8, 14, 19, 23, 26, 28, 29])]
    found = tailpipe.fit_tail(planted(groups, rows=1500)).faces()["members"]
    assert {names for names in found if len(names) > 1} == {tuple(f"s{m}" for m in group) for group in groups[:6]}


def test_a_series_may_belong_to_two_groups():
    faces = tailpipe.fit_tail(planted([[0, 1, 2], [2, 3, 4]])).faces()
    assert set(faces["members"][:2]) == {("s0", "s1", "s2"), ("s2", "s3", "s4")}


def test_components_are_those_of_two_independent_blocks():
    found = tailpipe.fit_tail(planted([[0, 1, 2], [3, 4]], 20_000)).components()
    matrix, loadings = found["dependence"].values, found["loadings"].values
    np.testing.assert_allclose(np.diag(matrix), 1)
    assert matrix[:3, :3].min() > 0.85 and matrix[:3, 3:].max() < 0.2
    np.testing.assert_allclose(found["explained"][:2], [0.6, 0.4], atol=0.07)
    np.testing.assert_allclose(loadings * 5 * found["explained"].values @ loadings.T, matrix, atol=1e-12)
    np.testing.assert_allclose(loadings[:3, 0], 3**-0.5, atol=0.06)
