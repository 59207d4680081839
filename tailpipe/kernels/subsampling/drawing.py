"""Draw random subsamples, 16 at a time. Each lane has its own xoshiro128++ generator (Blackman and Vigna)."""

import numpy as np

from tailpipe.kernels.jit import inner
from tailpipe.kernels.lanes import (
    LANES,
    from_uint16,
    less_bits,
    load,
    load_indexed,
    lowest_bit,
    splat,
    store,
    to_uint16,
    to_uint32,
    to_uint64,
)
from tailpipe.kernels.subsampling.sorting import sort_lanes


@inner
def seed_generator(state: np.ndarray, key: np.uint64) -> None:
    """Fill the generators' (4, LANES) `state` from one 64-bit key, by SplitMix64."""
    for word in range(4):
        for lane in range(LANES):
            key += np.uint64(0x9E3779B97F4A7C15)
            mixed = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            state[word, lane] = (mixed ^ (mixed >> np.uint64(31))) >> np.uint64(32)


@inner
def fill_uniform(state: np.ndarray, rows: np.ndarray, size: int, bound: int, growth: int) -> None:
    """Fill the first `size` rows with random integers, those of row t uniform on range(bound + growth·t).

    This advances the generators' `state`. No value's probability is wrong by more than 2⁻³².
    """
    s0, s1, s2, s3 = load(state, 0), load(state, 1), load(state, 2), load(state, 3)
    for t in range(size):
        total = s0 + s3
        bits = ((total << 7) | (total >> 25)) + s0
        store(rows, t, to_uint32((to_uint64(bits) * np.uint32(bound + growth * t)) >> 32))
        shifted = s1 << 9
        s2 ^= s0
        s3 ^= s1
        s1 ^= s2
        s0 ^= s3
        s2 ^= shifted
        s3 = (s3 << 11) | (s3 >> 21)
    store(state, 0, s0)
    store(state, 1, s1)
    store(state, 2, s2)
    store(state, 3, s3)


@inner
def gather(values: np.ndarray, rows: np.ndarray, size: int, out: np.ndarray, first_row: int) -> None:
    """Copy `values[rows[:size]]` to `out`, starting at row `first_row`."""
    for t in range(size):
        store(out, first_row + t, load_indexed(values, rows, t))


@inner
def draw_ascending(state: np.ndarray, rows: np.ndarray, size: int, population: int, replace: bool) -> None:
    """Fill each lane of `rows` with a uniform sample of `size` from range(population), in ascending order.

    `rows` needs 2·size + 8 rows, of which those after the first `size` are scratch space.

    Sampling without replacement uses Pólya's urn, which makes every multiset of `size` from population - size + 1
    values equally likely. Adding t to the t-th smallest value maps these multisets one to one onto the subsets, so
    no draw is ever rejected and repeated.
    """
    growth = np.int64(not replace)
    fresh = population - growth * (size - 1)  # a draw below this is a value; any other repeats an earlier draw
    fill_uniform(state, rows, size, fresh, growth)
    flat, last_fresh = rows.reshape(-1), splat(np.uint32(fresh - 1))
    for first in range(0, growth * size, 4):
        repeats = np.uint64(0)  # a bit for each draw of four rows, so that only the few repeats are visited
        for t in range(min(4, size - first)):
            repeats |= less_bits(last_fresh, load(rows, first + t)) << np.uint64(t * LANES)
        while repeats:
            place = np.uint64(first * LANES) + lowest_bit(repeats)
            flat[place] = flat[np.uint64((flat[place] - fresh) * LANES) + place % np.uint64(LANES)]
            repeats &= repeats - np.uint64(1)
    if population < 2**16:  # keys of half the width sort in under half the time
        keys = rows[size:].view(np.uint16)
        for t in range(size):
            store(keys, t, to_uint16(load(rows, t)))
        sort_lanes(keys, size, population)
        for t in range(size):
            store(rows, t, from_uint16(load(keys, t)) + growth * t)
    else:
        sort_lanes(rows, size, population)
        for t in range(growth * size):
            store(rows, t, load(rows, t) + t)


@inner
def draw_shuffled(state: np.ndarray, rows: np.ndarray, size: int, deck: np.ndarray, replace: bool) -> None:
    """Fill each lane of `rows` with a uniform sample of `size` from range(len(deck)), in random order.

    `deck` holds any permutation of that range, and is shuffled in place. A partial Fisher-Yates shuffle is uniform
    from any starting order, so the deck is never reset.
    """
    fill_uniform(state, rows, size, len(deck), np.int64(replace) - 1)
    if replace:
        return
    for lane in range(LANES):
        for t in range(size):
            last, drawn = np.uint64(len(deck) - 1 - t), rows[t, lane]
            card = deck[drawn]
            deck[drawn] = deck[last]
            deck[last] = rows[t, lane] = card
