import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailpipe
from tailpipe.kernels.cusum import strongest_split
from tailpipe.kernels.lanes import LANES
from tests import naive


@given(st.integers(2, 36), st.integers(0, 5))
def test_search_matches_the_naive_twin(length, start):
    path = np.random.default_rng(length).random(start + length + 3)
    prefix = np.concatenate([[0], path.cumsum(), np.zeros(LANES)])
    split, cusum = strongest_split(prefix, start, start + length, 1)
    assert (cusum, split) == pytest.approx(naive.strongest_split(path, start, start + length))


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
