"""Convert text in any common encoding to UTF-8."""

import codecs
import re

from tailpipe.errors import InputError
from tailpipe.messages import worded

WIDE_ENCODINGS = ("utf-16", "utf-16-le", "utf-16-be", "utf-32")
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950")
# Western European text has one or two accented letters at a time, and no symbols inside words.
_NOT_WESTERN = re.compile(r"\ufffd|[^\x00-\x7f]{3}|[A-Za-z][£¥³¹¼¾¿][a-z]|[^\x00-\x7f]{2}(?![a-z])")


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Return the text as UTF-8 without a byte-order mark, detecting its encoding if needed. Binary data stay as is."""
    if not encoding and b"\0" in data[:2000] and not (encoding := _detect(data[:2000], WIDE_ENCODINGS)):
        return data
    if encoding not in (None, "utf-8") or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeError as error:
            position = getattr(error, "start", 0)
            if encoding or not (code_page := _code_page(data, position)):
                line = data.count(b"\n", 0, position) + 1
                cure = worded("correct the line, or give the right {encoding}")
                raise InputError(f"line {line} is not valid {encoding or 'utf-8'} text; " + cure) from None
            text, encoding = data.decode(code_page, "replace"), code_page
            notes.append(f"The text is not UTF-8 and was taken as {encoding}; if names look wrong, give --encoding.")
        if encoding or "\ufeff" in text:
            data = text.replace("\ufeff", "").encode("utf-8", "replace")
    return data.removesuffix(b"\x1a")  # the end-of-file mark of DOS


def refuse_nul_bytes(text: bytes) -> None:
    """Refuse text that contains a NUL byte, as a damaged or binary file does."""
    if (position := text.find(0)) >= 0:
        line = text.count(b"\n", 0, position) + 1
        raise InputError(f"line {line} holds a NUL byte, so the file is damaged or not text; give a table such as CSV")


def _code_page(data: bytes, position: int) -> str | None:
    """Guess the code page from the non-ASCII lines near `position`. Return None for UTF-8 with a few damaged bytes."""
    start = max(0, data.rfind(b"\n", 0, position) - 2**16)
    lines = [line for line in data[start : start + 2**20].splitlines() if not line.isascii()][:200]
    sample = b"\n".join(dict.fromkeys(re.sub(rb"[0-9]+", b"0", line) for line in lines))  # digits mislead chardet
    as_utf8 = sample.decode("utf-8", "replace")
    valid_characters = re.findall("[\xa0-\xff\u2010-\u20ac]", as_utf8)
    if data.startswith(codecs.BOM_UTF8) or len(valid_characters) >= as_utf8.count("\ufffd"):
        return None
    if not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return "cp1252"  # chardet takes short Western text for Polish, and would turn £ into Ł and m³ into mł
    return _detect(sample, CODE_PAGES)


def _detect(sample: bytes, candidates: tuple[str, ...]) -> str | None:
    import chardet

    name = chardet.detect(sample, include_encodings=candidates, no_match_encoding=None, compat_names=False)["encoding"]
    return "cp950" if name == "big5hkscs" else name  # chardet has one name for both, and only cp950 has the euro sign
