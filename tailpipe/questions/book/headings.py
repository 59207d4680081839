"""The headings that a book's columns are known by. To read another export, add its headings here."""

import re
from functools import lru_cache

from tailpipe.io.infer.vocabulary import unaccented

# The first row whose words occur in a heading gives its role. Headings are in lower case, without punctuation.
_NUMBER_ROLES = {
    "never": r"costs?|basis|book value|purchased?|paid|acquisition|(average|avg)(?! weight)|gains?|loss|profit|p l|pl"
    r"|g l|entry|bought|(buy|open|opening) price"
    r"|pnl|(un)?reali[sz]ed|change|chg|chng|return|perf|performance|yield|ytd|dividends?|income|accrued|coupon|fees?"
    r"|commission|tax|margin|benchmark|bench|bmk|previous|prior|volume|market cap|outstanding|strike|(fx|exchange) rate"
    r"|^(?!.*value).*date|^(beta|volatility|duration|rate|rank|id|year|no|cusip|sedol|wkn|conid|account( number)?)$"
    r"|einstand\w*|kauf\w*|gewinn|verlust|\w*entwicklung|\w*anderung|rendite|devisenkurs"
    r"|pru|revient|achat|(plus|moins) values?|latentes?|variation",
    "price": r"prices?|px|^(?!.*val).*(close|closing)|^last$|unit value|per (share|unit)|\w*kurs|\w*koers|cours|prix",
    "multiplier": r"mult|multiplier|contract size|point value|lot size",
    "weight": r"^weights?( percent)?$",
    "other weight": r"weight\w*|wgt|wt|allocation|^share$|share of|^percent$|gewicht\w*|\w*anteil|poids|ponderation"
    r"|(?=.*percent).*(portfolio|account|acct|assets|nav|aum|total|fund|book|value|exposure|position|holdings?|share)",
    "amount": r"(face|par) value|^nominal$",
    "exposure": r"exposure|notional",
    "value": r"value",
    "other value": r"val|n?mv|mktval|valuation|worth|(kurs|markt|depot|gesamt)?wert|waarde|valorisation|valeur"
    r"|montant|betrag|^(total|usd|eur|gbp|chf|jpy)$",
    "contracts": r"contracts|lots",
    "quantity": r"quantity|quantities|qty|units|number of|no of|count|stuck\w*|stk|anzahl|aantal|quantite|qte|nombre"
    r"|antal|shs|^(held|number)$",
    "shares": r"shares",
    "position": r"^(position|holding)s?$|^pos$|bestand",
    "other amount": r"amount|money|position|holding|balance",
}
# The roles that may be a book's amount. Of several columns, the first in this order is taken.
AMOUNTS = (
    *("weight", "value", "exposure", "other weight", "other value", "amount", "other amount"),
    *("quantity", "contracts", "shares", "position"),
)
WEIGHTS, VALUES = ("weight", "other weight"), ("value", "other value")
COUNTS = ("quantity", "contracts", "shares", "position")
# An amount with one of these words need not be what is held now, so it is taken only if there is no other.
_SECOND_CHOICE = r"invested|buy|aankoop|initial|opening|start|starting|beginning|day|par|at risk|index|active|relative"
_TEXT_ROLES = {
    "never": r"cost|rating|recommendation|signal|hedged?|traded?|purchased?|bought|acquired|entry|open(ed)?|maturity"
    r"|expiry|expiration|accrual|settle\w*|ex date|dividend|einstand\w*|kauf\w*|achat",
    "as of": r"as of|asof|(report|valuation|position|holdings?|snapshot) date|stichtag",
    "date": r"^(date|datum)$",
    "amount currency": r"(base|reporting|portfolio|account|fund|value) (currency|ccy)",
    "price currency": r"(market|local|trading|price|quote|listing) (currency|ccy)",
    "currency": r"currency|ccy|crncy|curr|^cur$|\w*wahrung|devise|valuta",
    "side": r"^(side|direction|l s|b s|long short|buy sell)$",
    "group": r"desk|sector|industry|strategy|book|portfolio|account|country|region|location|class|category|trader"
    r"|manager|group|sleeve|team|theme|branche|sektor|land|secteur|pays|(asset|security) type",
    "ticker": r"ticker|symbol|isin|cusip|sedol|ric|epic|code|wkn|identifier",
    "name": r"name|series|asset|stock|instrument|security|product|description|holding|investment|bezeichnung"
    r"|wertpapier|libelle|valeur|titre",
}


@lru_cache(maxsize=4096)
def words_of(text: str) -> str:
    """Return a text's words in lower case, so that `MktVal_%` becomes `mkt val percent`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"%|\bpct\b|per ?cent(age)?", " percent ", unaccented(spaced))))


def _role(heading: str, roles: dict[str, str]) -> str:
    return next((role for role, words in roles.items() if re.search(rf"\b(?:{words})\b", words_of(heading))), "")


def number_role(heading: str) -> str:
    """Return what a column of numbers with this heading holds, or nothing if the heading is not known."""
    return "never" if "+/-" in heading else _role(heading, _NUMBER_ROLES)


def is_second_choice(heading: str) -> bool:
    return bool(re.search(rf"\b(?:{_SECOND_CHOICE})\b", words_of(heading)))


def text_role(heading: str) -> str:
    """Return what a column of text with this heading holds, or nothing if the heading is not known."""
    return _role(heading, _TEXT_ROLES)
