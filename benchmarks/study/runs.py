"""Simulated data sets put through the Dask pipeline. Stores are kept, so a study resumes where it stopped."""

import argparse
import json
import pathlib
from contextlib import contextmanager

import numpy as np
import pandas as pd
from distributed import Client

import tailpipe
from tailpipe.method.path import Path, resolve_n0
from tailpipe.method.rules import RULES
from tailpipe.method.segmentation import fit_steps
from tailpipe.settings.method import PathSettings, RuleSettings
from tailpipe.simulate import model


def make_parser(description, sets):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=pathlib.Path, help="where to keep the stores")
    parser.add_argument("--sets", type=int, default=sets, help="data sets per case")
    parser.add_argument("--workers", type=int, default=1, help="local worker processes")
    parser.add_argument("--scheduler", help="address of a running Dask scheduler, in their place")
    return parser


def simulate(spec, n, sets):
    """(set, row, member). Each size has seeds of its own, so that cases are independent."""
    return np.stack([model(spec).sample(n, n * 10**6 + index) for index in range(sets)])


@contextmanager
def runner(args):
    """Gives `run(name, data, **settings)`: the loaded results of (set, row, member) data, by set."""
    local = {"n_workers": args.workers, "threads_per_worker": 1, "host": "127.0.0.1"}
    local |= {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    args.folder.mkdir(parents=True, exist_ok=True)
    with Client(args.scheduler, set_as_default=False, **{} if args.scheduler else local) as client:

        def run(name, data, **settings):
            sets, n, members = data.shape
            groups = [tuple(f"s{index:04}m{member}" for member in range(members)) for index in range(sets)]
            panel = pd.DataFrame(np.hstack(data), columns=np.ravel(groups))
            store = args.folder / f"{name.replace(':', '-')}-{n}x{sets}.zarr"
            results = tailpipe.run(panel, store, client, values="raw", pairs=groups, no_replicates=True, **settings)
            return results.isel(window=0).sel(pair=[":".join(group) for group in groups]).load()

        yield run


def stored_paths(results):
    """Each cell's path, over its usable levels."""
    settings, grid = PathSettings.pick(json.loads(results.attrs["settings"])), results["quantile"].to_numpy()
    columns = (results[name].to_numpy() for name in ("n_obs", "mean_pvalue", "mean_pvalue_se", "n_replicates"))
    for n, mean, se, replicates in zip(*columns, strict=True):
        usable = ~np.isnan(mean)
        yield Path(grid[usable], mean[usable], se[usable], replicates[usable], resolve_n0(settings, n) / n)


def level_by_rule(path, rule):
    """NaN for no threshold. Unlike `reselect` this leaves the store as it is."""
    defaults = RuleSettings()
    fit = fit_steps(path.mean[None], defaults.stop).T
    return np.append(path.levels, np.nan)[RULES[rule](fit, path, defaults.cutoff)[0]]


def levels_by_rule(results, rule):
    return np.array([level_by_rule(path, rule) for path in stored_paths(results)])


def print_table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()


def rate(flags):
    """A percentage with its standard error."""
    share = np.mean(flags)
    return f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / np.size(flags)):.1f}"
