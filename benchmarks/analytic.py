"""Measure the analytic path's error against paths of many draws, its selections, and its speed.

python benchmarks/analytic.py CACHE [--tuning PANEL...] [--held-out PANEL...] [--parts accuracy,long,speed]

CACHE is a folder for the drawn paths, which take some minutes the first time.
"""

import argparse
import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from cell import peak_rate
from measuring import best, describe_machine, returns, table
from model_split import HELD_OUT, TUNING
from scipy.spatial.distance import cdist
from scipy.special import ndtr

import tailpipe
from tailpipe.estimates.computing import blank, compute_cells
from tailpipe.kernels.analytic.moments import add_pairs
from tailpipe.kernels.jit import inner
from tailpipe.kernels.lanes import LANES, aligned_rows
from tailpipe.method.analytic import analytic_path, path_by_pairs
from tailpipe.method.landmarks import path_by_landmarks
from tailpipe.method.members import as_series
from tailpipe.method.path import Exceedances
from tailpipe.method.path import Path as PvaluePath
from tailpipe.method.rules import RULES
from tailpipe.method.sample import make_sample
from tailpipe.method.segmentation import fit_steps, wbs
from tailpipe.method.selection import PATH_VARIABLES
from tailpipe.method.status import UntestableCell
from tailpipe.method.timing import cell_seconds
from tailpipe.settings.method import PathSettings, RuleSettings
from tailpipe.simulate import model
from tailpipe.store.schema import cell_sizes

# The split was fixed before anything was tuned. Keep it so.
# Tuning panels: the ECB's rates, the Federal Reserve's H.10 rates of 1990 to 1998, and ismev's wavesurge.
# Held-out panels: FTSE 100 stocks, hourly FX, Danube flows, Japanese yields, UCI air quality, and evd's lossalae.
SEEDS = {"tuning": 1, "held out": 2}
MODELS = {"tuning": TUNING, "held out": [*HELD_OUT, "max-autoregressive", "garch", "not-regularly-varying"]}
GROUP_MODELS = {"tuning": "logistic:gamma=0.7,dim={}", "held out": "logistic:gamma=0.45,dim={}"}
SIZES = (1000, 2000, 3287, 1000, 1500, 8000)
COARSE = {"levels": (0.01, 0.3, 30)}  # for the cases whose long runs cost most
OTHER_SEEDS = range(3, 10)  # the distance of the default's selections is a mean over these too
PICKS = {"tuning": 1, "held out": 3}  # times that the data sets are picked, each with the next seed
DRAWS = {"tuning": 8192, "held out": 4096}


@dataclass(frozen=True)
class Case:
    """One data set of (member, observation) values, and the settings to test it with."""

    kind: str
    name: str
    values: np.ndarray
    settings: dict = field(default_factory=dict)

    def exceedances(self) -> Exceedances:
        members, n = self.values.shape
        method = PathSettings(**self.settings)
        return Exceedances(make_sample(as_series(self.values, np.arange(n), ["x"] * members), method), method)


def observations(panel: str) -> np.ndarray:
    """Return a panel's (row, series) log returns if it is daily or hourly and positive, or else its changes."""
    read = tailpipe.read_panel(panel, missing=-200)
    values = read.to_numpy()
    if read["time"].dtype.kind != "M":
        return values
    return np.diff(np.log(values) if np.nanmin(values) > 0 else values, axis=0)


