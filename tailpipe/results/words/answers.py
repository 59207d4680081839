"""A joint chance as a Dataset, and in sentences."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from tailpipe.estimates.events import EventChance, Limit
from tailpipe.results.datasets import period_text, settings_of
from tailpipe.results.words.units import one_in, percent, row_word, rows_per_year, two_digits, value_text
from tailpipe.text import counted, listed
from tailpipe.times import time_in_words


def answer_dataset(
    cell: xr.Dataset,
    times: np.ndarray,
    limits: Sequence[Limit],
    asked: int,
    found: EventChance,
    notes: list[str],
    far_beyond: bool,
    filtered: bool,
) -> xr.Dataset:
    """Put an estimate into a Dataset. The first `asked` limits were asked about, and the others are given."""
    happened = np.all([limit.passes for limit in limits], axis=0)
    of_given = np.all([np.ones(len(times), bool), *(limit.passes for limit in limits[asked:])], axis=0)
    last_seen = time_in_words(times[happened].max()) if happened.any() else ""
    times = np.sort(times)
    variables = {
        "probability": (found.probability, "chance in one row, among those in which the given moves happen"),
        "lower": (found.lower, "lower end of the 90% interval of the probability"),
        "upper": (found.upper, "upper end of the 90% interval of the probability"),
        "return_period": (1 / found.probability, "mean number of such rows for each time that it happens"),
        "observed": (int(happened.sum()), "rows in which it happened"),
        "out_of": (int(of_given.sum()), "all rows, or those in which the given moves happened"),
        "level": (found.level, "level from which the estimate starts"),
        "far_beyond_data": (far_beyond, "whether a record ten times as long would probably not show it"),
        "note": (" ".join(notes), "what to bear in mind"),
    }
    if times.dtype.kind == "M":
        years = 1 / (found.probability * found.of_given * rows_per_year(times))
        variables["return_years"] = (years, "mean years for each time that it happens, the given moves included")
    kind = "filtered" if filtered else cell.attrs.get("values", "raw")
    phrases = [_phrase(limit, kind) for limit in limits]
    base = settings_of(cell).get("base")
    question = listed(phrases[:asked], 12) + (f", given that {listed(phrases[asked:], 12)}" if phrases[asked:] else "")
    attrs = {
        "question": f"Against {base}, {question}" if base else question,
        "period": period_text(times[0], times[-1]),
        "row": row_word(times),
        "last_seen": last_seen,
    }
    answer = xr.Dataset({name: ((), value, {"long_name": meaning}) for name, (value, meaning) in variables.items()})
    return (
        answer.assign(
            limit=("member", [limit.value for limit in limits], {"long_name": "value that the member must pass"}),
            member_probability=(
                "member",
                [limit.chance for limit in limits],
                {"long_name": "chance of the member alone"},
            ),
            given=("member", np.arange(len(limits)) >= asked, {"long_name": "whether the member's move is given"}),
        )
        .assign_coords(member=[limit.condition.name for limit in limits])
        .assign_attrs(attrs)
    )


def describe_answer(answer: xr.Dataset) -> list[str]:
    """Return the question and its answer as lines for a person to read."""
    probability, lower, upper = (float(answer[name]) for name in ("probability", "lower", "upper"))
    row, conditional = answer.attrs["row"], bool(answer["given"].any())
    rows = f"such {row}" if conditional else row
    interval = f"90% interval {percent(lower)} to {percent(upper)}"
    lines = [
        f"{answer.attrs['question']}:",
        f"  Chance  {percent(probability)} of {rows}s, or {one_in(probability)} ({interval})",
    ]
    if "return_years" in answer:
        years = float(answer["return_years"])
        if conditional:
            lines.append(f"  Expect  all of this together about {frequency(years)}")
        else:
            soonest, latest = (frequency(years * probability / max(end, 1e-300)) for end in (upper, lower))
            lines.append(f"  Expect  about {frequency(years)} ({soonest} to {latest})")
    seen = f"{int(answer['observed']):,} of {counted(int(answer['out_of']), rows)}, {answer.attrs['period']}"
    lines.append(f"  Seen    {seen}" + (f"; last {answer.attrs['last_seen']}" if answer.attrs["last_seen"] else ""))
    alone = zip(answer["member"].values, answer["member_probability"].values, strict=True)
    lines.append("  Alone   " + listed((f"{name} {one_in(chance)}" for name, chance in alone), 12))
    return lines + ([f"  Note    {answer['note'].item()}"] if answer["note"].item() else [])


def frequency(years: float) -> str:
    """Spell a return period as it would be said: so many times a year, or once in so many years."""
    if math.isclose(years, 1, rel_tol=0.05):
        return "once a year"
    return f"{two_digits(1 / years)} times a year" if years < 1 else f"once in {two_digits(years)} years"


def _phrase(limit: Limit, kind: str) -> str:
    """Say what one member must do."""
    name, tail, quantile = limit.condition.name, limit.condition.tail, limit.condition.quantile
    shown = value_text(limit.value, kind) if math.isfinite(limit.value) else "?"
    if quantile is not None:
        extreme = {"upper": "highest", "lower": "lowest", "abs": "largest"}[tail]
        return f"{name} is in its {extreme} {100 * (1 - quantile):.6g}% (past {shown})"
    if kind in ("prices", "changes") and limit.value and (limit.value < 0) == (tail == "lower"):
        return f"{name} {'falls' if tail == 'lower' else 'rises'} {shown.lstrip('+-')} or more"
    return f"{name} is {shown} or {'less' if tail == 'lower' else 'more'}"
