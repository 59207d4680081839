"""Standard error, and the signals that end a command."""

import logging
import re
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Stopped(KeyboardInterrupt):
    """Ctrl-C or SIGTERM."""

    happened: "Stopped | None" = None


def printable(line: str) -> str:
    """With control characters spelled out: a series' name must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], line)


def say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("warning: " * (record.levelno >= logging.WARNING) + record.getMessage())


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    log, handler = logging.getLogger("tailpipe"), _Handler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Raise Stopped in the main thread at the first Ctrl-C or SIGTERM."""
    Stopped.happened = None
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(number: int, _: FrameType | None) -> None:
        if Stopped.happened is None:  # a second signal must not cut the closing of workers short
            Stopped.happened = Stopped("Ctrl-C" if number == signal.SIGINT else "SIGTERM")
            raise Stopped.happened

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    except Exception:
        if Stopped.happened:  # the signal reached the workers too, or a library rewrapped it
            raise Stopped.happened from None
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
