"""Put counts, lists and users' own text into one-line messages."""

import re
from collections.abc import Iterable
from typing import Any

# Control characters, line separators, and the marks that reverse the direction of text.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Spell out control characters as escapes, so that a series' name cannot steer the terminal."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)


def one_line(text: str, longest: int = 80) -> str:
    """Make a user's text printable, and cut it to at most `longest` characters."""
    plain = printable(text[: longest + 1])
    return plain if len(plain) <= longest else plain[: longest - 3] + "..."


def quoted(value: Any) -> str:
    """Return a value as short, printable text in single quotes."""
    return f"'{one_line(str(value), 50)}'"


def listed(items: Iterable[Any], most: int = 5) -> str:
    """Join items as in "a, b and c", and count those after the first `most` instead of naming them."""
    words = [one_line(str(item)) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
