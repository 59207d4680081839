"""Errors whose message is meant for the user: one line, with the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from tailpipe.messages import for_python


class TailpipeError(Exception):
    """The base of the errors that the command prints as one line, without a traceback."""

    exit_code = 1

    def __init__(self, *args: Any) -> None:
        super().__init__(*map(for_python, args))
        self.message: str = args[0] if args else ""  # to print, to store, or to build another message on


class InputError(TailpipeError, ValueError):
    """The data, a setting or the usage is wrong. Nothing was changed."""

    exit_code = 2


class RunError(TailpipeError, RuntimeError):
    """A run could not finish. Finished cells are kept, and the same call goes on from them."""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, which suggests the nearest one."""
    by_case = {str(option).casefold(): str(option) for option in known}
    nearest = get_close_matches(name.casefold(), by_case, n=1, cutoff=0.5)
    if nearest:
        return InputError(f"unknown {kind} {name!r}; did you mean {by_case[nearest[0]]!r}?")
    listed = ", ".join(list(by_case.values())[:12]) + (", ..." if len(by_case) > 12 else "")
    return InputError(f"unknown {kind} {name!r}; choose from {listed}")
