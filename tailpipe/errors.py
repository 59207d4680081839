"""Errors whose message is meant for the user: one line, with the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from tailpipe.messages import Message, for_python, joined
from tailpipe.text import without_secrets


class TailpipeError(Exception):
    """The base of the errors that the command prints as one line, without a traceback."""

    exit_code = 1
    _before_cure = "; "

    def __init__(self, *args: Any, cure: str = "") -> None:
        """Take the whole message, or its cause and a separate `cure` that a caller can replace."""
        self.cause: str = joined(lambda parts: without_secrets("".join(parts)), args[:1])
        self.cure = cure
        self.message: str = self.cause + self._before_cure + cure if cure else self.cause  # in the command's wording
        super().__init__(for_python(self.message), *args[1:])


class InputError(TailpipeError, ValueError):
    """The data, a setting or the usage is wrong. Nothing was changed."""

    exit_code = 2


class RunError(TailpipeError, RuntimeError):
    """A run could not finish. Finished cells are kept, and repeating the call resumes the run."""


class ResumableError(RunError):
    """A run stopped for an outside cause, such as a lost worker or a full disk, and can be resumed."""

    _before_cure = ". "

    @classmethod
    def of(cls, cause: str) -> "ResumableError":
        return cls(cause, cure=how_to_resume(Message("type the same command", "make the same call")))


def how_to_resume(again: str) -> str:
    """Return the advice for resuming a stopped run. `again` is a phrase such as "type the same command"."""
    return "Finished cells are kept; " + again + " to go on"


class ChangedError(RunError):
    """A store was updated while it was being read. Opening it again succeeds."""

    @classmethod
    def of(cls, store: str) -> "ChangedError":
        return cls(f"{store} was updated while it was being read; open it again")


def closest_name(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that a misspelt one most likely stands for, or None if none is close."""
    by_case = {str(option).casefold(): str(option) for option in known}
    return next((by_case[match] for match in get_close_matches(name.casefold(), by_case, n=1, cutoff=0.5)), None)


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, suggesting the closest match."""
    options = list(dict.fromkeys(map(str, known)))
    if closest := closest_name(name, options):
        return InputError(f"unknown {kind} {name!r}; did you mean {closest!r}?")
    listed = ", ".join(options[:12]) + (", ..." if len(options) > 12 else "")
    return InputError(f"unknown {kind} {name!r}; choose from {listed}")
