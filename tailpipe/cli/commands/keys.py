"""Write TLS keys for a Dask scheduler and workers that you start yourself."""

import argparse
from pathlib import Path

from tailpipe.cli.terminal import say
from tailpipe.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="on a disk that every host sees")


def execute(args: argparse.Namespace) -> int:
    """Write a new certificate and key, unless the folder already holds some, and return the exit code."""
    from tailpipe.compute.cluster.tls import CERT, KEY, temporary_keys, write_keys

    cert, key = args.folder / CERT, args.folder / KEY
    try:
        if cert.exists() or key.exists():
            raise InputError(f"{args.folder} already holds keys; remove them, or give another folder")
        write_keys(temporary_keys(), args.folder)
    except OSError as error:
        raise InputError(f"cannot write keys to {args.folder}: {error.strerror}; give another folder") from None
    say(f"Wrote {cert} (for --tls-ca-file and --tls-cert) and {key} (for --tls-key).")
    return 0
