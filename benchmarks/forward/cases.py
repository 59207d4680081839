"""The panels on which the model is tuned, and those that are held out. They were named before any tuning."""

import argparse
from typing import NamedTuple

from tailpipe.runs.plan import load_panel
from tailpipe.settings.run import Analysis


class Case(NamedTuple):
    """Some series of one source. They are scored from `first` on, or else once they have 1,000 rows."""

    source: str
    series: str | slice  # a slice counts among the source's series with 4,000 prices or more, by name
    end: str | None = None
    first: str | None = None


TUNING = {
    "ECB A to 2013": Case("ecb", "EUR,JPY,AUD,SEK,PLN,ZAR,KRW,SGD", "2013"),
    "FTSE A to 2009": Case("ftse", slice(0, 20, 2), "2009", "1998"),
    "FTSE B to 2009": Case("ftse", slice(20, 40, 2), "2009", "1998"),
    "FTSE C to 2009": Case("ftse", slice(40, 60, 2), "2009", "1998"),
    "Fed to 1998": Case("fed", "Australia,Canada,Denmark,Japan,Sweden,Switzerland,United Kingdom", "1998", "1987"),
    "hourly A to 2014": Case("hourly", "AUDUSD,USDJPY,EURGBP,GBPJPY,XAUUSD", "2014", "2013-06"),
    "US yields A": Case("us_yields", "1y,3y,7y,20y"),
    "Japanese yields to 2005": Case("yields", "1Y,2Y,5Y,7Y,10Y,20Y", "2005", "1990"),
}
HELD_OUT = {
    "ECB, other currencies": Case("ecb", "GBP,CHF,CAD,NZD,NOK,CZK,HUF,MXN,BRL,INR"),
    "ECB A from 2014": Case("ecb", "EUR,JPY,AUD,SEK,PLN,ZAR,KRW,SGD", first="2014"),
    "FTSE, other stocks 1": Case("ftse", slice(1, 21, 2)),
    "FTSE, other stocks 2": Case("ftse", slice(21, 41, 2)),
    "FTSE, other stocks 3": Case("ftse", slice(41, 61, 2)),
    "FTSE, other stocks from 2010": Case("ftse", slice(60, 70), first="2010"),
    "hourly, other series from 2016": Case("hourly", "GBPUSD,USDCAD,USDCHF,EURJPY,AUDJPY", first="2016"),
    # These share their days with "US yields A", so the Japanese years are the stricter test.
    "US yields, other maturities": Case("us_yields", "2y,5y,10y,30y"),
    "Japanese yields from 2006": Case("yields", "1Y,3Y,6Y,9Y,15Y,30Y", first="2006"),
}
_READING = {"ecb": {"base": "USD"}, "yields": {"values": "changes"}, "us_yields": {"values": "changes"}}


def add_sources(parser: argparse.ArgumentParser) -> None:
    """Add the flags that name the files of the panels which do not ship with tailpipe."""
    parser.add_argument("--ftse", help="FTSE_const of the R package qrmdata, as a wide CSV")
    parser.add_argument("--fed", help="the Federal Reserve's H.10 daily rates, from datasets/exchange-rates")
    parser.add_argument("--hourly", help="hourly closes from komo135/forex-historical-data, as a wide CSV")
    parser.add_argument("--yields", help="Japanese government bond yields, from Japan's Ministry of Finance")
    parser.add_argument("--us-yields", help="ZCB_USD of the R package qrmdata, as a wide CSV")


def panels(cases, args):
    """Yield the name, the case and the panel of each case whose file was given."""
    for name, case in cases.items():
        if source := "ecb" if case.source == "ecb" else getattr(args, case.source):
            panel = load_panel(source, Analysis.pick(_READING.get(case.source, {})))
            long = sorted(panel["series"].to_numpy()[panel.count("time") >= 4000])
            series = long[case.series] if isinstance(case.series, slice) else case.series.split(",")
            yield name, case, panel.sel(series=series, time=slice(None, case.end)).dropna("time", how="all")
