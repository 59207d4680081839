"""The Python functions return the Datasets that they returned in release 0.3.0.

`answers-0.3.0.json.xz` was written by running this file as a module against that release, and is never rewritten.
"""

import tempfile
from copy import deepcopy
from functools import cache
from pathlib import Path

import pytest

import tailpipe
from tailpipe.store.formats import FORMAT_VERSION
from tests.compatibility.pinned import PRICES, assert_unchanged, read_pinned, write_pinned

SETTINGS = {"preset": "analytic", "levels": (0.1, 0.3, 12), "tail": "lower"}
BOOK = {"A": 0.5, "B": 0.3, "C": -0.2}
FALLS = {"A": "-1%", "B": "-1.5%"}


@cache
def cell(name):
    with tempfile.TemporaryDirectory() as scratch:
        tailpipe.run(PRICES, store := Path(scratch, "store.zarr"), pairs=name, **SETTINGS)
        return tailpipe.open_cell(store, name).load()


@cache
def model(volatility="auto"):
    return tailpipe.fit(PRICES, values="prices", volatility=volatility)


QUESTIONS = {
    "pair_cell": lambda: cell("A:B"),
    "pair_values": lambda: tailpipe.chance(cell("A:B"), {"A": -0.02, "B": "-3%"}),
    "pair_quantile": lambda: tailpipe.chance(cell("A:B"), quantile=0.999),
    "pair_given": lambda: tailpipe.chance(cell("A:B"), {"A": "-1%"}, given={"B": "-2%"}),
    "pair_opposite_tails": lambda: tailpipe.chance(cell("A:B"), {"A": "+1%", "B": "-1%"}),
    "one_member": lambda: tailpipe.chance(cell("A:B"), {"A": "-5%"}),
    "group_cell": lambda: cell("A:B:C"),
    "group_values": lambda: tailpipe.chance(cell("A:B:C"), FALLS | {"C": -0.01}),
    "group_quantile": lambda: tailpipe.chance(cell("A:B:C"), quantile=0.99),
    "group_given": lambda: tailpipe.chance(cell("A:B:C"), FALLS, given={"C": "q0.95"}),
    "curve": lambda: tailpipe.return_curve(cell("A:B"), years=2),
    "return_level": lambda: tailpipe.return_curve(cell("A:B:C"), rows=1000, members="C"),
    "model_chance": lambda: model().chance(FALLS),
    "model_given": lambda: model().chance(FALLS, given={"C": "-1%"}),
    "model_at_least": lambda: model().chance(FALLS | {"C": "-1%"}, at_least=2),
    "model_horizon": lambda: model().chance(FALLS, horizon=3),
    "model_ewma": lambda: model("ewma").chance(FALLS),
    "model_none": lambda: model("none").chance(FALLS),
    "model_paths": lambda: model().sample(10, horizon=2, given={"C": "-1%"}),
    "risk": lambda: model().risk(BOOK),
    "risk_horizon": lambda: model().risk(BOOK, quantile=0.975, horizon=3),
    "risk_given": lambda: model().risk(BOOK, given={"C": "-2%"}),
    "backtest": lambda: tailpipe.backtest(PRICES, **SETTINGS),
    "backtest_forward": lambda: tailpipe.backtest_forward(PRICES, BOOK, values="prices", warm_up=400),
}


# Release 0.3.0 did not cap a cell's answer at those of its subsets, and in these two the cap binds.
CAPPED = ["group_quantile", "group_given"]


@pytest.mark.parametrize("name", CAPPED)
def test_a_capped_answer_only_fell_since_release_0_3_0(name):
    pinned, answer = deepcopy(read_pinned("answers")[name]), QUESTIONS[name]()
    assert answer["note"].item().startswith("Capped at")
    for end in "probability", "lower", "upper":
        (before,) = pinned["variables"].pop(end)["values"]
        assert 0.8 * before < answer[end].item() <= before * (1 + 1e-6)
    for derived in "return_period", "return_years", "spells_per_year", "note":
        del pinned["variables"][derived]
    assert_unchanged(pinned, answer)


def test_the_cap_is_the_answer_of_the_rarest_pair():
    pairs = [tailpipe.chance(cell(name), quantile=0.99)["probability"].item() for name in ("A:B", "A:C", "B:C")]
    assert QUESTIONS["group_quantile"]()["probability"].item() == pytest.approx(min(pairs))


@pytest.mark.parametrize("name", [name for name in QUESTIONS if name not in CAPPED])
def test_the_answer_is_that_of_release_0_3_0(name):
    corrected = "/variables/(probability|note)/" if name == "model_none" else None  # the average-day model
    pinned = deepcopy(read_pinned("answers")[name])
    if name.endswith("_cell"):  # a cell names its store's format
        pinned["attrs"]["format_version"] = FORMAT_VERSION
    assert_unchanged(pinned, QUESTIONS[name](), corrected)


if __name__ == "__main__":
    write_pinned("answers", {name: ask() for name, ask in QUESTIONS.items()})
