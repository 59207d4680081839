"""Batcher's merge exchange (Knuth, TAOCP 5.2.2 M): a sort with no branch on the data, so 16 run at once."""

import numpy as np

from tailpipe.kernels.jit import inner
from tailpipe.kernels.lanes import choose_less, load, store


@inner
def sorting_network(size: int) -> np.ndarray:
    """The pairs of rows to put in order, one after another, to sort `size` rows."""
    depth = 1
    while 1 << depth < size:
        depth += 1
    pairs = np.empty((size * depth * (depth + 1) // 4 + 1, 2), np.uint32)
    count = 0
    p = 1 << (depth - 1)
    while p:
        q, wanted, gap = 1 << (depth - 1), 0, p
        while gap:
            for low in range(size - gap):
                pairs[count, 0], pairs[count, 1] = low, low + gap
                count += low & p == wanted
            q, wanted, gap = q >> 1, p, q - p
        p >>= 1
    return pairs[:count]


@inner
def sort_lanes(rows: np.ndarray, network: np.ndarray) -> None:
    for step in range(len(network)):
        low, high = network[step, 0], network[step, 1]
        a, b = load(rows, low), load(rows, high)
        store(rows, low, choose_less(a, b, a, b))
        store(rows, high, choose_less(b, a, a, b))
