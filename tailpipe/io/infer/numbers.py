"""Parse fields as correctly rounded floats, handling decimal marks, digit grouping and markers of missing values."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailpipe.errors import InputError
from tailpipe.io.infer.vocabulary import ATTRIBUTES, mentions
from tailpipe.io.table import Fields, InputColumn, Table, as_mask, field_texts, sample_rows, take_rows
from tailpipe.messages import worded
from tailpipe.settings.reading import COMMA_NUMBER, ReadSettings
from tailpipe.text import listed, quoted

MISSING = frozenset(
    {"", ".", "..", "...", "…", "-", "--", "---", "–", "—", ":", "nd", "n.d.", "n/d", "na", "n.a.", "n.a", "n/a"}
    | {"nc", "n/e", "nan", "-nan", "<na>", "null", "none", "nil", "\\n", "#n/a", "#na", "#n/a n/a", "#nv", "#n/d"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#wert!", "#n/a invalid security"}
)
_GAP = " \u00a0\u202f\u2009'’"  # the spaces and apostrophes that may group digits
_UNIT = "(?:[A-Z]{0,2}[$]|[€£¥₹₩₽%])"


def _number_pattern(decimal: str, group: str) -> str:
    """Return the regular expression for a number with these marks, in syntax that both re and RE2 accept."""
    grouped = f"[1-9][0-9]{{0,2}}(?:[{group}{_GAP}][0-9]{{3}})+|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    digits = f"(?:(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    amount = f"(?:{_UNIT}[{_GAP}]?)?{digits}(?:[{_GAP}]?{_UNIT})?"
    return f"^(?:[-+−–]?{amount}|{_UNIT}[-−]{digits}|[(]{amount}[)]|{amount}-)$"


NUMBER_REGEX = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
NUMBER = "|".join(NUMBER_REGEX.values())
_AMBIGUOUS_MARK = "^[^0-9]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9]*$"  # 1,234 or 1.234
_FLAGGED = r"^(:|.*[0-9])(?: [bcdefiprsuz]{1,3}| A| ?[eprEPR]| ?[(\[][a-zA-Z][)\]]| ?[*†]{1,3})$"
_NULL = pa.scalar(None, pa.string())
_is_number = re.compile(NUMBER).match
is_whole = re.compile(r"[0-9]+(\.0)?").fullmatch  # pandas writes 7 as 7.0 in a column with missing values


def is_number(field: str) -> bool:
    return bool(_is_number(field))


def is_missing(field: str) -> bool:
    return field.lower() in MISSING


def is_word(field: str) -> bool:
    return not is_missing(field) and not is_number(field)


def is_text(fields: Fields) -> bool:
    return bool(pa.types.is_string(fields.type))


def is_numeric(fields: Fields) -> bool:
    return bool(pa.types.is_floating(fields.type) or pa.types.is_integer(fields.type))


def match_mask(fields: Fields, pattern: str) -> np.ndarray:
    """Return a mask of the text fields that match the pattern after trimming."""
    return as_mask(pc.match_substring_regex(pc.utf8_trim_whitespace(fields), pattern))


class Numbers:
    """Parses the numeric columns of one table, using the same decimal mark for all of them."""

    def __init__(self, table: Table, settings: ReadSettings, notes: list[str]) -> None:
        self.table = table
        self.decimal = settings.decimal or table.decimal or _decimal_mark(table)
        markers = missing_markers(settings.missing, self.decimal)
        self.missing_words = pa.array(sorted(MISSING | {marker.lower() for marker in markers}))
        self.missing_numbers = _as_numbers(markers, table.typed)
        self.notes = notes
        self._cast_columns: dict[InputColumn, Fields | None] = {}
        if self.decimal == ",":
            notes.append("Numbers have a decimal comma.")

    def holds_numbers(self, column: InputColumn) -> bool:
        """Return whether a column is meant to be numeric, even if it is empty or contains some stray words."""
        if self._cast(column) is not None:
            return True
        if not is_text(column.fields):
            return False
        codes, distinct = column.encoded
        trimmed = self._trimmed(pa.array(distinct, pa.string()))
        present, numbers = trimmed.drop_null(), match_mask(trimmed, NUMBER)
        if not len(present) or (numbers.any() and 2 * numbers[codes].sum() >= as_mask(trimmed.is_valid())[codes].sum()):
            return True
        # Even a few decimals, or decimals with a unit, make a column numeric. Ignoring it would hide a series.
        fraction = r"^[-+]?[0-9]+[.,][0-9]+"
        return bool(match_mask(present, fraction + "$").any() or match_mask(present, fraction + r" ?[^0-9]+$").all())

    def read(self, column: InputColumn, series_ids: np.ndarray | None = None) -> np.ndarray:
        """Return a column's values, with NaN where missing. In a long table, `series_ids` gives each row's series."""
        numbers = self._cast(column)
        del self._cast_columns[column]
        values = np.asarray(self._parse_formatted(column) if numbers is None else numbers, dtype=np.float64)
        if self.missing_numbers:
            values = np.where(np.isin(values, self.missing_numbers), np.nan, values)
        if np.isinf(values).any():
            raise self._invalid_number(column, np.isinf(values).argmax())
        if numbers is None:
            self._refuse_two_scales(column, abs(values), np.zeros(len(values)) if series_ids is None else series_ids)
        return values

    def _refuse_two_scales(self, column: InputColumn, sizes: np.ndarray, series_ids: np.ndarray) -> None:
        """Refuse a series that has both 1.5% and 0.015. A mix of 1.5% and 1.5 is accepted, as the scale is the same."""
        marked = match_mask(column.fields.cast(pa.string()), "%")
        for code in np.intersect1d(series_ids[marked & (sizes > 0)], series_ids[~marked & (sizes > 0)]):
            percents, others = (np.flatnonzero((series_ids == code) & (sizes > 0) & rows) for rows in (marked, ~marked))
            if sizes[others].max() < 1 or np.median(sizes[percents]) > 10 * np.median(sizes[others]):
                examples = (
                    f"{quoted(column.fields[int(row)])} on {self.table.where(row)}" for row in (percents[0], others[0])
                )
                raise InputError(
                    f"{column.title} mixes per cents and fractions: {listed(examples)}", cure="write all one way"
                )

    def read_leniently(self, column: InputColumn, rows: np.ndarray) -> np.ndarray:
        """Return the numbers in some rows of a column without refusing stray words, as the column may not be used."""
        order = np.argsort(rows)
        try:
            values = self.read(InputColumn(take_rows(column.fields, rows[order]), column.number))
        except InputError:
            values = np.array(
                [_digits_as_float(field, self.decimal) for field in field_texts(column.fields, rows[order])]
            )
        return values[np.argsort(order)]

    def _cast(self, column: InputColumn) -> Fields | None:
        """Convert a column with a fast cast if it holds only plain numbers such as -1.5, and otherwise return None."""
        if column not in self._cast_columns:
            fields, self._cast_columns[column] = column.fields, None
            if not is_text(fields):
                if not pa.types.is_temporal(fields.type):
                    self._cast_columns[column] = fields.cast(pa.float64(), safe=False)
            elif self.decimal in (".", None):
                with suppress(pa.ArrowInvalid):
                    if len(fields) > 1000:  # a failing cast is slow, so try a few fields first
                        self._trimmed(fields[:100]).cast(pa.float64())
                    self._cast_columns[column] = self._trimmed(fields).cast(pa.float64())
            if self.decimal is None and is_text(fields) and match_mask(fields, _AMBIGUOUS_MARK).any():
                self._cast_columns[column] = None
        return self._cast_columns[column]

    def _trimmed(self, fields: Fields) -> Fields:
        """Trim the fields, and replace markers of missing values with null."""
        fields = pc.utf8_trim_whitespace(fields.cast(pa.string()))
        return pc.if_else(pc.is_in(pc.utf8_lower(fields), self.missing_words), _NULL, fields)

    def _parse_formatted(self, column: InputColumn) -> Fields:
        """Convert a column whose numbers have grouped digits, units or a decimal comma."""
        fields = self._without_flags(self._trimmed(column.fields))
        if self.decimal is None and (ambiguous := match_mask(fields, _AMBIGUOUS_MARK)).any():
            row = int(ambiguous.argmax())
            raise InputError(
                f"{self.table.where(row)}: the mark in {quoted(fields[row])} may set off decimals or thousands",
                cure=worded("give {decimal=point} or {decimal=comma}"),
            )
        invalid = as_mask(pc.invert(pc.match_substring_regex(fields, NUMBER_REGEX[self.decimal or "."])))
        if invalid.any():
            raise self._invalid_number(column, invalid.argmax())
        if self.decimal == ",":
            fields = pc.replace_substring(pc.replace_substring(fields, ".", ""), ",", ".")
        with suppress(pa.ArrowInvalid):
            fields[:100].cast(pa.float64())
            return fields.cast(pa.float64())
        negative = pc.match_substring_regex(fields, "^[^0-9]*[-−–(]|-$")
        size = pc.replace_substring_regex(fields, f"^[^0-9.]+|[^0-9.]+$|[,{_GAP}]", "").cast(pa.float64())
        return pc.if_else(negative, pc.negate(size), size)

    def _without_flags(self, fields: Fields) -> Fields:
        """Remove the flags that statistical offices put after some values, as in `101.9 p` for a provisional value."""
        flagged = match_mask(fields, _FLAGGED)
        if not flagged.any():
            return fields
        unflagged = self._trimmed(pc.replace_substring_regex(fields, _FLAGGED, r"\1"))
        sizes = np.array([abs(_digits_as_float(field or "", self.decimal)) for field in unflagged.to_pylist()])
        marked, unmarked = (sizes[rows & (sizes > 0)] for rows in (flagged, ~flagged))
        # Letters are a unit (pence, billions) if their numbers have another magnitude, or if all have b, c, p or r.
        if len(marked) and len(unmarked) and not unmarked.min() / 10 < np.median(marked) < unmarked.max() * 10:
            return fields
        if len(marked) and not len(unmarked) and match_mask(fields, "[0-9] ?[bcprPR]$").any():
            return fields
        if (note := "Marks after numbers, such as p for provisional, were ignored.") not in self.notes:
            self.notes.append(note)
        return unflagged

    def _invalid_number(self, column: InputColumn, row: np.intp) -> InputError:
        """Return the error for a field that is not a finite number."""
        field = str(column.fields[int(row)]).strip()
        subject = f"{self.table.where(row)}: {quoted(field)} in {column.title}"
        if self.table.typed and not is_text(column.fields):
            return InputError(f"{subject} is infinity, as a return from a price of 0 is", cure="make it finite or NaN")
        if any(mark in field for mark in ".,") and is_number(field):
            return InputError(
                f"{subject} has another decimal mark than the rest", cure=worded("correct it, or give {decimal}")
            )
        return InputError(
            f"{subject} is not a finite number", cure=worded("correct it, or name it in {missing} if it means no value")
        )


def missing_markers(given: Iterable[str], mark: str | None) -> list[str]:
    """Return the entries of --missing. `-1,25` is one number in a table with decimal commas, and two otherwise."""
    markers = []
    for entry in given:
        is_two_numbers = mark != "," and COMMA_NUMBER.fullmatch(entry)
        markers += entry.split(",") if is_two_numbers else [entry]
        if is_two_numbers and re.fullmatch("-?9+,9+", entry):  # in many locales a spreadsheet displays -99.99 as -99,99
            markers.append(entry)
    return markers


def _as_numbers(markers: list[str], typed: bool) -> list[float]:
    """Return the missing-value markers that are numbers, so that they are matched by value and not by spelling."""
    numbers = []
    for marker in markers:
        with suppress(ValueError):
            numbers.append(float(marker.replace(",", ".").replace("−", "-")))
    with np.errstate(over="ignore"):
        singles = np.array(numbers, dtype=np.float32)
    return [*numbers, *singles[np.isfinite(singles)].tolist()] if typed else numbers


def _digits_as_float(field: str, mark: str | None) -> float:
    try:
        return float(re.sub(f"[^-0-9{mark or '.'}]", "", field).replace(",", "."))
    except ValueError:
        return np.nan


def _decimal_mark(table: Table) -> str | None:
    """Return the decimal mark of most unambiguous fields, or None if all fields are ambiguous, like 1,234."""
    relevant = [column for column in table.columns if not mentions(column.name, ATTRIBUTES)] or table.columns
    columns = [column.fields for column in relevant if is_text(column.fields)]
    if not columns and table.typed:
        return "."
    rows = sample_rows(len(table.lines))
    sample = pa.array([field for fields in columns[:200] for field in field_texts(fields, rows)], pa.string())
    if mark := _majority_mark([sample]) or _majority_mark(columns):
        return mark
    if table.separator == ";":
        return None
    for fields in columns:
        ambiguous = match_mask(fields, _AMBIGUOUS_MARK)
        # The point in 1.234 is a decimal mark, unless the column also has commas or whole numbers such as 987.
        if ambiguous.any() and (match_mask(fields, ",|^-?[0-9]{3}$")).any():
            return None
    return "."


def _majority_mark(columns: Iterable[Fields]) -> str | None:
    """Return the decimal mark with which more fields are valid numbers, or None for a tie."""
    lead = 0
    for fields in columns:
        lead += int(match_mask(fields, NUMBER_REGEX["."]).sum()) - int(match_mask(fields, NUMBER_REGEX[","]).sum())
    return None if not lead else "." if lead > 0 else ","
