"""Give the chance of joint moves tomorrow, from today's volatility and correlation."""

import argparse
import math
import os
import re
from contextlib import suppress
from typing import TYPE_CHECKING

from tailpipe.cli.modelling import Job, add_source, print_json
from tailpipe.cli.summary import show
from tailpipe.errors import InputError, TailpipeError

if TYPE_CHECKING:
    import xarray as xr

    from tailpipe.risk.api import RiskModel

_MOST_FOR_CHANCE = 5  # series; with more, that command is slow


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser, "at_least")
    add = parser.add_argument
    add(
        "limits",
        nargs="*",
        metavar="NAME=LIMIT",
        help="the move that a series must pass, as `chance` takes it: GBP=-3%%",
    )
    add("--each", metavar="LIMIT", help="the limit of each series named without one, or else of all: --each=-3%%")
    add("--json", action="store_true", help="print the answer as JSON")
    parser.set_defaults(output=None)


def execute(args: argparse.Namespace) -> int:
    words = [*args.input, *args.limits]
    args.input = [words[0], *filter(_is_input, words[1:])]
    words = [word for word in words[1:] if not _is_input(word)]
    if not (words or args.each):
        raise InputError("nothing was asked; give limits such as GBP=-3% AUD=-3%, or --each=-3%")
    job = Job(args)

    from tailpipe.risk.text import forecast_lines

    bare = [word for word in words if word in job.names and args.each]
    limits = job.limits([f"{word}={args.each}" if word in bare else word for word in words])
    given, horizon = job.limits(args.given), job.asked.horizon
    model = job.fit([*limits, *given] if words else job.names)
    notes = []
    if args.each and not bare:
        limits |= {name: args.each for name in model.series if name not in limits | given}
        notes = model.notes
    answer = model.chance(limits, given, job.asked.at_least, horizon)
    note = " ".join([*(note for note in notes if note not in answer["note"].item()), answer["note"].item()]).strip()
    answer = answer.assign(long_run_probability=_long_run(job, model, answer), note=note)
    if args.json:
        print_json(answer)
    else:
        for line in forecast_lines(answer):
            show(line)
    return 0


def _long_run(job: Job, model: "RiskModel", answer: "xr.Dataset") -> float:
    """Return the event's chance on an average row. Where the command `chance` can give it, this is its number."""
    from tailpipe.chances.api import ask_store
    from tailpipe.chances.records import Records

    if answer.attrs["volatility"] == "none":
        return float(answer["probability"])
    limits: dict[bool, dict[str, str]] = {False: {}, True: {}}
    for series, own in answer.to_dataframe().iterrows():
        limits[own["given"]][str(series)] = f"{'>' if own['side'] > 0 else '<'}{float(own['limit'])!r}"
    asked, store = job.asked, job.source.whole_store
    if (
        store
        and answer.sizes["series"] <= _MOST_FOR_CHANCE
        and asked.horizon == 1
        and asked.at_least in (None, len(limits[False]))
    ):
        with suppress(TailpipeError):  # as for a pegged series, or a run that is unfinished
            return float(ask_store(Records(store, None), limits[False], limits[True])["probability"])
    with suppress(InputError):  # the history may hold too few stretches of this length
        return float(model.long_run(asked.horizon).chance(limits[False], limits[True], asked.at_least)["probability"])
    return math.nan


def _is_input(word: str) -> bool:
    """Tell a further file or URL from a limit, or from the name of a series."""
    return "://" in word or (bool(re.search(r"[./\\]", word)) and os.path.exists(word))  # noqa: PTH110
