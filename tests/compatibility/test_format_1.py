"""Stores written by the first release. They are never rewritten: a change of format needs a migration.

Both come from `prices.csv` by `tailpipe run` with SETTINGS, the rolling one from the first 400 rows
with `--window 300 --step 50`. `expected.json` holds a hash of each variable as it was written.
"""

import json
import shutil
from contextlib import suppress
from hashlib import sha256
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numcodecs import Blosc

import tailpipe
from tailpipe.cli import main
from tailpipe.store.backends import locate
from tailpipe.store.formats import FORMAT_VERSION
from tailpipe.store.manifests import DamageError
from tailpipe.store.schema import ALERT_VARIABLES, VARIABLES
from tailpipe.store.store import Store
from tests.samples import assert_finished, files, killed_at_writes
from tests.store.harm import assert_gives, assert_noticed, everything, harmed

HERE = Path(__file__).parent
PRICES = pd.read_csv(HERE / "prices.csv", index_col=0, parse_dates=True)
SETTINGS = {"replicates": 16, "null_draws": 16, "levels": (0.1, 0.3, 12)}


@pytest.fixture
def stores(tmp_path):
    shutil.unpack_archive(HERE / "format-1.zip", tmp_path)
    return tmp_path


def digests(results):
    """A hash of each variable's values, as text so that it does not depend on a library's types."""
    return {name: sha256(str(v.to_numpy().tolist()).encode()).hexdigest()[:16] for name, v in results.variables.items()}


@pytest.mark.parametrize("name", ["static", "rolling"])
def test_it_opens_whole_and_can_be_shown_plotted_reported_and_reselected(stores, name):
    store = stores / f"{name}.zarr"
    expected = json.loads((HERE / "expected.json").read_text())[name]
    assert expected.items() <= digests(tailpipe.open_results(store)).items()
    assert [main([command, str(store)]) for command in ("status", "show", "report")] == [0, 0, 0]
    assert main(["plot", str(store), "-o", str(stores / "overview.png")]) == 0
    assert "A:B" in (stores / f"{name}.html").read_text("utf-8")
    assert tailpipe.reselect(store, cutoff=0.999)["selected_quantile"].count() == 0


def test_the_same_job_finds_it_finished(stores):
    before = tailpipe.open_results(stores / "static.zarr").load()
    xr.testing.assert_identical(tailpipe.run(PRICES, stores / "static.zarr", **SETTINGS).load(), before)


def test_it_is_extended_as_a_new_one_would_be(stores):
    assert tailpipe.monitor(PRICES[390:], stores / "rolling.zarr").computed_cells == 6
    fresh = tailpipe.run(PRICES, stores / "fresh.zarr", window=300, step=50, **SETTINGS)
    extended = tailpipe.open_results(stores / "rolling.zarr")
    # Another CPU may round, or order a tie, otherwise. Other streams would move every path by about 0.1.
    assert abs(extended["mean_pvalue"] - fresh["mean_pvalue"]).median("quantile").max() < 0.01
    other = tailpipe.run(PRICES, stores / "other.zarr", window=300, step=50, seed=1, **SETTINGS)
    assert abs(extended["mean_pvalue"] - other["mean_pvalue"]).median("quantile").min() > 0.01
    xr.testing.assert_allclose(extended["chi_by_level"], fresh["chi_by_level"])
    xr.testing.assert_allclose(extended["tail_shape"], fresh["tail_shape"])  # old windows gained the newer variables


@pytest.mark.slow
def test_an_upgrade_killed_at_any_write_keeps_every_value_and_is_finished_by_the_next(stores, monkeypatch):
    old, expected = stores / "rolling.zarr", json.loads((HERE / "expected.json").read_text())["rolling"]
    before = tailpipe.open_cell(old, "A:B")
    for store in killed_at_writes(monkeypatch, old, tailpipe.reselect, 4):
        assert expected.items() <= digests(tailpipe.open_results(store)).items()
        tailpipe.reselect(store)
        results = tailpipe.open_results(store)
        assert (results.attrs["format_version"], "upgrading" in results.attrs) == (FORMAT_VERSION, False)
        assert expected.items() <= digests(results).items()
        assert results["chance"].notnull().all()
        after = tailpipe.open_cell(store, "A:B")
        xr.testing.assert_equal(after, before[list(after.variables)])


