"""A file that goes back to an older version, as in a partial restore or sync, is noticed and mended without loss."""

import json
import re
import shutil
from pathlib import Path

import pytest

import tailpipe
from tailpipe.cli import main
from tailpipe.store import writing
from tailpipe.store.backends import locate
from tailpipe.store.store import Store
from tests.samples import QUICK, files, killed_at_writes, prices
from tests.store.harm import assert_gives, assert_noticed, everything

HISTORY = prices("ABC", 800)
HISTORY.iloc[450:, 1:] = HISTORY.iloc[450:, [0]].to_numpy() * (1 + 0.001 * prices("BC", 350, seed=1).to_numpy() / 100)
REVISED = HISTORY.assign(D=prices("D", 800, seed=2))
REVISED.iloc[420, 1] *= 1.03
CRASHES = prices("AB", 331)
CRASHES.iloc[321:] *= 0.8
ROLLING = {"preset": "analytic", "levels": (0.1, 0.3, 12), "window": 300, "step": 100, "alert_rarity": 100}
FORMAT_1, FORMAT_2 = (Path(__file__).parents[1] / f"compatibility/format-{number}.zip" for number in (1, 2))


def run(store, **more):
    return tailpipe.run(HISTORY[:400], store, **QUICK | more)


def reselected(store):
    run(store)
    tailpipe.reselect(store, cutoff=0.2)


def unpacked(archive):
    def make(store):
        shutil.unpack_archive(archive, store.parent / "unpacked")
        shutil.move(store.parent / "unpacked/static.zarr", store)

    return make


def mend_by_reselect(store):
    assert main(["reselect", str(store)]) == 0


# How a store is made, how it is then changed, and the command that mends it.
CHANGES = {
    "reselect": (run, lambda store: tailpipe.reselect(store, cutoff=0.3, pair="A:C", level=0.2), mend_by_reselect),
    "resample": (run, lambda store: tailpipe.reselect(store, resample=20), mend_by_reselect),
    "monitor": (
        lambda store: tailpipe.monitor(HISTORY[:450], store, **ROLLING),
        lambda store: tailpipe.monitor(REVISED, store),
        lambda store: tailpipe.monitor(REVISED[-2:], store),  # so the store has the only copy of its history
    ),
    "book": (
        lambda store: tailpipe.monitor(CRASHES[:321], store, weights="A=0.6,B=0.4", **ROLLING),
        lambda store: tailpipe.monitor(CRASHES[:330], store),
        lambda store: tailpipe.monitor(CRASHES[:330], store),
    ),
    "overwrite": (reselected, lambda store: run(store, seed=1, overwrite=True), lambda store: run(store, seed=1)),
    "start anew": (reselected, lambda store: run(store, overwrite=True), run),
    "upgrade 1": (unpacked(FORMAT_1), tailpipe.reselect, mend_by_reselect),
    "upgrade 2": (unpacked(FORMAT_2), tailpipe.reselect, mend_by_reselect),
}


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    """Provide a function that gives a store's files before a change, the store after it, and all that it then holds."""
    made = {}

    def versions(change):
        if change not in made:
            make, alter, _ = CHANGES[change]
            make(store := tmp_path_factory.mktemp("versions") / "s.zarr")
            before = files(store)
            alter(store)
            made[change] = before, store, everything(store)
        return made[change]

    return versions


def assert_mended(versions, change, keys, folder, capsys):
    before, store, truth = versions(change)
    shutil.rmtree(copy := folder / "restored.zarr", ignore_errors=True)
    shutil.copytree(store, copy)
    for key in keys:
        (copy / key).write_bytes(before[key])
    # A manifest that is whole cannot be told from its files, so they are named in its place.
    assert_noticed(copy, "" if "/manifests/" in keys[0] else keys[0], truth, capsys)
    CHANGES[change][2](copy)
    assert_gives(copy, truth)
    assert json.loads((copy / "zarr.json").read_text()) == json.loads((store / "zarr.json").read_text())
    assert main(["status", str(copy), "--verify"]) == 0


def quick_only(quick, cases):
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]


@pytest.mark.parametrize("change", quick_only(["reselect", "monitor"], CHANGES))
def test_an_older_root(versions, tmp_path, capsys, change):
    assert_mended(versions, change, ["zarr.json"], tmp_path, capsys)


