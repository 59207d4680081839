import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailpipe
from tailpipe.kernels.jit import inner
from tailpipe.kernels.lanes import LANES, store
from tailpipe.kernels.subsampling.pvalues import statistics
from tests import naive

KINDS = st.sampled_from(["smooth", "ties", "constant", "outlier"])


def values(rng, kind, shape):
    if kind == "outlier":
        return rng.standard_cauchy(shape) ** 3
    return {"smooth": rng.random(shape), "ties": rng.integers(3, size=shape) / 3, "constant": np.full(shape, 0.1)}[kind]


@given(st.integers(1, 300), st.integers(1, 3), st.integers(1, 3), st.sampled_from([1, 1, 0.5, 2]), KINDS, KINDS)
def test_public_function_matches_the_naive_twin(size, x_dims, y_dims, kappa, x_kind, y_kind):
    rng = np.random.default_rng(size)
    x, y = values(rng, x_kind, (size, x_dims)), values(rng, y_kind, (size, y_dims))
    expected = naive.dcov_squared(x, y, kappa)
    assert tailpipe.distance_covariance_sqr(x, y, kappa) == pytest.approx(expected, rel=1e-7, abs=1e-15)


@pytest.mark.parametrize("size", [2, 15, 16, 17, 255, 256, 257, 1000])
@pytest.mark.parametrize("kind", ["smooth", "ties"])
def test_tree_is_right_where_it_gains_a_layer(size, kind):
    x, y = values(np.random.default_rng(size), kind, (2, size))
    assert tailpipe.distance_covariance_sqr(x, y) == pytest.approx(naive.dcov_squared(x, y), rel=1e-9, abs=1e-15)


@inner
def lane_statistics(x, y, size, dims, kappa, by_tree, scratch, out):
    value, scale = statistics(x, y, size, dims, kappa, by_tree, scratch[0], scratch[1])
    store(out, 0, value)
    store(out, 1, scale)


@pytest.mark.parametrize(
    ("dims", "kappa", "by_tree"),
    [(1, 1, False), (1, 1, True), (2, 1, False), (7, 1, False), (1, 0.5, False), (3, 1.7, False)],
)
@given(st.integers(2, 90), KINDS, KINDS)
def test_every_vector_route_matches_the_naive_twin(dims, kappa, by_tree, size, x_kind, y_kind):
    rng = np.random.default_rng(size)
    x = np.sort(values(rng, x_kind, (size, LANES)), axis=0).astype(np.float32)
    y = values(rng, y_kind, (dims, size, LANES)).astype(np.float32)
    out, scratch = np.empty((2, LANES)), np.full((2, size, LANES), np.nan, np.float32)
    lane_statistics(x, y.reshape(-1, LANES).copy(), size, dims, float(kappa), by_tree, scratch, out)
    expected = np.array([naive.dcov_squared(x[:, lane], y[..., lane].T, kappa) for lane in range(LANES)])
    # The bound on rounding that the p-values rely on to see a tie; a constant must give exactly 0.
    assert (np.abs(out[0] - expected) <= 1e-6 * (out[1] + expected)).all()


@pytest.mark.parametrize(
    ("x", "y", "kappa", "cause"),
    [([1, 2], [1], 1, "rows"), ([1, np.nan], [1, 2], 1, "NaN"), ([], [], 1, "shape"), ([1, 2], [1, 2], 3, "kappa")],
)
def test_bad_arguments_are_named(x, y, kappa, cause):
    with pytest.raises(tailpipe.InputError, match=cause):
        tailpipe.distance_covariance_sqr(x, y, kappa)
