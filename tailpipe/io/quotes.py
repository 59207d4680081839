"""Read from a name or a heading which way round an exchange rate is quoted."""

import re

from tailpipe.io.currency_codes import CODES, MAIN_CODES

_PER = re.compile(r"(?:\b([A-Z]+) |\b|^([A-Z]{3})(?=PER\S))PER ?(?:1 )?(?:U ?S )?(DOLLAR|EURO|[A-Z]{3})\b")
_PAIR = re.compile(r"([A-Z]{3})[/_-]?([A-Z]{3})(?![A-Z])")
_WORDS = {"DOLLAR": "USD", "EURO": "EUR"}


def quote_of(label: str) -> tuple[str, str] | None:
    """Return the currency that a label such as JPY_per_USD or USDJPY prices, and the one that it is priced in.

    The second is '' if the label does not say, as units_per_usd does not.
    """
    if match := _PER.search(re.sub(r"[\W_]+", " ", label.upper())):
        unit, money = (_WORDS.get(word, word) for word in (match[3], match[1] or match[2] or ""))
        return (unit, money if money in CODES else "") if unit in MAIN_CODES else None
    match = _PAIR.match(label.upper())
    return (match[1], match[2]) if match and CODES.issuperset(match.groups()) else None


def is_units_per(label: str) -> bool:
    """Return whether a label says that a rate is in units per dollar or euro, or per another common currency.

    Such a rate is the inverse of the currency's price. USD_per_GBP and USD_per_EUR are prices.
    """
    if "per" not in label.lower() or not (quote := quote_of(label)):
        return False
    unit, money = quote
    return not money or (unit in ("USD", "EUR") and money != "USD")
