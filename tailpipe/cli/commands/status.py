"""Say how far a store is, during a run too. Exits with 1 while cells are pending or failed."""

import argparse

from tailpipe.cli import summary


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")


def execute(args: argparse.Namespace) -> int:
    from tailpipe.store.backends import locate
    from tailpipe.store.store import Store

    store = Store(locate(args.store))
    code = summary.show_findings(store)
    if "reselecting" in store.attrs:
        summary.show("A reselection is unfinished. If it is not running, `tailpipe reselect` finishes it.")
        return 1
    if code:
        summary.show("If no run is at work on it, the command that began it finishes it.")
    return code
