"""Walk the held-out panels forward, and print the tables of docs/evidence/risk.md.

python -m benchmarks.forward.held_out --ftse FILE --hourly FILE --yields FILE --us-yields FILE
"""

import argparse
import logging

import numpy as np
import pandas as pd

import tailpipe
from benchmarks.forward.cases import HELD_OUT, add_sources, panels
from benchmarks.forward.walking import BOOKS, REFIT, books_of, figures, first_row, history_of, walk_case
from tailpipe.risk.backtest.walk import FORECASTERS, book_returns

MOST_ROWS = 8000  # only the hourly panel has more


def stress_coverage(case, panel):
    """Count the stress tests whose condition came true, and those whose 90% range held the book or another series.

    On each row on which some series fell past its 1% quantile, one of them is given to do so.
    """
    history = history_of(panel)
    first, books = first_row(history, case), books_of(len(history.names))[: len(BOOKS)]
    table = pd.DataFrame(history.values, history.times, history.names)[: first + MOST_ROWS]
    limits, returns, random = table[first:].quantile(0.01), book_returns(history, books), np.random.default_rng(0)
    of_books, of_series, is_log = [], [], history.kind == "prices"
    for start in range(first, len(table), REFIT):
        known = table[:start]
        model, seen = tailpipe.fit(known) if is_log else tailpipe.fit(known.cumsum(), values="changes"), start
        fell = (table[start : start + REFIT][model.series] <= limits[model.series]).to_numpy()
        for day in np.flatnonzero(fell.any(axis=1)):
            row, name = start + day, random.choice(np.array(model.series)[fell[day]])
            model, seen = model.update(table[seen:row]), row
            book = random.integers(len(books))
            weights = {own: weight for own, weight in zip(table, books[book], strict=True) if weight}
            if set(weights) <= set(model.series):
                risk = model.risk(weights, given={name: limits[name]})
                of_books.append(risk["book_return_lower"].item() <= returns[row, book] <= risk["book_return_upper"])
                moves = (np.expm1(table.iloc[row]) if is_log else table.iloc[row]).drop(name).dropna()
                ends = risk[["move_lower", "move_upper"]].to_dataframe()
                ends, moves = ends.align(moves, "inner", axis=0)
                of_series += moves.between(ends["move_lower"], ends["move_upper"]).tolist()
    return len(of_books), np.mean(of_books), np.mean(of_series)


def _weights(scores):
    """Return the joint falls behind each figure on pairs. The other figures are pooled by their rows."""
    seen = scores.isel(time=scores["pairs"].to_numpy()[:, 0] > 0).sortby("storminess")["seen"]
    rows = seen.sizes["time"]
    parts = {"skill": seen, "ratio": seen, "stormy_ratio": seen[rows * 9 // 10 :]}
    return {
        f"{name} {share:.1%}": int(part.sel(share=share).sum())
        for name, part in parts.items()
        for share in scores["share"].to_numpy()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_sources(parser)
    parser.add_argument("--only", default="", help="a word that the cases' names hold")
    parser.add_argument("--as-is", action="store_true", help="keep the FTSE panel's wrong prices")
    args, tables, weights = parser.parse_args(), {}, {}
    logging.disable()
    for name, case, panel in panels({name: case for name, case in HELD_OUT.items() if args.only in name}, args):
        panel.attrs["drop_bad_ticks"] = case.source == "ftse" and not args.as_is
        scores = walk_case(case, panel, most_rows=MOST_ROWS)
        found = figures(scores)
        found |= {f"{key}, 10 rows": value for key, value in figures(walk_case(case, panel, 10, MOST_ROWS)).items()}
        for kind in BOOKS:
            found |= {f"{key}, {kind}": value for key, value in figures(scores.sel(book=kind, pair=[])).items()}
        table = tables[case.source, name] = pd.DataFrame(found, FORECASTERS).T
        stress = stress_coverage(case, panel)
        table.loc["stress range holds the book"], table.loc["stress range holds a series"] = stress[1:]
        seen = scores["seen"].sum("time").to_numpy()
        print(f"\n{name}: {scores.sizes['time']:,} rows, {seen} joint falls, {stress[0]} stress tests")
        print(table.round(3), flush=True)
        weights[case.source, name] = pd.Series(_weights(scores)).reindex(table.index, fill_value=scores.sizes["time"])
    totals, weight = pd.concat(tables), pd.concat(weights)
    pooled = totals.mul(weight, axis=0).groupby(level=[0, 2], sort=False).sum()
    print(
        "\nEach source's cases pooled",
        pooled.div(weight.groupby(level=[0, 2], sort=False).sum(), axis=0).round(3).to_string(),
    )


if __name__ == "__main__":
    main()
