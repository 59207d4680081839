"""How well each way of choosing a level estimates the angular distribution.

python -m benchmarks.study.regret FOLDER [--sets 60] [--slow-sets 8] [--workers N]

Regret is the mean Wasserstein-1 error over that of the best fixed level in hindsight.
"""

import numpy as np

from benchmarks.model_split import HELD_OUT, TUNING
from benchmarks.study import rivals
from benchmarks.study.runs import levels_by_rule, make_parser, print_table, runner, simulate
from tailpipe.estimates.angular import shares
from tailpipe.method.members import as_series
from tailpipe.method.sample import count_at, make_sample
from tailpipe.settings.method import RULE_NAMES, PathSettings
from tailpipe.simulate import model

# The split was fixed before the balanced rule was tuned. Keep it so.
MODELS = {
    "tuning": [TUNING[0], "known-threshold:level=0.08", *TUNING[1:]],
    "held out": [*HELD_OUT, "logistic:gamma=0.6,dim=3", "max-autoregressive"],
}
SIZES = (1000, 2500, 10_000)
CASES = [(group, spec, n) for group, specs in MODELS.items() for spec in specs for n in SIZES]
GRID = np.linspace(*PathSettings().levels)
MIDPOINTS = (np.arange(500) + 0.5) / 500
RESAMPLES = 400
IN_DETAIL = ["balanced", "paper", "fixed 5%", "fixed 10%"]


def choices(run, spec, data, slow_sets):
    """Each rule's level by data set. The slow ones see only the first sets."""
    (sets, n, _), margins = data.shape, model(spec).margins
    default = run(f"{spec}-default", data, margins=margins)
    analytic = run(f"{spec}-analytic", data, margins=margins, preset="analytic")
    chosen = {
        **{rule: levels_by_rule(default, rule) for rule in RULE_NAMES},
        **{f"{rule}, `analytic` preset": levels_by_rule(analytic, rule) for rule in ("balanced", "paper")},
        "paper × 0.6": 0.6 * levels_by_rule(default, "paper"),
        "fixed 5%": np.full(sets, 0.05),
        "fixed 10%": np.full(sets, 0.1),
        "evd::bvtcplot": np.array([rivals.bvtcplot_count(x) / n for x in data]),
    }
    if not slow_sets:
        return chosen
    paper = run(f"{spec}-paper", data[:slow_sets], margins=margins, preset="paper")
    tests = run(f"{spec}-tests", data[:slow_sets], margins=margins, **rivals.full_sample_settings(n))
    return chosen | {
        "paper, `paper` preset": levels_by_rule(paper, "paper"),
        "balanced, `paper` preset": levels_by_rule(paper, "balanced"),
        "full-sample tests, deepest accepted": rivals.deepest_accepted(tests),
        "full-sample tests, until one rejects": rivals.before_first_rejection(tests),
    }


def errors(x, margins, truth, levels):
    """The Wasserstein-1 error of the first member's share at each level."""
    n, members = x.shape
    settings = PathSettings(margins=margins, levels=(0.01, 1 - 0.5 / n, 10))
    points = make_sample(as_series(x.T, np.arange(n), ["x"] * members), settings).points
    bins = np.searchsorted(MIDPOINTS, shares(points, 1)[0])
    below = [np.bincount(bins[:top], minlength=len(truth) + 1).cumsum()[:-1] / top for top in count_at(levels, n)]
    return np.abs(below - truth).mean(axis=1)


def regrets(spec, data, chosen, rng):
    """The best level, and each rule's regret followed by its bootstrap resamples."""
    law, sets = model(spec), len(data)
    truth = law.angular_cdf(MIDPOINTS)
    # No threshold is scored as the highest one that the default preset tests, where a user would turn.
    highest = GRID[np.rint(GRID * min(data.shape[1] / 4, 2000)) >= 5][0]
    levels = np.array([np.nan_to_num(np.resize(level, sets)) for level in chosen.values()]).T
    levels = np.where(levels > 0, levels, highest)
    table = np.array([errors(x, law.margins, truth, [*GRID, *row]) for x, row in zip(data, levels, strict=True)])
    best = table[:, : len(GRID)].mean(axis=0).argmin()
    # Rules that saw the same data sets share their resamples, so that their differences have errors too.
    counts, found = sorted({len(level) for level in chosen.values()}), {}
    resamples = {count: np.vstack([np.arange(count), rng.integers(count, size=(RESAMPLES, count))]) for count in counts}
    for column, (rule, level) in enumerate(chosen.items(), len(GRID)):
        drawn = resamples[len(level)]
        found[rule] = table[drawn, column].mean(axis=1) / table[drawn, best].mean(axis=1)
    return GRID[best], found


def with_error(resampled, digits=2):
    return f"{resampled[0]:.{digits}f} ± {resampled[1:].std():.{digits}f}"


def main():
    parser = make_parser(__doc__, sets=60)
    parser.add_argument("--slow-sets", type=int, default=8, help="for the paper preset and full-sample tests, or 0")
    args, rng = parser.parse_args(), np.random.default_rng(0)
    cases, nones, details = {group: [] for group in MODELS}, [], []
    with runner(args) as run:
        for group, spec, n in CASES:
            data = simulate(spec, n, args.sets)
            chosen = choices(run, spec, data, args.slow_sets)
            best, found = regrets(spec, data, chosen, rng)
            cases[group].append(found)
            nones.append({rule: np.mean(~(levels > 0)) for rule, levels in chosen.items()})
            medians = [f"{level:.3f}" for level in (best, np.nanmedian(chosen["balanced"]))]
            details.append([group, f"`{spec}`", n, *medians, *(with_error(found[rule]) for rule in IN_DETAIL)])

    summary = []
    for rule in nones[0]:
        row = [rule]
        for group in MODELS:
            resampled = np.array([found[rule] for found in cases[group]])
            row += [with_error(resampled.mean(axis=0)), with_error(resampled[resampled[:, 0].argmax()])]
        summary.append([*row, f"{np.mean([none[rule] for none in nones]):.1%}"])
    print_table(["Rule", *(f"{group}: {what}" for group in MODELS for what in ("mean", "worst")), "none"], summary)
    gaps = [
        np.mean([found["balanced, `analytic` preset"] - found["balanced"] for found in cases[group]], axis=0)
        for group in MODELS
    ]
    print_table(["balanced", *MODELS], [["analytic less default", *(with_error(gap, 3) for gap in gaps)]])
    print_table(["Group", "Model", "n", "Best level", "Median balanced level", *IN_DETAIL], details)


if __name__ == "__main__":
    main()
