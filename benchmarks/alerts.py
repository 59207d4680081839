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

CHANGE_AT = 2000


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


def alerts(store: Path, series: list[np.ndarray], **settings: object) -> tuple[list[dict], int]:
    panel = pd.DataFrame(np.hstack(series), columns=[f"{m}{i}" for i in range(len(series)) for m in "xy"])
    pairs = [(f"x{i}", f"y{i}") for i in range(len(series))]
    results = tailpipe.run(panel, store, pairs=pairs, window=1000, step=21, no_replicates=True, **settings)
    return tailpipe.list_alerts(results), results["status"].size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1000, help="the settings were chosen on seeds under 200")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        print("| Constant γ | Volatility | Cells | χ alerts | Threshold alerts | Share of cells |\n" + "|---" * 6 + "|")
        for gamma, common in (0.8, 0.0), (0.8, 1.0), (0.4, 0.5):
            series = [returns([(gamma, 5000)], common, args.seed + i) for i in range(20)]
            found, cells = alerts(folder / f"constant-{gamma}-{common}", series)
            kinds = Counter(alert["kind"].split("_")[0] for alert in found)
            counts = f"{cells:,} | {kinds['dependence']} | {kinds['threshold']} | {len(found) / cells:.2%}"
            print(f"| {gamma} | GARCH, {common:.0%} common | {counts} |", flush=True)

        print("\n| γ from 0.8 to 0.4 | Pairs | Flagged within 500 rows | Median delay |\n" + "|---" * 4 + "|")
        # χ does not depend on the path, so a token one saves the time.
        token = {"levels": (0.1, 0.3, 10), "replicates": 2, "null_draws": 2}
        for common in None, 0.0, 1.0:
            changes = [CHANGE_AT + i % 21 for i in range(200)]
            series = [returns([(0.8, at), (0.4, 2550 - at)], common, args.seed + i) for i, at in enumerate(changes)]
            found, _ = alerts(folder / f"change-{common}", series, **token)
            delays = np.full(len(series), np.inf)
            for alert in found:
                pair = int(alert["pair"].split(":")[0][1:])
                if alert["kind"] == "dependence_rose" and (delay := int(alert["date"]) + 1 - changes[pair]) > 0:
                    delays[pair] = min(delays[pair], delay)
            name = "no clustering" if common is None else f"GARCH, {common:.0%} common"
            rates = f"{len(series)} | {np.mean(delays <= 500):.1%} | {np.median(delays):.0f} rows"
            print(f"| {name} | {rates} |", flush=True)


if __name__ == "__main__":
    main()
