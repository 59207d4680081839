"""Answer a question about joint extremes, from one cell or from a store."""

import heapq
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from tailpipe.chances.distribution import Condition, Law, Limit
from tailpipe.chances.records import Record, Records, record_of
from tailpipe.chances.text import FAR_BEYOND, Finding, answer_dataset
from tailpipe.errors import InputError
from tailpipe.estimates.joint import FEWEST_JOINT
from tailpipe.messages import worded
from tailpipe.method.status import WITH_LEVEL, Status
from tailpipe.method.volatility import Volatility, volatility_of
from tailpipe.questions.question import Limits, basis_points, read_question
from tailpipe.results.datasets import as_cell
from tailpipe.results.text.units import two_digits
from tailpipe.text import listed

log = logging.getLogger("tailpipe")

# A part of a question is asked on its own unless the whole's law makes it this many times likelier than the whole.
_MAY_BIND = 3
_MOST_PARTS = 64  # that are asked; this is every part of six members


def chance(
    cell: xr.Dataset, values: Limits | None = None, given: Limits | None = None, *, quantile: float | None = None
) -> xr.Dataset:
    """Estimate the chance that some members are extreme together, also beyond the data.

    All answers from one cell obey the rules of probability, and so do the ends of their intervals.

    Parameters
    ----------
    cell : xarray.Dataset
        What `select_threshold` or `open_cell` returns.
    values : dict, optional
        The value that each named member must pass, in the units of `cell["observations"]`. The sign gives the
        direction: -0.03 means -0.03 or less, 0.03 means 0.03 or more, and 0 takes the cell's tail. Text says more:
        "-3%" is a simple return in a store of prices, "+10bp" is in basis points,
        "<5" and ">-1" state the direction, and "q0.99" is a quantile.
    given : dict, optional
        Moves of other members that are taken to happen, in the same form. The chance is then conditional on them.
    quantile : float, optional
        A quantile of its own that every member not named above must pass. It counts towards the cell's tail,
        so under `tail="lower"` 0.99 is a member's worst 1%.

    Returns
    -------
    xarray.Dataset
        `probability` for one row, with `lower` and `upper`, the ends of its 90% interval; `return_period`, one
        over that probability, in rows; and `observed` and `observed_spells`, the counts of rows and of episodes in
        which it happened. Dated data also get `return_years` and `spells_per_year`. Members that differ in `block` are
        taken as independent. `note` says when another level than the selected one was used, or the question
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
    cell: xr.Dataset, values: Limits | None, given: Limits | None, quantile: float | None
) -> xr.Dataset:
    """Answer a question from one cell."""
    record = record_of(cell)
    estimate = _estimate(record, *_read(record, values, given, quantile))
    return _answer(estimate, estimate.chances, [])


def ask_store(records: Records, values: Limits, given: Limits) -> xr.Dataset:
    """Answer a question about any of a store's series.

    Fewer series have their own record, with another level or more dates. No answer is likelier than theirs.
    """
    record = records.of([*values, *given])
    asked, assumed = _read(record, values, given, None)
    if len(set(record.tails.values())) > 1 and not any(part.quantile for part in [*asked, *assumed]):
        record = records.of([*values, *given], {part.name: part.tail for part in [*asked, *assumed]})
    if record.tail_is_guessed and any(part.quantile for part in [*asked, *assumed]):
        cure = worded("give values, or run it with {pairs}")
        raise InputError(f"the store has no cell of {listed(record.names)}, and its tails are by position; " + cure)
    whole = _estimate(record, asked, assumed)
    chances, notes, waiting = whole.chances, [], [(0.0, tuple(range(len(asked))))]
    known = set[tuple[int, ...]]()
    while waiting and len(known) < _MOST_PARTS:
        known.add(part := heapq.heappop(waiting)[1])
        if len(part) < len(asked):
            conditions = [asked[at] for at in part]
            own = records.of([condition.name for condition in [*conditions, *assumed]])
            if (found := _estimate(own, conditions, assumed, whole.volatility).chances)[0] < chances[0] * (1 - 1e-9):
                notes = [
                    f"This is held to the chance of {listed(c.name for c in conditions)} alone, which it cannot pass."
                ]
            chances = np.minimum(chances, found)
        for smaller in {part[:at] + part[at + 1 :] for at in range(len(part))} - known - {(), *(p for _, p in waiting)}:
            guess = whole.law.chances([whole.asked[at] for at in smaller], whole.given)[0]
            if guess < _MAY_BIND * chances[0]:
                heapq.heappush(waiting, (guess, smaller))
    return _answer(whole, chances, notes)


def _read(
    record: Record, values: Limits | None, given: Limits | None, quantile: float | None
) -> tuple[list[Condition], list[Condition]]:
    points = basis_points(record.kind, {series.name: series.values for series in record.series})
    return read_question(record.tails, values, given, quantile, record.kind == "prices", points)


@dataclass(frozen=True)
class _Estimate:
    """A question set against one record."""

    record: Record
    volatility: Volatility  # that the observations were divided by
    law: Law
    asked: list[Limit]
    given: list[Limit]

    @property
    def chances(self) -> np.ndarray:
        return self.law.chances(self.asked, self.given)


def _estimate(
    record: Record, asked: Sequence[Condition], given: Sequence[Condition], volatility: Volatility | None = None
) -> _Estimate:
    conditions = [*asked, *given]
    if volatility is None:  # only quantiles can be those of the filtered moves
        volatility = volatility_of(record.settings) if all(part.quantile for part in conditions) else Volatility()
    law = record.law(volatility, either_sign={part.name for part in conditions if part.tail == "abs"})
    limits = [law.limit(record.names.index(part.name), part) for part in conditions]
    return _Estimate(record, volatility, law, limits[: len(asked)], limits[len(asked) :])


def _answer(estimate: _Estimate, chances: np.ndarray, notes: list[str]) -> xr.Dataset:
    """Return an estimate with these chances as a Dataset, with all that a reader should bear in mind."""
    record, law, limits = estimate.record, estimate.law, [*estimate.asked, *estimate.given]
    together = chances[0] * (law.chances(estimate.given)[0] if estimate.given else 1)
    if not together > 1e-300:
        raise InputError("the data give no sign that these moves can happen together; ask about smaller ones")
    times, blocks = record.times[estimate.volatility.warm_up :], law.joint.blocks[[limit.member for limit in limits]]
    level, notes_on_level = _level(estimate) if len(limits) == 2 and blocks[0] == blocks[1] else (record.level, [])
    notes = [*record.cautions([limit.condition.name for limit in limits]), *record.notes, *notes_on_level, *notes]
    if len(set(blocks)) > 1:
        names = np.array([limit.condition.name for limit in limits], object)
        parts = listed((f"({listed(names[blocks == block], 3)})" for block in np.unique(blocks)), 5)
        notes.append(f"No dependence shows between {parts}, so their chances are multiplied.")
    if volatility_of(record.settings).varies:
        notes.append(
            "Quantiles are those of moves divided by the volatility known before them."
            if estimate.volatility.varies
            else "This is the chance over the whole period, whatever today's volatility."
        )
    if piled := [limit.condition.name for limit in limits if limit.in_pile]:
        notes.append(f"The quantile of {listed(piled)} lies among tied values, which all count as passing it.")
    if beyond := [limit.condition.name for limit in limits if not limit.passes.any()]:
        notes.append(f"{listed(beyond)} never moved this far in the data, so the answer rests on the fitted tail.")
    if (lengths := 1 / (together * len(times))) > FAR_BEYOND:
        notes.append(
            f"This is far beyond the data: a record {two_digits(lengths)} times as long would show it about once. "
            "Go by the interval, and not by the estimate."
        )
    kind = "filtered" if estimate.volatility.varies else record.kind
    found = Finding(chances, together, level, *law.spells(limits, record.settings.decluster), blocks, notes)
    return answer_dataset(times, limits, len(estimate.asked), found, kind, record.base, record.rows_per_year)


def _level(estimate: _Estimate) -> tuple[float, list[str]]:
    """Return the level that a pair's estimate starts from, and say if that was not selected for this very question."""
    record, limits = estimate.record, sorted([*estimate.asked, *estimate.given], key=lambda limit: limit.member)
    pair, share = (
        estimate.law.joint.pair([limit.member for limit in limits]),
        math.sqrt(math.prod(limit.chances[0] for limit in limits)),
    )
    if (level := pair.anchor([limit.side for limit in limits], share)) is None:  # it was counted
        return share, []
    starts = f"so the estimate starts from level {level:.3f}."
    if record.status not in WITH_LEVEL:
        lack = "no threshold" if record.status == Status.no_threshold else f"no level (it is {record.status.name})"
        return level, [f"{':'.join(record.names)} has {lack}, {starts}"]
    if not math.isclose(level, record.level):
        return level, [f"The selected level, {record.level:.3f}, holds under {FEWEST_JOINT} such joint moves, {starts}"]
    turned = [limit.condition.name for limit in limits if limit.condition.tail != record.tails[limit.condition.name]]
    other_tail = f"The level, {level:.3f}, was selected for another tail of {listed(turned)} than this question's."
    return level, [other_tail] if turned else []
