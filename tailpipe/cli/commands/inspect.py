"""Show how data files are understood, and what in them would distort a tail analysis."""

import argparse
import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from tailpipe.cli.options import add_settings, given_settings, read_pipeline
from tailpipe.settings.data import DataSettings
from tailpipe.settings.reading import ReadSettings
from tailpipe.settings.run import PairSettings
from tailpipe.text import printable

if TYPE_CHECKING:
    import xarray as xr


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", nargs="+", metavar="INPUT", help="data files or URLs, `ecb`, or one pipeline .toml")
    parser.add_argument("--json", action="store_true", help="print JSON, with the times of each finding")
    parser.add_argument("--series", dest="only", metavar="A,B", help="describe and check only these series")
    add_settings(parser, DataSettings, ReadSettings)


def execute(args: argparse.Namespace) -> int:
    """Read and check the input, and print the report."""
    from pathlib import Path

    from tailpipe.io.read import read_inputs
    from tailpipe.panel.checks import check_panel
    from tailpipe.panel.groups import choose_series
    from tailpipe.panel.prepare import prepare

    inputs, given = args.input, given_settings(args)
    if len(inputs) == 1 and inputs[0].lower().endswith(".toml"):
        given = read_pipeline(Path(inputs[0])) | given
        inputs = given["input"]
    data = DataSettings.pick(given)
    as_read = read_inputs(inputs, ReadSettings.pick(given))
    panel = prepare(as_read, data)
    if args.only:
        chosen = choose_series(panel.indexes["series"].tolist(), PairSettings.pick({"series": args.only}))
        panel = panel.sel(series=list(chosen))
    report = {
        "sources": panel.attrs["sources"],
        "reading": panel.attrs["reading"],
        "values": panel.attrs["values"],
        **_extent(as_read["time"].to_numpy()),
        "series": _series(panel),
        "findings": [asdict(finding) for finding in check_panel(panel)],
    }
    print(json.dumps(report, indent=2) if args.json else "\n".join(map(printable, _lines(report))))
    return 0


def _extent(times: Any) -> dict[str, Any]:
    """Return the number of rows, and the first and last time."""
    from tailpipe.times import time_in_words

    first, last = (time_in_words(times[0]), time_in_words(times[-1])) if len(times) else (None, None)
    return {"rows": len(times), "first": first, "last": last}


def _series(panel: "xr.DataArray") -> list[dict[str, Any]]:
    """Describe each series by its extent and its smallest and largest value."""
    import numpy as np

    times, described = panel["time"].to_numpy(), []
    for name, values in zip(panel["series"].to_numpy(), panel.to_numpy().T, strict=True):
        present = ~np.isnan(values)
        low, high = (float(np.nanmin(values)), float(np.nanmax(values))) if present.any() else (None, None)
        described.append({"name": name, **_extent(times[present]), "min": low, "max": high})
    return described


def _lines(report: dict[str, Any]) -> list[str]:
    """Lay the report out as lines of text."""

    def shown(value: Any) -> str:
        return "-" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)

    rows = [["series", "values", "first", "last", "min", "max"]]
    rows += [[shown(value) for value in series.values()] for series in report["series"]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
    findings = [f"{finding['kind'].replace('_', ' ')}: {finding['message']}" for finding in report["findings"]]
    return [*report["reading"], "", *table, "", *(findings or ["Nothing was found that would distort the tails."])]
