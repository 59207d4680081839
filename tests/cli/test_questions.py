"""Limits in basis points, both directions of a hedge, names with commas, and a store in the middle of a reselection."""

import json

import numpy as np
import pytest

import tailpipe
from tailpipe.cli import main
from tailpipe.settings.data import DataSettings
from tailpipe.store import writing
from tailpipe.store.backends import locate
from tailpipe.store.store import Store
from tests.samples import prices

QUICK = {"preset": "analytic"}
PRICES = prices("AB", 1000)


def asked(capsys, store, *words):
    assert main(["chance", str(store), *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("points_in_a_unit", [1, 100, 10_000])
def test_basis_points_mean_the_same_in_any_unit_of_the_yields(tmp_path, capsys, points_in_a_unit):
    points = (300 + 500 * np.log(PRICES / 100)).round()
    tailpipe.run(points / points_in_a_unit, tmp_path / "s", values="changes", **QUICK)
    answer, moves = asked(capsys, tmp_path / "s", "A=+10bp", "B=3 bps"), points.diff()
    assert answer["observed"] == ((moves["A"] >= 10) & (moves["B"] >= 3)).sum() > 0
    assert answer["question"].startswith(f"A rises 10bp ({10 / points_in_a_unit:g}) or more and B rises 3bp")


@pytest.mark.slow
def test_basis_points_of_a_price_are_a_return_and_raw_values_have_none(tmp_path, capsys):
    tailpipe.run(PRICES, tmp_path / "p", **QUICK)
    in_points, in_per_cent = (asked(capsys, tmp_path / "p", f"A={limit}") for limit in ("-150bp", "-1.5%"))
    assert in_points["probability"] == in_per_cent["probability"]
    tailpipe.run(PRICES / 30, tmp_path / "y", values="raw", **QUICK)
    assert main(["chance", str(tmp_path / "y"), "A=+10bp"]) == 2
    assert "run with --values changes" in capsys.readouterr().err
    tailpipe.run(PRICES / 30, tmp_path / "y", values="changes", overwrite=True, **QUICK)
    assert asked(capsys, tmp_path / "y", "A=+10bp")["observed"] == (PRICES["A"].diff() >= 3).sum()


@pytest.mark.slow
def test_both_directions_of_a_hedge_are_the_cells_of_two_runs(tmp_path, capsys):
    hedged = PRICES.assign(B=1 / PRICES["B"])
    tailpipe.run(hedged, tmp_path / "both", tail="lower:upper", both_ways=True, **QUICK)
    for falls, rises in "AB", "BA":
        tailpipe.run(hedged, tmp_path / falls, tail="lower:upper", pairs=f"{falls}:{rises}", **QUICK)
        ours, alone = (tailpipe.open_cell(tmp_path / store, f"{falls}:{rises}") for store in ("both", falls))
        np.testing.assert_array_equal(ours["mean_pvalue"], alone["mean_pvalue"])
        question = [f"{name}={'-' if name == falls else '+'}2%" for name in "AB"]
        ours, alone = (asked(capsys, tmp_path / store, *question) for store in ("both", falls))
        assert all(ours[key] == alone[key] for key in ("probability", "level", "note"))


@pytest.mark.parametrize(
    ("text", "entries"),
    [
        ("META=FB,X=Y", ("META=FB", "X=Y")),
        ("Korea, South=KR", ("Korea, South=KR",)),
        ("KR=Korea, South", ("KR=Korea, South",)),
        ("A=B,Korea, South=KR", ("A=B", "Korea, South=KR")),
        ("KR=Korea, South,A=B", ("KR=Korea, South", "A=B")),
        ('"a,b=c,d",e=f', ("a,b=c,d", "e=f")),
    ],
)
def test_rename_takes_names_with_commas(text, entries):
    assert DataSettings(rename=text).rename == entries


def test_chance_tells_of_an_unfinished_reselection(tmp_path, capsys):
    def is_told():
        assert main(["chance", str(tmp_path / "s"), "A=2%", "B=2%"]) == 0
        return "run `tailpipe reselect` on it to finish" in capsys.readouterr().err

    tailpipe.run(PRICES, tmp_path / "s", **QUICK)
    writing.set_attributes(Store(locate(tmp_path / "s")), reselecting="null")
    assert is_told()
    assert main(["reselect", str(tmp_path / "s")]) == 0
    assert not is_told()
