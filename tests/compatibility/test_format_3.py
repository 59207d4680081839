"""A store written by release 0.3.0, with a book, resamples and a level chosen by eye. It is never rewritten.

It was made by running this file as a module, which also wrote a hash of each variable and the alerts.
"""

import json
import shutil
import tempfile
from pathlib import Path

import tailpipe
from tailpipe.cli import main
from tests.compatibility.test_format_1 import HERE, PRICES
from tests.compatibility.test_format_2 import ROLLING, record

BOOK = {"A": 0.6, "B": 0.4}


def test_it_opens_whole_and_is_monitored_with_its_book(tmp_path):
    shutil.unpack_archive(HERE / "format-3.zip", tmp_path)
    store, expected = tmp_path / "rolling.zarr", json.loads((tmp_path / "expected.json").read_text())
    found = record(store)
    assert expected["digests"].items() <= found["digests"].items() and expected["alerts"]
    assert all(then.items() <= now.items() for then, now in zip(expected["alerts"], found["alerts"], strict=True))
    assert main(["status", str(store), "--verify"]) == 0
    update = tailpipe.monitor(PRICES[390:450], store)
    assert (update.computed_cells, update.risk["weight"].to_series().to_dict()) == (1, BOOK)
    results = tailpipe.open_results(store)
    assert (results["by_eye"].sum(), results["resampled_upper"][0, -1].notnull()) == (1, True)
    assert "input_segments" in results.attrs and main(["status", str(store), "--verify"]) == 0
    assert len(list(store.glob("input/*/series"))) == 1
    assert tailpipe.list_alerts(results)[: len(found["alerts"])] == found["alerts"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "rolling.zarr")
        tailpipe.monitor(PRICES[:400], path, pairs="A:B", weights=BOOK, resample=20, **ROLLING)
        tailpipe.reselect(path, pair="A:B", window="2002-03", level=0.2)
        path.with_name("expected.json").write_text(json.dumps(record(path)))
        shutil.make_archive(str(HERE / "format-3"), "zip", scratch)
