"""Compare the next time step with an average one, and forecast a portfolio's risk for it."""

from typing import Any

import xarray as xr

from tailpipe.compute.runner import Runner
from tailpipe.errors import InputError
from tailpipe.panel.windows import window_rows
from tailpipe.questions.book import Book, Weights, read_book
from tailpipe.results.datasets import settings_of
from tailpipe.results.text.units import percent, two_digits
from tailpipe.risk.api import fit_source
from tailpipe.risk.book_text import amount_formatter, book_lines, position_table
from tailpipe.risk.conversion import in_base, market_of
from tailpipe.risk.risk_model import RiskModel
from tailpipe.risk.sources import Source, read_source
from tailpipe.risk.text import forecast_period_text, volatility_lines
from tailpipe.settings.run import WhereSettings, WindowSettings
from tailpipe.text import listed
from tailpipe.times import time_label

_MOST_CONTRIBUTORS = 5


def today(
    results: xr.Dataset,
    panel: xr.DataArray,
    top_pairs: list[dict[str, Any]],
    weights: Weights | None,
    column: str | None = None,
) -> dict[str, Any] | None:
    """Return the report's forecast, with the next time step's probability of each event in `top_pairs`.

    Without `weights`, returns None unless the data are prices with a long enough history.
    """
    if weights is None and results.attrs["values"] != "prices":
        return None
    try:
        known = _panel_as_of(results, panel)
        as_of = time_label(known["time"].to_numpy()[-1]) if len(known) < len(panel) else None
        source = read_source(known, {})._replace(base=settings_of(results).get("base"), as_of=as_of)
        book = None if weights is None else read_book(weights, market_of(source), column)
        model = fit_source(source, "auto", Runner(WhereSettings()))
    except InputError:
        if weights is not None:
            raise
        return None
    overall = model.chance(dict.fromkeys(model.series, "q0.5"))  # asked only for the overall volatility
    chances = [_chance(model, row) for row in top_pairs]
    sentences = [*volatility_lines(overall), *_most_volatile_text(model, overall)]
    if chances and chances[0] is not None:
        limits, usual = top_pairs[0]["limits"], top_pairs[0]["chance"]
        sentences.append(
            f"The probability of {listed(limits, len(limits))} is {percent(chances[0])}, "
            f"against {usual} in an average {overall.attrs['row']}."
        )
    return {
        "when": forecast_period_text(overall.attrs),
        "sentences": sentences,
        "chances": [None if chance is None else percent(chance) for chance in chances],
        "book": book and _book(model, source, book),
    }


def _panel_as_of(results: xr.Dataset, panel: xr.DataArray) -> xr.DataArray:
    """Return the panel, cut off at the end of the results' last window if later windows were left out."""
    settings, times = settings_of(results), panel["time"].to_numpy()
    stops, end = window_rows(times, WindowSettings.pick(settings))[1], results["window"].to_numpy()[-1]
    known = panel if end >= times[stops[-1] - 1] else panel.isel(time=times <= end)
    return known.assign_attrs(months=settings.get("months"), drop_bad_ticks=settings["drop_bad_ticks"])


def _most_volatile_text(model: RiskModel, overall: xr.Dataset) -> list[str]:
    ratios = model.parameters["storminess"]
    if len(ratios) < 2 or overall.attrs["volatility"] == "none":
        return []
    return [f"{ratios.idxmax()}'s volatility is the most elevated, at {two_digits(ratios.max())} times its median."]


def _chance(model: RiskModel, row: dict[str, Any]) -> float | None:
    """Return an event's probability in the next time step. None if the model cannot be asked about it."""
    if not row["question"] or not set(row["question"]) <= set(model.series):
        return None
    return float(model.chance(row["question"])["probability"])


def _book(model: RiskModel, source: Source, book: Book) -> dict[str, Any]:
    if book.foreign:
        model = fit_source(source._replace(history=in_base(source.history, book)), "auto", Runner(WhereSettings()))
    risk = model.risk(book)
    usual = None if risk.attrs["volatility"] == "none" else model.long_run().risk(book)
    amount, positions = amount_formatter(risk), position_table(risk)[:_MOST_CONTRIBUTORS]
    return {
        "size": risk.sizes["series"],
        "tail": percent(1 - risk.attrs["quantile"]),
        "now": {name: amount(float(risk[name])) for name in ("var", "es")},
        "usual": usual and {name: amount(float(usual[name])) for name in ("var", "es")},
        "contributors": list(zip(positions["series"], map(amount, positions["contribution"]), strict=True)),
        "note": " ".join([*book_lines(risk), risk["note"].item()]).strip(),
    }
