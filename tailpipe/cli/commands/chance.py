"""Say how often series are extreme together, also beyond the data."""

import argparse
import json

from tailpipe.cli.limits import split_limit
from tailpipe.cli.summary import show
from tailpipe.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("store", metavar="STORE")
    add(
        "limits",
        nargs="+",
        metavar="NAME=LIMIT",
        help="the move that a series must pass; its sign is the direction. A limit is a return of prices (-3%%), "
        "a value in the data's units (5.2, or '<5.2' to say the direction), or a quantile of its own (q0.99)",
    )
    add(
        "--given",
        action="append",
        default=[],
        metavar="NAME=LIMIT",
        help="a move that is taken to happen; may be repeated",
    )
    add(
        "--quantile",
        metavar="Q",
        help="the limit of each series named without one, such as 0.99 for its most extreme 1%%",
    )
    add("--window", metavar="DATE", help="answer from the last window that ends by this date or row (the latest)")
    add("--json", action="store_true", help="print the answer as JSON")


def execute(args: argparse.Namespace) -> int:
    from tailpipe.chances.api import ask_store
    from tailpipe.chances.records import Records
    from tailpipe.chances.text import describe_answer
    from tailpipe.store.backends import locate
    from tailpipe.store.snapshots import open_snapshot

    records = Records(open_snapshot(locate(args.store)), args.window)
    series = records.series
    asked = [split_limit(word, series, args.quantile) for word in args.limits]
    given = [split_limit(word, series, args.quantile) for word in args.given]
    names = [name for name, _ in asked + given]
    if len(set(names)) < len(names):
        raise InputError("name each series once, as in GBP=-3% AUD=-3%")
    if args.quantile and not any(word in series for word in args.limits + args.given):
        raise InputError("every series already has a limit, so --quantile applies to none; drop it")
    answer = ask_store(records, dict(asked), dict(given))
    if args.json:
        numbers = {name: variable.item() for name, variable in answer.data_vars.items() if not variable.dims}
        members = answer.drop_vars(numbers).to_dataframe().reset_index().to_dict("records")
        print(json.dumps(answer.attrs | numbers | {"members": members}, indent=2))
    else:
        for line in describe_answer(answer):
            show(line)
    return 0
