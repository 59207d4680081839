"""The comparison with pinned results notices each kind of change, and allows additions and new wording."""

import numpy as np
import pytest
import xarray as xr

from tests.compatibility.pinned import assert_unchanged, plain

RESULT = xr.Dataset(
    {"chi": ("series", [1.0, np.nan]), "path": ("step", np.arange(1000.0)), "count": 3, "note": "A is pegged."},
    {"series": ["A", "B"]},
    {"tail": "lower"},
)


@pytest.mark.parametrize(
    "changed",
    [
        RESULT.assign(chi=RESULT["chi"] * 1.00001),
        RESULT.fillna(0),
        RESULT.assign(path=RESULT["path"].where(RESULT["path"] != 500, 0)),
        RESULT.assign(count=3.0),
        RESULT.assign(note=""),
        RESULT.drop_vars("count"),
        RESULT.rename(step="row"),
        RESULT.isel(series=[0]),
        RESULT.assign_coords(series=["A", "C"]),
        RESULT.assign_attrs(tail="upper"),
    ],
)
def test_a_change_is_noticed(changed):
    with pytest.raises(AssertionError, match=r"differences from release 0\.3\.0"):
        assert_unchanged(plain(RESULT), changed)


def test_new_keys_new_wording_and_rounding_are_allowed():
    changed = RESULT.assign(chi=RESULT["chi"] * (1 + 1e-8), es=2.0, note="A hardly changes.").assign_attrs(new=1)
    assert_unchanged(plain(RESULT), changed)
