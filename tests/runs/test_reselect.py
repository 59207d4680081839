import json

import numpy as np
import pytest

import tailpipe
from tailpipe.method.status import Status
from tailpipe.store.store import Store
from tests.samples import QUICK, assert_same_results, files, prices

PANEL, ROLLING = prices("ABC", 700), QUICK | {"window": 400, "step": 100}


@pytest.fixture
def store(tmp_path):
    tailpipe.run(PANEL, tmp_path / "s.zarr", no_replicates=True, **ROLLING)
    return tmp_path / "s.zarr"


@pytest.mark.parametrize("change", [{"rule": "conservative"}, {"cutoff": 0.9}, {"stop": "threshold", "cutoff": 0.3}])
def test_reselecting_equals_a_fresh_run_and_draws_nothing(store, tmp_path, monkeypatch, change):
    tailpipe.run(PANEL, tmp_path / "fresh", no_replicates=True, **ROLLING | change)
    monkeypatch.delattr("tailpipe.estimates.computing.fill_path")
    monkeypatch.setattr("tailpipe.compute.blocks.load_kernels", lambda *_: None)
    results = tailpipe.reselect(store, **change)
    assert_same_results(store, tmp_path / "fresh")
    assert change.items() <= json.loads(results.attrs["settings"]).items()
    assert change.items() <= json.loads(results.attrs["reselections"])[0].items()


def test_a_choice_by_eye_holds_until_it_is_handed_back(store, tmp_path):
    tailpipe.reselect(store, pair="A:C", level=0.205, window="2003-01")
    results = tailpipe.reselect(store, cutoff=0.99).load()
    assert np.argwhere(results["by_eye"].to_numpy() == 1).tolist() == [[1, 1]]
    cell = results.isel(pair=1, window=1)
    assert (cell["status"], cell["n_exceedances"]) == (Status.selected, 83)
    assert cell["selected_quantile"] == results["quantile"][6]
    assert results["selected_quantile"].count() == 1
    tailpipe.reselect(store, pair="A:C", level="auto")
    tailpipe.run(PANEL, tmp_path / "fresh", no_replicates=True, cutoff=0.99, **ROLLING)
    assert_same_results(store, tmp_path / "fresh")


def test_a_reselection_cut_short_is_flagged_and_can_be_finished(store, tmp_path, monkeypatch):
    real = Store.write_cells
    with monkeypatch.context() as patch:
        patch.setattr(Store, "write_cells", lambda *args: (real(*args[:2], {"chi": args[2]["chi"]}), 1 / 0))
        with pytest.raises(ZeroDivisionError):
            tailpipe.reselect(store, cutoff=0.2)
    with pytest.warns(UserWarning, match="unfinished"):
        tailpipe.open_results(store)
    with pytest.raises(tailpipe.InputError, match="was interrupted"):
        tailpipe.monitor(PANEL, store)
    tailpipe.reselect(store)
    tailpipe.run(PANEL, tmp_path / "fresh", no_replicates=True, cutoff=0.2, **ROLLING)
    assert_same_results(store, tmp_path / "fresh")


def test_bad_requests_change_nothing(store):
    before = files(store)
    for settings, message in [
        ({}, "nothing to change"),
        ({"pair": "a:c", "level": 0.2}, "did you mean 'A:C'"),
        ({"pair": "A:C", "level": 0.6}, "outside the range tested"),
        ({"pair": "A:C"}, "both `pair` and `level`"),
        ({"pair": "A:C", "level": 0.2, "window": "1990"}, "no window ends"),
        ({"seed": 1}, "unknown setting"),
    ]:
        with pytest.raises(tailpipe.InputError, match=message):
            tailpipe.reselect(store, **settings)
    assert files(store) == before