@pytest.mark.parametrize("change", quick_only([], ["reselect", "monitor", "upgrade 2"]))
def test_an_older_root_together_with_its_copy(versions, tmp_path, capsys, change):
    assert_mended(versions, change, ["zarr.json", "state/root.json"], tmp_path, capsys)


@pytest.mark.slow
@pytest.mark.parametrize("change", ["reselect", "book"])
def test_an_older_folder_of_state(versions, tmp_path, capsys, change):
    keys = sorted(key for key in versions(change)[0] if key.startswith("state/") and key != "state/lock")
    assert_mended(versions, change, keys, tmp_path, capsys)


@pytest.mark.slow
def test_a_rule_that_only_one_copy_tells_of_is_applied_to_the_cells(versions, tmp_path):
    before, store, _ = versions("start anew")
    store = shutil.copytree(store, tmp_path / "s.zarr")
    (store / "state/manifests/root").write_bytes(before["state/manifests/root"])
    assert json.loads(tailpipe.reselect(store).attrs["settings"])["cutoff"] == 0.2
    reselected(tmp_path / "whole.zarr")
    assert_gives(store, everything(tmp_path / "whole.zarr"))


def test_an_older_manifest_that_only_lacks_a_file(versions, tmp_path, capsys):
    assert_mended(versions, "resample", ["state/manifests/cells.0.0"], tmp_path, capsys)


@pytest.mark.slow
@pytest.mark.parametrize("key", ["state/row_alerts.jsonl", "state/manifests/row_alerts"])
def test_a_book_and_its_losses_outlast_an_older_log(versions, tmp_path, capsys, key):
    assert "var_passed" in {alert["kind"] for alert in versions("book")[2][2]}
    assert_mended(versions, "book", [key], tmp_path, capsys)
    assert tailpipe.monitor(CRASHES, tmp_path / "restored.zarr").risk["weight"].values.tolist() == [0.6, 0.4]


@pytest.mark.slow
def test_a_book_with_a_changed_byte_is_dropped_with_a_warning(versions, tmp_path, caplog):
    log = shutil.copytree(versions("book")[1], store := tmp_path / "s.zarr") / "state/row_alerts.jsonl"
    log.write_bytes(log.read_bytes().replace(b'"A":0.6', b'"A":0.7'))
    assert tailpipe.monitor(CRASHES, store).risk is None
    assert "the log of alerts is lost, and any portfolio with it" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("change", ["reselect", "monitor"])
def test_an_older_version_of_every_other_kind_of_file(versions, tmp_path, capsys, change):
    before, store, _ = versions(change)
    changed = sorted(key for key, data in files(store).items() if before.get(key, data) != data and key != "zarr.json")
    special = r"state/|(status|pair|member_name|window|labels|chi_alert)/"
    kinds = {key if re.match(special, key) else key.rpartition("/")[2][:2]: key for key in changed}
    assert {"state/root.json", "state/manifests/root", "state/manifests/cells.0.0", "c."} <= set(kinds)
    assert change == "reselect" or {"state/manifests/layout", "state/row_alerts.jsonl", "pair/c.0", "za"} <= set(kinds)
    for key in kinds.values():
        assert_mended(versions, change, [key], tmp_path, capsys)


@pytest.mark.slow
def test_a_root_is_told_from_its_one_copy_in_a_store_of_format_2(tmp_path, capsys):
    unpacked(FORMAT_2)(store := tmp_path / "s.zarr")
    older = (store / "zarr.json").read_bytes()
    later = {"reselections": '[{"cutoff": 0.3}]'}
    writing.set_attributes(Store(locate(store)), **later)
    truth = everything(store)
    (store / "zarr.json").write_bytes(older)
    assert_noticed(store, "zarr.json", truth, capsys)
    assert later.items() <= tailpipe.reselect(store).attrs.items()


@pytest.mark.slow
@pytest.mark.parametrize("change", ["reselect", "monitor", "upgrade 2"])
def test_a_kill_between_the_root_and_its_copies_is_no_damage(tmp_path, monkeypatch, capsys, change):
    make, alter, _ = CHANGES[change]
    make(start := tmp_path / "start.zarr")
    for store in killed_at_writes(monkeypatch, start, alter, only="root|^zarr.json"):
        main(["status", str(store), "--verify"])
        assert "No damage" in capsys.readouterr().out
