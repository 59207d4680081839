"""Split space-separated text into a TextGrid, whether or not its columns are aligned."""

import re
from statistics import mode

import numpy as np

from tailpipe.errors import InputError
from tailpipe.io.infer.numbers import is_number, is_word
from tailpipe.io.infer.spellings import ZONES, is_date
from tailpipe.io.infer.vocabulary import TIME, mentions
from tailpipe.io.table import TextGrid
from tailpipe.messages import worded

_TOKEN = re.compile(r'"[^"]*"|[^ \t]+')
Token = tuple[int, int, str]  # start, end, text


def split_tokens(line: str) -> list[Token]:
    """Split a line at spaces. A date and its time of day stay one token, even though they contain spaces."""
    tokens = [(match.start(), match.end(), match[0].strip('"')) for match in _TOKEN.finditer(line)]
    for first in range(min(2, len(tokens))):
        for last in range(min(first + 5, len(tokens) - 1), first, -1):
            start, end = tokens[first][0], tokens[last][1]
            text = " ".join(line[start:end].split())
            # Bare numbers side by side are values, even if they could form a date or a time.
            if re.search(":|[A-Za-z]{3}|[AaPp][Mm]$", text) and is_date(text) and not _ends_in_name(text):
                return [*tokens[:first], (start, end, text), *tokens[last + 1 :]]
    return tokens


def _ends_in_name(text: str) -> bool:
    """Return whether the word after a time of day is a name such as MSFT, and not a time zone."""
    last = text.lower().split()[-1]
    return ":" in text and last.isalpha() and last not in ("am", "pm", *ZONES)


def spaced_grid(text: str, data_rows: tuple[int, int] | None) -> TextGrid:
    """Split the text at spaces. If some fields are blank, use the alignment to assign values to columns."""
    lines = text.expandtabs().split("\n")
    rows = [split_tokens(line) for line in lines]
    top, bottom = data_rows or (1, len(rows))
    data = [at for at, row in enumerate(rows) if top <= at + 1 <= bottom and _holds_data(row)]
    if dated := [at for at in data if any(is_date(token[2]) for token in rows[at][:2])]:
        data = dated if 2 * len(dated) > len(data) else data
    fields = [[token[2] for token in row] for row in rows]
    if not data:
        return TextGrid.from_rows(fields, " ")
    usual_count = mode(len(rows[at]) for at in data)
    first = next(at for at in data if len(rows[at]) == usual_count)
    header = max({at for at in range(first) if len(rows[at]) >= usual_count} - set(data), default=-1)
    data = [at for at in data if at > header]  # numbers above the names are metadata
    counts = {len(rows[at]) for at in data}
    spans = _column_spans([rows[at] for at in data])
    width = max(counts)
    if len(counts) > 1:
        # When fields are blank, only a value's position on the line shows which series it belongs to.
        placed = {at: _assign_to_columns(rows[at], spans) for at in data}
        if any(
            is_word(field) and " " in field and not is_date(field) and any(map(is_number, field.split()))
            for row in placed.values()
            for field in row
        ):
            if not dated and width > 30:
                raise InputError(
                    "the file does not have one row per date: its lines hold many values and no date; "
                    "download or convert it to a table with a column of dates"
                )
            odd_row = next(at for at in data if len(rows[at]) != usual_count)
            raise InputError(
                f"line {odd_row + 1} has {len(rows[odd_row])} fields, most have {usual_count}, "
                "and the columns are not aligned; "
                + worded("mark missing values with NA, or give {separator} or {data_rows}")
            )
        fields, width = [placed.get(at, row) for at, row in enumerate(fields)], len(spans)
    for at in range(data[0]):
        fields[at] = _split_header_line(lines[at], rows[at], spans, width)
    return TextGrid.from_rows(fields, " ")


def _holds_data(row: list[Token]) -> bool:
    if not row or row[0][2].startswith("#"):
        return False
    return is_date(row[0][2]) or 2 * sum(is_number(token[2]) or is_date(token[2]) for token in row) > len(row)


def _column_spans(rows: list[list[Token]]) -> np.ndarray:
    """Return the start and end of each range of character positions that is not blank in every row."""
    used = np.zeros(max(row[-1][1] for row in rows) + 2, dtype=np.int8)
    for start, end in {token[:2] for row in rows for token in row}:
        used[start + 1 : end + 1] = 1
    return np.flatnonzero(np.diff(used)).reshape(-1, 2)


def _assign_to_columns(row: list[Token], spans: np.ndarray) -> list[str]:
    """Assign each token of a row to the column whose span it overlaps most."""
    fields = [""] * len(spans)
    for start, end, text in row:
        at = int((np.minimum(end, spans[:, 1]) - np.maximum(start, spans[:, 0])).argmax())
        fields[at] = f"{fields[at]} {text}".strip()
    return fields


def _split_header_line(line: str, row: list[Token], spans: np.ndarray, width: int) -> list[str]:
    """Split a line above the data into fields, keeping a column name that contains spaces in one field."""
    if line.lstrip().startswith("#"):
        row = split_tokens(line.replace("#", " ", 1))
    words = [token[2] for token in row]
    if len(words) > 1 and mentions(words[1], TIME) and mentions(words[0], TIME) and len(words) == width + 1:
        return [" ".join(words[:2]), *words[2:]]  # "Date Time" heads one column
    phrases = re.split(r" {2,}", line.strip())
    if len(phrases) == width:
        return phrases
    if len(phrases) > 1 and len(spans) == width:
        return _assign_to_columns(row, spans)
    is_remark = line.lstrip().startswith("#") and len(words) < width - 1
    return words if len(words) <= width and not is_remark else [line.strip()]
