"""Format observations, probabilities and amounts for readers."""

import math
from collections.abc import Callable

import numpy as np

SMALLEST_PERCENT = 1e-6  # a smaller probability is formatted as "1 in …"
_DAY = np.timedelta64(1, "D")
_ROW_WORDS = {
    "minute": (1 / 1440, 1 / 1440),
    "hour": (1 / 24, 1 / 24),
    "day": (1, 1),
    "week": (7, 7),
    "month": (28, 31),
}


def value_text(value: float, kind: str, digits: int = 3) -> str:
    """Format an observation. If `kind` is "prices", the value is a log return and is shown as a simple return in %.

    The other kinds are "changes", "raw", and "filtered" for observations divided by their volatility.
    """
    if kind == "prices":
        simple = 100 * np.expm1(min(value, 700))
        return f"{simple:+.{digits}g}%" if simple < 999 else f"{simple:+,.0f}%"
    if kind == "filtered":
        return f"{value:+.{digits}g} σ"
    sign = "+" if kind == "changes" else ""
    return f"{value:{sign},.0f}" if 1000 <= abs(value) < 1e12 else f"{value:{sign}.{digits}g}"


def two_digits(number: float) -> str:
    """Round a positive number to two significant digits, as in "2,400", "1.2 billion" or "5.3 × 10^25"."""
    rounded, power = float(f"{number:.2g}"), int(f"{number:.1e}".partition("e")[2] or 0)
    if power >= 15:
        return f"{rounded / 10.0**power:g} × 10^{power}"
    if power >= 6:
        return f"{rounded / 1000 ** (power // 3):g} {('million', 'billion', 'trillion')[power // 3 - 2]}"
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:.2g}"


def percent(probability: float) -> str:
    """Format a probability as a percentage with two significant digits, more near 100%, or if tiny as "1 in …"."""
    if 0 < probability < SMALLEST_PERCENT:
        return one_in(probability)
    if 0.99 < probability < 1:
        return f"{100 * probability:.1f}%" if probability < 0.9995 else "over 99.9%"
    return np.format_float_positional(100 * probability, precision=2, fractional=False, trim="-") + "%"


def one_in(probability: float) -> str:
    """Format a probability as in "1 in 2,400"."""
    return f"1 in {two_digits(1 / probability)}" if probability > 1e-300 else "never"


def time_step_word(times: np.ndarray) -> str:
    """Return the word for one time step: "day" for daily data and so on, or "row" if no such word fits."""
    if times.dtype.kind != "M" or len(times) < 2:
        return "row"
    days = np.median(np.diff(times) / _DAY)
    return next((word for word, (low, high) in _ROW_WORDS.items() if 0.99 * low <= days <= 1.01 * high), "row")


def quantile_percent(quantile: float) -> str:
    """Format a quantile as a percentage, as in "97.5%"."""
    return f"{100 * quantile:.6g}%"


def amount_formatter_for(usual: float, in_shares: bool) -> Callable[[float], str]:
    """Return a function that formats amounts, with enough decimals to show three digits of a `usual` amount."""
    size = abs(usual) * (100 if in_shares else 1)
    decimals = min(max(2 - math.floor(math.log10(size)), 0), 8) if size else 2
    return lambda amount: f"{amount:z,.{decimals}{'%' if in_shares else 'f'}}"
