"""Measure the analytic path's error against paths of many draws, its selections, and its speed.

python -m benchmarks.analytic CACHE [--tuning PANEL...] [--held-out PANEL...] [--parts accuracy,selections,speed]
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import tailpipe
from tailpipe.method.cell import compute_path
from tailpipe.settings.method import PathSettings, RuleSettings
from tailpipe.simulate import model

# The split was fixed before anything was tuned. Keep it so.
# Tuning panels: the ECB's rates, the Federal Reserve's H.10 rates of 1990 to 1998, and ismev's wavesurge.
# Held-out panels: FTSE 100 stocks, hourly FX, Danube flows, Japanese yields, UCI air quality, and evd's lossalae.
SEEDS = {"tuning": 1, "held out": 2}
MODELS = {
    "tuning": [
        "known-threshold",
        "logistic:gamma=0.8",
        "logistic:gamma=0.5",
        "logistic:gamma=0.3",
        "t-copula:nu=4,rho=0.6",
        "t-copula:nu=2,rho=0",
        "logistic-mixture",
    ],
    "held out": [
        "husler-reiss",
        "asymmetric-logistic",
        "dirichlet",
        "gaussian-mixture",
        "gaussian-copula",
        "max-autoregressive",
        "garch",
        "not-regularly-varying",
    ],
}
GROUP_MODELS = {"tuning": "logistic:gamma=0.7,dim={}", "held out": "logistic:gamma=0.45,dim={}"}
SIZES = (1000, 2000, 3287, 1000, 1500, 8000)
COARSE = {"levels": (0.01, 0.3, 30)}  # for the cases whose long runs cost most
DRAWS = {"tuning": 8192, "held out": 4096}


@dataclass(frozen=True)
class Case:
    """One data set of (member, observation) values, and the settings to test it with."""

    kind: str
    name: str
    values: np.ndarray
    settings: dict = field(default_factory=dict)


def observations(panel: str) -> np.ndarray:
    """Return a panel's (row, series) log returns if it is daily or hourly and positive, or else its changes."""
    read = tailpipe.read_panel(panel, missing=-200)
    values = read.to_numpy()
    if read["time"].dtype.kind != "M":
        return values
    return np.diff(np.log(values) if np.nanmin(values) > 0 else values, axis=0)


def cases(split: str, panels: list[str]) -> Iterator[Case]:
    """Yield the data sets of one side of the split. Members, stretches and tails of panels are picked at random."""
    rng, grid = np.random.default_rng(SEEDS[split]), COARSE if split == "tuning" else {}

    def simulated(kind: str, spec: str, n: int, **settings: object) -> Case:
        values = model(spec).sample(n, int(rng.integers(2**31))).T
        return Case(kind, f"{spec} {n}", values, {"margins": model(spec).margins} | settings)

    def real(kind: str, panel: str, members: int, n: int, **settings: object) -> Iterator[Case]:
        for _ in range(20 * (members <= table.shape[1])):
            columns = rng.choice(table.shape[1], members, replace=False)
            rows = table[:, columns][np.isfinite(table[:, columns]).all(axis=1)]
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
        table = observations(panel)
        for n in SIZES if table.shape[1] > 2 else SIZES[::2][:2]:
            yield from real("real pairs", panel, 2, n, **grid)
        for members, n in (3, 1000), (5, 3287), (min(10, max(table.shape[1], 3)), 2000):
            yield from real("groups", panel, members, n, **COARSE)
        for settings in others[index % 3 :: 3]:
            yield from real("other settings", panel, 2, 1500, **COARSE | settings)
    if split == "tuning":  # short series are the hardest
        for spec in 5 * MODELS[split][2:5]:
            yield simulated("simulated pairs", spec, 1000, **grid)
        for panel in panels:
            table = observations(panel)
            for _ in range(min(4 * table.shape[1] - 4, 20)):
                yield from real("real pairs", panel, 2, 1000, **grid)


def path_of(case: Case, **settings: object) -> np.ndarray:
    """Return a case's mean p-values over the whole grid of levels."""
    members, n = case.values.shape
    method = PathSettings(**case.settings | settings)
    names = [str(member) for member in range(members)]
    return compute_path(case.values, np.arange(n), names, method, RuleSettings()).values["mean_pvalue"]


def drawn_path(case: Case, cache: Path, draws: int, seed: int) -> np.ndarray:
    """Return the path of this many replicates and null draws, from the cache if it is there."""
    key = hashlib.sha256(case.values.tobytes() + repr((case.settings, draws, seed)).encode()).hexdigest()[:16]
    if not (file := cache / f"{key}.npy").exists():
        np.save(file, path_of(case, replicates=draws, null_draws=draws, seed=seed))
    return np.load(file)
