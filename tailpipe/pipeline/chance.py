"""Answer a question about joint extremes, from one cell or from a store."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.errors import InputError, unknown
from tailpipe.estimates.blocks import shuffled_rows
from tailpipe.estimates.events import EventChance, Limit, estimate_event, find_limit
from tailpipe.estimates.joint import FALLBACK_LEVEL, FEWEST_JOINT
from tailpipe.messages import worded
from tailpipe.method.status import UNFINISHED, WITH_LEVEL, Status, Unusable
from tailpipe.method.volatility import volatility_of
from tailpipe.pipeline.questions import Limits, read_question
from tailpipe.pipeline.select import select_cell
from tailpipe.results.datasets import (
    as_cell,
    cell_label,
    groups,
    members,
    observations_of,
    sample_of,
    settings_of,
    status_of,
)
from tailpipe.results.words.answers import answer_dataset
from tailpipe.results.words.units import two_digits
from tailpipe.settings.method import PathSettings
from tailpipe.store.opening import cell_at, find_window
from tailpipe.store.store import Store
from tailpipe.text import listed

log = logging.getLogger("tailpipe")

_FAR_BEYOND = 10  # times the length of the data


def chance(
    cell: xr.Dataset, values: Limits | None = None, given: Limits | None = None, *, quantile: float | None = None
) -> xr.Dataset:
    """Estimate the chance that two or more members are extreme together, also beyond the data.

    Parameters
    ----------
    cell : xarray.Dataset
        What `select_threshold` or `open_cell` returns.
    values : dict, optional
        The value that each named member must pass, in the units of `cell["observations"]`. The sign gives the
        direction: -0.03 means -0.03 or less, and 0.03 means 0.03 or more. Text says more: "-3%" is a simple
        return in a store of prices, "<5" and ">-1" state the direction, and "q0.99" is a quantile.
    given : dict, optional
        Moves of other members that are taken to happen, in the same form. The chance is then conditional on them.
    quantile : float, optional
        A quantile of its own that every member not named above must pass. It counts towards the cell's tail,
        so under `tail="lower"` 0.99 is a member's worst 1%.

    Returns
    -------
    xarray.Dataset
        `probability` for one row, with `lower` and `upper`, the ends of its 90% interval; `return_period`, one
        over that probability, in rows; and `observed`, the count of rows in which it happened. Dated data also
        get `return_years`. `note` says when another level than the selected one was used, or the question
        lies far beyond the data. `attrs["question"]` repeats the question in words.

    Raises
    ------
    InputError
        If the question cannot be understood, or the data cannot answer it.

    Examples
    --------
    >>> _ = tailpipe.run("ecb", "falls.zarr", base="USD", pairs="GBP:AUD", tail="lower", end=2025)
    >>> cell = tailpipe.open_cell("falls.zarr", "GBP:AUD")
    >>> answer = tailpipe.chance(cell, {"GBP": "-2%", "AUD": "-2%"})
    >>> int(answer["observed"]), round(float(answer["return_years"]))
    (8, 3)
    >>> round(float(tailpipe.chance(cell, {"GBP": "-1%"}, given={"AUD": "-2%"})["probability"]), 1)
    0.5
    """
    answer = answer_question(as_cell(cell), values, given, quantile)
    if note := answer["note"].item():
        log.log(logging.WARNING if answer["far_beyond_data"] else logging.INFO, "%s", note)
    return answer


def answer_question(
    cell: xr.Dataset, values: Limits | None, given: Limits | None, quantile: float | None, notes: Sequence[str] = ()
) -> xr.Dataset:
    """Answer a question from one cell. `notes` are put in front of the answer's own."""
    settings, names, observed = PathSettings.pick(settings_of(cell)), members(cell), observations_of(cell)
    tails = dict(zip(names, settings.tails(len(names)), strict=True))
    asked, assumed = read_question(tails, values, given, quantile, cell.attrs.get("values") == "prices")
    times = cell["time"].to_numpy()
    try:
        sample = sample_of(cell)
    except Unusable as finding:
        raise InputError(
            worded("{} cannot answer this: {}; use other series or a longer period", cell_label(cell), finding.message)
        ) from None
    volatility = volatility_of(settings)
    filtered = volatility.varies and all(part.value is None for part in [*asked, *assumed])
    if filtered:
        observed, times = np.array([volatility.standardise(member) for member in observed]), times[volatility.warm_up :]
    if any(member.is_sorted for member in sample.members):
        rows = shuffled_rows(len(times))
        observed, times = observed[:, rows], times[rows]
    limits = [find_limit(part, observed[names.index(part.name)]) for part in [*asked, *assumed]]
    level = float(cell["selected_quantile"]) if status_of(cell) in WITH_LEVEL else FALLBACK_LEVEL
    found = estimate_event(limits[: len(asked)], limits[len(asked) :], level)
    if not found.probability > 1e-30:
        raise InputError("the data give no sign that these moves can happen together; ask about smaller ones")

    notes = [*notes, *_notes_on_level(cell, level, found, limits, tails)]
    if volatility.varies:
        notes.append(
            "Quantiles are those of moves divided by the volatility known before them."
            if filtered
            else "This is the chance over the whole period, whatever today's volatility."
        )
    lengths = 1 / (found.probability * found.of_given * len(times))
    if beyond := [limit.condition.name for limit in limits if not limit.passes.any()]:
        notes.append(f"{listed(beyond)} never moved this far in the data, so the answer rests on the fitted tail.")
    if lengths > _FAR_BEYOND:
        notes.append(
            f"This is far beyond the data: a record {two_digits(lengths)} times as long would show it about once. "
            "Go by the interval, and not by the estimate."
        )
    return answer_dataset(cell, times, limits, len(asked), found, notes, lengths > _FAR_BEYOND, filtered)


