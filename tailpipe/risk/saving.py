"""Save and load a model as plain arrays, without pickle."""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tailpipe.errors import InputError
from tailpipe.results.files import write
from tailpipe.risk.model.average_day import TailScenarios
from tailpipe.risk.model.fitted import FittedModel
from tailpipe.risk.model.history import Flaw, History
from tailpipe.risk.model.rays import ScoreDistribution

_T = TypeVar("_T")
_FILE_FORMAT = 2  # which added `TailScenarios`. A model without them is still written as format 1


@dataclass(frozen=True)
class SavedModel:
    """The content of a model's file. The names of these fields, and of the fields inside them, are the file's keys."""

    fitted: FittedModel
    history: History
    base: str | None
    tail: str


def save(model: SavedModel, path: str | os.PathLike[str]) -> Path:
    """Write a model as a NumPy .npz file."""
    content = io.BytesIO()
    file_format = _FILE_FORMAT if isinstance(model.fitted.rays, TailScenarios) else 1
    np.savez(content, tailpipe_model=file_format, **_to_arrays(model, "model"))  # type: ignore[arg-type]
    return write(path, content.getvalue())


def load(path: str | os.PathLike[str]) -> SavedModel:
    """Read a file that `save` wrote. Raises InputError if it is missing, damaged or from a later release."""
    try:
        with np.load(io.BytesIO(Path(path).expanduser().read_bytes())) as arrays:
            if arrays["tailpipe_model"] <= _FILE_FORMAT:
                return _from_arrays(SavedModel, arrays, "model")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except (EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged, or not a model file; fit and save the model again") from None
    raise InputError(f"{path} is from a later release; upgrade tailpipe")


def _to_arrays(part: Any, prefix: str) -> dict[str, np.ndarray]:
    """Flatten nested dataclasses into arrays keyed by dotted field name. Other values are stored as JSON bytes."""
    arrays: dict[str, np.ndarray] = {}
    for spec in (spec for spec in fields(part) if spec.init):
        name, value = f"{prefix}.{spec.name}", getattr(part, spec.name)
        if is_dataclass(value):
            arrays |= _to_arrays(value, name)
        elif spec.type is np.ndarray:
            arrays[name] = value.view(value.dtype.str)  # dates may carry metadata, of which NumPy 2.1 warns
        else:
            arrays[name] = np.frombuffer(json.dumps(value).encode(), np.uint8)
    return arrays


def _from_arrays(kind: type[_T], arrays: Mapping[str, np.ndarray], prefix: str) -> _T:
    """Rebuild a dataclass of type `kind` from the output of `_to_arrays`."""
    values: dict[str, Any] = {}
    for spec in (spec for spec in fields(kind) if spec.init):  # type: ignore[arg-type]
        name = f"{prefix}.{spec.name}"
        if spec.type == ScoreDistribution | TailScenarios:
            rays = TailScenarios if f"{name}.scenarios" in arrays else ScoreDistribution
            values[spec.name] = _from_arrays(rays, arrays, name)
        elif isinstance(spec.type, type) and is_dataclass(spec.type):
            values[spec.name] = _from_arrays(spec.type, arrays, name)
        else:
            value = arrays[name] if spec.type is np.ndarray else json.loads(arrays[name].tobytes())
            values[spec.name] = [Flaw(*flaw) for flaw in value] if spec.type == list[Flaw] else value
    return kind(**values)
