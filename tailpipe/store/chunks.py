"""Build zarr array metadata, and encode and decode chunks directly, which is several times faster than through zarr."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8

_COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 5}
_BLOSC = Blosc(**_COMPRESSION, shuffle=Blosc.BITSHUFFLE)


def array_metadata(
    dtype: str, fill: Any, sizes: Mapping[str, tuple[int, int]], attrs: Mapping[str, Any], checksums: bool
) -> dict[str, Any]:
    """Return the metadata of a zarr 3 array, given the length and the chunk length of each dimension."""
    is_text, (shape, chunk) = dtype == "str", map(list, zip(*sizes.values(), strict=True))
    packing = {"typesize": 1 if is_text else np.dtype(dtype).itemsize, **_COMPRESSION, "shuffle": "bitshuffle"}
    as_bytes = {"name": "bytes"} | ({} if packing["typesize"] == 1 else {"configuration": {"endian": "little"}})
    return {
        "shape": shape,
        "data_type": "string" if is_text else dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},  # avoids nested folders
        "fill_value": "NaN" if fill != fill else fill,
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if is_text else as_bytes,
            {"name": "blosc", "configuration": packing | {"blocksize": 0}},
            *([{"name": "crc32c"}] if checksums else []),
        ],
        "attributes": attrs,
        "dimension_names": list(sizes),
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def chunk_key(array: str, index: tuple[int, ...]) -> str:
    return f"{array}/c.{'.'.join(map(str, index))}"


def has_checksum(metadata: Mapping[str, Any]) -> bool:
    """Return whether an array's chunks end in a CRC-32C checksum, which every zarr reader verifies."""
    return bool(metadata["codecs"][-1]["name"] == "crc32c")


def encode_all(
    array: str, corner: tuple[int, ...], values: np.ndarray, fill: Any, metadata: Mapping[str, Any], every: bool = False
) -> dict[str, bytes | None]:
    """Split `values` into chunks, and return the encoded bytes of each chunk by its key.

    `corner` is the position of the first value along the array's leading axes. A chunk that holds only the fill value
    needs no file, so its bytes are None unless `every` is set.
    """
    shape, files = np.array(metadata["chunk_grid"]["configuration"]["chunk_shape"]), {}
    origin = np.array([*corner, *[0] * (values.ndim - len(corner))])
    for start in product(*(range(0, size, step) for size, step in zip(values.shape, shape.tolist(), strict=True))):
        chunk = part = values[tuple(map(slice, start, start + shape))]
        if part.shape != tuple(shape):  # zarr pads a chunk at the array's edge
            chunk = np.full(shape, fill, part.dtype)
            chunk[tuple(map(slice, part.shape))] = part
        flat = np.ascontiguousarray(chunk).reshape(-1)
        is_blank = all((np.isnan(piece) if fill != fill else piece == fill).all() for piece in (flat[:64], flat))
        key = chunk_key(array, tuple((origin + start) // shape))
        files[key] = None if is_blank and not every else _encode(flat, metadata)
    return files


def _encode(flat: np.ndarray, metadata: Mapping[str, Any]) -> bytes:
    plain = flat
    if metadata["data_type"] == "string":  # the string codec rejects subclasses of str, such as a `Message`
        plain = VLenUTF8().encode(np.array([str(text) for text in flat], object))
    data = bytes(_BLOSC.encode(plain))
    return data + google_crc32c.value(data).to_bytes(4, "little") if has_checksum(metadata) else data


def decode(data: bytes, metadata: Mapping[str, Any]) -> np.ndarray:
    """Decode the bytes of a chunk into an array. Raise ValueError if the bytes are corrupt."""
    shape, text = metadata["chunk_grid"]["configuration"]["chunk_shape"], metadata["data_type"] == "string"
    if has_checksum(metadata):
        data, checksum = data[:-4], data[-4:]
        if google_crc32c.value(data).to_bytes(4, "little") != checksum:
            raise ValueError("wrong checksum")
    # Blosc trusts the sizes in its header, and would read past the end of a truncated file.
    unpacked, _, packed = np.frombuffer(data[4:16], "<u4").tolist()
    if packed != len(data) or not (text or unpacked == np.prod(shape) * np.dtype(metadata["data_type"]).itemsize):
        raise ValueError("wrong size")
    try:
        plain = _BLOSC.decode(data)
    except (RuntimeError, SystemError, MemoryError) as error:
        raise ValueError("cannot be unpacked") from error
    if text and int.from_bytes(plain[:4], "little") != np.prod(shape):
        raise ValueError("wrong number of texts")
    return np.reshape(VLenUTF8().decode(plain) if text else np.frombuffer(plain, metadata["data_type"]), shape)
