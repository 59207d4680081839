"""The scores of a walk forward, as tables and in sentences."""

import pandas as pd
import xarray as xr

from tailpipe.results.text.layout import lay_out, spelled
from tailpipe.results.text.units import percent
from tailpipe.risk.backtest.scores import BASEL_ROWS
from tailpipe.text import counted, one_line
from tailpipe.times import describe_time

FORECASTER_WORDS = {
    "tailpipe": "tailpipe",
    "riskmetrics": "RiskMetrics",
    "fhs_ewma": "FHS, EWMA",
    "fhs_gjr": "FHS, GJR",
    "t_dcc": "t-DCC",
}
TABLES = ("pairs", "books", "each_pair", "forecasts")
_FEW_EVENTS = 100  # a judgement


def move_words(scores: xr.Dataset) -> str:
    """Say what the pairs of a walk forward do, as in "joint falls"."""
    return {"lower": "joint falls", "upper": "joint rises"}.get(scores.attrs["tail"], "opposite moves")


def forward_tables(scores: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Return the scores of all pairs and of the books, each pair's skill, and the books' forecasts, by name."""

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
    """Return a table for the pairs at each share, and one for each book, with what they show."""
    about, times, tables = scores.attrs, scores["time"].to_numpy(), forward_tables(scores)
    lines = [
        f"{counted(len(times), about['row'])} from {describe_time(times[0])} to {describe_time(times[-1])}, each "
        f"forecast from the rows before it, with a new fit every {about['refit']:,}."
    ]
    ratios = {"ratio": "predicted/seen", "calm_ratio": "calm half", "stormy_ratio": "stormiest tenth"}
    for share, own in tables["pairs"].groupby("share", sort=False) if scores["pairs"].any() else ():
        seen = int(own["seen"].iloc[0])
        lines += ["", f"{move_words(scores).capitalize()} past each one's {percent(share)} quantile: {seen:,} seen."]
        columns = {heading: spelled(own[name], ".2f") for name, heading in ratios.items()}
        lines += _table(own, {"skill": spelled(own["skill"], ".3f")} | columns)
        lines += ["So few were seen that chance alone moves these figures a lot."] * (seen < _FEW_EVENTS)
    if scores["pairs"].any():
        lines.append(
            "Skill is the share of a constant chance's log loss that is saved. Predicted/seen should be near 1."
        )
    span = counted(about["horizon"], about["row"])
    for name, own in tables["books"].groupby("book", sort=False):
        if not (count := int(own["forecasts"].max())):
            lines += ["", f"The book {one_line(name)} was not forecast: one of its series is too short, or has ended."]
            continue
        heading = f"{percent(1 - about['quantile'])} value at risk over {span}, {counted(count, 'time')}"
        columns = {
            "passes": spelled(own["passes"], ",.0f"),
            "passed": spelled(own["passed"], ".2%"),
            "Kupiec p": spelled(own["kupiec_pvalue"], ".2f"),
            "Christoffersen p": spelled(own["christoffersen_pvalue"], ".2f"),
            "Basel": own["basel_light"].replace("", "-"),
            "pinball": spelled(own["pinball"] / own["pinball"][own["forecaster"] == "fhs_gjr"].iloc[0], ".3f"),
            "loss/ES": spelled(own["shortfall_ratio"], ".2f"),
            "ES p": spelled(own["shortfall_pvalue"], ".2f"),
        }
        lines += ["", f"Book ({one_line(name)}): {heading}.", *_table(own, columns)]
        if count < 0.95 * (len(times) // about["horizon"]):
            lines.append("On the other rows one of its series had no value, or too short a history.")
    return [
        *lines,
        "A p under 0.05 rejects: the number of passes (Kupiec), their independence (Christoffersen), or the expected",
        f"shortfall (ES). Basel's light is for the last {BASEL_ROWS} forecasts. Pinball loss is over that of FHS, GJR: "
        "less is better.",
    ]


def _table(rows: pd.DataFrame, columns: dict[str, pd.Series]) -> list[str]:
    names = {"": rows["forecaster"].map(FORECASTER_WORDS)}
    return lay_out({"names": names, "scores": columns}, 100, left=["names"])[0]
