"""A joint chance as a Dataset, and in sentences."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from tailpipe.chances.distribution import Limit
from tailpipe.results.datasets import period_text
from tailpipe.results.text.units import (
    SMALLEST_PERCENT,
    one_in,
    percent,
    row_word,
    two_digits,
    value_text,
)
from tailpipe.text import counted, listed
from tailpipe.times import time_in_words

FAR_BEYOND = 10  # times the length of the data
_LONG_SPELL = 1.15  # rows; shorter ones are not worth a line


class Finding(NamedTuple):
    """What was found of an event."""

    chances: np.ndarray  # among the rows with the given moves, and the ends of its interval
    together: float  # the chance among all rows, the given moves included
    level: float
    observed_spells: int
    spells_per_row: float
    blocks: np.ndarray
    notes: list[str]


def answer_dataset(
    times: np.ndarray,
    limits: Sequence[Limit],
    asked: int,
    found: Finding,
    kind: str,
    base: str | None,
    a_year: float | None,
) -> xr.Dataset:
    """Put a finding into a Dataset. The first `asked` limits were asked about, and the others are given.

    `a_year` is the number of rows in a year, if they are dated.
    """
    happened = np.all([limit.passes for limit in limits], axis=0)
    of_given = np.all([np.ones(len(times), bool), *(limit.passes for limit in limits[asked:])], axis=0)
    last_seen = time_in_words(times[happened].max()) if happened.any() else ""
    probability, lower, upper = found.chances.tolist()
    variables = {
        "probability": (probability, "chance in one row, among those in which the given moves happen"),
        "lower": (lower, "lower end of the 90% interval of the probability"),
        "upper": (upper, "upper end of the 90% interval of the probability"),
        "return_period": (1 / probability, "mean number of such rows for each time that it happens"),
        "observed": (int(happened.sum()), "rows in which it happened"),
        "observed_spells": (found.observed_spells, "spells of neighbouring rows in which it happened"),
        "out_of": (int(of_given.sum()), "all rows, or those in which the given moves happened"),
        "level": (found.level, "level from which the estimate starts"),
        "far_beyond_data": (
            bool(FAR_BEYOND * found.together * len(times) < 1),
            "whether a record ten times as long would probably not show it",
        ),
        "note": (" ".join(found.notes), "what to bear in mind"),
    }
    if a_year:
        years = 1 / (found.together * a_year)
        variables["return_years"] = (years, "mean years for each time that it happens, the given moves included")
        variables["spells_per_year"] = (found.spells_per_row / years, "mean number of spells of it in a year")
    phrases = [_phrase(limit, kind) for limit in limits]
    question = listed(phrases[:asked], 12) + (f", given that {listed(phrases[asked:], 12)}" if phrases[asked:] else "")
    attrs = {
        "question": f"Against {base}, {question}" if base else question,
        "period": period_text(times[0], times[-1]),
        "row": row_word(times),
        "last_seen": last_seen,
    }
    of_members = {
        "limit": ([limit.value for limit in limits], "value that the member must pass"),
        "member_probability": ([limit.chances[0] for limit in limits], "chance of the member alone"),
        "given": (np.arange(len(limits)) >= asked, "whether the member's move is given"),
        "block": (np.unique(found.blocks, return_inverse=True)[1] + 1, "members of different blocks are independent"),
    }
    labelled = {name: ((), value, {"long_name": meaning}) for name, (value, meaning) in variables.items()}
    by_member = {name: ("member", value, {"long_name": meaning}) for name, (value, meaning) in of_members.items()}
    return xr.Dataset({**labelled, **by_member}, {"member": [limit.condition.name for limit in limits]}, attrs)


def describe_answer(answer: xr.Dataset) -> list[str]:
    """Return the question and its answer as lines for a person to read."""
    probability, lower, upper = (float(answer[name]) for name in ("probability", "lower", "upper"))
    row, conditional = answer.attrs["row"], bool(answer["given"].any())
    rows = f"such {row}" if conditional else row
    lines = [f"{answer.attrs['question']}:", f"  Chance  {chance_in_words(probability, rows, lower, upper)}"]
    if "return_years" in answer and (conditional or probability < 0.5):
        years = float(answer["return_years"])
        if conditional:
            lines.append(f"  Expect  all of this together about {frequency(years)}")
        else:
            soonest, latest = (frequency(years * probability / end) if end else "never" for end in (upper, lower))
            lines.append(f"  Expect  about {frequency(years)} ({soonest} to {latest})")
        if (length := 1 / (years * float(answer["spells_per_year"]))) > _LONG_SPELL:
            how_often = frequency(1 / float(answer["spells_per_year"]))
            lines.append(f"  Spells  about {how_often}, with {two_digits(length)} such {row}s in each")
    observed, spells = int(answer["observed"]), int(answer["observed_spells"])
    seen = f"{observed:,} of {counted(int(answer['out_of']), rows)}"
    seen += (f" in {counted(spells, 'spell')}" if spells < observed else "") + f", {answer.attrs['period']}"
    lines.append(f"  Seen    {seen}" + (f"; last {answer.attrs['last_seen']}" if answer.attrs["last_seen"] else ""))
    alone = zip(answer["member"].values, answer["member_probability"].values, strict=True)
    if answer.sizes["member"] > 1:
        lines.append(
            "  Alone   "
            + listed((f"{name} {one_in(chance) if chance < 0.5 else percent(chance)}" for name, chance in alone), 12)
        )
    return lines + ([f"  Note    {answer['note'].item()}"] if answer["note"].item() else [])


def chance_in_words(probability: float, row: str, lower: float, upper: float) -> str:
    """Spell a chance with its interval. A tiny one has no percentage, and a large one is only a percentage."""
    if probability < SMALLEST_PERCENT:
        return f"{one_in(probability)} {row}s (90% interval {one_in(lower)} to {one_in(upper)})"
    odds = f", or {one_in(probability)}" if probability < 0.5 else ""
    return f"{percent(probability)} of {row}s{odds} (90% interval {percent(lower)} to {percent(upper)})"


def frequency(years: float) -> str:
    """Spell a return period as it would be said: so many times a year, or once in so many years."""
    if math.isclose(years, 1, rel_tol=0.05):
        return "once a year"
    return f"{two_digits(1 / years)} times a year" if years < 1 else f"once in {two_digits(years)} years"


def _phrase(limit: Limit, kind: str) -> str:
    """Say what one member must do."""
    name, tail, quantile = limit.condition.name, limit.condition.tail, limit.condition.quantile
    shown = value_text(limit.value, kind, 3 if quantile is None else 4) if math.isfinite(limit.value) else "?"
    if quantile is not None:
        extreme = {"upper": "highest", "lower": "lowest", "abs": "largest"}[tail]
        return f"{name} is in its {extreme} {100 * (1 - quantile):.6g}% (past {shown})"
    if written := limit.condition.written:
        shown = f"{written} ({shown.lstrip('+-')})"
    if kind in ("prices", "changes") and limit.value and (limit.value < 0) == (tail == "lower"):
        return f"{name} {'falls' if tail == 'lower' else 'rises'} {shown.lstrip('+-')} or more"
    return f"{name} is {shown} or {'less' if tail == 'lower' else 'more'}"
