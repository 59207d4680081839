"""Answer a question about joint extremes, from one cell or from a store."""

import heapq
import logging
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.chances.distribution import CellDistribution, EvaluatedLimit
from tailpipe.chances.records import FAR_BEYOND, Record, Records, record_of
from tailpipe.errors import InputError
from tailpipe.estimates.joint import FEWEST_JOINT
from tailpipe.messages import worded
from tailpipe.method.status import WITH_LEVEL, Status
from tailpipe.method.volatility import Volatility, volatility_of
from tailpipe.questions.answer import answer_dataset, event_text
from tailpipe.questions.question import Limit, Limits, Question, limits_by_name, parse_question
from tailpipe.results.datasets import as_cell, period_text
from tailpipe.results.text.units import row_word, two_digits
from tailpipe.text import listed
from tailpipe.times import describe_time

log = logging.getLogger("tailpipe")

# A part of a question is asked on its own unless the whole's law makes it this many times likelier than the whole.
_MAY_BIND = 3
_MOST_PARTS = 64  # that are asked; this is every part of six members


def chance(
    cell: xr.Dataset | str | os.PathLike[str],
    values: Limits | None = None,
    given: Limits | None = None,
    *,
    quantile: float | None = None,
    window: Any = None,
) -> xr.Dataset:
    """Estimate the chance that some members are extreme together, also beyond the data.

    All answers from one cell obey the rules of probability, and so do the ends of their intervals.

    Parameters
    ----------
    cell : xarray.Dataset, str or path
        What `select_threshold` or `open_cell` returns. Or a store, which answers for any of its series as the
        command does: the probability is then capped at that of each subset of the series.
    values : dict, optional
        The value that each named member must pass, in the units of `cell["observations"]`. The sign gives the
        direction: -0.03 means -0.03 or less, 0.03 means 0.03 or more, and 0 takes the cell's tail. Text says more:
        "-3%" is a simple return in a store of prices, "+10bp" is in basis points,
        "<5" and ">-1" state the direction, and "q0.99" is a quantile.
    given : dict, optional
        Moves of other members that are taken to happen, in the same form. The chance is then conditional on them.
    quantile : float, optional
        A quantile of its own that every member not named above must pass. It counts towards the cell's tail,
        so under `tail="lower"` 0.99 is a member's worst 1%. With a store, write "q0.99" in `values` instead.
    window : date, str or int, optional
        With a rolling store, answer from the last window that ends by this date or row. By default, the latest.

    Returns
    -------
    xarray.Dataset
        `probability` for one row, with `lower` and `upper`, the ends of its 90% interval; `return_period`, one
        over that probability, in rows; and `observed` and `observed_spells`, the counts of rows and of episodes in
        which it happened. Dated data also get `return_years` and `spells_per_year`. Members that differ in `block` are
        taken as independent. `note` says when another level than the selected one was used, or the question
        lies far beyond the data. `attrs["question"]` repeats the question in words, and `attrs["method"]` names
        the estimator.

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
    if not isinstance(cell, str | os.PathLike):
        answer = answer_question(as_cell(cell), values, given, quantile)
    elif quantile is None:
        answer = ask_store(Records.open(cell, window), limits_by_name(values), limits_by_name(given))
    else:
        raise InputError('a store has many series, so name each with its quantile, as in {"GBP": "q0.99"}')
    if note := answer["note"].item():
        log.log(logging.WARNING if answer["far_beyond_data"] else logging.INFO, "%s", note)
    return answer


def answer_question(
    cell: xr.Dataset, values: Limits | None, given: Limits | None, quantile: float | None
) -> xr.Dataset:
    """Answer a question from one cell."""
    record = record_of(cell)
    return probability(record, parse_question(record.subject, values, given, quantile))


def ask_store(records: Records, values: Limits, given: Limits) -> xr.Dataset:
    """Answer a question about any of a store's series."""
    if not values:
        raise InputError("nothing was asked; give one or more series a limit each, as a value or a quantile")
    record = records.of([*values, *given])
    question = parse_question(record.subject, values, given)
    has_quantile = any(limit.quantile for limit in question.limits)
    if len(set(record.tails.values())) > 1 and not has_quantile:
        record = records.of([*values, *given], {limit.name: limit.tail for limit in question.limits})
    if record.tail_is_guessed and has_quantile:
        cure = worded("give values, or run it with {pairs}")
        raise InputError(f"the store has no cell of {listed(record.names)}, and its tails are by position; " + cure)
    return probability(record, question, records)


def probability(record: Record, question: Question, records: Records | None = None) -> xr.Dataset:
    """Estimate a question's probability from one record, capped by its subsets if a store's `records` are given."""
    estimate = _estimate(record, question.asked, question.given)
    return _answer(estimate, *(_capped(estimate, question, records) if records else (estimate.probabilities, [])))


def _capped(whole: "_Estimate", question: Question, records: Records) -> tuple[np.ndarray, list[str]]:
    """Return the probability and its interval, capped at those of each subset of the limits, and a note if capped.

    A subset of the series has a record of its own, with another level or more dates, so it may come out lower.
    """
    probabilities, notes = whole.probabilities, []
    queue, checked = [(0.0, tuple(range(len(question.asked))))], set[tuple[int, ...]]()
    while queue and len(checked) < _MOST_PARTS:
        checked.add(subset := heapq.heappop(queue)[1])
        if len(subset) < len(question.asked):
            limits = [question.asked[position] for position in subset]
            record = records.of([limit.name for limit in [*limits, *question.given]])
            cap = _estimate(record, limits, question.given, whole.volatility).probabilities
            if cap[0] < probabilities[0] * (1 - 1e-9):
                notes = [
                    f"Capped at the probability for {listed(limit.name for limit in limits)} alone: "
                    "a joint event cannot be likelier than one of its parts."
                ]
            probabilities = np.minimum(probabilities, cap)
        smaller_subsets = {subset[:position] + subset[position + 1 :] for position in range(len(subset))}
        for smaller in smaller_subsets - checked - {(), *(queued for _, queued in queue)}:
            guess = whole.law.probabilities([whole.asked[position] for position in smaller], whole.given)[0]
            if guess < _MAY_BIND * probabilities[0]:
                heapq.heappush(queue, (guess, smaller))
    return probabilities, notes


