"""How near a group's chance is to the truth, when every member passes its own 1%.

    python -m benchmarks.chances.groups [--tuning] [--sets 40] [--ftse F] [--hourly F] [--yields F] [--h10 F] ...

The constants of the groups' law were chosen on TUNING with seeds under 1,000, and on the panels that `--tuning` runs.
HELD_OUT, and the other panels, were named before that.
"""

import argparse
import math

import numpy as np
from scipy import special, stats

import tailpipe
from benchmarks.chances.cases import ECB_CURRENCIES, FIRST_HELD_OUT_SEED, sample
from benchmarks.study.runs import print_table
from tailpipe.chances.backtest import rivals
from tailpipe.simulate import model

SHARE = 0.01
TUNING = (
    *("logistic:gamma=0.4", "logistic:gamma=0.8", "inverted logistic:gamma=0.4", "inverted logistic:gamma=0.7"),
    *("t-copula:nu=4,rho=0.5", "t-copula:nu=10,rho=0.3", "gaussian-copula:rho=0.3", "gaussian-copula:rho=0.7"),
)
HELD_OUT = (
    *("logistic:gamma=0.6", "logistic:gamma=0.9", "inverted logistic:gamma=0.3", "inverted logistic:gamma=0.55"),
    *("t-copula:nu=3,rho=0.2", "t-copula:nu=6,rho=0.7", "t-copula:nu=15,rho=0.5", "gaussian-copula:rho=0.2"),
    *("gaussian-copula:rho=0.5", "gaussian-copula:rho=0.85", "two sectors", "chain"),
)
SIZES = ((5, 1500), (8, 5000), (12, 3000))  # members and rows
# Copulas that have more than one factor: their degrees of freedom, and the correlation of members i and j.
UNEVEN = {
    "two sectors": (5, lambda i, j: np.where(i % 2 == j % 2, 0.7, 0.4)),
    "chain": (rivals.GAUSSIAN, lambda i, j: 0.85 ** abs(i - j)),
}


def correlations(spec, members):
    return np.where(np.eye(members), 1, np.fromfunction(UNEVEN[spec][1], (members, members)))


def draw(spec, members, rows, seed):
    if spec in UNEVEN:
        return stats.multivariate_t(shape=correlations(spec, members), df=UNEVEN[spec][0]).rvs(rows, seed)
    return sample(f"{spec},dim={members}", rows, seed)


def truth(spec, members, share=SHARE):
    """The chance that all members are among this share of their largest values."""
    if spec in UNEVEN:
        return rivals.copula_probability(correlations(spec, members), UNEVEN[spec][0], share)
    law = model(spec.removeprefix("inverted "))
    if spec.startswith("inverted"):
        return share ** (members**law.gamma)
    if spec.startswith("logistic"):
        terms = range(1, members + 1)
        return sum((-1) ** k * math.comb(members, k) * math.expm1(k**law.gamma * math.log1p(-share)) for k in terms)
    nu, factor, logs = getattr(law, "nu", 1e4), np.linspace(-10, 10, 801)[:, None], np.linspace(-1, 1, 801)
    logs = logs * min(20, 12 * math.sqrt(2 / nu) + 40 / nu)  # of the χ² variable over its degrees of freedom
    weights = np.exp(-(factor**2) / 2 + nu / 2 * (logs - np.expm1(logs)))
    scaled = stats.t.ppf(share, nu) * np.exp(logs / 2) - math.sqrt(law.rho) * factor
    return (weights * special.ndtr(scaled / math.sqrt(1 - law.rho)) ** members).sum() / weights.sum()


def ratios(spec, members, rows, seed):
    """Our estimate, its interval's ends, and the t copula's estimate, each over the truth."""
    x = draw(spec, members, rows, seed)
    cell = tailpipe.select_threshold(x, preset="analytic").sel(marginal_quantile=1 - SHARE)
    depths = stats.rankdata(x, axis=0).T
    matrix = np.sin(np.pi / 6 * np.corrcoef(depths)) * 2
    rival = rivals.copula_probability(matrix, rivals.fit_degrees(depths, matrix), SHARE)
    return np.array([cell["chance"], cell["chance_lower"], cell["chance_upper"], rival]) / truth(spec, members)


