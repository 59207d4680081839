"""The `tailpipe` command. Its modules import heavy libraries only once a command runs."""

import argparse
import gc
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from tailpipe._version import __version__
from tailpipe.cli.terminal import Stopped, logging_to_stderr, say, stopping_on_signals
from tailpipe.errors import InputError, TailpipeError, unknown

COMMANDS = ("run", "inspect", "show", "plot", "report", "status", "reselect", "monitor", "simulate", "init", "keys")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def build_parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The parser, and that of each command. Flags are never abbreviated, so a new one breaks no script."""
    parser = _Parser(prog="tailpipe", description="Find where the joint tail begins.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"tailpipe {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for name in COMMANDS:
        module = import_module(f"tailpipe.cli.commands.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.configure(command)
        command.set_defaults(execute=module.execute)
        command.usage = (
            "%(prog)s"
            + "".join(
                f" {action.metavar or action.dest}{'...' * (action.nargs == '+')}"
                for action in command._actions
                if not action.option_strings
            )
            + " [options]"
        )
    return parser, dict(commands.choices)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser, commands = build_parser()
    again = "the same command" + " without --overwrite" * ("--overwrite" in words)
    try:
        if not words:
            parser.print_help(sys.stderr)
            return 2
        if words[0] not in commands:
            if words[0].startswith("-"):
                parser.parse_args(words[:1])
            raise unknown("command", words[0], commands)
        command = commands[words[0]]
        args, strays = command.parse_known_intermixed_args(words[1:])
        if strays and strays[0].startswith("-"):
            raise unknown("flag", strays[0].partition("=")[0], command._option_string_actions)
        if strays:
            command.error(f"{strays[0]!r} is one argument too many")
        with logging_to_stderr(), stopping_on_signals():
            code: int = args.execute(args)
            sys.stdout.flush()
            return code
    except TailpipeError as error:
        say(f"tailpipe: {error}".replace("the same command", again))
        return error.exit_code
    except Stopped as stop:
        resumes = words[0] in ("run", "monitor", "reselect")
        say(f"tailpipe: stopped by {stop}." + f" Finished cells are kept; type {again} to go on." * resumes)
        return 1
    except BrokenPipeError:  # as in `tailpipe show | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def console() -> NoReturn:
    gc.set_threshold(100_000)  # at the usual 700, a fifth of importing and compiling goes on collecting
    try:
        code = main()
    except Exception as error:
        if os.environ.get("TAILPIPE_TRACEBACK"):
            raise
        say(
            f"tailpipe: unexpected {type(error).__name__}: {error}. If a store is damaged, make it anew; "
            "otherwise set TAILPIPE_TRACEBACK=1 and report what that prints."
        )
        code = 1
    if Stopped.happened:
        # Python would wait for threads that are still in a cell. No write can be left torn.
        sys.stderr.flush()
        os._exit(code)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.freeze()  # nor need the exit search all that was imported
    sys.exit(code)
