"""Tables and sentences that describe a portfolio's risk."""

import math
from collections.abc import Callable

import pandas as pd
import xarray as xr

from tailpipe.questions.answer import scalars
from tailpipe.questions.book import is_in_fractions
from tailpipe.results.text.layout import format_numbers, lay_out
from tailpipe.results.text.units import amount_formatter_for, percent, quantile_percent
from tailpipe.risk.text import forecast_period_text, volatility_lines
from tailpipe.text import counted, one_line

_MOST_POSITIONS = 20


def amount_formatter(risk: xr.Dataset) -> Callable[[float], str]:
    """Return the function that formats a portfolio's gains and losses, as percentages or as money."""
    return amount_formatter_for(float(risk["es"]), is_in_fractions(risk["weight"], risk.attrs["values"]))


def position_table(risk: xr.Dataset) -> pd.DataFrame:
    """Return a table of the positions, sorted by contribution to the expected shortfall, largest first."""
    table = risk.drop_vars([name for name, variable in risk.items() if not variable.dims]).to_dataframe()
    return table.sort_values("contribution", ascending=False, kind="stable").reset_index()


def risk_tables(risk: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Return the tables to export: one row of the portfolio's totals, and a row for each position."""
    totals = {name: value for name, value in scalars(risk).items() if name not in risk.attrs}
    return {"book": pd.DataFrame([totals]), "positions": position_table(risk)}


def percent_columns(risk: xr.Dataset) -> list[str]:
    """Name the columns of `risk_tables` that a workbook shows as percentages."""
    columns = ["given_probability"]
    if risk.attrs["values"] == "prices":
        columns += ["volatility", "move", "move_lower", "move_upper"]
    if is_in_fractions(risk["weight"], risk.attrs["values"]):
        columns += ["weight", "contribution", "var_contribution", "var", "es"]
        columns += ["book_return", "book_return_lower", "book_return_upper"]
    return columns


def risk_lines(risk: xr.Dataset) -> list[str]:
    """Return a portfolio's value at risk and expected shortfall, and a table of its positions."""
    attrs, amount, table = risk.attrs, amount_formatter(risk), position_table(risk)
    shown, tail = table[:_MOST_POSITIONS], percent(1 - attrs["quantile"])
    base = f" in {attrs['base']}" if attrs["base"] else ""
    lines = [
        f"A book of {counted(int((table['weight'] != 0).sum()), 'position')}{base}, {forecast_period_text(attrs)}."
    ]
    weight = "z,.1%" if is_in_fractions(risk["weight"], attrs["values"]) else ",.10g"
    columns = {
        "series": {"series": [one_line(name, 30) for name in shown["series"]]},
        "weight": {"weight": format_numbers(shown["weight"], weight)},
        "parts": {
            "of VaR": format_numbers(shown["var_contribution"], amount),
            "of ES": format_numbers(shown["contribution"], amount),
            "share of ES": format_numbers(shown["contribution"] / (float(risk["es"]) or math.nan), "z.0%"),
        },
    }
    if attrs["given"]:
        mean, lower, upper = (amount(float(risk[f"book_return{end}"])) for end in ("", "_lower", "_upper"))
        lines += [
            f"Given that {attrs['given']}, which has a probability of {percent(float(risk['given_probability']))}:",
            f"The book's expected return is {mean}, with 5% to 95% quantiles of {lower} to {upper}.",
        ]
        move = "+z.2%" if attrs["values"] == "prices" else "+.3g"
        ends = (format_numbers(shown[f"move_{end}"], move) for end in ("lower", "upper"))
        columns["moves"] = {
            "mean move": format_numbers(shown["move"], move),
            "90% range": map("{} to {}".format, *ends),
        }
    return [
        *lines,
        f"Value at risk (VaR): {amount(float(risk['var']))}. The probability of a larger loss is {tail}.",
        f"Expected shortfall (ES): {amount(float(risk['es']))}, the mean of those larger losses.",
        *volatility_lines(risk),
        "",
        *lay_out(columns, 100, left=["series"])[0],
        *([f"and {len(table) - len(shown):,} more; use -o FILE to list them all."] if len(table) > len(shown) else []),
        *filter(None, [risk["note"].item()]),
    ]


def risk_line(risk: xr.Dataset) -> str:
    """Return the one-line summary of a portfolio's next-step VaR and ES that `monitor` prints."""
    amount, attrs = amount_formatter(risk), risk.attrs
    numbers = (
        f"{attrs['as_of']} the book in the next {attrs['row']}: {quantile_percent(attrs['quantile'])} value at risk "
        f"{amount(float(risk['var']))}, expected shortfall {amount(float(risk['es']))}."
    )
    return " ".join([numbers, *volatility_lines(risk), *filter(None, [risk["note"].item()])])
