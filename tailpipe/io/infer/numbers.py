"""Cells to correctly rounded floats: decimal marks, grouped digits and the ways to say "no value"."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailpipe.errors import InputError
from tailpipe.io.table import Cells, Column, Table, flags, pick, spread, texts
from tailpipe.settings.reading import ReadSettings
from tailpipe.text import quoted

MISSING = frozenset(
    {"", ".", "..", "...", "…", "-", "--", "---", "–", "—", ":", "nd", "n.d.", "n/d", "na", "n.a.", "n.a", "n/a"}
    | {"nc", "n/e", "nan", "-nan", "<na>", "null", "none", "nil", "\\n", "#n/a", "#na", "#n/a n/a", "#nv", "#n/d"}
)
_GAP = " \u00a0\u202f\u2009'’"
_UNIT = "(?:[A-Z]{0,2}[$]|[€£¥₹₩₽%])"


def _grammar(decimal: str, group: str) -> str:
    """A number as people write it, in the syntax that re and RE2 share."""
    grouped = f"[1-9][0-9]{{0,2}}(?:[{group}{_GAP}][0-9]{{3}})+|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    digits = f"(?:(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    amount = f"(?:{_UNIT}[{_GAP}]?)?{digits}(?:[{_GAP}]?{_UNIT})?"
    return f"^(?:[-+−–]?{amount}|{_UNIT}[-−]{digits}|[(]{amount}[)]|{amount}-)$"


GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
NUMBER = "|".join(GRAMMARS.values())
_EITHER_WAY = "^[^0-9]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9]*$"  # 1,234 or 1.234
_is_number = re.compile(NUMBER).match


def is_number(cell: str) -> bool:
    return bool(_is_number(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_string(cells.type))


def matching(cells: Cells, pattern: str) -> np.ndarray:
    return flags(pc.match_substring_regex(pc.utf8_trim_whitespace(cells), pattern))


class Numbers:
    """Reads the number columns of one table, all with the same decimal mark."""

    def __init__(self, table: Table, settings: ReadSettings, notes: list[str]) -> None:
        self.table = table
        self.markers = pa.array(sorted(MISSING | {marker.lower() for marker in settings.missing}))
        self.placeholders = [float(marker) for marker in settings.missing if re.fullmatch(r"-?\d+(\.\d+)?", marker)]
        self.mark = settings.decimal or table.decimal or _decimal_mark(table)
        self._plain: dict[Column, Cells | None] = {}
        if self.mark == ",":
            notes.append("Numbers have a decimal comma.")

    def holds_numbers(self, column: Column) -> bool:
        """Whether the column is meant as numbers, though it may be empty or have stray words."""
        if self._cast(column) is not None:
            return True
        if not is_text(column.cells):
            return False
        codes, distinct = column.encoded
        trimmed = self._trimmed(pa.array(distinct, pa.string()))
        present, numbers = trimmed.drop_null(), matching(trimmed, NUMBER)
        if not len(present) or (numbers.any() and 2 * numbers[codes].sum() >= flags(trimmed.is_valid())[codes].sum()):
            return True
        # Even a few fractions, or fractions with a unit, are no labels. Dropping them would hide a series.
        fraction = r"^[-+]?[0-9]+[.,][0-9]+"
        return bool(matching(present, fraction + "$").any() or matching(present, fraction + r" ?[^0-9]+$").all())

    def read(self, column: Column) -> np.ndarray:
        numbers = self._cast(column)
        if numbers is None:
            numbers = self._clean(column)
        del self._plain[column]
        values = np.asarray(numbers, dtype=np.float64)
        if np.isinf(values).any():
            raise self._stray(column, np.isinf(values).argmax())
        return np.where(np.isin(values, self.placeholders), np.nan, values) if self.placeholders else values

    def peek(self, column: Column, rows: np.ndarray) -> np.ndarray:
        """Some of a column's numbers, with NaN for stray words: the column may never be needed."""
        order = np.argsort(rows)
        try:
            return self.read(Column(pick(column.cells, rows[order]), column.number))[np.argsort(order)]
        except InputError:
            return np.array([_rough(cell, self.mark) for cell in texts(column.cells, rows[order])])[np.argsort(order)]

    def _cast(self, column: Column) -> Cells | None:
        """The fast way, for numbers as a program writes them."""
        if column not in self._plain:
            cells, self._plain[column] = column.cells, None
            if not is_text(cells):
                if not pa.types.is_temporal(cells.type):
                    self._plain[column] = cells.cast(pa.float64(), safe=False)
            elif self.mark in (".", None):
                with suppress(pa.ArrowInvalid):
                    self._trimmed(cells[:100]).cast(pa.float64())  # failing is slow, so fail early
                    self._plain[column] = self._trimmed(cells).cast(pa.float64())
            if self.mark is None and is_text(cells) and matching(cells, _EITHER_WAY).any():
                self._plain[column] = None
        return self._plain[column]

    def _trimmed(self, cells: Cells) -> Cells:
        cells = pc.utf8_trim_whitespace(cells.cast(pa.string()))
        return pc.if_else(pc.is_in(pc.utf8_lower(cells), self.markers), pa.scalar(None, pa.string()), cells)

    def _clean(self, column: Column) -> Cells:
        cells = self._trimmed(column.cells)
        if self.mark is None and (doubtful := matching(cells, _EITHER_WAY)).any():
            row = int(doubtful.argmax())
            raise InputError(
                f"{self.table.where(row)}: the mark in {quoted(cells[row])} may set off decimals or thousands; "
                "give --decimal point or --decimal comma"
            )
        stray = flags(pc.invert(pc.match_substring_regex(cells, GRAMMARS[self.mark or "."])))
        if stray.any():
            raise self._stray(column, stray.argmax())
        if self.mark == ",":
            cells = pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", ".")
        with suppress(pa.ArrowInvalid):
            cells[:100].cast(pa.float64())
            return cells.cast(pa.float64())
        negative = pc.match_substring_regex(cells, "^[^0-9]*[-−–(]|-$")
        size = pc.replace_substring_regex(cells, f"^[^0-9.]+|[^0-9.]+$|[,{_GAP}]", "").cast(pa.float64())
        return pc.if_else(negative, pc.negate(size), size)

    def _stray(self, column: Column, row: np.intp) -> InputError:
        cell = str(column.cells[int(row)]).strip()
        found = f"{self.table.where(row)}: {quoted(cell)} in {column.title}"
        if any(mark in cell for mark in ".,") and is_number(cell):
            return InputError(f"{found} has another decimal mark than the rest; mend it, or give --decimal")
        return InputError(f"{found} is not a finite number; mend it, or name it in --missing if it means no value")


def _rough(cell: str, mark: str | None) -> float:
    try:
        return float(re.sub(f"[^-0-9{mark or '.'}]", "", cell).replace(",", "."))
    except ValueError:
        return np.nan


def _decimal_mark(table: Table) -> str | None:
    """The mark that most telling cells have, or None if cells such as 1,234 are all there is to go by."""
    columns = [column.cells for column in table.columns if is_text(column.cells)]
    rows = spread(len(table.lines))
    sample = pa.array([cell for cells in columns[:200] for cell in texts(cells, rows)], pa.string())
    if mark := _vote([sample]) or _vote(columns):
        return mark
    if table.separator == ";":
        return None
    for cells in columns:
        doubtful = matching(cells, _EITHER_WAY)
        # 1.234 is a fraction, unless it stands among whole numbers such as 987.
        if doubtful.any() and (matching(cells, ",|^-?[0-9]{3}$")).any():
            return None
    return "."


def _vote(columns: Iterable[Cells]) -> str | None:
    lead = 0
    for cells in columns:
        lead += int(matching(cells, GRAMMARS["."]).sum()) - int(matching(cells, GRAMMARS[","]).sum())
    return None if not lead else "." if lead > 0 else ","
