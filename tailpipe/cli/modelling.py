"""What `forecast`, `risk` and `scenarios` share: their source, its flags, and the form of their JSON."""

import argparse
import json
import logging
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tailpipe.cli.limits import split_limit
from tailpipe.cli.options import add_setting, add_settings, given_job, given_settings
from tailpipe.errors import InputError
from tailpipe.messages import flag
from tailpipe.settings.data import DataSettings
from tailpipe.settings.method import PathSettings
from tailpipe.settings.model import AskSettings, ModelSettings
from tailpipe.settings.reading import ReadSettings
from tailpipe.settings.run import RUN_SECTIONS, PairSettings, WhereSettings
from tailpipe.text import listed

if TYPE_CHECKING:
    import xarray as xr

    from tailpipe.risk.api import RiskModel

log = logging.getLogger("tailpipe")

_SECTIONS = (ModelSettings, DataSettings, WhereSettings, ReadSettings)
_USED = {name for section in (*_SECTIONS, AskSettings, PairSettings) for name in section.names()} | {"tail"}


def add_source(parser: argparse.ArgumentParser, *asked: str) -> None:
    """Add the source, `--given`, the named settings of a question, and all flags of `run`, which may be copied."""
    parser.add_argument("input", nargs="+", metavar="SOURCE", help="a store, or any input that `run` takes")
    parser.add_argument(
        "--given", action="append", default=[], metavar="NAME=LIMIT", help="a move that is taken to happen; repeatable"
    )
    for name in ("horizon", *asked):
        add_setting(parser, AskSettings, name, *["-n"] * (name == "scenarios"))
    add_setting(parser, PairSettings, "series", help="fit only these series")
    add_setting(parser, PathSettings, "tail", help="where a limit such as q0.99 lies (lower for returns)")
    add_settings(parser, *_SECTIONS)
    shown = {"series", "tail", *asked, *(name for section in _SECTIONS for name in section.names())}
    for section in RUN_SECTIONS:
        for name in (name for name in section.names() if name not in shown):
            add_setting(parser, section, name, help=argparse.SUPPRESS)


def tell_of_unused(args: argparse.Namespace) -> None:
    """Name the flags that were typed and that only a run has use for."""
    if unused := [flag(name) for name in given_settings(args) if name not in _USED]:
        log.warning("The model does not use %s.", listed(unused, 20))


class Job:
    """A command's source, which is read at once, so that the question is checked before the model is fitted."""

    def __init__(self, args: argparse.Namespace) -> None:
        for word in args.input[1:]:
            if re.search(r"[=<>][-+q]?[\d.]+(%|bp)?$", word) and "://" not in word:
                raise InputError(f"{word} is no file; put --given before each given move")
        self.inputs, _, self.given = given_job(args, needs_store=False)
        typed = given_settings(args)  # a pipeline file's volatility and seed are those of its run
        self.chosen, self.asked = ModelSettings.pick(typed), AskSettings.pick(typed)
        self._where, tail = WhereSettings.pick(typed), self.given.get("tail")
        tell_of_unused(args)

        from tailpipe.risk.sources import read_source

        source = read_source(self.inputs, self.given, self.chosen.as_of)
        self.source = source._replace(tail=PathSettings(tail=tail).tail) if tail else source
        self.names = source.history.names

    def limits(self, words: Iterable[str]) -> dict[str, str]:
        """Split words such as GBP=-3%."""
        words = [part for word in words for part in re.split(r"(?<=[\d%]),(?=.+[=<>])", word)]  # as weights are written
        if bare := [word for word in words if word in self.names]:
            raise InputError(f"{bare[0]} has no limit; write {bare[0]}=-3% or the like")
        limits = [split_limit(word, self.names, None) for word in words]
        if len(dict(limits)) < len(limits):
            raise InputError("name each series once, as in GBP=-3% AUD=-3%")
        return dict(limits)

    def fit(self, involved: Iterable[str]) -> "RiskModel":
        """Tell what the data checks find in the fitted rows of the series involved, and fit the model to all.

        A store's run has told its findings, so only those that distort a joint chance are repeated.
        """
        from tailpipe.compute.runner import Runner
        from tailpipe.panel.checks import check_moves
        from tailpipe.risk.api import fit_source
        from tailpipe.runs.plan import warn_of_findings, warn_of_panel

        history, panel = self.source.history, self.source.unchecked
        rows = history.recent() if self.chosen.volatility != "none" and history.are_moves else history
        known = list(dict.fromkeys(name for name in involved if name in self.names))
        if known and panel is not None:
            warn_of_panel(panel.sel(series=known, time=slice(None if rows is history else rows.times[0], None)))
        elif known:
            warn_of_findings(map(vars, check_moves(known, rows.times, rows.of(known).values.T, rows.kind)))
        return fit_source(self.source, self.chosen.volatility, Runner(self._where))

    def output(self, name: str, *endings: str) -> Path:
        """Return the path of an output with one of these endings, which is none of the inputs."""
        from tailpipe.results import files

        path = files.local(name)
        if path.suffix.lower() not in endings:
            raise InputError(f"cannot write {name}; end its name with {' or '.join(endings)}")
        files.refuse_input(path, [*self.inputs, *self.source.made_from], self.inputs[0])
        return path


def scalars(answer: "xr.Dataset") -> dict[str, Any]:
    """Return an answer's attributes and single numbers, with None for NaN."""
    numbers = {str(name): variable.item() for name, variable in answer.data_vars.items() if not variable.dims}
    about = {name: value for name, value in answer.attrs.items() if name != "as_of_words"}
    return about | {name: value if value == value else None for name, value in numbers.items()}


def print_json(answer: "xr.Dataset") -> None:
    """Print an answer as one JSON object, with a list for its series."""
    rows = answer[[name for name, variable in answer.data_vars.items() if variable.dims]].to_dataframe().reset_index()
    print(json.dumps(scalars(answer) | {"series": rows.to_dict("records")}, indent=2))