def cases(split: str, panels: list[str], pick: int = 0) -> Iterator[Case]:
    """Yield the data sets of one side of the split. Members, stretches and tails of panels are picked at random."""
    rng, grid = np.random.default_rng(SEEDS[split] + pick), COARSE if split == "tuning" else {}

    def simulated(kind: str, spec: str, n: int, **settings: object) -> Case:
        values = model(spec).sample(n, int(rng.integers(2**31))).T
        return Case(kind, f"{spec} {n}", values, {"margins": model(spec).margins} | settings)

    def real(kind: str, panel: str, members: int, n: int, **settings: object) -> Iterator[Case]:
        for _ in range(20 * (members <= series.shape[1])):
            columns = rng.choice(series.shape[1], members, replace=False)
            rows = series[:, columns][np.isfinite(series[:, columns]).all(axis=1)]
            start = rng.integers(max(len(rows) - n, 0) + 1)
            rows = rows[start : start + n]
            if len(rows) >= 1000 and (rows == 0).mean(axis=0).max() < 0.4:
                tail = str(rng.choice(["upper", "lower", "abs"]))
                name = f"{Path(panel).name[:12]} {columns.tolist()} {tail} {len(rows)}"
                yield Case(kind, name, rows.T, {"tail": tail} | settings)
                return

    for index, spec in enumerate(3 * MODELS[split]):
        yield simulated("simulated pairs", spec, SIZES[index % 5 if index % 9 else 5], **grid)
    for members, n in (3, 1000), (3, 3287), (5, 2000), (10, 1000), (10, 3287):
        yield simulated("groups", GROUP_MODELS[split].format(members), n, **COARSE)
    others = {"norm": 2}, {"norm": "inf"}, {"norm": 0.5}, {"kappa": 0.5}, {"kappa": 1.5}, {"decluster": 3}
    for spec, settings in zip(MODELS[split][1:], others, strict=False):
        yield simulated("other settings", spec, 1500, **COARSE | settings)
    for index, panel in enumerate(panels):
        series = observations(panel)
        for n in SIZES if series.shape[1] > 2 else SIZES[::2][:2]:
            yield from real("real pairs", panel, 2, n, **grid)
        for members, n in (3, 1000), (5, 3287), (min(10, max(series.shape[1], 3)), 2000):
            yield from real("groups", panel, members, n, **COARSE)
        for settings in others[index % 3 :: 3]:
            yield from real("other settings", panel, 2, 1500, **COARSE | settings)
    if split == "tuning":  # short series are the hardest
        for spec in 5 * MODELS[split][2:5]:
            yield simulated("simulated pairs", spec, 1000, **grid)
        for panel in panels:
            series = observations(panel)
            for _ in range(min(4 * series.shape[1] - 4, 20)):
                yield from real("real pairs", panel, 2, 1000, **grid)


def harder_cases(panels: list[str]) -> Iterator[Case]:
    """Yield held-out pairs of kinds that tuning never saw: levels that persist, dry days, and other subsample sizes."""
    rng = np.random.default_rng(SEEDS["held out"])
    for panel in panels:
        series = tailpipe.read_panel(panel, missing=-200).to_numpy()
        for n in SIZES:
            columns = rng.choice(series.shape[1], 2, replace=False)
            rows = series[:, columns][np.isfinite(series[:, columns]).all(axis=1)]
            start = rng.integers(max(len(rows) - n, 0) + 1)
            case = Case(
                "raw values", f"{Path(panel).name[:12]} {columns.tolist()} {n}", rows[start : start + n].T, COARSE
            )
            with suppress(UntestableCell):
                if case.exceedances().populations[-1] >= 300:
                    yield case
    for spec, n in zip(MODELS["held out"], SIZES, strict=False):
        values = np.arcsinh(model(spec).sample(n, int(rng.integers(2**31))).T)
        wet = np.maximum(values - np.quantile(values, 0.55, axis=1, keepdims=True), 0)
        yield Case("55% dry days", f"{spec} {n}", wet.round(2), COARSE)
        for share in 0.08, 0.6:
            yield Case(f"n0 = {share}n", f"{spec} {n}", values, COARSE | {"n0": int(share * n)})


def path_of(case: Case, **settings: object) -> np.ndarray:
    """Return a case's mean p-values over the whole grid of levels."""
    members, n = case.values.shape
    method = PathSettings(**case.settings | settings)
    names = [str(member) for member in range(members)]
    out = blank(PATH_VARIABLES, 1, cell_sizes(method, members, n))
    compute_cells([as_series(case.values, np.arange(n), names)], out, {}, method, RuleSettings(), paths_only=True)
    return out["mean_pvalue"][0]


def drawn_path(case: Case, cache: Path, draws: int, seed: int) -> np.ndarray:
    """Return the path of this many replicates and null draws, from the cache if it is there."""
    key = hashlib.sha256(case.values.tobytes() + repr((case.settings, draws, seed)).encode()).hexdigest()[:16]
    if not (file := cache / f"{key}.npy").exists():
        np.save(file, path_of(case, replicates=draws, null_draws=draws, seed=seed))
    return np.load(file)


