"""Sort 16 lanes at once by Batcher's bitonic network, in which no branch depends on the data.

Writing to memory is the slowest part, so eight rows go through three stages between a load and a store.
"""

import numpy as np

from tailpipe.kernels.jit import inner
from tailpipe.kernels.lanes import Vector, load, ordered, store


@inner
def sort_lanes(rows: np.ndarray, size: int, largest: float) -> None:
    """Sort the first `size` of `rows` in each lane, in place. No value may exceed `largest`.

    The network needs a power of two of rows, so `rows` must have `padded(size)` of them. The extra ones are set to
    `largest`.
    """
    for row in range(size, padded(size)):
        store(rows, row, largest)
    run = 4  # the length of the sorted runs that are being merged
    while run == 4 or run < size:
        gap, mirror = run // 4, True
        while True:
            for block in range(0, size - run * mirror * (run > 4), 8 * gap):
                for offset in range(gap):
                    low = block + offset
                    high = block + 5 * gap - 1 - offset if mirror else low + 4 * gap
                    p0, p1, p2, p3 = low, low + gap, low + 2 * gap, low + 3 * gap
                    p4, p5, p6, p7 = high, high + gap, high + 2 * gap, high + 3 * gap
                    a, b, c, d = load(rows, p0), load(rows, p1), load(rows, p2), load(rows, p3)
                    e, f, g, h = load(rows, p4), load(rows, p5), load(rows, p6), load(rows, p7)
                    if run == 4:
                        (a, b), (c, d), (e, f), (g, h) = ordered(a, b), ordered(c, d), ordered(e, f), ordered(g, h)
                        a, b, c, d = _merge_four(a, b, d, c)
                        e, f, g, h = _merge_four(e, f, h, g)
                    if mirror:
                        e, f, g, h = h, g, f, e
                    (a, e), (b, f), (c, g), (d, h) = ordered(a, e), ordered(b, f), ordered(c, g), ordered(d, h)
                    a, b, c, d = _merge_four(a, b, c, d)
                    e, f, g, h = _merge_four(e, f, g, h)
                    store(rows, p0, a)
                    store(rows, p1, b)
                    store(rows, p2, c)
                    store(rows, p3, d)
                    store(rows, p4, e)
                    store(rows, p5, f)
                    store(rows, p6, g)
                    store(rows, p7, h)
            if gap == 1:
                break
            gap, mirror = max(gap // 8, 1), False  # repeating a stage changes nothing
        run *= 2


@inner
def padded(size: int) -> int:
    """Return the number of rows that `sort_lanes` needs for `size`, which is at most 2·size + 8."""
    rows = 8
    while rows < size:
        rows *= 2
    return rows


@inner
def _merge_four(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Sort four vectors in each lane. The input must be bitonic: rising and then falling, or a rotation of that."""
    (a, c), (b, d) = ordered(a, c), ordered(b, d)
    (a, b), (c, d) = ordered(a, b), ordered(c, d)
    return a, b, c, d
