"""Small stores that the tests of tables, figures and the report share. Each is made once per process."""

import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest

import tailpipe
from tailpipe.simulate import model
from tailpipe.store.backends import locate
from tailpipe.store.store import Store
from tests.samples import failed

HOSTILE = ["<b>x</b>", "=1+1", "A$1=US$", "EUR/USD", "../up", "円"]
ARABIC, HEBREW = "بنك الرياض", "מדד 35"
LONG_NAME = "International Consolidated Airlines Group SA ordinary shares of 10 cents"
FUNDS = [f"Vanguard_Total_{kind}_Index_Fund_Admiral" for kind in ("Bond", "Stock", "World", "Intl")]
SECTOR_NAMES = [*FUNDS, "BP.L", "RDSA.L", "Ørsted", "Zürich AG", "-Marks and Spencer"]
SCRIPT = "</script><img src=x>"
QUICK = {"replicates": 32, "null_draws": 32, "levels": (0.02, 0.3, 30)}


def dated(values, names):
    return pd.DataFrame(values, pd.bdate_range("2001-01-01", periods=len(values)), names)


@cache
def _hostile(folder):
    """Two blocks of dependent series, interleaved, so that a heat map has something to bring together."""
    blocks = [model("logistic:gamma=0.4,dim=3").sample(600, seed) for seed in (1, 2)]
    values = np.stack(blocks, axis=2).reshape(600, 6)
    tailpipe.run(dated(values, HOSTILE), folder / "names.zarr", values="raw", **QUICK)
    return folder / "names.zarr"


@cache
def _mixed(folder):
    """Undated and without replicates: a group of three, a choice by eye, and every status but grid_limit."""
    table = pd.DataFrame(model("logistic:gamma=0.6,dim=3").sample(3000, 3), columns=["a", "b", "c"])
    table[["u", "v"]] = model("not-regularly-varying").sample(3000, 4)
    table[SCRIPT] = table["a"].where(table.index < 30)
    table["flat"] = table["a"].where(table.index % 3 == 0, 1.0)
    pairs = [("a", "b"), ("a", "b", "c"), ("u", "v"), ("a", SCRIPT), ("a", "flat"), ("a", "c"), ("b", "c")]
    path = folder / "mixed.zarr"
    settings = QUICK | {"levels": (0.05, 0.3, 30), "margins": "none", "no_replicates": True, "n0": 300}
    tailpipe.run(table, path, pairs=pairs, **settings)
    tailpipe.reselect(path, pair="a:b:c", level=0.1)
    store = Store(locate(path))
    store.write_cells(np.array([[5, 0]]), store.blank(["status"], 1))  # written but not marked done, as by a kill
    store.write_cells(np.array([[6, 0]]), store.blank(store.cell_variables, 1) | failed(SCRIPT))
    return path


@cache
def _rolling(folder):
    """a and b become strongly dependent half way."""
    before, after = (model(f"logistic:gamma={gamma}").sample(900, 5) for gamma in (0.95, 0.2))
    values = np.column_stack([np.vstack([before, after]), model("logistic").sample(1800, 6)[:, 0]])
    tailpipe.run(dated(values, ["a", "b", "c"]), folder / "roll.zarr", values="raw", window=600, step=150, **QUICK)
    return folder / "roll.zarr"


@pytest.fixture
def hostile(tmp_path_factory):
    return _hostile(tmp_path_factory.getbasetemp())


@pytest.fixture
def mixed(tmp_path_factory):
    return _mixed(tmp_path_factory.getbasetemp())


@pytest.fixture
def rolling(tmp_path_factory):
    return _rolling(tmp_path_factory.getbasetemp())


@cache
def loaded(store):
    """A report reads most variables several times. The tests of the command write theirs from lazy results."""
    return tailpipe.open_results(store).load(), tailpipe.open_input(store)


def copied(store, folder):
    """For commands that write beside the store."""
    return shutil.copytree(store, folder / store.name)


def use_tiles(monkeypatch):
    """Make over 10 pairs count as very many, with tiles of three series and a file for every two series of 600 rows."""
    for module in "panel.pairs", "store.differences", "store.labels":
        monkeypatch.setattr(f"tailpipe.{module}.MOST_LISTED", 10)
    monkeypatch.setattr("tailpipe.runs.plan._TILE_SIDE", 3)
    monkeypatch.setattr("tailpipe.store.plan._ANALYTIC_CELLS", 0)
    monkeypatch.setattr("tailpipe.store.layout.INPUT_CHUNK_VALUES", 1200)
    monkeypatch.setattr("tailpipe.runs.api._LARGE_INPUT", 0)
