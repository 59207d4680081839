"""Say which command goes on with an interrupted job, without discarding its work."""

import argparse
from contextlib import suppress
from pathlib import Path

from tailpipe.cli.options import given_settings, read_pipeline
from tailpipe.errors import InputError
from tailpipe.settings.run import OutputSettings


def command_to_resume(args: argparse.Namespace) -> str:
    """Describe the command that resumes this one. To overwrite again would discard the finished cells."""
    again = "the same command without --overwrite" if given_settings(args).get("overwrite") else "the same command"
    for name in args.input if "dry_run" in args else ():
        with suppress(InputError):  # which the command itself reports
            if name.lower().endswith(".toml") and OutputSettings.pick(read_pipeline(Path(name))).overwrite:
                return f"{again}, once `overwrite = true` is out of {name},"
    return again
