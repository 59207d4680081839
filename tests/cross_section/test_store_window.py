"""A window's aligned observations are those that the store's cells were computed from."""

import numpy as np
import pytest

import tailpipe
from tailpipe.cross_section.sides import Sides
from tailpipe.cross_section.store_window import open_window
from tests.stores import dated


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    table = dated(np.random.default_rng(0).standard_normal((400, 3)), ["a", "b", "c"])
    table.iloc[:150, 2] = np.nan
    path = tmp_path_factory.mktemp("observations") / "roll.zarr"
    tailpipe.run(table, path, values="raw", window=200, step=100, tail="lower:upper", preset="analytic")
    return path, table


def test_a_window_has_its_own_rows_in_each_tail(store):
    path, table = store
    opened = open_window(path, window=str(table.index[320].date()))
    sides = Sides.of(opened.store.plan)
    times, observations = sides.observe(opened.store.plan, opened.position)
    assert opened.position == 1
    assert (sides.names, sides.tails) == (["a", "b", "b", "c"], ["lower", "lower", "upper", "upper"])
    np.testing.assert_array_equal(times, table.index[100:300])
    np.testing.assert_array_equal(observations, table[100:300][sides.names].T * np.c_[[-1, -1, 1, 1]])


def test_a_selection_keeps_its_pairs_and_its_window(store):
    opened = open_window(tailpipe.open_results(store[0]).sel(pair="b:c").isel(window=1))
    assert opened.position == 1
    sides = Sides.of(opened.store.plan, opened.results)
    assert (sides.names, sides.members.tolist()) == (["b", "c"], [[0, 1]])


def test_other_objects_are_refused(store):
    with pytest.raises(tailpipe.InputError, match="not a DataFrame"):
        open_window(store[1])
    with pytest.raises(tailpipe.InputError, match="keep all variables"):
        open_window(tailpipe.open_results(store[0])[["status", "chi"]])
