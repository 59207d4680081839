"""A return curve as a table, and in sentences."""

import pandas as pd
import xarray as xr

from tailpipe.results.text.layout import lay_out
from tailpipe.results.text.units import value_text
from tailpipe.text import listed, printable

_EVERY = 4  # of a curve's points, in a terminal


def once_in(curve: xr.Dataset) -> str:
    """Spell a curve's period, as in "once in 100 years"."""
    count, unit = (curve.attrs["years"], "year") if "years" in curve.attrs else (curve.attrs["rows"], "row")
    return f"once a {unit}" if f"{count:.3g}" == "1" else f"once in {float(f'{count:.3g}'):,.10g} {unit}s"


def curve_table(curve: xr.Dataset) -> pd.DataFrame:
    """Return a row for each point and member, with its limit and the edges of its band."""
    return curve[["value", "inner", "outer"]].to_dataframe(["point", "member"]).reset_index()


def curve_lines(curve: xr.Dataset) -> list[str]:
    """Return some of a curve's points as lines for a person to read."""
    names, kind, shown = (
        curve["member"].values.tolist(),
        curve.attrs["values"],
        curve.isel(point=slice(None, None, _EVERY)),
    )
    ways = {"upper": "above", "lower": "below", "abs": "larger in size than"}
    who = listed(
        f"{name} is at or {ways[tail]} its limit" for name, tail in zip(names, curve["tail"].values, strict=True)
    )
    against = f"Against {curve.attrs['base']}, " if curve.attrs["base"] else ""
    topics = {}
    for at, name in enumerate(names):
        value, inner, outer = (
            [value_text(x, kind) for x in shown[part].values[:, at]] for part in ("value", "inner", "outer")
        )
        topics[f"limit {at}"] = {printable(name): value}
        topics[f"band {at}"] = {"90% band": [f"{near} to {far}" for near, far in zip(inner, outer, strict=True)]}
    heading = f"{against}{who} {once_in(curve)} (data of {curve.attrs['period']}):"
    return [heading, *lay_out(topics, 100)[0], *filter(None, [curve.attrs["note"]])]
