"""What one cell costs against n, n0, norm and members; the tree's crossover; the share of the CPU's peak."""

from functools import partial

import numpy as np
from measuring import best, describe_machine, returns, table

import tailpipe
from tailpipe.kernels.jit import has_wide_registers, inner
from tailpipe.kernels.lanes import LANES, aligned_rows, load, loader, multiply_add, store
from tailpipe.kernels.subsampling.pair_sums import scalar_sums
from tailpipe.kernels.subsampling.pvalues import TREE_FROM
from tailpipe.kernels.subsampling.tree_sums import tree_sums

REGISTERS = 1 if has_wide_registers() else 2  # that 16 float32 numbers take, with AVX-512 and with AVX2
load_register = loader(REGISTERS)


def cell(rows: int, members: int = 2, repeats: int = 5, **settings: object) -> float:
    return best(partial(tailpipe.select_threshold, returns(rows, members), **settings), repeats)


@inner
def sum_often(values: np.ndarray, by_tree: bool, repeats: int) -> float:
    size = len(values)
    y, before, after = aligned_rows(size, np.float32), aligned_rows(size, np.float32), aligned_rows(size, np.float32)
    for i in range(size):
        store(y, i, load(values, i))
    for _ in range(repeats):
        if by_tree:
            tree_sums(y, size, before, after)
        else:
            scalar_sums(y, size, before, after)
    return before[-1, 0]


@inner
def arithmetic_only(rows: np.ndarray, repeats: int) -> None:
    """Run 24 adds and 24 multiply-adds a turn, on vectors of one register, with no load and nothing to wait for."""
    z = load_register(rows, 14)
    a, b, c = load_register(rows, 0), load_register(rows, 1), load_register(rows, 2)
    d, e, f = load_register(rows, 3), load_register(rows, 4), load_register(rows, 5)
    g, h, i, j = load_register(rows, 6), load_register(rows, 7), load_register(rows, 8), load_register(rows, 9)
    k, m, n, p = load_register(rows, 10), load_register(rows, 11), load_register(rows, 12), load_register(rows, 13)
    for _ in range(repeats):
        for _ in range(4):
            a, b, c, d, e, f = a + z, b + z, c + z, d + z, e + z, f + z
        for _ in range(3):
            g, h, i, j = multiply_add(z, z, g), multiply_add(z, z, h), multiply_add(z, z, i), multiply_add(z, z, j)
            k, m, n, p = multiply_add(z, z, k), multiply_add(z, z, m), multiply_add(z, z, n), multiply_add(z, z, p)
    store(rows, 0, a + b + c + d + e + f + g + h + i + j + k + m + n + p)


def peak_rate() -> float:
    """Return the most operations on 16 float32 numbers that this core does in a second."""
    return 48e5 / REGISTERS / best(partial(arithmetic_only, np.zeros((15, LANES), np.float32), 10**5), 50)


def sums_seconds(size: int, by_tree: bool) -> float:
    """For 16 subsamples."""
    values, repeats = np.random.default_rng(0).random((size, LANES), np.float32), 30_000 // size + 1
    return best(lambda: sum_often(values, by_tree, repeats), 15) / repeats


def main() -> None:
    describe_machine()
    rows = []
    for n in 1000, 10_000, 100_000, 1_000_000:
        x = returns(n).T.copy()
        took, sort = [cell(n, n0=n0) for n0 in (500, "auto")], best(partial(np.argsort, x))
        rows.append((f"{n:,}", *(f"{1e3 * t:.3g}" for t in (*took, sort)), f"{took[0] / sort:.1f}×"))
    table("Against n (ms)", ["n", "n₀ = 500", "default n₀", "argsort of both series", "n₀ = 500 over that"], rows)

    rows = [(f"{n0:,}", f"{cell(60_000, repeats=1, n0=n0):.3g}") for n0 in (500, 2000, 5000, 20_000)]
    table("Against n₀, at n = 60,000", ["n₀", "Seconds"], rows)

    kinds = {
        "pair, L₁": {},
        "pair, L₂": {"norm": 2},
        "group of 3": {"members": 3},
        "group of 10": {"members": 10},
        "pair, κ = 0.5": {"kappa": 0.5, "repeats": 1},
    }
    costs = {
        name: [cell(n, n0=n0, **kind) for n, n0 in ((3287, 500), (3287, "auto"), (8000, "auto"))]
        for name, kind in kinds.items()
    }
    rows = [
        (name, *(f"{a / b:.1f}×" for a, b in zip(cost, costs["pair, L₁"], strict=True))) for name, cost in costs.items()
    ]
    table("Cost against a pair under L₁", ["", "n₀ = 500", "n₀ = 822", "n₀ = 2,000"], rows)

    sizes = 500, 1000, 1500, 2000, 3000, 6000
    rows = [(f"{size:,}", f"{sums_seconds(size, False) / sums_seconds(size, True):.2f}×") for size in sizes]
    table(f"The tree takes over at {TREE_FROM:,}", ["Subsample", "Pair loop's time over the tree's"], rows)

    peak = peak_rate()
    rows = [
        (f"pair loop, subsample of {size}", 1.5 * size * (size - 1) / sums_seconds(size, False)) for size in (150, 600)
    ]
    for n0 in 500, 2000:
        sizes = np.rint(n0 * np.linspace(0.01, 0.3, 150))
        rows.append((f"whole cell, n₀ = {n0:,}", 512 / LANES * np.sum(1.5 * sizes * (sizes - 1)) / cell(4 * n0, n0=n0)))
    title = f"Three operations a pair, against a peak of {peak / 1e9:.1f} billion vector operations a second"
    table(title, ["", "Share of the peak"], [(name, f"{rate / peak:.0%}") for name, rate in rows])


if __name__ == "__main__":
    main()
