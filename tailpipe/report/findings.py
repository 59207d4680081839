"""Put what a run found into the sentences and the short table that open its report."""

import json
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.method.status import WITH_LEVEL, WITH_PATH, Status
from tailpipe.pipeline.chance import answer_question
from tailpipe.results.by_series import series_table
from tailpipe.results.datasets import cell_label, last_window_values, members, pair_labels, settings_of
from tailpipe.results.words.answers import frequency
from tailpipe.results.words.units import percent, row_word, value_text
from tailpipe.results.words.wording import Wording, short_labels
from tailpipe.store.opening import cell_at
from tailpipe.text import counted, listed

_MOST_PAIRS = 5
_MOST_NAMED = 4  # members of a group
_QUANTILE = 0.99


def findings(results: xr.Dataset, panel: xr.DataArray) -> dict[str, Any]:
    """Return the opening's sentences, its rows on the most tied pairs, and what is wrong with the data."""
    status, chi, level = last_window_values(results, "status", "chi_common", "selected_quantile")
    usable = np.flatnonzero(np.isin(status, WITH_PATH))
    most_tied = usable[np.argsort(-chi[usable], kind="stable")]  # groups have no χ, and so come last
    wording, row = Wording(results), row_word(panel["time"].to_numpy())
    cells = (cell_at(results, panel, int(pair), -1) for pair in most_tied[:_MOST_PAIRS])
    rows = [found for cell in cells if (found := _row(cell, wording))]
    sentences = _about_the_first(rows[0], wording, row, results) if rows else ["No pair could be analysed."]
    if rows and len(tied := most_tied[np.isfinite(chi[most_tied])]) > 1:
        sentences.insert(1, _about_the_rest(results, chi, tied))
    if (with_level := np.isin(status, WITH_LEVEL)).any():
        typical = "typically " if with_level.sum() > 1 else ""
        sentences.append(
            f"The joint tail is {typical}the most extreme {percent(np.median(level[with_level]))} of {row}s."
        )
    return {"sentences": sentences, "rows": rows, "row": row, "troubles": _troubles(results, status)}


def _row(cell: xr.Dataset, wording: Wording) -> dict[str, Any] | None:
    """Answer how often all members of a cell are in their own most extreme 1%, or return None if it cannot."""
    try:
        answer = answer_question(cell, None, None, _QUANTILE)
    except InputError:
        return None
    kind = "filtered" if wording.filtered else wording.observed_kind
    limits = zip(answer["member"].to_numpy(), answer["limit"].to_numpy(), strict=True)
    return {
        "pair": cell_label(cell),
        "label": short_labels([members(cell)])[0],
        "members": members(cell),
        "chi": None if cell["chi_common"].isnull() else float(cell["chi_common"]),
        "limits": listed((f"{name} {value_text(value, kind)}" for name, value in limits), _MOST_NAMED),
        "chance": percent(float(answer["probability"])),
        "interval": f"{percent(float(answer['lower']))} to {percent(float(answer['upper']))}",
        "frequency": frequency(float(answer["return_years"])) if "return_years" in answer else "",
        "seen": int(answer["observed"]),
        "last_seen": answer.attrs["last_seen"],
    }


def _about_the_first(first: dict[str, Any], wording: Wording, row: str, results: xr.Dataset) -> list[str]:
    who, common, sentences = listed(first["members"], _MOST_NAMED), settings_of(results)["chi_level"], []
    if first["chi"] is not None:
        sentences.append(
            (f"{who} are the most tied. When one" if results.sizes["pair"] > 1 else f"When one of {who}")
            + f" is in its {wording.extreme(1 - common)} of {row}s, so is the other {first['chi']:.0%} of the time; "
            f"for unrelated series that would be {common:.0%}."
        )
    subject = f"{who} are {'both' if len(first['members']) == 2 else 'all'}"
    often = f", or about {first['frequency']}" if first["frequency"] else ""
    last = f", last {'on' if first['frequency'] else 'in'} {first['last_seen']}" if first["seen"] else ""
    sentences.append(
        f"{subject} in their own {wording.extreme(_QUANTILE)} (past {first['limits']}) in {first['chance']} of "
        f"{row}s{often}. That was seen {counted(first['seen'], 'time')}{last}."
    )
    return sentences


def _about_the_rest(results: xr.Dataset, chi: np.ndarray, tied: np.ndarray) -> str:
    """Place the other pairs, given the positions of those with a χ from the highest down."""
    series = series_table(results).dropna(subset="chi")["series"].tolist()
    ends = f" Of the series, {series[0]} is the most tied to the others and {series[-1]} the least."
    ends = ends if len(tied) > len(series) else ""
    return (
        f"That figure is called χ. Its median over the {len(tied):,} pairs is {np.median(chi[tied]):.0%}, "
        f"and it is lowest for {pair_labels(results)[tied[-1]]}, at {chi[tied[-1]]:.0%}.{ends}"
    )


def _troubles(results: xr.Dataset, status: np.ndarray) -> list[str]:
    """Return a sentence for each kind of pair without a level, and then the data warnings, one of each kind first."""
    lacks = {
        Status.degenerate: "could not be tested, as a series is pegged, stale or coarsely rounded",
        Status.too_few: "had too few common observations",
        Status.no_threshold: "had no threshold, so the chances start from a fallback level",
    }
    counts = {words: int((status == kind).sum()) for kind, words in lacks.items()}
    warnings = json.loads(results.attrs["warnings"])
    first_of_kind = {finding["kind"]: place for place, finding in reversed(list(enumerate(warnings)))}.values()
    order = [*sorted(first_of_kind), *(place for place in range(len(warnings)) if place not in first_of_kind)]
    return [f"{counted(count, 'pair')} {words}." for words, count in counts.items() if count] + [
        warnings[place]["message"] for place in order
    ]
