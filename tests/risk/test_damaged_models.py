"""A damaged model file is refused, unless the damage changes nothing in the model."""

import io

import numpy as np
import pytest

import tailpipe
from tests.risk.simulated import garch


@pytest.fixture(scope="module", params=["garch", pytest.param("none", marks=pytest.mark.slow)])
def arrays(request, tmp_path_factory):
    """A model's arrays without their checksum, which the files of release 0.3.0 lack."""
    model = tailpipe.fit(garch(150, "AB")[0], volatility=request.param)
    return saved_arrays(model, tmp_path_factory.mktemp("model") / "model.npz")


def saved_arrays(model, path):
    return {key: array for key, array in np.load(model.save(path)).items() if key != "checksum"}


def zipped(arrays, write=np.savez):
    write(content := io.BytesIO(), **arrays)
    return content.getvalue()


def is_refused(content, path):
    path.write_bytes(content)
    try:
        tailpipe.load_model(path)
    except tailpipe.InputError as error:
        return "damaged, or not a model file; fit and save the model again" in str(error)
    return False


def as_json(text):
    return np.frombuffer(text.encode(), np.uint8)


@pytest.mark.parametrize("write", [pytest.param(np.savez, marks=pytest.mark.slow), np.savez_compressed])
def test_a_cut_or_a_flipped_bit_is_refused_or_harmless(arrays, write, tmp_path):
    content, path, random = zipped(arrays, write), tmp_path / "model.npz", np.random.default_rng(0)
    assert not is_refused(content, path)
    assert all(is_refused(content[:end], path) for end in random.integers(len(content), size=10))
    for place in *random.integers(len(content), size=25), *(-random.integers(1, 3000, size=15)):  # the index is last
        damaged = bytearray(content)
        damaged[place] ^= 1 << random.integers(8)
        if not is_refused(bytes(damaged), path):
            np.testing.assert_equal(saved_arrays(tailpipe.load_model(path), path), arrays)


def test_a_long_array_that_a_header_or_a_rewrite_has_shortened_is_refused(tmp_path):
    content = tailpipe.fit(garch(900, "AB")[0]).save(path := tmp_path / "model.npz").read_bytes()
    assert is_refused(content.replace(b"(900, 2)", b"(400, 2)", 1), path)
    whole = dict(np.load(io.BytesIO(content)))
    assert is_refused(zipped(whole | {"model.fitted.rays.past": whole["model.fitted.rays.past"][1:]}), path)


@pytest.mark.parametrize("damage", ["missing", "shorter", pytest.param("another type", marks=pytest.mark.slow)])
def test_any_part_that_is_missing_or_has_another_form_is_refused(arrays, damage, tmp_path):
    accepted = []
    for key, array in arrays.items():
        damaged = {name: part for name, part in arrays.items() if name != key}
        if damage == "shorter":
            damaged[key] = np.atleast_1d(array)[..., :-1] if array.dtype != np.uint8 else array[:0]
        elif damage == "another type":
            damaged[key] = array.astype(str) if array.dtype != np.uint8 else as_json("[[1]]")
        if not is_refused(zipped(damaged), tmp_path / "model.npz"):
            accepted.append(key)
    # A model without a volatility has no use for these, and release 0.3.0 did not write them.
    unused = [key for key in ("model.fitted.shocks", "model.fitted.holidays") if key in arrays]
    assert accepted == (unused if damage == "missing" else [])


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("fitted.names", as_json('["A", "Z"]')),
        ("fitted.flaws", as_json('[["A", "unheard of", 0]]')),
        ("fitted.volatility", as_json('"other"')),
        ("fitted.correlation.freedom", as_json("NaN")),
        ("fitted.rays.directions", as_json("1000000000000")),
        ("fitted.usual", np.array([np.nan, 1])),
        ("fitted.variances.state", -np.ones((2, 2))),
    ],
)
def test_an_impossible_value_is_refused(arrays, key, value, tmp_path):
    assert f"model.{key}" in arrays
    assert is_refused(zipped(arrays | {f"model.{key}": value}), tmp_path / "model.npz")
