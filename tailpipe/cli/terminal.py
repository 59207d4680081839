"""Standard error, and the signals that end a command."""

import _thread
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from tailpipe.text import printable


class Stopped(KeyboardInterrupt):
    """Ctrl-C, SIGTERM or SIGHUP."""

    happened: "Stopped | None" = None


def say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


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
    """Raise Stopped in the main thread at Ctrl-C, SIGTERM or a hang-up, and again if a library swallows it."""
    Stopped.happened = None
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    over = threading.Event()

    def stop(number: int, _: FrameType | None) -> None:
        if Stopped.happened is None:
            Stopped.happened = Stopped("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)
        if not (over.is_set() or _stopping()):  # a second signal must not cut the closing of workers short
            raise Stopped.happened

    def insist() -> None:
        # Python drops what is raised in a finaliser or a C callback, and the compiler runs many.
        while not over.wait(0.5):
            if Stopped.happened:
                _thread.interrupt_main(signal.SIGTERM)

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, stop) for number in numbers}
    report = sys.unraisablehook
    sys.unraisablehook = lambda dropped: None if Stopped.happened else report(dropped)
    insisting = threading.Thread(target=insist, daemon=True)
    try:
        insisting.start()
        yield
    except Exception:
        if Stopped.happened:  # the signal reached the workers too, or a library rewrapped it
            raise Stopped.happened from None
        raise
    finally:
        over.set()
        insisting.join()
        sys.unraisablehook = report
        for number, handler in before.items():
            signal.signal(number, handler)


def _stopping() -> bool:
    """Whether this thread is in a handler or a `finally` on the way out from Stopped."""
    error = sys.exception()
    while error is not None and not isinstance(error, Stopped):
        error = error.__context__
    return error is not None
