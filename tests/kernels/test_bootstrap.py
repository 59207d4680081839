"""The bootstrap's kernels agree with NumPy's draws, and with building every resample."""

import numpy as np
import pytest

from tailpipe.kernels.estimates.bootstrap import count_copies, joint_count_std
from tailpipe.kernels.lanes import LANES


def copies_of(bits, blocks):
    copies = np.zeros((2, blocks, LANES), np.uint16)
    count_copies(bits, copies)
    return copies


def by_resample(copies):
    return copies.swapaxes(1, 2).reshape(2 * LANES, -1)


@pytest.mark.parametrize("blocks", [7, 57, 200])
def test_copies_are_those_of_numpys_draws_and_uneven_bits_are_passed_over(blocks):
    bits = np.random.PCG64(blocks).random_raw(blocks * LANES + 8).view(np.uint32)
    drawn = np.random.default_rng(blocks).integers(blocks, size=(blocks, 2 * LANES))
    expected = [np.bincount(resample, minlength=blocks) for resample in drawn.T]
    np.testing.assert_array_equal(by_resample(copies_of(bits, blocks)), expected)
    np.testing.assert_array_equal(by_resample(copies_of(np.insert(bits, [3, 3, 40], 0), blocks)), expected)


@pytest.mark.parametrize("top", [10, 150])
def test_the_spread_is_that_of_resamples_ranked_anew(top):
    rng, size, blocks = np.random.default_rng(top), 500, 22
    values = rng.normal(size=size) + rng.normal(size=(2, size))
    copies = copies_of(rng.integers(2**32, size=1000, dtype=np.uint32), blocks)
    counts = []
    for weights in by_resample(copies):
        resample = values.repeat(weights[np.arange(size) * blocks // size], axis=1)
        counts.append((resample >= np.sort(resample)[:, [-top]]).all(axis=0).sum())
    orders, work = np.argsort(-values).astype(np.int32), np.zeros((5, size), np.uint32)
    assert joint_count_std(copies, *orders, top, work) == pytest.approx(np.std(counts, ddof=1))
    assert not work[-1].any()
