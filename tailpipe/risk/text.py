"""A model and its chances, in sentences."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.results.text.layout import lay_out, spelled
from tailpipe.results.text.units import one_in, percent, two_digits, value_text
from tailpipe.risk.model.distribution import Bound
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


def event_text(bounds: Mapping[str, Bound], kind: str, at_least: int) -> str:
    """Put some series' limits into words, as in "GBP falls 3% or more and AUD falls 3% or more"."""

    def move(bound: Bound, plural: bool = False) -> str:
        value, ending = value_text(bound.value, kind), "" if plural else "s"
        if kind != "raw" and bound.side * bound.value > 0:
            return f"{'rise' if bound.side > 0 else 'fall'}{ending} {value[1:]} or more"
        return f"{'are' if plural else 'is'} {value} or {'more' if bound.side > 0 else 'less'}"

    if len(bounds) > 1 and len(set(map(move, bounds.values()))) == 1:
        names, shared = listed(bounds, _MOST_LISTED), move(next(iter(bounds.values())), plural=at_least > 1)
        if at_least < len(bounds):
            return f"at least {at_least} of {names} {shared}"
        return f"{names} {'both' if len(bounds) == 2 else 'all'} {shared}"
    each = listed((f"{name} {move(bound)}" for name, bound in bounds.items()), _MOST_LISTED)
    return each if at_least == len(bounds) else f"at least {at_least} of these happen: {each}"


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

    def odds(value: float) -> str:
        return f"{percent(value)} ({one_in(value)})" if 1e-6 <= value < 0.4 else percent(value)

    seen = f"it happened {counted(int(answer['observed']), 'time')} in {int(answer['out_of']):,}"
    seen = seen if answer["out_of"] else "the history has no case to count"
    modelled = "" if math.isnan(usual) or about["volatility"] == "none" else f"{odds(usual)}; "
    return [
        f"Against {about['base']}, {question}." if about["base"] else f"The event: {question}.",
        f"Chance {when_text(about)}: {odds(chance)}.",
        f"In the long run: {modelled}{seen}.",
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
