"""Tables and sentences that present the scores of a walk-forward backtest."""

import pandas as pd
import xarray as xr

from tailpipe.results.text.layout import format_numbers, lay_out
from tailpipe.results.text.units import percent
from tailpipe.risk.backtest.scores import BASEL_ROWS
from tailpipe.text import counted, one_line
from tailpipe.times import describe_time

FORECASTER_LABELS = {
    "tailpipe": "tailpipe",
    "riskmetrics": "RiskMetrics",
    "fhs_ewma": "FHS, EWMA",
    "fhs_gjr": "FHS, GJR",
    "t_dcc": "t-DCC",
}
TABLES = ("pairs", "books", "each_pair", "forecasts")
_FEW_EVENTS = 100  # with fewer events the scores get a warning; chosen by judgement


def event_label(scores: xr.Dataset) -> str:
    """Return the name of the pair event that is forecast, as in "joint falls"."""
    return {"lower": "joint falls", "upper": "joint rises"}.get(scores.attrs["tail"], "opposite moves")


def forward_tables(scores: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Return the scores of all pairs and portfolios, each pair's skill, and the portfolios' forecasts, by name."""

    def table(dataset: xr.Dataset, *dims: str) -> pd.DataFrame:
        names = [name for name, variable in dataset.items() if {dims[0], dims[-1]} <= set(variable.dims) <= set(dims)]
        return dataset[names].to_dataframe(dims).reset_index()

    totals = scores[["predicted", "seen"]].sum("time")
    pairs = table(scores.assign(predicted=totals["predicted"]), "share", "forecaster")
    forecasts = scores[["loss", "var", "es"]].to_dataframe(["book", "time", "forecaster"]).reset_index()
    tables = (
        pairs.assign(seen=totals["seen"].to_series()[pairs["share"]].to_numpy()),
        table(scores, "book", "forecaster"),
        table(scores, "pair", "share", "forecaster").dropna(),
        forecasts.dropna(subset="loss"),
    )
    return dict(zip(TABLES, tables, strict=True))


def forward_lines(scores: xr.Dataset) -> list[str]:
    """Return a table of pair scores for each tail probability and a table for each portfolio, with explanations."""
    attrs, times, tables = scores.attrs, scores["time"].to_numpy(), forward_tables(scores)
    lines = [
        f"{counted(len(times), attrs['row'])} from {describe_time(times[0])} to {describe_time(times[-1])}, each "
        f"forecast from earlier data only, with a refit every {attrs['refit']:,}."
    ]
    ratios = {"ratio": "predicted/seen", "calm_ratio": "calm half", "stormy_ratio": "stormiest tenth"}
    for share, rows in tables["pairs"].groupby("share", sort=False) if scores["pairs"].any() else ():
        seen = int(rows["seen"].iloc[0])
        lines += ["", f"{event_label(scores).capitalize()} past each series' {percent(share)} quantile: {seen:,} seen."]
        columns = {heading: format_numbers(rows[name], ".2f") for name, heading in ratios.items()}
        lines += _table(rows, {"skill": format_numbers(rows["skill"], ".3f")} | columns)
        lines += ["With so few events, these figures have a large sampling error."] * (seen < _FEW_EVENTS)
    if scores["pairs"].any():
        lines.append(
            "Skill is the fraction of log loss saved over a constant probability. Predicted/seen should be near 1."
        )
    span = counted(attrs["horizon"], attrs["row"])
    for name, rows in tables["books"].groupby("book", sort=False):
        if not (count := int(rows["forecasts"].max())):
            lines += ["", f"The book {one_line(name)} was not forecast: one of its series is too short, or has ended."]
            continue
        heading = f"{percent(1 - attrs['quantile'])} value at risk over {span}, {counted(count, 'time')}"
        columns = {
            "passes": format_numbers(rows["passes"], ",.0f"),
            "passed": format_numbers(rows["passed"], ".2%"),
            "Kupiec p": format_numbers(rows["kupiec_pvalue"], ".2f"),
            "Christoffersen p": format_numbers(rows["christoffersen_pvalue"], ".2f"),
            "Basel": rows["basel_light"].replace("", "-"),
            "pinball": format_numbers(
                rows["pinball"] / rows["pinball"][rows["forecaster"] == "fhs_gjr"].iloc[0], ".3f"
            ),
            "loss/ES": format_numbers(rows["shortfall_ratio"], ".2f"),
            "ES p": format_numbers(rows["shortfall_pvalue"], ".2f"),
        }
        lines += ["", f"Book ({one_line(name)}): {heading}.", *_table(rows, columns)]
        if count < 0.95 * (len(times) // attrs["horizon"]):
            lines.append("At the other times, one of the book's series had no value or too short a history.")
    return [
        *lines,
        "A p-value under 0.05 rejects the rate of VaR exceedances (Kupiec), their independence (Christoffersen) or the",
        f"expected shortfall (ES). The Basel traffic light covers the last {BASEL_ROWS} forecasts.",
        "Pinball loss is relative to that of FHS, GJR; lower is better.",
    ]


def _table(rows: pd.DataFrame, columns: dict[str, pd.Series]) -> list[str]:
    names = {"": rows["forecaster"].map(FORECASTER_LABELS)}
    return lay_out({"names": names, "scores": columns}, 100, left=["names"])[0]
