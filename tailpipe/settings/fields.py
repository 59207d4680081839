"""Declare and parse settings. One declaration defines a flag, a TOML key and a Python keyword."""

import csv
import json
import math
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import Field, dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar, Self

from tailpipe.errors import InputError, unknown
from tailpipe.messages import named

# A parser takes a flag's text or a Python value, and returns the value in canonical form.
# For an invalid value it raises ValueError, whose message describes the valid values.
Parser = Callable[[Any], Any]


def setting(default: Any, parse: Parser, help: str, metavar: str | None = None) -> Any:
    """Declare a setting as a dataclass field. Also add its type to the `Keywords` class of its section."""
    metavar = metavar or getattr(parse, "options", None)
    return field(default=default, metadata={"parse": parse, "help": help, "metavar": metavar})


def help_text(spec: Field[Any]) -> str:
    """Return a setting's help text, followed by its default in brackets unless the default is empty, zero or False."""
    default = ":".join(map(str, spec.default)) if isinstance(spec.default, tuple) else spec.default
    default = f"{default:g}" if isinstance(default, float) else default
    return str(spec.metadata["help"]) + (f" ({default})" if default else "")


@dataclass(frozen=True)
class Section:
    """A group of settings, which are parsed and validated on construction. `title` is its heading in `--help`."""

    title: ClassVar[str]
    Keywords: ClassVar[Any]  # a TypedDict of the settings' types as Python keywords, for editors and type checkers

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            try:
                self._set(spec.name, spec.default if value is None else spec.metadata["parse"](value))
            except ValueError as error:
                raise InputError(named(spec.name) + f" cannot be {value!r}: give {error}") from None
        self._check()

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check(self) -> None:
        """Raise InputError for an invalid combination of settings, and fill in defaults that depend on others."""

    @classmethod
    def names(cls) -> list[str]:
        """Return the names of this section's settings."""
        return [spec.name for spec in fields(cls)]

    @classmethod
    def pick(cls, given: Mapping[str, Any]) -> Self:
        """Build this section from the keys of `given` that belong to it, ignoring the other keys."""
        return cls(**{name: given[name] for name in cls.names() if name in given})


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file, or raise InputError saying why it cannot be read."""
    try:
        content = path.read_bytes()
        return tomllib.loads(content.decode(json.detect_encoding(content)))  # PowerShell writes UTF-16
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path, or see `tailpipe init`") from None
    except ValueError as error:
        cure = "correct that line, or save the file as UTF-8"
        if re.search(r"'\\'|hex value|Unicode scalar", str(error)):  # tomllib's errors for a stray backslash
            cure = "put a Windows path in single quotes, or write it with /"
        raise InputError(f"{path} is not TOML in UTF-8: {error}; {cure}") from None


def refuse_unknown(given: Iterable[str], sections: Iterable[type[Section]], also: Iterable[str] = ()) -> None:
    """Raise InputError for the first given name that is neither a setting of these sections nor in `also`."""
    known = [*also, *(name for section in sections for name in section.names())]
    for name in given:
        if name not in known:
            raise unknown("setting", name, known)


@contextmanager
def expects(description: str) -> Iterator[None]:
    """Decorate a parser, so that any failure to parse raises ValueError with this description of the valid values."""
    try:
        yield
    except (LookupError, OSError, OverflowError, TypeError, ValueError):
        raise ValueError(description) from None


def choice(*options: str) -> Parser:
    """Return a parser that accepts only these words."""

    def parse(value: Any) -> str:
        if value not in options:
            raise ValueError("one of " + ", ".join(options))
        return str(value)

    parse.options = "|".join(options)  # type: ignore[attr-defined]
    return parse


def switch(value: Any) -> bool:
    """Parse a setting that is on or off."""
    if value not in (True, False):
        raise ValueError("true or false")
    return bool(value)


def text(value: Any) -> str:
    """Parse a setting that is any non-empty text."""
    if isinstance(value, bool | list | tuple | dict) or not str(value):
        raise ValueError("some text")
    return str(value)


def names(value: Any) -> tuple[str, ...]:
    """Parse distinct names from a list or a comma-separated string, in which a name that has a comma must be quoted."""
    items = value
    if isinstance(value, str):
        is_quoted = re.search(r'(^|,) *"[^\n]*,[^\n]*" *(,|$)', value) and value.isprintable()
        items = [
            item.strip()
            for item in (next(csv.reader([value], skipinitialspace=True)) if is_quoted else value.split(","))
        ]
    if not isinstance(items, Iterable):
        raise ValueError("names with commas between them")
    parsed = tuple(str(item) for item in items)
    if not all(parsed) or len(set(parsed)) < len(parsed):
        raise ValueError("names with commas between them, each once")
    return parsed


def as_names(items: Iterable[str]) -> str:
    """Join names with commas, quoting any name that contains a comma, so that `names` can parse the result."""
    return ",".join('"' + item.replace('"', '""') + '"' if "," in item else item for item in items)


def integer(minimum: int, maximum: int = 2**63 - 1) -> Parser:
    """Return a parser for whole numbers from `minimum` to `maximum`, both included."""

    limit = f"from {minimum} to {maximum:,}" if maximum < 2**63 - 1 else f"of {minimum} or more"

    @expects(f"a whole number {limit}")
    def parse(value: Any) -> int:
        whole = int(value)
        if isinstance(value, bool) or float(value) != float(whole) or not minimum <= whole <= maximum:
            raise ValueError
        return whole

    return parse


def number(above: float, below: float = math.inf) -> Parser:
    """Return a parser for numbers strictly between two limits."""

    @expects(f"a number above {above:g}" + (f" and below {below:g}" if below < math.inf else ""))
    def parse(value: Any) -> float:
        if isinstance(value, bool) or not above < float(value) < below:
            raise ValueError
        return float(value)

    return parse
