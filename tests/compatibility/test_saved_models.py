"""Models saved by release 0.3.0 load, and give the answers that they gave then.

`models-0.3.0.zip` and `models-0.3.0.json.xz` were written by running this file as a module against that release,
and are never rewritten.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

import tailpipe
from tests.compatibility.pinned import HERE, PRICES, assert_unchanged, read_pinned, write_pinned

RETURNS = np.log(PRICES).diff()[1:]
BOOK = {"A": 0.6, "B": -0.4}


def from_store(folder):
    tailpipe.run(PRICES[:450], folder / "prices.zarr", preset="analytic", levels=(0.1, 0.3, 12), tail="lower")
    return tailpipe.fit(folder / "prices.zarr")


def with_flaws(_):
    """Fit to returns with gaps, a repeated series, a constant series and a series that is too short."""
    returns = RETURNS[:449].assign(C=RETURNS["C"].mask(np.arange(499) % 17 == 0))
    return tailpipe.fit(returns.assign(copy=returns["C"], constant=0.0, short=returns["A"][-20:]))


# For each kind of model: how it is fitted, and the later observations with which it is updated.
MODELS = {
    "garch": (lambda _: tailpipe.fit(RETURNS[:449]), RETURNS[449:455]),
    "ewma": (lambda _: tailpipe.fit(RETURNS[:449], volatility="ewma"), RETURNS[449:455]),
    "none": (lambda _: tailpipe.fit(RETURNS[:449], volatility="none"), RETURNS[449:455]),
    "store": (from_store, RETURNS[449:455]),
    "flaws": (with_flaws, {"A": -0.02, "B": 0.01}),
    "undated_levels": (lambda _: tailpipe.fit(np.exp(30 * RETURNS[:449]).reset_index(drop=True)), {"A": 2, "B": 1.5}),
}
STATIC = ["none", "undated_levels"]


def answers(model, later):
    limits = {"A": "q0.95", "B": "q0.9"}
    updated = model.update(later)
    return {
        "series": model.series,
        "as_of": [model.as_of, updated.as_of],
        "notes": model.notes,
        "parameters": model.parameters,
        "correlation": model.correlation,
        "chance": model.chance(limits),
        "risk": model.risk(BOOK),
        "sample": model.sample(20, seed=1),
        "update": updated.chance(limits),
        "long_run": model.long_run().chance(limits),
    }


@pytest.mark.parametrize("kind", MODELS)
def test_a_saved_model_gives_the_same_answers(kind, tmp_path):
    shutil.unpack_archive(HERE / "models-0.3.0.zip", tmp_path)
    model = tailpipe.load_model(tmp_path / f"{kind}.npz")
    # `long_run` fits the corrected average-day model anew. A saved one keeps its numbers, and says what it ignores.
    corrected = "/long_run/variables/(probability|note)/" + ("|.*/note.* was ''" if kind in STATIC else "")
    assert_unchanged(read_pinned("models")[kind], answers(model, MODELS[kind][1]), corrected)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as saved:
        results = {}
        for kind, (fit, later) in MODELS.items():
            model = fit(Path(scratch))
            model.save(Path(saved, f"{kind}.npz"))
            results[kind] = answers(model, later)
        shutil.make_archive(str(HERE / "models-0.3.0"), "zip", saved)
    write_pinned("models", results)
