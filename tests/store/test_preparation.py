"""Releases up to 0.3.0 recorded how a panel was prepared only in sentences, which must still be understood."""

import json

import pytest

import tailpipe
from tailpipe.store.backends import locate
from tailpipe.store.formats import recorded_preparation
from tailpipe.store.store import Store
from tests.samples import prices

AWKWARD = ["A, B", "it's", 'say "x".', "é\\n]"]
MIDNIGHTS = "Times that are local midnights in UTC were put on their own day, for "


@pytest.mark.parametrize(
    ("panel", "settings", "old_sentence", "facts"),
    [
        (
            prices(["USD", "GBP"]),
            {"base": "USD", "quoted_per": "EUR"},
            "Turned units per EUR into prices in USD.",
            {"rebased_from": ["EUR"]},
        ),
        (prices(["USD", "GBP"]), {"base": "EUR", "quoted_per": "EUR"}, "Turned units per EUR into prices in EUR.", {}),
        (
            prices(AWKWARD).tz_localize("Asia/Tokyo"),
            {"every": "1D"},
            MIDNIGHTS + ", ".join(map(repr, sorted(AWKWARD))) + ".",
            {"midnight_series": sorted(AWKWARD)},
        ),
    ],
)
def test_an_old_root_gives_the_same_facts_as_a_new_one(tmp_path, panel, settings, old_sentence, facts):
    tailpipe.run(panel.tz_convert("UTC") if panel.index.tz else panel, tmp_path / "s", preset="analytic", **settings)
    new = Store(locate(tmp_path / "s")).attrs
    old = {"reading": json.dumps([old_sentence, "Values are taken as prices, because the store holds them so."])}
    assert "preparation" in new
    assert recorded_preparation(old) == recorded_preparation(new) == facts
