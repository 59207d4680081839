"""Tables and sentences that present the scores of a walk-forward backtest."""

import textwrap

import pandas as pd
import xarray as xr

from tailpipe.results.text.layout import format_numbers, lay_out
from tailpipe.results.text.units import percent, quantile_percent
from tailpipe.risk.backtest.verdict import FEW_EVENTS, FORECASTER_LABELS, best_rivals, event_label
from tailpipe.text import counted, one_line
from tailpipe.times import describe_time

TABLES = ("pairs", "books", "each_pair", "forecasts", "best_rivals", "verdict")
_RATIOS = {"ratio": "predicted/seen", "calm_ratio": "calm half", "stormy_ratio": "stormiest tenth"}
_HEADINGS = _RATIOS | {"passed": "rate", "shortfall_ratio": "loss/ES"}


def forward_tables(scores: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Return the scores of all pairs and portfolios, each pair's skill, the forecasts and the conclusions, by name."""

    def table(dataset: xr.Dataset, *dims: str) -> pd.DataFrame:
        names = [name for name, variable in dataset.items() if {dims[0], dims[-1]} <= set(variable.dims) <= set(dims)]
        return dataset[names].to_dataframe(dims).reset_index()

    totals = scores[["predicted", "seen"]].sum("time")
    pairs = table(scores.assign(predicted=totals["predicted"]), "share", "forecaster")
    forecasts = scores[["loss", "var", "es", "widening"]].to_dataframe(["book", "time", "forecaster"]).reset_index()
    tables = (
        pairs.assign(seen=totals["seen"].to_series()[pairs["share"]].to_numpy()),
        table(scores, "book", "forecaster"),
        table(scores, "pair", "share", "forecaster").dropna(),
        forecasts.dropna(subset="loss"),
        best_rivals(scores),
        pd.DataFrame({"verdict": scores.attrs["verdict"].splitlines()}),
    )
    return dict(zip(TABLES, tables, strict=True))


def forward_lines(scores: xr.Dataset) -> list[str]:
    """Return a table of pair scores for each tail probability and a table for each portfolio, with explanations."""
    attrs, times, tables = scores.attrs, scores["time"].to_numpy(), forward_tables(scores)
    lines = [
        f"{counted(len(times), attrs['row'])} from {describe_time(times[0])} to {describe_time(times[-1])}, each "
        f"forecast from earlier data only, with a refit every {attrs['refit']:,}.",
        f"Method: {'the average-day' if attrs['method'] == 'static_model' else 'the dynamic'} model of tailpipe "
        f"{attrs['release']}, with data from {attrs['sample_start']} on.",
        *attrs["book_reading"].splitlines(),
    ]
    if attrs["bad_ticks"]:
        lines.append(
            f"Scored as recorded, and dropped once the price came back: {counted(attrs['bad_ticks'], 'bad tick')}."
        )
    best = tables["best_rivals"]
    for share, rows in tables["pairs"].groupby("share", sort=False) if scores["pairs"].any() else ():
        seen = int(rows["seen"].iloc[0])
        lines += ["", f"{event_label(scores).capitalize()} past each series' {percent(share)} quantile: {seen:,} seen."]
        columns = {heading: format_numbers(rows[name], ".2f") for name, heading in _RATIOS.items()}
        lines += _table(rows, {"skill": format_numbers(rows["skill"], ".3f")} | columns)
        lines += _best_line(best[(best["of"] == str(share)) & best["score"].isin(["skill", *_RATIOS])])
        lines += ["With so few events, these figures have a large sampling error."] * (seen < FEW_EVENTS)
    if scores["pairs"].any():
        lines.append(
            "Skill is the fraction of log loss saved over a constant probability. Predicted/seen should be near 1."
        )
    span = counted(attrs["horizon"], attrs["row"])
    for name, rows in tables["books"].groupby("book", sort=False):
        if not (count := int(rows["forecasts"].max())):
            lines += ["", f"The book {one_line(name)} was not forecast: one of its series is too short, or has ended."]
            continue
        heading = f"{quantile_percent(attrs['quantile'])} value at risk over {span}, {counted(count, 'time')}"
        columns = {
            "exceedances": format_numbers(rows["passes"], ",.0f"),
            "rate": format_numbers(rows["passed"], ".2%"),
            "Kupiec p": format_numbers(rows["kupiec_pvalue"], _pvalue),
            "Christoffersen p": format_numbers(rows["christoffersen_pvalue"], _pvalue),
            "pinball": format_numbers(
                rows["pinball"] / rows["pinball"][rows["forecaster"] == "fhs_gjr"].iloc[0], ".3f"
            ),
            "loss/ES": format_numbers(rows["shortfall_ratio"], ".2f"),
            "ES p": format_numbers(rows["shortfall_pvalue"], _pvalue),
        }
        lines += ["", f"Book ({one_line(name)}): {heading}.", *_table(rows, columns)]
        lines += _best_line(best[(best["of"] == name) & ~best["score"].isin(["skill", *_RATIOS])])
        if widened := int((scores["widening"].sel(book=name) > 1).sum()):
            lines.append(f"Holidays widened {counted(widened, 'forecast')}, by the same factor for every forecaster.")
        if count < 0.95 * (len(times) // attrs["horizon"]):
            lines.append("At the other times, one of the book's series had no value or too short a history.")
    return [
        *lines,
        "A p-value under 0.05 rejects the rate of VaR exceedances (Kupiec) or their independence (Christoffersen), or",
        "finds the expected shortfall (ES) too low. Pinball loss is relative to that of FHS, GJR; lower is better.",
        "",
        "Verdict",
        *(part for line in tables["verdict"]["verdict"] for part in textwrap.wrap(line, 100, subsequent_indent="  ")),
    ]


def _pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def _best_line(best: pd.DataFrame) -> list[str]:
    """Return a line that names the best rival at each of these scores, if there are any."""
    parts = [f"{_HEADINGS.get(row.score, row.score)}: {FORECASTER_LABELS[row.best_rival]}" for row in best.itertuples()]
    return [f"Best rival at {'; '.join(parts)}."] if parts else []


def _table(rows: pd.DataFrame, columns: dict[str, pd.Series]) -> list[str]:
    names = {"": rows["forecaster"].map(FORECASTER_LABELS)}
    return lay_out({"names": names, "scores": columns}, 100, left=["names"])[0]
