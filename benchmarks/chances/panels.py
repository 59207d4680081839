"""The backtest of joint chances on real panels: predicted over seen, and the mean deviance."""

import argparse
from itertools import combinations

import numpy as np

import tailpipe
from benchmarks.chances.cases import ECB_CURRENCIES
from benchmarks.study.runs import print_table


def ftse_pairs(path, first):
    """150 pairs of the long series among every other stock."""
    stocks = tailpipe.read_panel(path).to_pandas().iloc[:, first::2]
    pairs = list(combinations(stocks.columns[stocks.count() > 6000], 2))
    return [pairs[index] for index in np.random.default_rng(0).choice(len(pairs), 150, replace=False)]


def jobs(args):
    ecb = {"base": "USD", "series": ECB_CURRENCIES, "end": 2025}
    yield "ECB falls (tuned on)", "ecb", ecb | {"tail": "lower"}
    yield "ECB rises", "ecb", ecb
    if args.ftse:
        yield "FTSE falls (tuned on)", args.ftse, {"pairs": ftse_pairs(args.ftse, 0), "tail": "lower"}
        yield "FTSE falls, other stocks", args.ftse, {"pairs": ftse_pairs(args.ftse, 1), "tail": "lower"}
    if args.hourly:
        yield "Hourly FX falls (tuned on)", args.hourly, {"tail": "lower"}
        yield "Hourly FX rises", args.hourly, {}
    if args.h10:
        yield "H.10 before 1999", args.h10, {"end": 1998}
    if args.yields:
        yield "Japanese yields' rises", tailpipe.read_panel(args.yields).diff("time"), {"values": "raw"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "ftse", "hourly", "h10", "yields":
        parser.add_argument(f"--{name}", metavar="FILE", help="see docs/evidence/data.md")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    rows = []
    for name, panel, settings in jobs(args):
        scores = tailpipe.backtest(panel, workers=args.workers, **settings)
        for share in 0.01, 0.005:
            at = scores.sel(share=share)
            entries = [f"{r:.2f} ({d:.2f})" for r, d in zip(at["ratio"].values, at["deviance"].values, strict=True)]
            rows.append([name, int((scores["note"] == "").sum()), f"{share:.1%}", *entries])
    print_table(["Panel", "Pairs", "At", "tailpipe", "Counting", "Gaussian", "t", "Never fades", "Fixed 5%"], rows)


if __name__ == "__main__":
    main()
