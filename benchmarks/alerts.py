"""How often monitoring raises a false alert, and how soon a true one. Window 1,000, step 21."""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import tailpipe
from tailpipe.simulate import model

WINDOW, STEP, CHANGE_AT = 1000, 21, 2000
VOLATILITIES = {"constant": None, "GARCH, none common": 0.0, "GARCH, half common": 0.5, "GARCH, all common": 1.0}
UP_AND_DOWN = (
    ("dependence_rising", "dependence_falling"),
    ("dependence_rose", "dependence_fell"),
    ("threshold_regained", "threshold_lost"),
)


def returns(gammas: list[tuple[float, int]], common: float | None, seed: int) -> np.ndarray:
    """t₅ shocks with a logistic copula, times GARCH(1, 1) volatility of which a share is `common`."""
    parts = [model(f"logistic:gamma={gamma}").sample(rows, 2 * seed + i) for i, (gamma, rows) in enumerate(gammas)]
    shocks = stats.t.ppf(np.exp(-1 / np.concatenate(parts)), 5) * np.sqrt(3 / 5)
    if common is None:
        return shocks
    variance = np.ones(2)
    for shock in shocks:
        shock *= np.sqrt(variance)
        variance = 0.02 + 0.9 * variance + 0.08 * ((1 - common) * shock**2 + common * np.mean(shock**2))
    return shocks


def alerts(series: list[np.ndarray], preset: str) -> tuple[pd.DataFrame, int]:
    """Monitor each of these pairs. Return the alerts, with the pair's number and the row, and the number of cells."""
    panel = pd.DataFrame(np.hstack(series), columns=[f"{m}{i}" for i in range(len(series)) for m in "xy"])
    pairs = [(f"x{i}", f"y{i}") for i in range(len(series))]
    with tempfile.TemporaryDirectory() as folder:
        job = {"pairs": pairs, "window": WINDOW, "step": STEP, "preset": preset, "no_replicates": True, "workers": 1}
        results = tailpipe.run(panel, Path(folder, "store"), **job)
        found, cells = pd.DataFrame(tailpipe.list_alerts(results)), results["status"].size
    return found.assign(pair=found["pair"].str.extract(r"(\d+)")[0].astype(int), row=found["date"].astype(int)), cells


def print_row(*fields: object) -> None:
    print("|", " | ".join(map(str, fields)), "|", flush=True)


def print_heading(*names: str) -> None:
    print()
    print_row(*names)
    print("|---" * len(names) + "|")


def without_change(seed: int, preset: str) -> None:
    """Print the false alerts per stretch of 21 rows, and the extreme moves over their nominal number."""
    print_heading("Constant γ", "Volatility", "Stretches", "Early warnings", "χ alerts", "Threshold alerts", "Moves")
    for gamma in 0.8, 0.4:
        for name, common in VOLATILITIES.items():
            found, cells = alerts([returns([(gamma, 5000)], common, seed + i) for i in range(60)], preset)
            kinds = Counter(found["kind"])
            early, chi, threshold = (f"{sum(kinds[kind] for kind in both) / cells:.2%}" for both in UP_AND_DOWN)
            moves = kinds["extreme_move"] / (60 * (5000 - WINDOW) / 1000)
            print_row(gamma, name, f"{cells:,}", early, chi, threshold, f"{moves:.2f}")


def with_change(seed: int, preset: str) -> None:
    """Print how many rows after a change of γ its early warning comes, and the χ alert that confirms it."""
    print_heading("γ", "Volatility", "Early warning", "Within 500 rows", "χ alert", "Within 500 rows")
    changes = CHANGE_AT + np.arange(200) % STEP
    for before, after in (0.8, 0.4), (0.4, 0.8), (0.7, 0.55):
        for name, common in VOLATILITIES.items():
            series = [returns([(before, at), (after, 2550 - at)], common, seed + i) for i, at in enumerate(changes)]
            found, fields = alerts(series, preset)[0], []
            found["delay"] = found["row"] + 1 - changes[found["pair"]]
            for kind in ("rising", "rose") if after < before else ("falling", "fell"):
                timely = found[(found["kind"] == f"dependence_{kind}") & found["delay"].between(1, 500)]
                delays = timely.groupby("pair")["delay"].min().reindex(range(len(series))).fillna(np.inf)
                median = np.median(delays)
                fields += [f"{median:.0f} rows" if median <= 500 else "over 500", f"{np.isfinite(delays).mean():.0%}"]
            print_row(f"{before} to {after}", name, *fields)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1000, help="the settings were chosen on seeds under 200")
    parser.add_argument("--preset", default="analytic", help="only the threshold alerts depend much on it")
    args = parser.parse_args()
    without_change(args.seed, args.preset)
    with_change(args.seed, args.preset)


if __name__ == "__main__":
    main()
