"""Notice a download that broke off: its last line is cut, or an error page follows its data."""

import re
from statistics import median

from tailpipe.io.formats.delimited import SAMPLE_LINES, infer_separator, split_line
from tailpipe.io.infer.numbers import is_number, is_word
from tailpipe.io.infer.spellings import is_date

# These values are judgements, which no benchmark measures.
TAIL_BYTES = 2**18  # of a text, in which its ending is judged
PAGE_END_BYTES = 4000  # in which any page has some markup
MOST_PEERS = 200  # earlier lines that the last one is compared with
RARE = 0.05  # a share of those lines
ERROR_PAGE = "an error page follows it"
_ERROR = re.compile(
    rb"<(?:!doctype|\?xml|html|head|body|title|h[1-3]|center|div|p|pre|br|error)[\s>/]|\{\s*\"\w+\"\s*:"
    rb"|HTTP/[12]|bad gateway|gateway time-?out|service (?:temporarily )?unavailable|internal server error"
    rb"|too many requests|rate limit|access denied|403 forbidden|404 not found|timed out|connection (?:reset|closed)"
    rb"|traceback \(|(?:^|(?<=[0-9.]))(?:an? |fatal |server |upstream connect )?(?:error|exception)\b",
    re.IGNORECASE | re.MULTILINE,
)


def error_page_length(tail: bytes) -> int:
    """Count the bytes at the end of a text that are markup or an error message after the data.

    A field that runs into the page counts too, since nothing tells how much of it is missing.
    """
    if not _ERROR.search(tail[-PAGE_END_BYTES:]):
        return 0
    lines = tail.splitlines(keepends=True)
    clean = [line.decode(errors="replace") for line in lines[:300] if line.strip() and not _ERROR.search(line)]
    separator = infer_separator(clean[:SAMPLE_LINES] + clean[len(clean) // 2 :][:SAMPLE_LINES])
    last = next((at for at in reversed(range(len(lines))) if _starts_as_data(lines[at], separator)), 0)
    ending = b"".join(lines[last:])
    # The same text on the line before shows that it belongs to the table.
    if not last or _ERROR.search(lines[last - 1]) or not (found := _ERROR.search(ending)):
        return 0
    start = found.start()
    if start >= len(lines[last]):
        return len(ending) - max(ending.rfind(b"\n", 0, start), ending.rfind(b"\r", 0, start)) - 1
    before = split_line(lines[last - 1].decode(errors="replace").strip(), separator)
    place = len(split_line(ending[:start].decode(errors="replace"), separator)) - 1
    in_text_column = place == len(before) - 1 and not is_number(before[place].strip())
    if last == len(lines) - 1 and in_text_column and _starts_as_data(lines[last - 1], separator):
        return 0  # it is a remark on that row
    start = ending.rfind(separator.encode(), 0, start) + 1
    return len(ending) - (ending.rfind(b'"', 0, start) if ending.count(b'"', 0, start) % 2 else start)


def _starts_as_data(line: bytes, separator: str) -> bool:
    """Tell whether a line, up to any error text in it, is a date among other fields, or only numbers."""
    head = _ERROR.split(line[:2000], maxsplit=1)[0].decode(errors="replace")
    fields = [field.strip() for field in split_line(head, separator)]
    return len(fields) > 1 and (any(map(is_date, fields)) or (is_number(fields[0]) and not any(map(is_word, fields))))


def why_cut(tail: bytes, separator: str) -> str:
    """Return a clause that says why the last line of a text looks cut short, or '' if it looks whole."""
    if tail.rstrip(b" \t\x1a").endswith((b"\n", b"\r")):
        return ""
    *lines, last_line = [line.decode(errors="replace") for line in tail.splitlines()[-10 * MOST_PEERS :]]
    last = [field.strip() for field in split_line(last_line, separator)]
    rows = [[field.strip() for field in split_line(line, separator)] for line in lines[1:]]  # [0] may be half a line
    rows = [row for row in rows if any(is_number(field) or is_date(field) for field in row)]
    if not rows or not any(field and not is_date(field) for field in last):  # no value is there to doubt
        return ""
    ending = "it lacks its line end and "
    if sum(len(row) <= len(last) for row in rows) < RARE * len(rows) or last_line.count('"') % 2:
        return ending + "has too few fields"
    # In a long table each series has its own number of decimals.
    labels = [at for at, field in enumerate(last[:-1]) if is_word(field) and not is_date(field)]
    rows = [row for row in rows if len(row) >= len(last)]
    peers = [row for row in rows if all(row[at] == last[at] for at in labels)] or rows
    earlier = [row[len(last) - 1] for row in peers[-MOST_PEERS:]]
    if _is_short(last[-1], earlier):
        return ending + f"its last field, '{last[-1]}', has fewer digits than its column usually has"
    return ""


def _is_short(field: str, earlier: list[str]) -> bool:
    """Tell whether a number has fewer digits than chance or dropped trailing zeros would explain."""
    numbers = [text for text in earlier if is_number(text)]
    if not numbers or (is_word(field) and not re.fullmatch(r"[-+\d.,]+[eE]?[-+]?", field)):
        return False
    if not is_number(field):  # half of an exponent, or nothing where there has always been a number
        return is_word(field) or (field in ("", "-") and len(numbers) == len(earlier))
    own, decimals = _decimals(field), [_decimals(text) for text in numbers]
    if not max(decimals):  # a fall from 100 to 99 loses a digit too
        eased_down = field[0] in "789" and numbers[-1][0] == "1" and len(field) == len(numbers[-1]) - 1
        return len(field) < min(map(len, numbers)) and not eased_down
    shortfall, share = median(decimals) - own, sum(count <= own for count in decimals) / len(decimals)
    keeps_zeros = any(count > 1 and text.endswith("0") for text, count in zip(numbers, decimals, strict=True))
    if min(decimals) == max(decimals) and (keeps_zeros or len(numbers) >= 50 or not own):
        return shortfall > 0
    return shortfall >= 2 and (not share or (share < RARE and (shortfall >= 3 or not own)))


def _decimals(number: str) -> int:
    found = re.search(r"[.,]([0-9]*)[^.,]*$", number)
    return len(found[1]) if found else 0