@dataclass(frozen=True)
class _Estimate:
    """A question set against one record."""

    record: Record
    volatility: Volatility  # that the observations were divided by
    law: CellDistribution
    asked: list[EvaluatedLimit]
    given: list[EvaluatedLimit]

    @property
    def probabilities(self) -> np.ndarray:
        return self.law.probabilities(self.asked, self.given)


def _estimate(
    record: Record, asked: Sequence[Limit], given: Sequence[Limit], volatility: Volatility | None = None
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
    together = chances[0] * (law.probabilities(estimate.given)[0] if estimate.given else 1)
    if not together > 1e-300:
        raise InputError("the data give no sign that these moves can happen together; ask about smaller ones")
    times, blocks = record.times[estimate.volatility.warm_up :], law.joint.blocks[[limit.member for limit in limits]]
    level, notes_on_level = _level(estimate) if len(limits) == 2 and blocks[0] == blocks[1] else (record.level, [])
    cautions = record.cautions([limit.condition.name for limit in limits])
    notes = [*cautions, *record.notes, *notes_on_level, *notes, *_caveats(estimate, blocks, together * len(times))]
    observed_spells, spells_per_row = law.spells(limits, record.settings.decluster)
    happened = np.all([limit.passes for limit in limits], axis=0)
    of_given = np.all([np.ones(len(times), bool), *(limit.passes for limit in estimate.given)], axis=0)
    last_seen = describe_time(times[happened].max()) if happened.any() else ""
    probability, lower, upper = chances.tolist()
    variables = {
        "probability": (probability, "chance in one row, among those in which the given moves happen"),
        "lower": (lower, "lower end of the 90% interval of the probability"),
        "upper": (upper, "upper end of the 90% interval of the probability"),
        "return_period": (1 / probability, "mean number of such rows for each time that it happens"),
        "observed": (int(happened.sum()), "rows in which it happened"),
        "observed_spells": (observed_spells, "spells of neighbouring rows in which it happened"),
        "out_of": (int(of_given.sum()), "all rows, or those in which the given moves happened"),
        "level": (level, "level from which the estimate starts"),
        "far_beyond_data": (
            bool(FAR_BEYOND * together * len(times) < 1),
            "whether a record ten times as long would probably not show it",
        ),
        "note": (" ".join(notes), "what to bear in mind"),
    }
    if record.rows_per_year:
        years = 1 / (together * record.rows_per_year)
        variables["return_years"] = (years, "mean years for each time that it happens, the given moves included")
        variables["spells_per_year"] = (spells_per_row / years, "mean number of spells of it in a year")
    kind = "filtered" if estimate.volatility.varies else record.kind
    asked, given = (
        [replace(limit.condition, value=limit.value) for limit in part] for part in (estimate.asked, estimate.given)
    )
    question = event_text(asked, kind) + (f", given that {event_text(given, kind)}" if given else "")
    attrs = {
        "question": f"Against {record.base}, {question}" if record.base else question,
        "period": period_text(times[0], times[-1]),
        "row": row_word(times),
        "last_seen": last_seen,
        "method": "tail_extrapolation",
    }
    of_members = {
        "limit": ([limit.value for limit in limits], "value that the member must pass"),
        "member_probability": ([limit.probabilities[0] for limit in limits], "chance of the member alone"),
        "given": (np.arange(len(limits)) >= len(asked), "whether the member's move is given"),
        "block": (np.unique(blocks, return_inverse=True)[1] + 1, "members of different blocks are independent"),
    }
    return answer_dataset(variables, of_members, "member", [limit.condition.name for limit in limits], attrs)


def _caveats(estimate: _Estimate, blocks: np.ndarray, expected_count: float) -> list[str]:
    """Return the sentences that qualify an estimate, which implies `expected_count` such events in the data."""
    record, limits, notes = estimate.record, [*estimate.asked, *estimate.given], []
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
    if piled := [limit.condition.name for limit in limits if limit.on_tie]:
        notes.append(f"The quantile of {listed(piled)} lies among tied values, which all count as passing it.")
    if beyond := [limit.condition.name for limit in limits if not limit.passes.any()]:
        notes.append(f"{listed(beyond)} never moved this far in the data, so the answer rests on the fitted tail.")
    if (lengths := 1 / expected_count) > FAR_BEYOND:
        notes.append(
            f"This is far beyond the data: a record {two_digits(lengths)} times as long would show it about once. "
            "Go by the interval, and not by the estimate."
        )
    return notes


def _level(estimate: _Estimate) -> tuple[float, list[str]]:
    """Return the level that a pair's estimate starts from, and say if that was not selected for this very question."""
    record, limits = estimate.record, sorted([*estimate.asked, *estimate.given], key=lambda limit: limit.member)
    pair, share = (
        estimate.law.joint.pair([limit.member for limit in limits]),
        math.sqrt(math.prod(limit.probabilities[0] for limit in limits)),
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
