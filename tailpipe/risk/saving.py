"""Turn a model's parts into plain arrays and back, so that they can be kept in a file without pickle."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from tailpipe.risk.model.history import Flaw

_T = TypeVar("_T")


def to_arrays(part: Any, prefix: str) -> dict[str, np.ndarray]:
    """Return every field of a dataclass, and of those inside it, by a dotted name. What is no array becomes JSON."""
    arrays: dict[str, np.ndarray] = {}
    for spec in (spec for spec in fields(part) if spec.init):
        name, value = f"{prefix}.{spec.name}", getattr(part, spec.name)
        if is_dataclass(value):
            arrays |= to_arrays(value, name)
        elif spec.type is np.ndarray:
            arrays[name] = value.view(value.dtype.str)  # dates may carry metadata, of which NumPy 2.1 warns
        else:
            arrays[name] = np.frombuffer(json.dumps(value).encode(), np.uint8)
    return arrays


def from_arrays(kind: type[_T], arrays: Mapping[str, np.ndarray], prefix: str) -> _T:
    """Return the dataclass of this kind that `to_arrays` took apart."""
    values: dict[str, Any] = {}
    for spec in (spec for spec in fields(kind) if spec.init):  # type: ignore[arg-type]
        name = f"{prefix}.{spec.name}"
        if isinstance(spec.type, type) and is_dataclass(spec.type):
            values[spec.name] = from_arrays(spec.type, arrays, name)
        else:
            value = arrays[name] if spec.type is np.ndarray else json.loads(arrays[name].tobytes())
            values[spec.name] = [Flaw(*flaw) for flaw in value] if spec.type == list[Flaw] else value
    return kind(**values)