def models(specs, seeds):
    rows, errors = [], []
    for spec in specs:
        found = np.array([[ratios(spec, *size, seed) for seed in seeds] for size in SIZES])
        errors.append(np.sqrt(np.mean(np.log(found[..., [0, 3]]) ** 2, axis=1)).mean(axis=0))
        medians = "; ".join(f"{median:.2f}" for median in np.median(found[..., 0], axis=1))
        covers = "; ".join(f"{share:.0%}" for share in ((found[..., 1] <= 1) & (found[..., 2] >= 1)).mean(axis=1))
        width = np.median(found[..., 2] / found[..., 1])
        rows.append([f"`{spec}`", medians, covers, f"{width:.1f}", *(f"{error:.2f}" for error in errors[-1])])
    header = ["Model", "Median over truth", "Interval covers", "Upper over lower", "RMS log error", "t copula's"]
    print_table(header, [*rows, ["mean", "", "", "", *(f"{error:.2f}" for error in np.mean(errors, axis=0))]])


def fives(names, count):
    rng = np.random.default_rng(0)
    return sorted({tuple(sorted(rng.choice(names, 5, replace=False).tolist())) for _ in range(count)})


def panels(args):
    """Yield the name, the input, the series and the settings of each panel."""
    falls, rises = ("falls", {"tail": "lower"}), ("rises", {})
    for way, settings in (falls, rises) if args.tuning else ():
        yield f"ECB {way}", "ecb", ECB_CURRENCIES, settings | {"base": "USD", "end": 2025}
    way, settings = falls if args.tuning else rises
    for first in (0, 1) if args.ftse else ():
        stocks = tailpipe.read_panel(args.ftse).to_pandas().iloc[:, first::2]
        yield f"FTSE {way}, half {first + 1}", stocks, stocks.columns[stocks.count() > 6000], settings
    if args.hourly:
        yield f"Hourly FX {way}", args.hourly, names_in(args.hourly), settings
    if args.yields:
        way, settings = rises if args.tuning else falls
        yield f"Japanese yields' {way}", args.yields, names_in(args.yields), settings | {"values": "changes"}
    if args.h10 and not args.tuning:
        rates = tailpipe.read_panel(args.h10).to_pandas().loc[:"1998"]
        for way, settings in falls, rises:
            yield f"H.10 {way} before 1999", rates, rates.columns[rates.count() > 4000], settings
    if args.danube and not args.tuning:
        yield "Danube floods", args.danube, names_in(args.danube), {"values": "raw"}


def names_in(path):
    return tailpipe.read_panel(path)["series"].values


def real_groups(args):
    rows = []
    for name, panel, series, settings in panels(args):
        scores = tailpipe.backtest(panel, preset="analytic", pairs=fives(series, args.sets), **settings)
        for share in 0.02, 0.01:
            at = scores.sel(share=share, estimator=["tailpipe", "counting", "gaussian", "t"])
            entries = [f"{r:.2f} ({d:.2f})" for r, d in zip(at["ratio"].values, at["deviance"].values, strict=True)]
            rows.append([name, f"{share:.0%}", f"{float(at['total_seen'][0]):,.0f}", *entries])
    print_table(["Groups of five", "At", "Seen", "tailpipe", "Counting", "Gaussian", "t"], rows)


def independent_blocks(path):
    cell = tailpipe.select_threshold(tailpipe.read_panel(path), preset="analytic")
    answer = tailpipe.chance(cell, dict.fromkeys(cell["member_name"].values, 5.7021))
    print(
        "Blocks of",
        np.bincount(answer["block"])[1:],
        *(f"{float(answer[n]):.1e}" for n in ("probability", "lower", "upper")),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tuning", action="store_true", help="use the cases that were tuned on")
    parser.add_argument("--sets", type=int, default=40, help="data sets of each model and size, and groups of a panel")
    parser.add_argument("--only", nargs="+", default=["models", "panels"])
    for name in "ftse", "hourly", "yields", "h10", "danube", "utopula":
        parser.add_argument(f"--{name}", metavar="FILE", help="see docs/evidence/data.md")
    args = parser.parse_args()
    first = 0 if args.tuning else FIRST_HELD_OUT_SEED
    if "models" in args.only:
        models(TUNING if args.tuning else HELD_OUT, range(first, first + args.sets))
    if "panels" in args.only:
        real_groups(args)
    if args.utopula:
        independent_blocks(args.utopula)


if __name__ == "__main__":
    main()
