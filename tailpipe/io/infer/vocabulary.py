"""The words that are recognised in headers, in the languages of common exports. Compare them after `normalise`."""

import re
import unicodedata
from functools import lru_cache


def unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", "".join(char for char in letters if not unicodedata.combining(char)))


@lru_cache(maxsize=2**16)
def normalise(text: str) -> str:
    """Convert text to lower-case words without accents or punctuation: `<AdjClose*>` gives `adj close`."""
    return " ".join(re.findall(r"[^\W_]+", unaccented(re.sub("(?<=[a-z])(?=[A-Z])", " ", text))))


def _words(text: str) -> frozenset[str]:
    return frozenset(normalise(word) for word in text.split(","))


def is_id_label(label: str) -> bool:
    """Return whether a label, such as `PERMNO` or `site_no`, marks a column of identifiers."""
    *others, last = normalise(label).split() or [""]
    return (
        normalise(label) in NAME or last in ("id", "staid") or (bool(others) and last in ("no", "nr", "number", "code"))
    )


def mentions(label: str, words: frozenset[str]) -> bool:
    """Return whether the whole label, or any word of it, is in `words`."""
    return normalise(label) in words or not words.isdisjoint(normalise(label).split())


YEAR = _words("year, yr, yy, yyyy, jahr, année, año, ano, anno, jaar, rok, год, 年")
MONTH = _words("month, mo, mon, mm, monat, mois, mes, mese, maand, месяц, 月")
DAY = _words("day, dy, dd, tag, jour, día, giorno, dag, день, 日")
DAY_OF_YEAR = _words("doy, yday, jday, day of year, dayofyear, julian day")
CLOCK = _words("time, hour, hr, hh, zeit, uhrzeit, heure, hora, ora, tijd, czas, время, 時刻, 时间")
MINUTE = _words("minute, min, mn")
SECOND = _words("second, sec, ss")
DATE = _words(
    "date, dates, datetime, timestamp, dt, period, quarter, week, unix, epoch, yyyymmdd, dtyyyymmdd, yyyymm, "
    "datum, zeitraum, fecha, periodo, période, data, dato, tarih, tanggal, päivä, ngày, дата, ημερομηνία, "
    "日付, 年月日, 日期, 交易日期, 날짜, 일자"
)
TIME = DATE | YEAR | MONTH | DAY | CLOCK

# Labels of a column or header row that names series. A constant TICKER column also names a table's only series.
TICKER = _words(
    "ticker, tickers, symbol, symbols, series, series id, series code, series key, key, instrument, "
    "security, isin, ric, mnemonic, code, ts code, pair, asset, stock, name, secid, permno, gvkey, тикер, 代码"
)
CODE = _words("code, ticker, symbol, id, mnemonic")
NAME = TICKER | _words(
    "id, currency, cur, ccy, country, variable, indicator, item, station, site, währung, devise, moneda"
)
VALUE = _words(
    "value, values, obs value, observation, rate, exchange rate, fx rate, level, index, mid, spot, nav, px, "
    "quote, return, returns, ret, prc, data, wert, kurs, kurz, curs, valeur, cours, taux, valor, valore, koers, курс, "
    "значение"
)
ATTRIBUTES = _words("flag, flags, attribute, attributes, qualifier, qualifiers, qc")  # may hold lists: 2,0
FLAG = ATTRIBUTES | _words(
    "status, conf, quality, comment, comments, note, notes, footnote, footnotes, remark, remarks, "
    "decimals, multiplier, mult, bemerkung, kommentar, statut"
)
# Labels of a column that codes a value's source or quality, if the column holds a few distinct whole numbers.
PROVENANCE = _words(
    "source, src, souid, srcid, provider, quelle, sensor, version, stn, qn, qa, qf, qi, qual, qcode, grade, approval, "
    "valid, validity, qualitaet, qualität, qualité"
)
METADATA = FLAG | _words(
    "unit, units, currency, source, frequency, description, type, scale, format, updated, update, exported, "
    "published, revised, modified, released, vintage, realtime, "
    "einheit, quelle, dimension, dezimalstellen, stand, unité, unidad, fuente"
)
# Units are matched case-sensitively, since M and S are tickers.
UNIT = re.compile(
    r"[(\[].*[)\]]|%|°[CF]?|deg\w?|[mck]?[mgs]|hr?|ft|kts?|cfs|hPa|[kMG]Wh?|[a-zµ]{1,3}[23³]?/[a-z]{1,2}[23³]?"
    r"|(?i:sec|second|min|minute|hour|day)s?"
)
PLACE = _words("latitude, longitude, lat, lon, elevation, altitude")
COUNTER = _words("index, idx, row, rownames, obs, id, no, nr, n, t, i, unnamed 0")
SUMMARY = _words("total, totals, sum, average, avg, mean, median, min, max, count, summe, gesamt, moyenne")

