"""Convert results to plain JSON values, and compare them with the values that an earlier release gave."""

import json
import lzma
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

HERE = Path(__file__).parent
PRICES = pd.read_csv(HERE / "prices.csv", index_col=0, parse_dates=True)
SENTENCE = "<sentence>"  # stands for text whose wording may change
_LABELS = re.compile(r"log returns|row \d+|[\d-]+ to [\d-]+|tailpipe threshold selection")  # compared exactly
_FREE_ATTRIBUTES = {"long_name", "versions", "checksum"}  # the checksum covers the libraries' versions
_LONGEST_ARRAY = 200
# Relative tolerances for the keys whose values depend on the CPU. All other numbers must agree to 1e-6.
_TOLERANCES = {
    r"array|var|es|before|after": 1e-4,  # computed in single precision, or printed with six digits
    r"var_contribution": 2e-3,  # an average over the few draws nearest to the value at risk
    r"(total_)?predicted|ratio|deviance|chance_(lower|upper)_.*": 2e-2,  # equal radii may be sorted in either order
}


def plain(value):
    """Return a result as dicts, lists and scalars. Most text with a space in it is taken for a sentence."""
    match value:
        case xr.Dataset():
            variables = {name: value[name].variable for name in value.data_vars}
            coords = {name: value[name].variable for name in value.coords}
            return plain({"variables": variables, "coords": coords, "attrs": _attributes(value.attrs)})
        case xr.DataArray():
            return plain(value.to_dataset(name="array")) | {"name": value.name}
        case xr.Variable():
            attrs = _attributes(value.attrs)
            return plain({"dims": value.dims, "shape": value.shape, "attrs": attrs} | _values(value.to_numpy().ravel()))
        case pd.DataFrame():
            return plain(value.to_dict())
        case dict():
            return {str(key): plain(item) for key, item in value.items()}
        case list() | tuple():
            return [plain(item) for item in value]
        case np.ndarray() | np.generic():
            return plain(value.tolist())
        case float():
            return float(f"{value:.9g}")
        case str() if " " in value and not _LABELS.fullmatch(value):
            return SENTENCE
    return value


def _attributes(attrs):
    """Unpack the attributes that hold JSON or a list of words, and mask those that may change."""
    unpack = {"settings": json.loads, "chunks": json.loads, "flag_meanings": str.split}
    return {
        key: SENTENCE if key in _FREE_ATTRIBUTES else unpack[key](item) if key in unpack else item
        for key, item in attrs.items()
    }


def _values(array):
    """Return an array's values. A long array gives evenly spaced values, and a weighted mean of all."""
    if array.dtype.kind == "M":
        array = np.datetime_as_string(array, "s")
    if len(array) <= _LONGEST_ARRAY:
        return {"values": array}
    summary = {"values": array[:: len(array) // 50 | 1]}
    if array.dtype.kind in "fiub":
        weights = np.random.RandomState(0).dirichlet(np.ones(len(array)))
        summary["weighted_mean"] = weights @ np.nan_to_num(np.abs(array.astype(float)), nan=-1, posinf=-2)
    return summary


def differences(pinned, current, rtol=1e-6, path=""):
    """Yield a line for each pinned value that is lost or has changed. New keys are allowed."""
    if isinstance(pinned, dict) and isinstance(current, dict):
        for key, item in pinned.items():
            if key in current:
                tolerance = next((value for keys, value in _TOLERANCES.items() if re.fullmatch(keys, key)), rtol)
                yield from differences(item, current[key], tolerance, f"{path}/{key}")
            else:
                yield f"{path}/{key} is lost"
    elif isinstance(pinned, list) and isinstance(current, list) and len(pinned) == len(current):
        for index, items in enumerate(zip(pinned, current, strict=True)):
            yield from differences(*items, rtol, f"{path}/{index}")
    elif not _same_scalar(pinned, current, rtol):
        yield f"{path} was {pinned!r}, and is {current!r}"


def _same_scalar(pinned, current, rtol):
    if pinned == SENTENCE:
        return isinstance(current, str) and current != ""
    if isinstance(pinned, float) and isinstance(current, float):
        return math.isclose(pinned, current, rel_tol=rtol, abs_tol=1e-12) or (
            math.isnan(pinned) and math.isnan(current)
        )
    return type(pinned) is type(current) and pinned == current


def read_pinned(name):
    return json.loads(lzma.decompress((HERE / f"{name}-0.3.0.json.xz").read_bytes()))


def write_pinned(name, results):
    (HERE / f"{name}-0.3.0.json.xz").write_bytes(lzma.compress(json.dumps(plain(results), indent=0).encode()))


def assert_unchanged(pinned, result, corrected=None):
    """`corrected` is a pattern for the paths of results listed in docs/upgrading.md. They may move by a quarter."""
    changes = list(differences(pinned, current := plain(result)))
    if corrected:
        changes = [change for change in changes if not re.match(corrected, change)]
        changes += [change for change in differences(pinned, current, 0.25) if "was ''" not in change]
    assert not changes, "\n".join([f"{len(changes)} differences from release 0.3.0:", *changes[:20]])
