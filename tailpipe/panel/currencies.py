"""Turn exchange rates into prices in a base currency."""

from typing import Any

import numpy as np

from tailpipe.errors import InputError, unknown
from tailpipe.messages import worded
from tailpipe.settings.data import DataSettings


def rebase(
    values: np.ndarray, times: np.ndarray, names: list[str], settings: DataSettings, attrs: dict[str, Any]
) -> tuple[np.ndarray, list[str], str, str]:
    """Return the values and names against `settings.base`, the currency that the rates were quoted per, and a note."""
    old = _quoted_per(settings.quoted_per, attrs.pop("quoted_per", None))
    return (
        *_rebase(values, names, old, str(settings.base)),
        old,
        f"Turned units per {old} into prices in {settings.base}.",
    )


def ratio(numerator: np.ndarray | float, prices: np.ndarray) -> np.ndarray:
    """Divide `numerator` by the prices. Leave any price that is not positive unchanged, for the checks to report."""
    return np.divide(numerator, prices, out=prices.copy(), where=prices > 0)


def _quoted_per(given: str | None, known: str | None) -> str:
    if given and known and given != known:
        raise InputError(f"these rates are units per {known}, not per {given}; " + worded("drop {quoted_per}"))
    currency = given or known
    if not currency:
        raise InputError(
            worded("{base} needs the currency that the rates are quoted against; give {quoted_per}, such as EUR")
        )
    return currency


def _rebase(values: np.ndarray, names: list[str], old: str, new: str) -> tuple[np.ndarray, list[str]]:
    """Convert exchange rates in units per one `old` currency to prices in the `new` currency."""
    if old in names and not np.isin(np.nan_to_num(values[:, names.index(old)], nan=1.0), 1.0).all():
        raise InputError(
            f"the rates cannot be units per {old}, as the series {old} is not 1; " + worded("check {quoted_per}")
        )
    others = [column for column, name in enumerate(names) if name not in (old, new)]
    kept = [names[column] for column in others]
    if new == old:
        return ratio(1.0, values[:, others]), kept
    if new not in names:
        raise unknown("series", new, [*names, old])
    rate = values[:, [names.index(new)]]
    return np.hstack([ratio(np.where(rate > 0, rate, np.nan), values[:, others]), rate]), [*kept, old]
