"""Read a book's columns: the one amount with its unit, the sides, the currencies and the groups."""

import logging
import re

import numpy as np
import pandas as pd

from tailpipe.errors import InputError, unknown
from tailpipe.io.currency_codes import CODES, MAIN_CODES
from tailpipe.io.infer.numbers import is_missing
from tailpipe.io.infer.spellings import is_date
from tailpipe.messages import worded
from tailpipe.questions.book.headings import AMOUNTS, words_of
from tailpipe.questions.book.market import PENCE, major
from tailpipe.questions.book.rows import CURRENCY_NAMES, latest_date
from tailpipe.questions.book.table import LARGEST_FRACTION, BookTable
from tailpipe.text import listed, quoted

log = logging.getLogger("tailpipe")

COUNTS = ("quantity", "contracts", "shares", "position")
VALUES = ("value", "other value")
WEIGHTS = ("weight", "other weight")
_SIDES = {"long": 1, "buy": 1, "bought": 1, "short": -1, "sell": -1, "sold": -1}
_DOLLARS = ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN", "BRL")
_SIGNS = {"$": _DOLLARS, "€": ("EUR",), "£": ("GBP",), "¥": ("JPY", "CNY", "CNH"), "₹": ("INR",)}
_SPELLINGS = {"GBp": "GBX", "ZAc": "ZAC", "ILs": "ILA", "p": "GBX", "pence": "GBX", "Pence": "GBX", "Euro": "EUR"}
_SPELLINGS |= {"US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "HK$": "HKD", "€": "EUR", "£": "GBP"}


def amount_column(table: BookTable, wanted: str | None) -> tuple[int, str]:
    """Return the column that holds the amounts, and its date if the book has a column for each date."""
    roles, headings = table.number_roles, table.headings
    if wanted is not None:
        return _named_column(table, wanted), ""
    if any(words_of(headings[at]).split()[:1] == ["short"] for at in roles):
        raise InputError("its short positions have a column of their own; give one column of signed weights")
    if len(roles) > 1 and all(is_date(headings[at]) for at in roles):
        kept, date = latest_date([headings[at] for at in roles], table.market.as_of, table.notes)
        if kept.sum() == 1:
            return list(roles)[kept.argmax()], date
    best = next(filter(None, map(table.columns, [*AMOUNTS, ""])), [])
    if len(best) > 1:  # such as a local value beside the value in the account's currency
        stated = {at: currency_in(headings[at], table.market.base) for at in best}
        in_base = [at for at in best if stated[at] and stated[at] == table.market.base]
        best = in_base or [at for at in best if stated[at]] or best
    if len(best) == 1 and roles[best[0]] == "value" and (exposures := table.columns("exposure")):
        value, exposure = (abs(table.numbers(at)[table.is_series]) for at in (best[0], exposures[0]))
        if not np.allclose(value, exposure, rtol=0.05, equal_nan=True):  # as for futures
            best += exposures
    if len(best) == 1:
        return best[0], ""
    trouble = "any could be the weights" if best else "none is a weight, a market value or a quantity"
    candidates = listed(map(table.title, best or roles), 8) or "no column"
    raise InputError(f"its numbers are in {candidates}, and {trouble}; " + worded("choose one with {weights_column}"))


def _named_column(table: BookTable, wanted: str) -> int:
    headings = {at: table.headings[at] for at in table.number_roles}
    found = [at for at, heading in headings.items() if heading == wanted]
    found = found or [at for at, heading in headings.items() if words_of(heading) == words_of(wanted)]
    if not found:
        raise unknown("column of numbers", wanted, filter(None, headings.values()))
    if len(found) > 1:
        raise InputError(f"several columns are headed {quoted(wanted)}; rename one")
    if table.number_roles[found[0]] in ("never", "price", "multiplier"):
        table.notes.append(f"{quoted(wanted)} was taken as asked, but does not seem to say how much is held.")
    return found[0]


def unit_of(table: BookTable, column: int, role: str, values: np.ndarray) -> str:
    """Return the unit of the amounts: "fraction", "per cent", "money" or "quantity"."""
    title, gross, largest = table.title(column), np.nansum(abs(values)), np.nanmax(abs(values), initial=0)
    has_prices, are_whole = bool(table.columns("price")), not (np.nan_to_num(values) % 1).any()
    is_hundred = min(abs(gross - 100), abs(np.nansum(values) - 100)) <= 5 and table.market.kind == "prices"
    if any("%" in field for field in table.cells[:, column]):
        return "fraction"
    if "percent" in words_of(table.headings[column]):
        if gross > LARGEST_FRACTION:
            return "per cent"
        log.warning("The weights are headed %s, but are so small that 1 is read as 100%%.", title)
        return "fraction"  # Excel shows such a cell as 60%, and holds 0.6
    if role == "contracts" and not table.columns("multiplier"):
        raise InputError(f"{title} counts contracts of unknown size; add a column Multiplier, or give their value")
    if role == "shares" and not has_prices and round(gross, 6) == 100:
        raise InputError(f"{title} may be per cents or counts of stocks; head it 'Weight (%)' or 'Quantity'")
    are_fractions = not are_whole and gross <= LARGEST_FRACTION and not (has_prices and round(gross, 1) != 1)
    is_position_count = role == "position" and has_prices and not currency_in(table.headings[column])
    if role in COUNTS[:2] or ((role == "shares" or is_position_count) and not are_fractions):
        return "quantity"
    if is_hundred and role in (*WEIGHTS, ""):
        if largest <= LARGEST_FRACTION or (role and not (table.is_series.all() and len(table.number_roles) == 1)):
            return "per cent"
        # A plain list of weights is taken as it is written, as inline weights are.
        table.notes.append("The weights add up to about 100; if they are per cents, so are the losses.")
    if largest <= LARGEST_FRACTION and not (role in VALUES and gross > LARGEST_FRACTION):
        if role in WEIGHTS and gross > 2 * LARGEST_FRACTION and table.market.kind == "prices":
            table.notes.append(f"The weights add up to {gross:,.0%}; if they are per cents, head them 'Weight (%)'.")
        return "fraction"
    may_count = role in ("", "amount", "other amount", "position") and not table.columns(*COUNTS[:3])
    if may_count and are_whole and (has_prices or role == "position"):
        table.notes.append(f"{title} is taken as money; if it counts stocks, head it 'Quantity'.")
    return "money"


def signed(table: BookTable, values: np.ndarray, is_cash: np.ndarray) -> np.ndarray:
    """Give the amounts the signs of a long/short column, or else of negative quantities."""
    for at, role in table.text_roles.items():
        words = _SIDES | ({"l": 1, "b": 1, "s": -1} if role == "side" else {})
        sides = np.array([words.get(re.sub(" (position|sale)$", "", x.lower()), 0) for x in table.cells[:, at]])
        if role == "side" or (role != "never" and sides.any()):
            if ((sides == 0) & ~is_cash).any() or ((sides > 0) & (values < 0)).any():
                raise InputError("its long/short column leaves a position's sign unclear; keep only signed weights")
            return np.where(sides, sides * abs(values), values)
    is_short = table.numbers_of(*COUNTS) < 0
    return np.where(is_short, -abs(values), values) if table.market.kind == "prices" else values


def groups(table: BookTable) -> dict[str, list[str]]:
    """Return the columns by which positions are grouped: those headed like Desk, and others whose entries recur."""
    found = {}
    for at, role in table.text_roles.items():
        fields, heading = table.cells[:, at].tolist(), table.headings[at]
        count = len(set(table.cells[table.is_series, at]))
        may_group = heading and role in ("", "side", "currency", "price currency") and not any(map(is_date, fields))
        if (role == "group" and len(set(fields)) > 1) or (may_group and 1 < count < table.is_series.sum()):
            found[heading] = ["(none)" if field in ("", "-", "--") else field for field in fields]
    return found


def currency_in(text: str, base: str | None = None) -> str:
    """Return the currency or the currency's sign that a heading, a name or an amount states, if any."""
    for word in re.findall(r"[A-Z]{0,2}[$]|[€£¥₹]|(?<![&/])[A-Za-z]+(?![&/])", text):
        if word in _SPELLINGS or word in _SIGNS or word.upper() in MAIN_CODES or word.upper() in PENCE:
            return _SPELLINGS.get(word, word.upper())
    return (base or "") if "base" in words_of(text).split() else ""


def currencies(table: BookTable, column: int, unit: str, is_cash: np.ndarray) -> tuple[list[str], list[str]]:
    """Return the currency of each row's price, and that of its amount if it is stated. Either may be blank."""
    base, found = table.market.base, _currency_columns(table)
    rank = {"price currency": 0, "currency": 1, "amount currency": 3}
    ordered = sorted(found, key=lambda at: (rank.get(table.text_roles[at], 2), at == column + 1))
    of_prices = next((at for at in ordered if table.text_roles[at] != "amount currency"), None)
    of_amounts = next((at for at in ordered[::-1] if at != of_prices), None)
    quoted_in = found[of_prices] if of_prices is not None else [""] * len(is_cash)

    def stated(at: int) -> list[str]:
        """Return the currencies that a column's fields or heading state. A sign is resolved by the row and the base."""
        marks = [currency_in(field) or currency_in(table.headings[at], base) for field in table.cells[:, at]]
        if "$" in marks and (set(quoted_in) - {""} <= set(_DOLLARS) if any(quoted_in) else not base):
            return ["" if mark == "$" and len(set(marks) - {""}) == 1 else mark for mark in marks]
        return [
            next(code for code in (own, base, *_SIGNS[mark]) if code in _SIGNS[mark]) or "" if mark in _SIGNS else mark
            for mark, own in zip(marks, quoted_in, strict=True)
        ]

    amounts = stated(column) if unit == "money" else [""] * len(is_cash)
    if unit == "money" and not any(amounts):
        amounts = (
            quoted_in if _is_local(table.headings[column]) else amounts if of_amounts is None else found[of_amounts]
        )
    elif len(set(amounts) - {""}) == 1:  # a sign may be written only in some rows
        amounts = [max(amounts)] * len(amounts) if not any(quoted_in) else amounts
    # Without a column of currencies, a price's currency is that of the price or local value in the book, or else that
    # of the amount. An amount in the base says nothing of the price.
    local = [at for at in table.columns(*VALUES) if _is_local(table.headings[at])]
    hints = [*map(stated, table.columns("price")[:1] + local), [code * (code != base) for code in amounts]]
    hints.insert(
        0, [_cash_currency(table, row) * cash for row, cash in zip(table.cells, is_cash.tolist(), strict=True)]
    )
    prices = [next(filter(None, codes), "") for codes in zip(quoted_in, *hints, strict=True)]
    blank = [name for name, own, cash in zip(table.names, prices, is_cash, strict=True) if not (own or cash)]
    if blank and set(map(major, quoted_in)) - {"", base or major(max(quoted_in))}:
        raise InputError(f"the currency of {listed(blank)} is missing; fill it in")
    return prices, amounts


def _is_local(heading: str) -> bool:
    return bool(re.search(r"\blo[ck]al", words_of(heading)))


def _cash_currency(table: BookTable, row: np.ndarray) -> str:
    """Return the currency that a row of cash names, as in EUR CASH."""
    texts = row[[table.name_column, *table.text_roles]]
    named = (CURRENCY_NAMES.get(words_of(text)) or currency_in(text) for text in texts)
    return next((code for code in named if code in MAIN_CODES), "")


def _currency_columns(table: BookTable) -> dict[int, list[str]]:
    """Return the codes in each column of currencies, which is known by its heading or by holding only codes."""
    found = {}
    for at, role in table.text_roles.items():
        fields = ["" if is_missing(field) or is_date(field) else field for field in table.cells[:, at]]
        codes = [_SPELLINGS.get(field, field.upper()) for field in fields]
        wrong = [field for field, code in zip(fields, codes, strict=True) if code and code not in {*CODES, *PENCE}]
        is_plain = not role and 2 * sum(major(code) in MAIN_CODES for code in codes) >= sum(map(bool, codes))
        if wrong and (role.endswith("currency") or is_plain):
            raise InputError(f"{quoted(wrong[0])} in {table.title(at)} is not a currency's code; write one such as USD")
        if (role.endswith("currency") or is_plain) and any(codes) and (table.market.base or codes != [*table.names]):
            found[at] = codes
    return found


def currency_of_values(table: BookTable, column: int, own: list[str], totals: np.ndarray) -> list[str]:
    """Return the currency of market values that state none: each row's own, unless the table shows another.

    Quantity times price shows it. So do weights in proportion to the values, or a total over several currencies.
    """
    market, values = table.market, abs(table.numbers(column))
    base = market.base or major(max(own))
    is_foreign = ~np.isin(own, ["", base])
    if not is_foreign.any():
        return own
    if table.number_roles.get(column) in WEIGHTS and abs(np.nansum(values) - 100) <= 5:
        return [base] * len(own)
    rates, per_weight = np.array(list(map(market.rate, own))), abs(table.numbers_of(*WEIGHTS))
    sums = pd.DataFrame({"value": values, "weight": per_weight}).groupby(np.array(own)).sum().query("weight > 0")
    in_one = len(sums) > 1 and np.ptp(np.log(sums["value"].clip(1e-9) / sums["weight"])) < 0.02
    is_added_up = len(set(own)) > 1 and np.isclose(totals, np.nansum(table.numbers(column)), 1e-5).any()
    prices = table.numbers_of("price")
    if (in_one or np.isnan(prices).all()) and market.has_prices:
        prices = np.array([market.last_price(name) if name in market.names else np.nan for name in table.names])
    worths = abs(table.numbers_of(*COUNTS)) * table.numbers_of("multiplier", default=1) * prices * rates
    options = [] if in_one else [own, list(map(major, own))]
    options += [[code] * len(own) for code in dict.fromkeys([base, *map(major, filter(None, own))])]
    if (rows := (worths > 0) & (values > 0) & ~np.isin(table.names, list(market.rates)))[is_foreign].any():
        ratios = np.array([values * list(map(market.rate, option)) for option in options])[:, rows] / worths[rows]
        errors = abs(np.log(ratios)).max(axis=1)
        if errors.min() < np.log(2) and ((errors >= 2 * errors.min()) | (errors < errors.min() + 0.01)).all():
            return options[errors.argmin()]
    elif not (in_one or is_added_up or table.number_roles.get(column) in WEIGHTS):
        advice = f"if they are all in {base}, head them 'Value ({base})'"
        table.notes.append(f"Each amount is taken to be in its row's currency; {advice}.")
        return own
    raise InputError(
        f"the amounts in {table.title(column)} may be in each row's currency, or all in one; "
        f"head them 'Local value' or as in 'Value ({base})', or " + worded("choose another {weights_column}")
    )