def plain_lognormal(case: Case) -> np.ndarray:
    """Return the simple rival's path at the usable levels: two log-normal laws with large-sample moments."""
    levels = case.exceedances()
    inside = np.zeros((len(levels.radii), len(levels.sizes)))
    for level in range(len(levels.sizes)):
        inside[levels.tested(level), level] = 1
    k, f = levels.populations, levels.sizes / levels.populations
    a, b = (cdist(z.T, z.T) ** case.settings.get("kappa", 1) for z in (levels.radii[None], levels.angles))

    def centred(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the mean diagonal of A∘B at each level."""
        rows_a, rows_b = inside * (a @ inside) / k, inside * (b @ inside) / k
        scale = rows_a.sum(axis=0) * rows_b.sum(axis=0) / k**2
        rows = (rows_a * rows_b).sum(axis=0) / k / scale
        return (inside * ((a * b) @ inside)).sum(axis=0) / k**2 / scale - 2 * rows + 1, 4 * rows - 3

    (mean, d), c = centred(a, b), centred(a, a)[0] * centred(b, b)[0]
    s = (k - 1) * mean
    mean, variance = (1 - f) * (d - s / k) + f * s, 2 * c * (d * (1 - f)) ** 2 + 2.4 * f * (1 - f) * s * c * d
    null, own = np.log1p(2 * c), np.log1p(variance / mean**2)
    return ndtr(((own - null) / 2 - np.log(mean)) / np.sqrt(null + own))


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def accuracy(split: str, panels: list[str], cache: Path) -> None:
    """Print each method's error against the long runs, and how far its selections lie from theirs."""
    found = []
    picked = [case for pick in range(PICKS[split]) for case in cases(split, panels, pick)]
    for case in [*picked, *(harder_cases(panels) if split == "held out" else [])]:
        long_run = drawn_path(case, cache, DRAWS[split], 1)
        usable = ~np.isnan(long_run)
        paths = {
            "long run": long_run[usable],
            "analytic": path_of(case, preset="analytic")[usable],
            "default": drawn_path(case, cache, 256, 2)[usable],
            "plain log-normal": plain_lognormal(case),
        }
        if "levels" not in case.settings:
            paths |= {f"seed {seed}": drawn_path(case, cache, 256, seed)[usable] for seed in OTHER_SEEDS}
        found.append((case, paths))
    methods, rows = ["analytic", "default", "plain log-normal"], []
    for kind in dict.fromkeys(case.kind for case, _ in found):
        some = [(case, paths) for case, paths in found if case.kind == kind]
        high = np.concatenate([paths["long run"] for _, paths in some]) > 0.35
        for method in methods:
            errors = [paths[method] - paths["long run"] for _, paths in some]
            pooled, each = np.concatenate(errors), np.array([rms(error) for error in errors])
            worst = some[each.argmax()][0]
            figures = f"{rms(pooled):.4f}", f"{each.max():.4f}", (each > 0.012).sum(), f"{pooled[high].mean():+.4f}"
            rows.append((f"{kind} ({len(some)})", method, *figures, f"{worst.name} {worst.settings}"))
    header = ["Data", "Path", "RMS error", "Worst set's", "Sets over 0.012", "Bias above 0.35", "Worst set"]
    table(f"{split}: against {DRAWS[split]:,} replicates and null draws", header, rows)
    if fine := [(case.exceedances(), paths) for case, paths in found if "levels" not in case.settings]:
        selections(fine, methods)


def selections(found: list[tuple[Exceedances, dict[str, np.ndarray]]], methods: list[str]) -> None:
    """Print how far each method's selections lie from the long run's, and what its segmentation costs."""

    def chosen(method: str, rule: str, stop: str) -> Iterator[float]:
        for levels, paths in found:
            mean = paths[method]
            path = PvaluePath(levels.levels, mean, 0 * mean, 0 * mean, levels.fraction)
            position = RULES[rule](fit_steps(mean[None], stop).T, path, RuleSettings().cutoff)[0]
            yield np.append(levels.levels, 0)[position]

    rows = []
    for rule, stop in ("paper", "ssic"), ("balanced", "ssic"), ("conservative", "ssic"), ("paper", "threshold"):
        long_run = np.array(list(chosen("long run", rule, stop)))
        names = [*methods, *(f"seed {seed}" for seed in OTHER_SEEDS)]
        analytic, default, plain, *others = (np.abs(list(chosen(name, rule, stop)) - long_run) for name in names)
        default = np.mean([default, *others], axis=0)
        gaps = analytic, default, plain, default - analytic
        rows.append((rule, stop, *(f"{gap.mean():.4f} ± {gap.std() / len(gap) ** 0.5:.4f}" for gap in gaps)))
    header = ["Rule", "Stop", *methods, "default less analytic"]
    table(f"Mean distance from the long run's level, over {len(found)} pairs", header, rows)
    rows = []
    for method in "long run", "analytic", "default":
        means = [paths[method] for _, paths in found]
        seconds = np.mean([best(partial(wbs, mean), 3) for mean in means])
        rows.append((method, f"{np.mean([len(wbs(mean)) for mean in means]):.1f}", f"{1e3 * seconds:.2f}"))
    table("Segmentation with ssic", ["Path", "Changes", "ms"], rows)


def long_series(cache: Path) -> None:
    """Print the error of both routes on long series of held-out models, at ten levels."""
    rows, group = [], GROUP_MODELS["held out"]
    for spec, n, settings in [
        ("husler-reiss", 60_000, {}),
        (group.format(3), 60_000, {}),
        ("dirichlet", 60_000, {"kappa": 0.5}),
        ("asymmetric-logistic", 1_000_000, {}),
        ("gaussian-mixture", 1_000_000, {"norm": 2}),
        ("max-autoregressive", 1_000_000, {"decluster": 3}),
        (group.format(10), 1_000_000, {}),
    ]:
        case = Case("", spec, model(spec).sample(n, SEEDS["held out"]).T, settings | {"levels": (0.01, 0.3, 10)})
        levels, long_run = case.exceedances(), drawn_path(case, cache, DRAWS["held out"], 1)
        paths = [
            path_by_pairs(levels) if n < 100_000 and "kappa" not in settings else np.nan,
            path_by_landmarks(levels, settings.get("kappa", 1.0)),
            drawn_path(case, cache, 256, 2),
        ]
        rows.append((spec, f"{n:,}", settings, *(f"{rms(path - long_run):.4f}" for path in paths)))
    table("RMS error on long series", ["Model", "n", "Settings", "By pairs", "By landmarks", "Default"], rows)


@inner
def pair_loop(angles: np.ndarray, populations: np.ndarray, repeats: int) -> float:
    vectors = -(-len(angles) // LANES)
    points = aligned_rows(3 * vectors, np.float32).reshape(3, vectors * LANES)
    sums = aligned_rows(3 * vectors, np.float32)
    for i in range(len(angles)):
        points[0, i] = points[1, i] = points[2, i] = angles[i]
    for _ in range(repeats):
        begun = np.zeros(vectors, np.int64)
        for level in range(len(populations)):
            add_pairs(points, sums, begun, populations[level - 1] if level else 0, populations[level])
    return sums[0, 0]


def speed() -> None:
    """Print the CPU time of a path beside the default's, and the pair loop's share of the CPU's peak."""

    def seconds(work: partial, repeats: int) -> float:
        return best(lambda: [work() for _ in range(repeats)], 9 if repeats > 1 else 1) / repeats

    rows = []
    for n, members, settings in [
        *((n, 2, {}) for n in (1000, 3287, 8000, 60_000, 1_000_000)),
        *((n, members, {}) for members in (3, 10) for n in (3287, 60_000, 1_000_000)),
        *((n, 2, other) for other in ({"decluster": 3}, {"kappa": 0.5}) for n in (3287, 8000, 60_000, 1_000_000)),
    ]:
        case, repeats = Case("", "", returns(n, members).T.copy(), settings), 20 if n < 10_000 and not settings else 1
        method = PathSettings(preset="analytic", **settings)
        whole = partial(path_of, case, preset="analytic")
        took = [seconds(work, repeats) for work in (partial(analytic_path, case.exceedances(), method), whole)]
        drawn = best(partial(path_of, case), 1) if cell_seconds(n, members, PathSettings(**settings)) < 12 else np.nan
        figures = *took, cell_seconds(n, members, method), drawn
        rows.append((f"{n:,}", members, settings, *(f"{1e3 * figure:.4g}" for figure in figures)))
    header = ["n", "Members", "Settings", "Path alone", "With ranking", "Planned for the cell", "Default, with ranking"]
    table("CPU time (ms)", header, rows)

    peak, rows = peak_rate(), []
    for n in 3287, 8000:
        levels = Case("", "", returns(n).T).exceedances()
        loop = best(partial(pair_loop, levels.angles[0], levels.populations, 20), 15) / 20
        rows.append((f"{n:,}", f"{1e3 * loop:.3f}", f"{6 * levels.populations[-1] ** 2 / LANES / loop / peak:.0%}"))
    title = f"Six operations an ordered pair, against a peak of {peak / 1e9:.1f} billion vector operations a second"
    table(title, ["n", "Pair loop (ms)", "Share of the peak"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cache", type=Path, help="where to keep the drawn paths")
    parser.add_argument("--tuning", nargs="*", help="the tuning panels; without this flag that side is left out")
    parser.add_argument("--held-out", nargs="*", default=[], help="the held-out panels")
    parser.add_argument("--parts", default="accuracy,long,speed")
    args = parser.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)
    describe_machine()
    if "accuracy" in args.parts:
        if args.tuning is not None:
            accuracy("tuning", args.tuning, args.cache)
        accuracy("held out", args.held_out, args.cache)
    if "long" in args.parts:
        long_series(args.cache)
    if "speed" in args.parts:
        speed()


if __name__ == "__main__":
    main()
