"""Pairs found by arithmetic are those that a list would hold."""

import json
from itertools import combinations

import numpy as np
import pytest

from tailpipe.errors import InputError
from tailpipe.panel.groups import choose_groups
from tailpipe.panel.pairs import AllPairs, ListedGroups
from tailpipe.settings.run import PairSettings


@pytest.mark.parametrize("both_ways", [False, True])
@pytest.mark.parametrize(("count", "band"), [(2, 1), (7, 1), (2, 4), (8, 4), (9, 4), (11, 3), (5, 128)])
def test_all_pairs_are_the_sorted_list(count, band, both_ways):
    names = [f"S{number}" for number in range(count)]
    order = sorted(combinations(range(count), 2), key=lambda pair: (pair[0] // band, pair[1], pair[0]))
    listed = [way for i, j in order for way in [(names[i], names[j]), (names[j], names[i])][: 1 + both_ways]]
    pairs = AllPairs(names, both_ways, band)
    assert list(pairs) == listed and pairs[-1] == listed[-1] and pairs[1:3] == listed[1:3]
    for wanted in [names[-1]], names[:2], [names[-1], names[0]], names[:3], [names[0], "other"]:
        assert pairs.containing(wanted) == ListedGroups(listed).containing(wanted)
    if band == 1:
        assert listed[:: 1 + both_ways] == list(combinations(names, 2))
        assert "".join(pairs.as_json()) == json.dumps(listed)  # as earlier releases hashed it


def test_any_block_of_the_largest_panel_is_a_tile_and_is_found_again():
    pairs = AllPairs([f"S{number}" for number in range(20_000)], band=128)
    for first in np.random.default_rng(0).integers(len(pairs) - 16_384, size=50).tolist():
        assert len(np.unique(pairs.members(np.arange(first, first + 16_384)))) <= 4 * 128
        assert pairs.containing(pairs[first]) == [first]
    assert pairs[-1] == ("S19998", "S19999")


def test_limits_and_clashing_labels_are_found_without_listing_the_pairs():
    names = [f"X:{number}" for number in range(10_000)]
    assert len(choose_groups(names, PairSettings())) == 49_995_000
    with pytest.raises(InputError, match="both be labelled 'A:B:C'"):
        choose_groups(["A", "A:B", "B:C", "C", *names], PairSettings())
    with pytest.raises(InputError, match="20,001 series make 200,010,000 pairs"):
        choose_groups([f"S{number}" for number in range(20_001)], PairSettings())
