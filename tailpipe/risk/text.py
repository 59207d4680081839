"""A model and its chances, in sentences."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.questions.answer import METHODS, probability_text
from tailpipe.results.text.layout import lay_out, spelled
from tailpipe.results.text.units import percent, two_digits
from tailpipe.risk.model.fitted import Fitted
from tailpipe.risk.model.history import FEWEST_ROWS, Flaw
from tailpipe.text import counted, listed, one_line

_MOST_LISTED = 12
_WEATHER = {0.85: "calm", 1.2: "about as usual", 1.8: "unsettled", math.inf: "stormy"}  # by volatility over its median
# What is wrong with one series, and what follows from it.
_FLAWS = {
    "short": ("has only {} observations", f"left out, as the model needs {FEWEST_ROWS}"),
    "ended": ("has had no value for {} rows", "left out, as ended"),
    "stale": ("has had no value for {} rows", "stale, so the volatility is that of the last value"),
    "frozen": ("has not moved for {} rows", "stale, so the risk may be far too low"),
    "constant": ("never moves", "constant, and taken to stay so"),
    "pegged": ("hardly moves", "pegged, and the model cannot foresee the end of a peg"),
    "repeated": ("repeats {}", "repeated, and taken to go on moving with the original"),
}


def flaw_text(flaw: Flaw) -> str:
    """Say what is wrong with a series."""
    return f"{flaw.name} " + _FLAWS[flaw.kind][0].format(flaw.detail if flaw.kind == "repeated" else f"{flaw.detail:,}")


def flaw_notes(flaws: Iterable[Flaw]) -> list[str]:
    """Return a sentence for each kind of flaw, which names its series."""
    flaws, notes = list(flaws), []
    for kind, (_, outcome) in _FLAWS.items():
        if own := [flaw for flaw in flaws if flaw.kind == kind]:
            named = listed(map(flaw_text, own)) if len(own) < 3 else listed((flaw.name for flaw in own), 30)
            notes.append(f"{named}: {outcome}.")
    return notes


def when_text(about: Mapping[str, Any]) -> str:
    """Say which rows an answer is for, as in "in the day after 2008-10-10"."""
    rows = about["row"] if about["horizon"] == 1 else counted(about["horizon"], about["row"])
    if about["volatility"] == "none":
        return f"in an average {rows if about['horizon'] == 1 else f'stretch of {rows}'} up to {about['as_of_words']}"
    return f"in the {rows} after {about['as_of_words']}"


def storm_lines(answer: xr.Dataset) -> list[str]:
    """Say how stormy an answer's series are, unless the model is that of an average row."""
    if answer.attrs["volatility"] == "none":
        return []
    ratio = float(answer["storminess"])
    weather = next(word for most, word in _WEATHER.items() if ratio < most)
    return [f"It is {weather}: volatility is {two_digits(ratio)} times its median."]


def forecast_lines(answer: xr.Dataset) -> list[str]:
    """Return the question, its chance, and beside it the long run's."""
    about, chance, usual = answer.attrs, float(answer["probability"]), float(answer["long_run_probability"])
    question = about["question"] + (f", given that {about['given']}" if about["given"] else "")

    seen = f"it happened {counted(int(answer['observed']), 'time')} in {int(answer['out_of']):,}"
    seen = seen if answer["out_of"] else "the history has no case to count"
    modelled = "" if math.isnan(usual) or about["volatility"] == "none" else f"{probability_text(usual)}; "
    return [
        f"Against {about['base']}, {question}." if about["base"] else f"The event: {question}.",
        f"Chance {when_text(about)}: {probability_text(chance)}.",
        f"In the long run: {modelled}{seen}.",
        *([f"The long-run probability is {METHODS[about['long_run_method']]}."] if modelled else []),
        *storm_lines(answer),
        *filter(None, [answer["note"].item()]),
    ]


def parameter_table(fitted: Fitted) -> pd.DataFrame:
    """Return a row for each series, with its GARCH terms and its volatility."""
    table = pd.DataFrame(fitted.variances.terms[:, :5], fitted.names, ["constant", "rise", "fall", "common", "memory"])
    return table.assign(volatility=fitted.next_volatility, storminess=fitted.storminess).rename_axis("series")


def model_lines(fitted: Fitted, about: Mapping[str, Any], table: pd.DataFrame) -> list[str]:
    """Describe a model's three stages, and list its first series."""
    moving, rays, shown = fitted.correlation, fitted.rays, table[:_MOST_LISTED]
    values = {"prices": "log returns", "changes": "changes", "raw": "values in their own units"}[about["values"]]
    volatility = {"garch": "GJR-GARCH with a common shock", "ewma": "exponentially weighted", "none": "constant"}
    hourly = ", by the hour of the week" if fitted.pattern.spacing else ""
    dcc = f"moving, with news {moving.news:g} and persistence {moving.persistence:g}" if moving.news else "constant"
    why = "as the test selects no level" if np.isnan(rays.level) else "the level that the test selects"
    columns = {"series": {"series": [one_line(name, 24) for name in shown.index]}}
    for name in shown.columns[1 if fitted.volatility == "garch" else 5 :]:
        spell = ".2%" if about["values"] == "prices" else ".3g"
        columns[name] = {name: spelled(shown[name], {"volatility": spell, "storminess": ".2f"}.get(name, ".3f"))}
    stages = [
        f"A model of {len(table):,} series of {values}, from {counted(fitted.rows, 'row')} to {about['as_of_words']}.",
        f"Volatility: {volatility[fitted.volatility]}{hourly}. Correlation: {dcc}.",
        f"Tail: Student with {moving.freedom:g} degrees of freedom, and {len(rays.past):,} past rows, "
        f"Pareto for the top {percent(rays.excesses / len(rays.past))}, {why}.",
    ]
    if fitted.volatility == "none":
        return stages
    return [
        *stages,
        *lay_out(columns, 100, left=["series"])[0],
        *([f"and {len(table) - len(shown):,} more, which `parameters` lists."] if len(table) > len(shown) else []),
    ]
