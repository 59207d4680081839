"""What the evening's digest says of the FTSE's worst days, and how many lines it prints a year.

The limits of a broad move are chosen on TUNING_YEARS alone. Those of a count of pairs were checked on simulated panels
with seeds under 100. The digest is judged on HELD_OUT_YEARS, and on other models with HELD_OUT_SEEDS. The rival
announces a day whose median return is below a fixed limit, which is tuned on the same years to print as many lines.
"""

import argparse
import tempfile
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from market_alerts import HELD_OUT, YEAR, returns
from measuring import table

import tailpipe
from tailpipe.alerts.broad_moves import RECENT_ROWS, TAIL_FRACTION, broad_moves

TUNING_YEARS, HELD_OUT_YEARS = range(2011, 2016), range(1993, 2011)
HELD_OUT_SEEDS = range(1000, 1100)
MOST_A_YEAR = 4  # broad falls, which tuning may not exceed
JOB = {"window": 1000, "step": 250, "tail": "lower", "preset": "analytic", "no_replicates": True}


def of_years(daily: pd.Series, years: range) -> pd.Series:
    return daily[daily.index.year.isin(years)]


def tuning_falls(moves: pd.DataFrame, recent: int = RECENT_ROWS, fraction: float = TAIL_FRACTION) -> pd.Index:
    """Return the dates of the broad falls of the tuning years."""
    first = int(moves.index.searchsorted(str(TUNING_YEARS[0])))
    return moves.index[[move.row for move in broad_moves(moves.to_numpy().T, "lower", first, recent, fraction)]]


def tune(moves: pd.DataFrame) -> None:
    """Print the limits that announce most of the 20 worst days, with at most MOST_A_YEAR broad falls a year."""
    worst, rows = of_years(moves.median(axis=1), TUNING_YEARS).nsmallest(20).index, []
    for limits in product((250, 500, 1000), (0.01, 0.02, 0.03, 0.05, 0.1)):
        falls = tuning_falls(moves, *limits)
        rows.append((*limits, len(falls) / len(TUNING_YEARS), int(worst.isin(falls).sum())))
    allowed = sorted((row for row in rows if row[2] <= MOST_A_YEAR), key=lambda row: (-row[3], row[2]))
    table("The best first.", ["Recent rows", "Fraction", "A year", "Of the 20 worst days"], allowed)


def judge(moves: pd.DataFrame, digests: dict[str, list[str]]) -> None:
    """Print each digest's lines a year, and what it said on the worst days."""
    median = np.expm1(moves.median(axis=1))
    limit = of_years(median, TUNING_YEARS).nsmallest(len(tuning_falls(moves))).max()
    digests["rival"] = [f"{day:%F} a fall across the market" for day in median.index[median <= limit]]
    for years in TUNING_YEARS, HELD_OUT_YEARS:
        days, rows = of_years(median, years), []
        for name, all_lines in digests.items():
            lines = [line for line in all_lines if int(line[:4]) in years]
            falls = pd.DatetimeIndex([line[:10] for line in lines if "across the market" in line])
            kinds = lines, falls, [line for line in lines if " pairs: " in line and "tail dependence" in line]
            worst = days.nsmallest(10).index, days.nsmallest(50).index, days.groupby(days.index.year).idxmin()
            busiest = max(Counter(falls.year).values(), default=0)
            rates = (f"{len(kind) / len(years):.1f}" for kind in kinds)
            rows.append([name, *rates, busiest, *(int(dates.isin(falls).sum()) for dates in worst)])
        header = ["Digest", "Lines a year", "Market falls", "Counts", "Most falls in a year"]
        title = f"{years[0]} to {years[-1]}. The rival's limit is {limit:.1%}."
        table(title, [*header, "Of the 10 worst days", "Of the 50 worst", "Of each year's worst"], rows)
    for day, value in of_years(median, HELD_OUT_YEARS).nsmallest(10).items():
        print(f"\n{day:%F}, median {value:.1%}")
        for name, lines in digests.items():
            print(f"  {name}:", " / ".join(line[11:] for line in lines if line.startswith(f"{day:%F}")) or "nothing")


def by_chance(name: str, seed: int, series: int = 30, years: int = 12) -> list[object]:
    """Return what the digest says of a simulated panel whose dependence never changes."""
    correlation = (0.25, 0.5)[seed % 2]
    panel = pd.DataFrame(returns(name, np.full((series, JOB["window"] + years * YEAR), correlation), seed).T)
    with tempfile.TemporaryDirectory() as folder:
        results = tailpipe.run(panel.add_prefix("S"), Path(folder, "store"), values="raw", shard="0/1", **JOB)
        alerts, lines = tailpipe.list_alerts(results), tailpipe.alert_digest(results)
    warned = {alert["date"] for alert in alerts if alert["kind"].startswith(("dependence", "threshold"))}
    broad = sum(alert["kind"] == "broad_fall" for alert in alerts)
    return [name, correlation, len(warned), sum("tail dependence" in line for line in lines), broad]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ftse", nargs="?", help="the FTSE's prices; without them, simulated panels are measured")
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--store", default="ftse-digest.zarr", help="is made if it does not exist")
    parser.add_argument("--earlier", type=Path, help="an earlier release's `show --alerts` for the same job")
    args = parser.parse_args()
    if not args.ftse:
        header = ["Model", "Correlation", "Dates with pair warnings", "Counts printed", "Broad falls"]
        cases = zip(np.repeat(HELD_OUT, 2).tolist(), HELD_OUT_SEEDS, strict=False)
        return table("12 years of 30 series without a change.", header, (by_chance(*case) for case in cases))
    prices = pd.read_csv(args.ftse, index_col=0, parse_dates=True)
    moves = np.log(prices.where(prices > 0)).diff().iloc[1:]
    if args.tune:
        return tune(moves)
    results = (
        tailpipe.open_results(args.store) if Path(args.store).exists() else tailpipe.run(args.ftse, args.store, **JOB)
    )
    digests = {"tailpipe": tailpipe.alert_digest(results)}
    if args.earlier:
        digests["earlier"] = [line for line in args.earlier.read_text().splitlines() if line[:4].isdigit()]
    return judge(moves, digests)


if __name__ == "__main__":
    main()
