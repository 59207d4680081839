"""Say how the next row compares with an average one, and what a book may lose in it."""

from typing import Any

import xarray as xr

from tailpipe.compute.runner import Runner
from tailpipe.errors import InputError
from tailpipe.panel.windows import window_rows
from tailpipe.questions.book import Weights, read_weights
from tailpipe.results.datasets import settings_of
from tailpipe.results.text.units import percent, two_digits
from tailpipe.risk.api import fit_source
from tailpipe.risk.book_text import amount_speller, position_table
from tailpipe.risk.risk_model import RiskModel
from tailpipe.risk.sources import read_source
from tailpipe.risk.text import storm_lines, when_text
from tailpipe.settings.run import WhereSettings, WindowSettings
from tailpipe.text import listed

_MOST_CONTRIBUTORS = 5


def today(
    results: xr.Dataset, panel: xr.DataArray, most_tied: list[dict[str, Any]], weights: Weights | None
) -> dict[str, Any] | None:
    """Return the model's part of the opening, with the next row's chance of each event in `most_tied`.

    Without a book, only prices get it, and only if they are long enough.
    """
    book = None if weights is None else read_weights(weights, panel["series"].to_numpy().tolist())
    if not book and results.attrs["values"] != "prices":
        return None
    try:
        model = fit_source(read_source(_known_then(results, panel), {}), "auto", Runner(WhereSettings()))
    except InputError:
        if book:
            raise
        return None
    overall = model.chance(dict.fromkeys(model.series, "q0.5"))  # any question about all series tells their weather
    chances = [_chance(model, row) for row in most_tied]
    sentences = [*storm_lines(overall), *_stormiest(model, overall)]
    if chances and chances[0] is not None:
        sentences.append(
            f"The chance of {listed(most_tied[0]['limits'], len(most_tied[0]['limits']))} is {percent(chances[0])}, "
            f"against {most_tied[0]['chance']} in an average {overall.attrs['row']}."
        )
    return {
        "when": when_text(overall.attrs),
        "sentences": sentences,
        "chances": [None if chance is None else percent(chance) for chance in chances],
        "book": book and _book(model, book),
    }


def _known_then(results: xr.Dataset, panel: xr.DataArray) -> xr.DataArray:
    """Return the whole panel, or for results that stop at an earlier window only the rows up to its end."""
    settings, times = settings_of(results), panel["time"].to_numpy()
    stops, end = window_rows(times, WindowSettings.pick(settings))[1], results["window"].to_numpy()[-1]
    known = panel if end >= times[stops[-1] - 1] else panel.isel(time=times <= end)
    return known.assign_attrs(months=settings.get("months"), drop_bad_ticks=settings["drop_bad_ticks"])


def _stormiest(model: RiskModel, overall: xr.Dataset) -> list[str]:
    storms = model.parameters["storminess"]
    if len(storms) < 2 or overall.attrs["volatility"] == "none":
        return []
    return [f"{storms.idxmax()} stands highest, at {two_digits(storms.max())} times its own."]


def _chance(model: RiskModel, row: dict[str, Any]) -> float | None:
    """Return the next row's chance of an event, unless the model lacks a member or its limits are no plain values."""
    if not row["question"] or not set(row["question"]) <= set(model.series):
        return None
    return float(model.chance(row["question"])["probability"])


def _book(model: RiskModel, weights: dict[str, float]) -> dict[str, Any]:
    risk = model.risk(weights)
    usual = None if risk.attrs["volatility"] == "none" else model.long_run().risk(weights)
    amount, positions = amount_speller(risk), position_table(risk)[:_MOST_CONTRIBUTORS]
    return {
        "size": risk.sizes["series"],
        "tail": percent(1 - risk.attrs["quantile"]),
        "now": {name: amount(float(risk[name])) for name in ("var", "es")},
        "usual": usual and {name: amount(float(usual[name])) for name in ("var", "es")},
        "contributors": list(zip(positions["series"], map(amount, positions["contribution"]), strict=True)),
        "note": risk["note"].item(),
    }
