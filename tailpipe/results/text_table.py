"""Lay out the table of results for a terminal. A narrow one gets fewer columns, but never shortened names."""

from collections.abc import Iterator

import pandas as pd
from rich.cells import cell_len as screen_width

from tailpipe.results.export import with_dates_as_text
from tailpipe.results.statuses import FLAGS, STATUSES
from tailpipe.text import printable

_LEFT_ALIGNED = ("pair", "window", "status", "interval", "shares")
# Columns that a narrow terminal may leave out, the most wanted first.
_OPTIONAL = (
    *("interval", "shares", "chi_common", "chi", "eta"),
    *("chi_interval", "n_exceedances", "tail_index", "threshold"),
)
_MOST_NOTES = 10


def text_table(table: pd.DataFrame, width: int) -> tuple[list[str], list[str]]:
    """Return the lines of the table, and the lines of the key that explains it."""
    columns = {name: [name, *fields] for name, fields in _columns(table).items()}
    widths = {name: max(map(screen_width, set(fields))) for name, fields in columns.items()}
    gap, left_out = "  " if width >= 100 else " ", []
    room = width + len(gap) - sum(widths[name] + len(gap) for name in columns if name not in _OPTIONAL)
    for name in filter(columns.__contains__, _OPTIONAL):
        if not "".join(columns[name][1:]).strip("- "):
            del columns[name]
        elif widths[name] + len(gap) > room:
            del columns[name]
            left_out.append(name)
        else:
            room -= widths[name] + len(gap)

    def padded(name: str, field: str) -> str:
        space = " " * (widths[name] - screen_width(field))
        return field + space if name in _LEFT_ALIGNED else space + field

    lines = [gap.join(map(padded, columns, row)).rstrip() for row in zip(*columns.values(), strict=True)]
    key = list(_key(table, set(columns)))
    if left_out:
        key.append(f"No room for {', '.join(left_out)}; --csv has every column.")
    return lines, key


def _columns(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Format every column that the terminal table can show as text."""

    def number(name: str, spec: str) -> pd.Series:
        return table[name].astype(float).map(lambda value: "-" if value != value else format(value, spec))

    def between(prefix: str, spec: str) -> pd.Series:
        lower, upper = (number(f"{prefix}_{end}", spec) for end in ("lower", "upper"))
        return (lower + "-" + upper).mask(lower == "-", "-")

    def marks(column: str) -> pd.Series:
        found = pd.Series(" ", table.index)
        for name, flag in FLAGS.items():
            if flag.qualifies == column:
                found = found.mask(table[name].fillna(False), flag.mark)
        return found

    shares = table.filter(regex="^share_")
    columns = {
        "pair": table["pair"].map(printable),
        "window": with_dates_as_text(table[["window"]])["window"].astype(str),
        "status": table["status"],
        "n_obs": number("n_obs", ".0f"),
        "selected_quantile": number("selected_quantile", ".3f") + marks("selected_quantile"),
        "interval": between("selected", ".3f"),
        "threshold": number("threshold", ".4g"),
        "n_exceedances": number("n_exceedances", ".0f"),
        "chi": number("chi", ".2f"),
        "chi_interval": between("chi", ".2f"),
        "chi_common": number("chi_common", ".2f"),
        "eta": number("eta", ".2f") + marks("eta"),
        "tail_index": number("tail_index", ".2f"),
    }
    if shares.shape[1] > 2:
        columns["shares"] = shares.apply(lambda row: ":".join(f"{v:.2f}" for v in row.dropna()) or "-", axis=1)
    return columns


def _key(table: pd.DataFrame, shown: set[str]) -> Iterator[str]:
    """Yield a line to explain each flag, status and note in the table."""
    if "interval" in shown:
        yield "interval: the 90% Monte Carlo interval of the level, in which 0 is no threshold."
    for name, flag in FLAGS.items():
        if table[name].any() and flag.qualifies in shown:
            yield f"{flag.mark} {name}: {flag.meaning}"
    present = set(table["status"]) - {"selected"}
    yield from (f"{status.name}: {advice.meaning}" for status, advice in STATUSES.items() if status.name in present)
    notes = table.loc[table["note"] != "", ["pair", "note"]].drop_duplicates()
    yield from (printable(f"{pair}: {note}") for pair, note in notes.head(_MOST_NOTES).to_numpy())
    if len(notes) > _MOST_NOTES:
        yield f"{len(notes) - _MOST_NOTES:,} more notes are in --csv."
