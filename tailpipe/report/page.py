"""The report: one HTML file that needs nothing else. Its script draws the pictures from embedded numbers."""

import json
import os
import shlex
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined

from tailpipe._version import __version__
from tailpipe.errors import InputError
from tailpipe.method.status import UNFINISHED
from tailpipe.report.page_data import MOST_POINTS, page_data
from tailpipe.results import files
from tailpipe.results.datasets import as_grid, groups, is_rolling, settings_of, span, values
from tailpipe.results.statuses import FLAGS, STATUSES
from tailpipe.settings.fields import flag
from tailpipe.settings.run import Analysis
from tailpipe.text import counted

_MOST_WARNINGS = 500  # of each kind
_ALWAYS_SHOWN = ("preset", "tail", "margins", "norm", "levels", "rule", "cutoff", "seed")


def write_report(results: xr.Dataset, panel: xr.DataArray, path: str | os.PathLike[str], store: str = "STORE") -> Path:
    """Write the report on what `open_results` and `open_input` return, and return its path.

    `results` may be cut to some pairs. `store` is the name used in the commands that the page suggests.
    """
    results = as_grid(results)
    if "input_fingerprint" not in results.attrs:
        raise InputError("a report needs a store's results; for one cell use tailpipe.plot.plot_diagnostic")
    series = {name for group in groups(results) for name in group}
    _refuse_other_panel(panel, results, series)
    data, bounds = page_data(results, panel)
    recorded = {name: json.loads(results.attrs[name]) for name in ("sources", "reading", "versions", "reselections")}
    status = results["status"].to_numpy()
    starts, ends = results["window_start"].to_numpy(), results["window"].to_numpy()
    marked = {name: marks == 1 for name, marks in zip(FLAGS, values(results, *FLAGS), strict=True)}
    masks = {kind.name: status == kind for kind in STATUSES} | marked

    environment = Environment(
        loader=PackageLoader("tailpipe.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False, "allow_nan": False}
    environment.filters |= {"counted": counted, "thousands": "{:,}".format}
    page = environment.get_template("report.html").render(
        recorded,
        title=Path(store).name if store != "STORE" else ", ".join(Path(name).name for name in recorded["sources"]),
        data=data | {"store": shlex.quote(store)},
        bounds=bounds,
        most_points=MOST_POINTS,
        series=len(series),
        pairs=len(status),
        windows=len(ends),
        rolling=is_rolling(results),
        period=span(starts[0], ends[-1]),
        last_period=span(starts[-1], ends[-1]),
        unfinished=int(np.isin(status, UNFINISHED).sum()),
        reselecting="reselecting" in results.attrs,
        outcomes=[
            (name, int(mask[:, -1].sum()), int(mask.sum()), data["advice"][name]) for name, mask in masks.items()
        ],
        warnings=_warnings(results),
        most_warnings=_MOST_WARNINGS,
        settings=_settings(results),
        fingerprint=results.attrs["input_fingerprint"],
        version=__version__,
    )
    return files.write(path, page.encode(errors="replace"))


def _refuse_other_panel(panel: Any, results: xr.Dataset, series: set[str]) -> None:
    """Scatter plots of other data would sit beside the results unnoticed."""
    if not (
        isinstance(panel, xr.DataArray)
        and panel.dims == ("time", "series")
        and panel.attrs.get("values") == results.attrs["values"]
        and panel.attrs.get("reading") == json.loads(results.attrs["reading"])
        and series <= set(panel["series"].to_numpy().tolist())
    ):
        raise InputError("the panel is not the one that these results came from; give tailpipe.open_input(store)")


def _warnings(results: xr.Dataset) -> dict[str, list[str]]:
    by_kind = defaultdict(list)
    for finding in json.loads(results.attrs["warnings"]):
        by_kind[finding["kind"].replace("_", " ")].append(finding["message"])
    return by_kind


def _settings(results: xr.Dataset) -> list[tuple[str, str, bool]]:
    """Each setting that has a value: its flag, that value, and whether to show it up front."""
    defaults = json.loads(json.dumps(Analysis.pick({}).flat()))
    shown = []
    for name, value in settings_of(results).items():
        if value is not None and value is not False and value != []:
            if isinstance(value, list):
                value_text = (":" if name == "levels" else ",").join(map(str, value[:40]))
                value_text += ",…" if len(value) > 40 else ""
            else:
                value_text = "" if value is True else f"{value:g}" if isinstance(value, float) else str(value)
            shown.append((flag(name), value_text, name in _ALWAYS_SHOWN or value != defaults.get(name)))
    return shown
