"""Detect an incomplete download: a truncated last line, or an error page after the data."""

import re
from statistics import median

from tailpipe.io.formats.delimited import SAMPLE_LINES, infer_separator, split_line
from tailpipe.io.infer.numbers import is_number, is_word
from tailpipe.io.infer.spellings import is_date

# These values are judgements, which no benchmark measures.
TAIL_BYTES = 2**18  # how much of the end of a text is examined
PAGE_END_BYTES = 4000  # any error page has some markup within this many bytes of its end
MAX_COMPARED_LINES = 200  # how many earlier lines the last line is compared with
RARE_FRACTION = 0.05  # a feature of fewer than this fraction of the earlier lines is unusual
ERROR_PAGE = "an error page follows it"
_ERROR = re.compile(
    rb"<(?:!doctype|\?xml|html|head|body|title|h[1-3]|center|div|p|pre|br|error)[\s>/]|\{\s*\"\w+\"\s*:"
    rb"|HTTP/[12]|bad gateway|gateway time-?out|service (?:temporarily )?unavailable|internal server error"
    rb"|too many requests|rate limit|access denied|403 forbidden|404 not found|timed out|connection (?:reset|closed)"
    rb"|traceback \(|(?:^|(?<=[0-9.]))(?:an? |fatal |server |upstream connect )?(?:error|exception)\b",
    re.IGNORECASE | re.MULTILINE,
)


def error_page_length(tail: bytes) -> int:
    """Return the number of bytes at the end of a text that are markup or an error message following the data.

    A field that runs directly into the error page is included, since the field may be incomplete.
    """
    if not _ERROR.search(tail[-PAGE_END_BYTES:]):
        return 0
    lines = tail.splitlines(keepends=True)
    data_lines = [line.decode(errors="replace") for line in lines[:300] if line.strip() and not _ERROR.search(line)]
    separator = infer_separator(data_lines[:SAMPLE_LINES] + data_lines[len(data_lines) // 2 :][:SAMPLE_LINES])
    last = next((at for at in reversed(range(len(lines))) if _starts_as_data(lines[at], separator)), 0)
    ending = b"".join(lines[last:])
    # If the previous line has error-like text too, such text is part of the table's content.
    if not last or _ERROR.search(lines[last - 1]) or not (error := _ERROR.search(ending)):
        return 0
    start = error.start()
    if start >= len(lines[last]):
        return len(ending) - max(ending.rfind(b"\n", 0, start), ending.rfind(b"\r", 0, start)) - 1
    previous_fields = split_line(lines[last - 1].decode(errors="replace").strip(), separator)
    position = len(split_line(ending[:start].decode(errors="replace"), separator)) - 1
    in_text_column = position == len(previous_fields) - 1 and not is_number(previous_fields[position].strip())
    if last == len(lines) - 1 and in_text_column and _starts_as_data(lines[last - 1], separator):
        return 0  # the text is a remark in a text column of the last row
    start = ending.rfind(separator.encode(), 0, start) + 1
    return len(ending) - (ending.rfind(b'"', 0, start) if ending.count(b'"', 0, start) % 2 else start)


def _starts_as_data(line: bytes, separator: str) -> bool:
    """Return whether a line, up to any error text, has several fields that include a date or are all numbers."""
    head = _ERROR.split(line[:2000], maxsplit=1)[0].decode(errors="replace")
    fields = [field.strip() for field in split_line(head, separator)]
    return len(fields) > 1 and (any(map(is_date, fields)) or (is_number(fields[0]) and not any(map(is_word, fields))))


def truncation_reason(tail: bytes, separator: str) -> str:
    """Return a clause that says why the last line of a text looks truncated, or '' if the line looks complete."""
    if tail.rstrip(b" \t\x1a").endswith((b"\n", b"\r")):
        return ""
    *lines, last_line = [line.decode(errors="replace") for line in tail.splitlines()[-10 * MAX_COMPARED_LINES :]]
    last = [field.strip() for field in split_line(last_line, separator)]
    rows = [[field.strip() for field in split_line(line, separator)] for line in lines[1:]]  # [0] may be half a line
    rows = [row for row in rows if any(is_number(field) or is_date(field) for field in row)]
    if not rows or not any(field and not is_date(field) for field in last):  # no value could be truncated
        return ""
    prefix = "it lacks its line end and "
    if sum(len(row) <= len(last) for row in rows) < RARE_FRACTION * len(rows) or last_line.count('"') % 2:
        return prefix + "has too few fields"
    # In a long table each series has its own number of decimals.
    labels = [at for at, field in enumerate(last[:-1]) if is_word(field) and not is_date(field)]
    rows = [row for row in rows if len(row) >= len(last)]
    same_series = [row for row in rows if all(row[at] == last[at] for at in labels)] or rows
    earlier = [row[len(last) - 1] for row in same_series[-MAX_COMPARED_LINES:]]
    if _has_too_few_digits(last[-1], earlier):
        return prefix + f"its last field, '{last[-1]}', has fewer digits than its column usually has"
    return ""


def _has_too_few_digits(field: str, earlier: list[str]) -> bool:
    """Return whether a number has too few digits, compared with earlier ones, to be explained by dropped zeros."""
    numbers = [text for text in earlier if is_number(text)]
    if not numbers or (is_word(field) and not re.fullmatch(r"[-+\d.,]+[eE]?[-+]?", field)):
        return False
    if not is_number(field):  # half of an exponent, or nothing where there has always been a number
        return is_word(field) or (field in ("", "-") and len(numbers) == len(earlier))
    last, earlier_decimals = _count_decimals(field), [_count_decimals(text) for text in numbers]
    if not max(earlier_decimals):  # a fall from 100 to 99 loses a digit too
        is_small_fall = field[0] in "789" and numbers[-1][0] == "1" and len(field) == len(numbers[-1]) - 1
        return len(field) < min(map(len, numbers)) and not is_small_fall
    shortfall = median(earlier_decimals) - last
    fraction = sum(count <= last for count in earlier_decimals) / len(numbers)  # of earlier numbers that are as short
    keeps_zeros = any(count > 1 and text.endswith("0") for text, count in zip(numbers, earlier_decimals, strict=True))
    if min(earlier_decimals) == max(earlier_decimals) and (keeps_zeros or len(numbers) >= 50 or not last):
        return shortfall > 0
    return shortfall >= 2 and (not fraction or (fraction < RARE_FRACTION and (shortfall >= 3 or not last)))


def _count_decimals(number: str) -> int:
    match = re.search(r"[.,]([0-9]*)[^.,]*$", number)
    return len(match[1]) if match else 0
