from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tailpipe
from tailpipe.kernels.cusum import find_splits
from tests import naive


@given(st.integers(2, 30), st.sampled_from([0, 1, 30]))
@settings(max_examples=40, deadline=None)
def test_splits_match_the_naive_twin(length, slope):
    path = np.random.default_rng(length).random(length) + slope * np.linspace(0, 1, length) ** 2
    splits, gains = np.zeros(min(length - 1, 6), np.int64), np.zeros(7)
    find_splits(path[None], np.zeros(1), splits[None], gains[None])
    edges = [0, length]

    def residual():
        return sum(len(part) * part.var() for part in np.split(path, edges[1:-1]))

    for split, gain in zip(splits, gains[1:], strict=False):
        before = residual()
        assert split == max(naive.strongest_split(path, a, b) for a, b in pairwise(edges) if b - a > 1)[1]
        edges = sorted([*edges, split])
        assert gain == pytest.approx(before - residual(), abs=1e-9)


@pytest.mark.parametrize("stop", ["ssic", "threshold"])
@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ([], []),
        ([0.5], []),
        ([0.1] * 40, []),
        ([0.5] * 20 + [0.0] * 30, [20]),
        ([0.3] * 7 + [0.1] * 9 + [0.7] * 5, [7, 16]),
    ],
)
def test_paths_without_noise(path, expected, stop):
    assert tailpipe.wbs(path, stop) == expected


def test_a_long_path_is_searched_on_a_grid_and_still_placed_exactly():
    path = np.repeat([0.5, 0.2, 0.4], [1237, 41, 1722]) + np.random.default_rng(0).normal(0, 0.02, 3000)
    assert tailpipe.wbs(path) == [1237, 1278]


def test_bad_arguments_are_named():
    with pytest.raises(tailpipe.InputError, match="NaN"):
        tailpipe.wbs([0.5, np.nan, 0.4])
    with pytest.raises(tailpipe.InputError, match="ssic, threshold"):
        tailpipe.wbs([0.5, 0.4], "bic")
