"""Name settings in messages, so that the command says `--values raw` where Python says `values="raw"`."""

import json
import logging
import re
import shlex
from collections.abc import Callable, Iterable
from string import Formatter
from typing import Any, Self


class Message(str):
    """A message worded for the command line, and for stores, that also carries its wording for Python.

    Adding text with + keeps both wordings. An f-string keeps only the command's.
    """

    for_python: str

    def __new__(cls, for_command: str, for_python: str = "") -> Self:
        message = super().__new__(cls, for_command)
        message.for_python = for_python or for_command
        return message

    def __add__(self, other: str) -> "Message":
        return joined("".join, [self, other])

    def __radd__(self, other: str) -> "Message":
        return joined("".join, [other, self])


ANOTHER_STORE = Message("another -o", "another `store`")


def flag(name: str) -> str:
    """Return the command-line flag for a setting's name."""
    return "--" + name.replace("_", "-")


def named(name: str, value: Any = None, *, is_name: bool = False, separator: str = " ") -> Message:
    """Name a setting, alone or with a value. Set `is_name` if the value is a name that the shell needs quoted."""
    if value is None:
        return Message(flag(name), f"`{name}`")
    typed = flag(name) if value is True else f"{flag(name)}{separator}{shlex.quote(value) if is_name else value}"
    is_literal = not is_name and re.fullmatch(r"True|False|-?\d+(\.\d+)?(e[+-]\d+)?", str(value))
    return Message(typed, f"{name}={value if is_literal else json.dumps(str(value), ensure_ascii=False)}")


def worded(template: str, *parts: Any) -> Message:
    """Fill a template in which `{values}`, `{values=raw}` and `{overwrite=True}` name settings.

    Each `{}` takes the next of `parts`, which is inserted unchanged. Pass users' text as a part, and keep the
    template a literal.
    """
    pieces, remaining = [], iter(parts)
    for text, field, after_colon, _ in Formatter().parse(template):
        pieces.append(text)
        if field:
            name, _, value = (f"{field}:{after_colon}" if after_colon else field).partition("=")
            pieces.append(named(name, True if value == "True" else value or None))
        elif field is not None:
            pieces.append(next(remaining))
    return joined("".join, pieces)


def joined(join: Callable[[list[str]], str], parts: Iterable[Any]) -> Message:
    """Join parts in both wordings, with a function such as `listed` or `"; ".join`."""
    parts = list(parts)
    return Message(join([str(part) for part in parts]), join([str(for_python(part)) for part in parts]))


def for_python(text: Any) -> Any:
    """Return a Message's Python wording. Any other value is returned unchanged."""
    return text.for_python if isinstance(text, Message) else text


def _word_for_python(record: logging.LogRecord) -> bool:
    """Switch a log record to the Python wording, and save the command-line wording as `for_command`."""
    record.for_command = record.getMessage()
    record.msg = for_python(record.msg)
    if isinstance(record.args, tuple):
        record.args = tuple(map(for_python, record.args))
    return True


logging.getLogger("tailpipe").addFilter(_word_for_python)