@pytest.mark.parametrize("shards", [[None], ["0/2", "1/2"]])
def test_a_half_finished_one_is_resumed_by_a_run_or_by_shards(stores, shards):
    store = Store(locate(stores / "static.zarr"))
    finished = store.open().load()
    store.write_cells(np.array([[1, 0]]), store.blank(store.cell_variables, 1))
    for shard in shards:
        results = tailpipe.run(PRICES, stores / "static.zarr", shard=shard, **SETTINGS)
    assert results.attrs["format_version"] == (1 if shard else FORMAT_VERSION)  # only a sole writer upgrades
    assert_finished(stores / "static.zarr")
    xr.testing.assert_allclose(results["chi_by_level"], finished["chi_by_level"])


SEEN_IN_FORMAT_1 = [
    ("selected_quantile/c.*", "cut"),
    ("exceedance_time/c.*", "deleted"),
    ("input/*/values/c.*", "flipped"),
    ("zarr.json", "deleted"),
]
KINDS = ["zarr.json", "chi/zarr.json", "pair/c.*", "member_name/c.*", "window/c.*", "input/*/values/c.*"]
KINDS += [f"{name}/c.*" for name in ("selected_quantile", "exceedance_time", "pvalue", "chi_common", "eta", "status")]


@pytest.mark.parametrize(
    ("kind", "harm"),
    SEEN_IN_FORMAT_1
    + [
        pytest.param(*case, marks=pytest.mark.slow)
        for case in product(KINDS, ["deleted", "emptied", "cut"])
        if case not in SEEN_IN_FORMAT_1
    ],
)
def test_damage_is_noticed_and_mended_without_checksums(stores, kind, harm):
    old = stores / "static.zarr"
    assert main(["status", str(old), "--verify"]) == 0
    tailpipe.run(PRICES, stores / "today.zarr", **SETTINGS)
    store, key = harmed(old, stores, kind, harm)
    assert main(["status", str(store), "--verify"]) == 1
    if (key, harm) != ("status/c.0.0", "deleted"):  # whose cells are then pending
        with suppress(DamageError):
            assert_gives(store, everything(old))
    mended = tailpipe.run(PRICES, store, **SETTINGS)
    assert main(["status", str(store), "--verify"]) == 0
    # Cells that are computed again have this CPU's values.
    truth = tailpipe.open_results(stores / "today.zarr" if "first_format" in mended.attrs else old)
    xr.testing.assert_allclose(
        mended[["mean_pvalue", "selected_quantile"]], truth[["mean_pvalue", "selected_quantile"]]
    )
    np.testing.assert_array_equal(tailpipe.open_input(store), tailpipe.open_input(old))


def test_an_upgraded_one_has_checksums_and_keeps_its_chunks(stores, capsys):
    before = files(old := stores / "rolling.zarr")
    tailpipe.reselect(old)
    after = files(old)
    for key in (key for key in before if "/c." in key and after[key] != before[key]):
        # Coordinates and the input are written anew, and another release of Blosc packs the same bytes otherwise.
        assert key.partition("/")[0] not in VARIABLES | ALERT_VARIABLES
        assert Blosc().decode(after[key]) == Blosc().decode(before[key]), key
    store, key = harmed(old, stores, "radius/c.*", "flipped")
    assert_noticed(store, key, everything(old), capsys)


def test_a_later_format_is_refused_and_left_alone(stores, capsys):
    root = stores / "rolling.zarr/zarr.json"
    metadata = json.loads(root.read_text())
    metadata["attributes"] = {"format_version": FORMAT_VERSION + 1, "title": metadata["attributes"]["title"]}
    root.write_text(json.dumps(metadata))
    job = [str(HERE / "prices.csv"), "-o"]
    for words in ["show"], ["report"], ["reselect", "--cutoff", "0.4"], ["run", *job], ["monitor", *job]:
        assert main([*words, str(root.parent)]) == 2
        assert f"store format {FORMAT_VERSION + 1}" in capsys.readouterr().err
    assert json.loads(root.read_text()) == metadata