# The headers for each role in a price bar. The roles in CLOSES can serve as the bar's price, in order of preference.
ROLES = {
    "adjusted": _words(
        "adj close, adjclose, adjusted close, adjusted, adj, close adj, close adjusted, adj close price, "
        "adjusted close price, adjusted closing price, adj schluss, cierre ajustado, clôture ajustée, "
        "fechamento ajustado, 調整後終値"
    ),
    "close": _words(
        "close, closing, close price, closing price, close last, schluss, schlusskurs, clôture, cierre, "
        "fechamento, chiusura, slot, slotkoers, zamknięcie, kapanış, закрытие, 終値, 收盘, 收盘价, 종가"
    ),
    "last": _words("last, last price, px last, zuletzt, letzter, dernier, último, ostatnio"),
    "settle": _words("settle, settlement, settlement price"),
    "price": _words("price, prices, preis, prix, precio, preço, prezzo, цена"),
    "open": _words(
        "open, opening, open price, px open, eröffnung, erster, ouverture, apertura, abertura, otwarcie, "
        "открытие, 始値, 开盘, 开盘价, 시가"
    ),
    "high": _words(
        "high, high price, px high, hoch, plus haut, máximo, máxima, massimo, najwyższy, максимум, 高値, 最高, "
        "最高价, 고가"
    ),
    "low": _words(
        "low, low price, px low, tief, plus bas, mínimo, mínima, minimo, najniższy, минимум, 安値, 最低, 最低价, 저가"
    ),
    "other": _words(
        "volume, vol, px volume, tickvol, volumen, umsatz, turnover, change, chg, dividends, stock splits, "
        "market cap, adj open, adj high, adj low, adj volume, open interest, объем, 出来高, 成交量, 거래량"
    ),
}
CLOSES = ("adjusted", "close", "last", "settle", "price")
ROLE_OF = {word: role for role, words in ROLES.items() for word in words}

_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari январь января",
    "february februar février febrero febbraio fevereiro februari февраль февраля",
    "march märz mrz mars marzo março maart mrt март марта",
    "april avril abril aprile апрель апреля",
    "may mai mayo maggio maio mei maj май мая",
    "june juni juin junio giugno junho июнь июня",
    "july juli juillet julio luglio julho июль июля",
    "august août agosto augustus augusti август августа",
    "september septembre septiembre settembre setembro сентябрь сентября",
    "october oktober octobre octubre ottobre outubro октябрь октября",
    "november novembre noviembre novembro ноябрь ноября",
    "december dezember décembre diciembre dicembre dezembro декабрь декабря",
)
MONTH_NUMBERS = {
    word[:length]: number
    for number, words in enumerate(_MONTHS, 1)
    for word in normalise(words).split()
    for length in (3, 4, None)
    if word[:length] != "jui"  # juin or juillet
}
# Words that are ignored inside a date.
DATE_FILLERS = _words(
    "monday, tuesday, wednesday, thursday, friday, saturday, sunday, mon, tue, tues, wed, thu, thur, thurs, "
    "fri, sat, sun, montag, dienstag, mittwoch, donnerstag, freitag, samstag, sonntag, of, de, "
    "г, 年, 月, 日, 년, 월, 일"
)
