"""Decide which of the rows above the data name the columns."""

import unicodedata
from collections.abc import Sequence

from tailpipe.io.infer import vocabulary as words
from tailpipe.io.infer.numbers import is_number
from tailpipe.io.infer.spellings import is_date
from tailpipe.io.infer.vocabulary import mentions, plain


def tidy(name: str) -> str:
    """Give names that look the same one spelling, with composed accents and single spaces."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def header_rows(above: Sequence[list[str]], label_at: int | None, values: list[int], filled: list[int]) -> list[int]:
    """Return the row that tells the `values` columns apart, or the rows that do so together, or none.

    Rows of metadata have their label in column `label_at`, where the data have their dates.
    """

    def label(row: int) -> str:
        return "" if label_at is None else above[row][label_at]

    def fields(row: int) -> list[str]:
        return [above[row][at] for at in values]

    def announces(row: int) -> bool:
        if plain(label(row)) in words.TICKER | words.TIME:
            return True
        return mentions(label(row), (words.TIME - {"data"}) | words.CODE)

    def could_name(row: int) -> bool:
        written = [field for field in fields(row) if field]
        if not written or all(map(is_date, written)) or not any(map(plain, written)):
            return False
        if label(row).startswith("#") and not announces(row):
            return False
        return announces(row) or not all(map(is_number, written)) or not (label(row) and len(candidates))

    def rank(row: int) -> tuple[bool, bool, int, bool, int]:
        # Titles precede the names. Units and descriptions follow them, with no label or a `Label:`.
        coverage = sum(bool(above[row][at]) for at in filled if at != label_at)
        heads_dates = announces(row) or (bool(label(row)) and not label(row).endswith(":"))
        units = 2 * sum(bool(words.UNIT.fullmatch(field)) for field in fields(row)) > len(values)
        described = mentions(label(row), words.METADATA) or (units and row > candidates[0])
        return not described, announces(row), coverage, heads_dates, row if heads_dates else -row

    candidates: list[int] = []
    for row in range(len(above)):
        if could_name(row):
            candidates.append(row)
    if not candidates:
        return []
    # Without a label to go by, a blank row parts the header from a title.
    gaps = [row for row in range(candidates[-1]) if not any(above[row])]
    near = [row for row in candidates if row > max(gaps, default=-1)]
    if not all(mentions(label(row), words.METADATA) for row in near) and any(all(fields(row)) for row in near):
        candidates = near
    complete = [row for row in candidates if all(fields(row))]
    distinct = [row for row in complete if len(set(fields(row))) == len(values)]
    if distinct:
        best = max(distinct, key=rank)
        if rank(best)[0] or not any(announces(row) for row in candidates):
            return [best]
    names = [row for row in candidates if not mentions(label(row), words.METADATA)] or candidates
    for upper in reversed(names[:-1]):
        if len(set(stacked([fields(upper), fields(names[-1])]))) == len(values):
            return [upper, names[-1]]
    return [max(names, key=rank)]


def stacked(rows: Sequence[list[str]]) -> list[tuple[str, ...]]:
    """Return each column's entries in the header rows. A merged field of an upper row spreads to its right."""
    upper = [list(row) for row in rows[:-1]]
    for row in upper:
        for at in range(1, len(row)):
            row[at] = row[at] or row[at - 1]
    return [tuple(map(tidy, parts)) for parts in zip(*upper, *rows[-1:], strict=True)]


def ticker_above(above: Sequence[list[str]]) -> str:
    """Return the one ticker that a row such as `Symbol, MSFT` gives for the whole table, or ''."""
    for row in above:
        label, *rest = [field for field in row if field] or [""]
        if plain(label) in ("ticker", "symbol") and len(set(rest)) == 1 and plain(rest[0]) not in words.ROLE_OF:
            return tidy(rest[0])
    return ""
