"""Compute result variables from observations. Every run goes through this module, for one cell or for thousands."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

# Importing a module declares its variables.
from tailpipe.estimates import angular, chances, clusters, coefficients, resampling, tails  # noqa: F401
from tailpipe.method.block import Block
from tailpipe.method.members import Series
from tailpipe.method.own_statistic import Statistic
from tailpipe.method.sample import Sample, make_sample
from tailpipe.method.selection import PATH_VARIABLES, fill_path
from tailpipe.method.status import UntestableCell
from tailpipe.method.variables import Arrays, stages_for
from tailpipe.settings.method import PathSettings, RuleSettings

SELECTION_VARIABLES = {name: variable for stage in stages_for() for name, variable in stage.gives.items()}
VARIABLES = PATH_VARIABLES | SELECTION_VARIABLES


def blank(names: Iterable[str], cells: int, sizes: Mapping[Any, int]) -> Arrays:
    """Return the named variables for `cells` cells, holding fill values. `sizes` gives each dimension's length."""
    return {name: VARIABLES[name].blank(cells, sizes) for name in names}


def needed_for(names: Collection[str]) -> list[str]:
    """Return the names of the other variables that are needed to compute the named variables."""
    needs = {name for stage in stages_for(names) for name in (*stage.needs, "selected_quantile")}
    return [name for name in VARIABLES if name in needs and name not in names]


def with_intermediates(names: Collection[str]) -> list[str]:
    """Return the named variables, and all others that it takes to compute them from the observations alone."""
    while needed := needed_for(names):
        names = [*names, *needed]
    return list(names)


def compute_cells(
    cells: Sequence[Sequence[Series]],
    out: Arrays,
    inputs: Arrays,
    settings: PathSettings,
    rule: RuleSettings,
    paths_only: bool = False,
    statistic: Statistic | None = None,
) -> None:
    """Compute the variables in `out`, in place, for the cells with these series.

    `inputs` holds the variables that `needed_for` names and, under `chosen`, any levels chosen by eye. With
    `paths_only`, only the paths are computed, and the testable cells stay pending.
    """
    by_group_size: dict[int, dict[int, Sample]] = defaultdict(dict)
    for cell, series in enumerate(cells):
        try:
            sample = make_sample(series, settings)
            if "mean_pvalue" in out:
                fill_path(sample, settings, rule, out, cell, statistic)
            by_group_size[len(series)][cell] = sample
        except UntestableCell as error:
            for name, value in ("status", error.status), ("note", error.message), ("n_obs", len(series[0].times)):
                if name in out:
                    out[name][cell] = value
    known = {"chosen": np.full(len(cells), np.nan)} | inputs | out
    for samples in () if paths_only else by_group_size.values():
        block, places = Block(list(samples.values()), settings, rule), np.array(list(samples))
        for stage in stages_for(out):
            with np.errstate(divide="ignore", invalid="ignore"):  # undefined results become NaN
                results = stage.function(block, *(known[name][places] for name in stage.needs))
            kept = ~np.isnan(known["selected_quantile"][places]) if stage.needs_level else slice(None)
            for name in results.keys() & out.keys():
                # Cells differ in their numbers of members and of exceedances.
                target: tuple[Any, ...] = places[kept], *map(slice, results[name].shape[1:])
                out[name][target] = results[name][kept]


def select_level(
    cells: Sequence[Sequence[Series]],
    settings: PathSettings,
    rule: RuleSettings,
    also: Iterable[str] = (),
    statistic: Statistic | None = None,
) -> Arrays:
    """Return the path, `status` and `selected_quantile` of some cells, and the variables in `also`."""
    sizes = {"quantile": settings.levels[2], "replicate": settings.replicates, "angle": len(angular.ANGLES)}
    out = blank([*PATH_VARIABLES, "status", "selected_quantile", *also], len(cells), sizes)
    compute_cells(cells, out, {}, settings, rule, statistic=statistic)
    return out
