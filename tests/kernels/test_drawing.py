"""The kernels' random samples have exactly the distribution of textbook ones."""

from collections import Counter
from itertools import combinations, permutations, product

import numpy as np
import pytest
from scipy.stats import chisquare

from tailpipe.kernels.lanes import LANES
from tailpipe.kernels.subsampling.drawing import draw_ascending, draw_shuffled, fill_uniform, seed_generator
from tailpipe.kernels.subsampling.sorting import sort_lanes


def draws(size, population, replace, ascending, batches=1500):
    """Return random samples as a (batch, lane, size) array."""
    state, rows = np.empty((4, LANES), np.uint32), np.empty((2 * size + 8, LANES), np.uint32)
    seed_generator(state, np.uint64(7))
    deck, found = np.arange(population, dtype=np.uint32), []
    for _ in range(batches):
        if ascending:
            draw_ascending(state, rows, size, population, replace)
        else:
            draw_shuffled(state, rows, size, deck, replace)
        found.append(rows[:size].T.copy())
    return np.array(found, int)


def assert_law(found, outcomes):
    """Check that the rows of `found` are drawn evenly from `outcomes`, in which an outcome may repeat."""
    seen, law = Counter(map(tuple, found.tolist())), Counter(outcomes)
    assert seen.keys() == law.keys()
    assert chisquare([seen[key] for key in law], [len(found) * law[key] / law.total() for key in law]).pvalue > 0.001


@pytest.mark.parametrize(("size", "population"), [(3, 7), (5, 9), (5, 6)])
def test_every_subset_is_equally_likely(size, population):
    assert_law(draws(size, population, False, True).reshape(-1, size), combinations(range(population), size))


def test_ascending_with_replacement_is_a_sorted_independent_sample():
    assert_law(draws(3, 5, True, True).reshape(-1, 3), (tuple(sorted(t)) for t in product(range(5), repeat=3)))


@pytest.mark.parametrize("replace", [False, True])
def test_every_ordered_sample_is_equally_likely(replace):
    law = product(range(5), repeat=3) if replace else permutations(range(5), 3)
    assert_law(draws(3, 5, replace, False).reshape(-1, 3), law)


@pytest.mark.parametrize("ascending", [False, True])
def test_neighbouring_lanes_and_batches_are_independent(ascending):
    found = draws(2, 4, False, ascending)
    one = list((combinations if ascending else permutations)(range(4), 2))
    for first, second in (found[:, ::2], found[:, 1::2]), (found[::2], found[1::2]):
        assert_law(np.concatenate([first, second], axis=2).reshape(-1, 4), (a + b for a, b in product(one, one)))


@pytest.mark.parametrize("ascending", [False, True])
@pytest.mark.parametrize(("size", "population"), [(150, 986), (40, 40), (300, 70_001)])
def test_large_samples_are_distinct_and_even(size, population, ascending):
    found = draws(size, population, False, ascending, batches=40).reshape(-1, size)
    assert (np.diff(found if ascending else np.sort(found), axis=1) > 0).all()
    counts, _ = np.histogram(found, 20, (0, population))
    widths, _ = np.histogram(np.arange(population), 20, (0, population))
    assert chisquare(counts, widths * found.size / population).pvalue > 0.001


def test_generator_is_xoshiro128_plus_plus():
    def rotate(word, by):
        return (word << by | word >> 32 - by) % 2**32

    state, rows = np.empty((4, LANES), np.uint32), np.empty((50, LANES), np.uint32)
    seed_generator(state, np.uint64(1))
    s, expected = state[:, 5].tolist(), []
    for _ in rows:
        expected.append((rotate((s[0] + s[3]) % 2**32, 7) + s[0]) % 2**32 * 1_000_003 >> 32)
        t = (s[1] << 9) % 2**32
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = rotate(s[3], 11)
    fill_uniform(state, rows, len(rows), 1_000_003, 0)
    assert rows[:, 5].tolist() == expected


def test_network_sorts_every_size():
    rng = np.random.default_rng(0)
    for size in [*range(2, 140), 511, 512, 513, 3000]:
        rows = rng.integers(2 * size, size=(2 * size + 8, LANES), dtype=np.uint32)
        expected = np.sort(rows[:size], axis=0)
        sort_lanes(rows, size, 2 * size)
        np.testing.assert_array_equal(rows[:size], expected)
