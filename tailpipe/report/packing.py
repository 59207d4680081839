"""Round and compress the numbers that the report embeds."""

import base64
import json
import zlib
from typing import Any

import numpy as np

DIGITS = 6  # of numbers that the page rounds again, so that it agrees with `show`


def rounded(numbers: np.ndarray, decimals: int = 3) -> Any:
    """Round an array into nested lists, with None for what is not finite."""
    return np.where(np.isfinite(numbers), np.round(numbers, decimals).astype(object), None).tolist()  # type: ignore[call-overload]


def significant(numbers: Any, digits: int) -> np.ndarray:
    """Round each number to this many significant digits."""
    distinct, places = np.unique(numbers, return_inverse=True)
    return np.array([float(f"{value:.{digits}g}") for value in distinct.tolist()])[places].reshape(np.shape(numbers))


def packed(content: Any) -> str:
    """Compress content as JSON in base 64. The page unpacks a pair's data only when the pair is opened."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()