def cell_for(store: Store, names: Sequence[str], window: Any) -> tuple[xr.Dataset, list[str]]:
    """Return the store's cell for these members, in any order, and notes on where its level comes from.

    If the store has no finished cell of exactly these members, one is computed from its input.
    """
    results, series = store.open(chunks=None), store.panel["series"].to_numpy().tolist()
    for name in names:
        if name not in series:
            raise unknown("series", name, series)
    position = -1 if window in (None, "last") else find_window(results, window)
    for pair, group in enumerate(groups(results)):
        if sorted(group) == sorted(names) and results["status"][pair, position] not in UNFINISHED:
            return cell_at(results, store.panel, pair, position), []
    method, ordered = store.settings.path, [name for name in series if name in names]
    if len(set(method.tail.split(":"))) > 1:
        raise InputError(
            f"the store has no cell of {listed(names)}, and its tails are by position; " + worded("run it with {pairs}")
        )
    found = store.plan.series(ordered, position)
    cell = select_cell(
        np.array([member.values for member in found]),
        found[0].times.view(store.plan.times.dtype),
        ordered,
        replace(method, tail=method.tail.split(":")[0]),
        store.settings.rule,
    )
    cell.attrs |= {"values": store.attrs["values"], "settings": store.attrs["settings"]}
    return cell, [f"The store has no result for {':'.join(ordered)}, so its level was selected just now."]


def _notes_on_level(
    cell: xr.Dataset, level: float, found: EventChance, limits: list[Limit], tails: dict[str, str]
) -> list[str]:
    """Say where the estimate is not anchored at a level that was selected for this very question."""
    if found.counted:
        return []
    notes = []
    if status_of(cell) not in WITH_LEVEL:
        lack = "no threshold" if status_of(cell) == Status.no_threshold else f"no level (it is {status_of(cell).name})"
        notes.append(f"{cell_label(cell)} has {lack}, so the estimate starts from level {found.level:.3f}.")
    elif not math.isclose(found.level, level):
        notes.append(
            f"The selected level, {level:.3f}, holds under {FEWEST_JOINT} such joint moves, "
            f"so the estimate starts from level {found.level:.3f}."
        )
    elif turned := [limit.condition.name for limit in limits if limit.condition.tail != tails[limit.condition.name]]:
        notes.append(f"The level, {level:.3f}, was selected for another tail of {listed(turned)} than this question's.")
    return notes
