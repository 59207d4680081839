"""The panels on which pooling is tuned, and those that are held out. They were named before any tuning."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import tailpipe
from tailpipe.runs.plan import load_panel
from tailpipe.settings.run import Analysis

FILES = {
    "ftse": "ftse100_constituents.csv.gz",
    "fed": "fed_h10_daily_long_1971_2017.csv.gz",
    "hourly": "fx_hourly_2012_2022.csv.gz",
    "jgb": "jgb_yields.csv.gz",
    "us": "us_zero_yields.csv.gz",
}


class Case(NamedTuple):
    """Some series of one source in one period. A slice counts among all the source's series, by name."""

    source: str
    series: str | slice
    start: str | None = None
    end: str | None = None


TUNING = {
    "FTSE A, 1989 to 2001": Case("ftse", slice(0, None, 3), "1989", "2001"),
    "FTSE A, 1995 to 2009": Case("ftse", slice(0, None, 3), "1995", "2009"),
    "ECB A": Case("ecb", "EUR,JPY,AUD,SEK,PLN,ZAR,KRW,SGD,DKK,HKD", end="2025"),
    "Fed, 1981 to 1998": Case("fed", slice(None), "1981", "1998"),
    "US yields": Case("us", slice(None)),
}
HELD_OUT = {
    "FTSE B, 2002 to 2015": Case("ftse", slice(1, None, 3), "2002"),
    "FTSE C, 2002 to 2015": Case("ftse", slice(2, None, 3), "2002"),
    "FTSE B, 1993 to 2015": Case("ftse", slice(1, None, 3), "1993"),
    "FTSE C, 1993 to 2015": Case("ftse", slice(2, None, 3), "1993"),
    "ECB B": Case("ecb", "GBP,CHF,CAD,NZD,NOK,CZK,HUF,MXN,BRL,INR,TRY,THB,IDR,PHP", "2008", "2025"),
    "Fed, from 2000": Case("fed", slice(None), "2000"),
    "Hourly FX and gold": Case("hourly", slice(None)),
    "Japanese yields": Case("jgb", slice(None), "2000"),
}
# Simulated panels. The tuning ones use the seeds from 0, and the held-out ones those from 1,000.
TUNING_MODELS = ("t, one factor", "Gaussian, equal")
HELD_OUT_MODELS = ("t, sectors", "heavy-tailed factors", "logistic", "GARCH", "t, ragged")
TUNING_PLANTS = ("strong", "heavy tail")
HELD_OUT_PLANTS = ("independent", "opposed", "asymmetric", "crashes only", "near copy", "slightly stronger")


def returns_of(case: Case, folder: str) -> pd.DataFrame:
    """Return the case's returns, or its changes of yield, on the rows that all its nearly complete series have."""
    if is_yield := case.source in ("jgb", "us"):
        panel = tailpipe.read_panel(f"{folder}/{FILES[case.source]}")
    elif case.source == "ecb":
        panel = load_panel("ecb", Analysis.pick({"base": "USD"}))
    else:
        panel = load_panel(f"{folder}/{FILES[case.source]}", Analysis.pick({}))
    table = panel.to_pandas().sort_index(axis=1).loc[case.start : case.end]
    table = table.iloc[:, case.series] if isinstance(case.series, slice) else table[case.series.split(",")]
    table = table.loc[:, table.count() > 0.9 * table.count().max()].dropna()
    moves = (table if is_yield else np.log(table)).diff().iloc[1:].round(12)
    return moves.loc[:, (moves == 0).mean() < 0.4]  # not pegged
