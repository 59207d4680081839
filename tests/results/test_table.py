import csv
import io
import json
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailpipe
from tailpipe.results import export, files
from tailpipe.results.table import results_table
from tailpipe.results.text.statuses import STATUSES
from tailpipe.simulate import model


def test_rows_hold_the_stores_numbers_pair_by_pair(rolling):
    results = tailpipe.open_results(rolling)
    table = results_table(results).set_index(["pair", "window"])
    names = ["n_obs", "selected_quantile", "selected_lower", "threshold", "chi", "chi_common_upper", "fragile"]
    expected = results[names].to_dataframe(["pair", "window"])[names]
    assert expected.notna().any().all()  # columns of NaN would be equal whatever the table held
    assert table.index.tolist() == expected.index.tolist()
    np.testing.assert_array_equal(table[names].astype(float), expected)
    later = {"chance_upper_0.99": results["chance_upper"][..., 1], "tail_shape_2": results["tail_shape"][..., 1]}
    for name, stored in later.items():
        np.testing.assert_array_equal(table[name], stored.values.ravel())
    assert list(table.loc[:, "share_2":"chance_0.95"]) == ["share_2", "note", "chance_0.95"]
    np.testing.assert_array_equal(table["joint_probability_0.99"], results["joint_probability"][..., 1].values.ravel())


def test_statuses_are_words_groups_have_shares_and_a_pending_cell_has_no_numbers(mixed):
    table = results_table(tailpipe.open_results(mixed)).set_index("pair")
    assert " ".join(table["status"][1:]) == "selected no_threshold too_few degenerate pending failed"
    assert table.loc["a:b:c"].filter(like="share").sum() == pytest.approx(1)
    assert np.isnan(table.loc["a:b", "share_3"])
    assert table.loc["a:c", "n_obs":"share_3"].isna().all()


def test_every_status_has_advice():
    assert set(STATUSES) == set(tailpipe.Status)


def test_any_slice_of_results_and_a_single_cell_make_a_table(rolling):
    results = tailpipe.open_results(rolling)
    row = results_table(results).iloc[[-1]].reset_index(drop=True)
    for part in (results.isel(pair=-1, window=-1), tailpipe.open_cell(rolling, "b:c")):
        pd.testing.assert_frame_equal(results_table(part), row)
    assert len(results_table(results.isel(window=0))) == 3
    assert len(results_table(results.isel(pair=0))) == results.sizes["window"]
    cell = tailpipe.select_threshold(model("logistic").sample(500), replicates=8, null_draws=8)
    assert results_table(cell)[["pair", "window", "n_obs"]].values.tolist() == [["x1:x2", 499, 500]]
    with pytest.raises(tailpipe.InputError, match="not results"):
        results_table(str(rolling))


@given(st.lists(st.text("=+-@' \t\r\n\",a1円＝", min_size=1), min_size=1))
def test_csv_holds_no_formula_and_one_apostrophe_undoes_the_guard(names):
    table = pd.DataFrame({"pair": names, "chi": -0.5})
    rows = list(csv.reader(io.StringIO(export.to_csv(table), newline="")))[1:]
    assert not any(name.lstrip().startswith(tuple("=+-@＝")) for name, _ in rows)
    assert [name.removeprefix("'") for name, _ in rows] == names
    assert {number for _, number in rows} == {"-0.5"}
    assert [row["pair"] for row in json.loads(export.to_json(table))] == names


@given(st.lists(st.tuples(*[st.text("aA./\\_-:é円 \0", min_size=1, max_size=3) | st.just("円" * 99)] * 2), unique=True))
def test_file_stems_are_plain_short_and_distinct_whatever_the_case(pairs):
    labels = list({":".join(pair) for pair in pairs} | {"a:A", "A:a", "a/b:c", "a_b:c", "a-b:c", "a:b-c", "a:b:c"})
    stems = files.file_stems(labels).values()
    assert len({unicodedata.normalize("NFD", stem).lower() for stem in stems}) == len(labels)
    for stem in stems:
        assert all(letter.isalnum() or letter in "_-" for letter in stem)
        assert stem[0] != "-"
        assert len(stem.encode()) < 210


@pytest.mark.parametrize(
    ("store", "page"), [("out/a.zarr/", "out/a.html"), ("v1.2.zarr", "v1.2.html"), ("s3://bucket/x/a.zarr/", "a.html")]
)
def test_default_outputs_lie_beside_the_store(store, page):
    assert str(files.beside(store, ".html")) == page
