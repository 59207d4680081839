"""A Table to series: wide, long or price bars."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from tailpipe.errors import InputError
from tailpipe.io.infer import vocabulary as words
from tailpipe.io.infer.bars import MOST_COLUMNS, close_by_shape, closes_by_header, owners_and_fields
from tailpipe.io.infer.dates import read_times
from tailpipe.io.infer.headers import tidy
from tailpipe.io.infer.numbers import Numbers, is_missing, is_text
from tailpipe.io.infer.spellings import is_clock, is_date
from tailpipe.io.infer.vocabulary import mentions, plain
from tailpipe.io.join import gather
from tailpipe.io.limits import check_shape
from tailpipe.io.table import Column, Part, Table, count_distinct, find_column, ranks, spread, texts
from tailpipe.settings.reading import ReadSettings
from tailpipe.text import counted, listed, quoted
from tailpipe.times import time_in_words

SHAPE_ROWS = 2000  # enough to recognise price bars


def to_part(table: Table, stem: str, settings: ReadSettings, notes: list[str]) -> Part:
    """The series of a table. `stem` names one that has no name of its own."""
    return _Layout(table, settings, notes).part(stem)


class _Layout:
    def __init__(self, table: Table, settings: ReadSettings, notes: list[str]) -> None:
        self.table, self.settings, self.notes = table, settings, notes
        if table.time:
            notes.append(f"Dates come from {listed(column.title for column in table.time)}.")
            self.stamps = read_times(table, settings, notes)
        else:
            notes.append("It has no dates, so rows are numbered.")
            self.stamps = np.arange(len(table.lines))
        self.slots: np.ndarray  # each row's place among the distinct times
        self.in_order = bool((self.stamps[1:] > self.stamps[:-1]).all())
        self.times, self.slots = (self.stamps, np.arange(len(self.stamps))) if self.in_order else ranks(self.stamps)
        self.numbers = Numbers(table, settings, notes)
        rows = spread(len(table.lines), 45)
        self.samples = {
            column: [cell for cell in texts(column.cells, rows) if not is_missing(cell)] for column in table.columns
        }

    def part(self, stem: str) -> Part:
        table = self.table
        usable = [column for column in table.columns if not self._is_aside(column)]
        numeric = [column for column in usable if self.numbers.holds_numbers(column)]
        keys = self._keys([column for column in usable if column not in numeric or self._is_code(column)])
        numeric = [column for column in numeric if column not in keys and (column.name or self._filled(column))]
        codes, names = self._names(keys) if keys else (None, [])
        chosen = self._choose(numeric, codes)
        unused = [
            column.title
            for column in table.columns
            if column not in keys and column not in (taken for _, taken in chosen) and self._filled(column)
        ]
        if codes is None:
            part, places = self._wide(chosen, stem), len(self.times)
        else:
            column, slots = chosen[0][1], self.slots * len(names) + codes
            titles = listed(key.title for key in keys)
            self.notes.append(f"Long table: names come from {titles}, values from {column.title}.")
            values = self._placed(column, slots, len(self.times) * len(names))
            part, places = Part(self.times, names, values.reshape(-1, len(names))), count_distinct(slots)
        if unused:
            self.notes.append(f"Not used: {listed(unused, 8)}.")
        if repeats := len(self.slots) - places:
            self.notes.append(f"Merged {counted(repeats, 'repeated row')} that agreed.")
        if np.isnan(part.values[-1]).all() and np.isnan(part.values).all():
            raise InputError("it holds no values; check the file, or give --value-column")
        return part

    def _filled(self, column: Column) -> bool:
        return bool(self.samples[column]) or not all(is_missing(cell.strip()) for cell in column.encoded[1])

    def _whole(self, column: Column) -> bool:
        return all(cell.isdigit() for cell in self.samples[column])

    def _is_aside(self, column: Column) -> bool:
        """Flags, further dates and row numbers are neither series nor their names."""
        sample = self.samples[column]
        name, dated = plain(column.name), bool(self.table.time)
        if column.number == 0:  # the index of an object
            return self.numbers.holds_numbers(column) and not mentions(column.name, words.NAME)
        if self.settings.layout == "wide" and not is_text(column.cells):
            return False
        if mentions(column.name, words.FLAG) and not any(re.search(r"\d[.,]\d", cell) for cell in sample):
            return bool(sample) or not (self._filled(column) and self.numbers.holds_numbers(column))
        if self._holds_dates(column):
            return True
        if name in words.TIME:  # parts of the date, or the clock of an experiment
            return (bool(sample) and self._whole(column)) if dated else bool((self._steps(column) > 0).all())
        if not (sample and self._whole(column)) or len(self.table.columns) == 1:
            return False
        leading = not name and column.number == 1
        if name in words.COUNTER - {"index"} or (leading and any(other.name for other in self.table.columns)):
            return bool((self._steps(column) > 0).all())
        return (leading or mentions(name, words.COUNTER)) and bool((self._steps(column) == 1).all())

    def _holds_dates(self, column: Column) -> bool:
        sample = self.samples[column]
        return bool(sample) and all(is_date(cell) or is_clock(cell) for cell in sample)

    def _steps(self, column: Column) -> np.ndarray:
        """From row to row; NaN if there are none to take."""
        with suppress(pa.ArrowException):
            if len(column.cells) > 1:
                return np.diff(np.asarray(column.cells.cast(pa.float64())))
        return np.array([np.nan])

    def _is_code(self, column: Column) -> bool:
        """A column of whole numbers or of nothing but `NA` that says it identifies series."""
        return plain(column.name) in words.NAME and self._whole(column) and len(self.table.columns) > 1

    def _keys(self, labels: list[Column]) -> list[Column]:
        """The columns that tell apart the rows of one date."""
        settings = self.settings
        if settings.name_column:
            return [find_column(name, self.table.columns) for name in settings.name_column]
        if settings.layout in ("wide", "transposed") or not (self.table.time or settings.layout == "long"):
            return []
        rows = len(self.slots)
        varied = [column for column in labels if 1 < len(column.encoded[1]) <= max(2, 0.6 * rows)]
        varied.sort(key=_likeness_to_names)
        keys: list[Column] = []
        slots, count = self.slots, len(self.times)
        if count > 0.9 * rows and settings.layout != "long":  # hardly a date repeats
            keys, varied = [column for column in varied if mentions(column.name, words.NAME)][:1], []
        while varied and count < rows:
            finer = {column: slots * len(column.encoded[1]) + column.encoded[0] for column in varied}
            counts = {column: count_distinct(places) for column, places in finer.items()}
            best = max(varied, key=counts.__getitem__)
            # A further column must part many rows, or it would only excuse a conflict.
            if counts[best] <= count * (1.02 if keys else 1):
                break
            keys.append(best)
            varied.remove(best)
            slots, count = ranks(finer[best])[1] if varied else slots, counts[best]
        if not keys:
            lone = [column for column in labels if len(column.encoded[1]) == 1 and column.encoded[1][0].strip()]
            tickers = [column for column in lone if plain(column.name) in words.TICKER or settings.layout == "long"]
            if tickers:
                self.table.ticker = tidy(min(tickers, key=_likeness_to_names).encoded[1][0])
            elif settings.layout == "long":
                raise InputError("no column tells the series of a long table apart; give --name-column")
        return sorted(keys, key=lambda column: column.number)

    def _names(self, keys: Sequence[Column]) -> tuple[np.ndarray, list[str]]:
        """Each row's series, and the names in order of appearance."""
        codes, spellings = keys[0].encoded
        for key in keys[1:]:
            more, suffixes = key.encoded
            codes, pairs = pd.factorize(codes.astype(np.int64) * len(suffixes) + more)
            spellings = [f"{spellings[pair // len(suffixes)]} {suffixes[pair % len(suffixes)]}" for pair in pairs]
        tidied = [tidy(name) for name in spellings]
        places = {name: at for at, name in enumerate(dict.fromkeys(tidied))}
        check_shape(len(self.times), len(places))
        if len(places) < len(tidied):
            codes = np.array([places[name] for name in tidied])[codes]
        if "" in places:
            row = (codes == places[""]).argmax()
            raise InputError(f"{self.table.where(row)} has no name in {keys[0].title}; mend it, or give --name-column")
        alike: dict[str, str] = {}
        for name in places:
            twin = alike.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
            if twin != name and not np.intersect1d(*(self.slots[codes == places[n]] for n in (name, twin))).size:
                raise InputError(
                    f"{self.table.where((codes == places[name]).argmax())}: {quoted(name)} looks like another "
                    f"spelling of {quoted(twin)}; spell them alike, or clearly apart"
                )
        return codes, list(places)

    def _choose(self, numeric: list[Column], codes: np.ndarray | None) -> list[tuple[str, Column]]:
        """The columns to take, each with its series' name, or '' if it has none."""
        settings, long = self.settings, codes is not None
        if settings.value_column:
            chosen = [pair for wanted in settings.value_column for pair in self._wanted(wanted)]
        elif not numeric:
            raise InputError("no column holds numbers; check the file, or give --separator or --value-column")
        elif bars := self._bars(numeric, codes):
            self.notes.append(f"Price bars: took {listed(column.title for _, column in bars)}.")
            chosen = bars
        elif settings.layout == "ohlc":
            raise InputError("no close was found among open, high, low and close; give --value-column")
        else:
            chosen = [(column.name, column) for column in numeric]
            if long or self.table.ticker:
                chosen = [pair for pair in chosen if self._filled(pair[1])] or chosen
            others = [column for name, column in chosen if plain(name) not in words.VALUE and not _is_close(name)]
            stated = [pair for pair in chosen if pair[1] not in others and pair[0]]
            if len(stated) == 1 and (long or all(map(self._is_attribute, others))):
                chosen = stated
            if not long:
                self._refuse_own_dates(numeric)
        if long and len(chosen) > 1:
            raise InputError(
                f"the values of this long table may be in {listed(column.title for _, column in chosen)}; "
                "choose one with --value-column"
            )
        return chosen

    def _is_attribute(self, column: Column) -> bool:
        """What a record has beside its one value: a volume, a change, or the units that a rate is for."""
        if self.settings.layout == "wide" or not (self.table.time and self.samples[column]):
            return False
        counts = self._whole(column) and (bool(self.table.ticker) or len(set(self.samples[column])) == 1)
        return counts or words.FIELD_OF.get(plain(column.name)) == "other"

    def _wanted(self, wanted: str) -> list[tuple[str, Column]]:
        columns = self.table.columns
        split = zip(columns, owners_and_fields(columns), strict=True)
        fields = [(owner, column) for column, (owner, field) in split if owner and plain(field) == plain(wanted)]
        if fields and not any(column.name == wanted for column in columns):
            return fields
        column = find_column(wanted, columns)
        return [(column.name, column)]

    def _bars(self, numeric: list[Column], codes: np.ndarray | None) -> list[tuple[str, Column]]:
        if self.settings.layout in ("wide", "transposed"):
            return []
        if closes := closes_by_header([column for column in numeric if self._filled(column)]):
            return list(closes.items())
        if not 4 <= len(numeric) <= MOST_COLUMNS or not (self.table.time or self.settings.layout):
            return []
        rows = np.arange(len(self.slots)) if codes is None else np.flatnonzero(codes == np.bincount(codes).argmax())
        rows = rows[np.argsort(self.slots[rows], kind="stable")][-SHAPE_ROWS:]
        close = close_by_shape(np.column_stack([self.numbers.peek(column, rows) for column in numeric]))
        return [] if close is None else [("", numeric[close])]

    def _refuse_own_dates(self, numeric: list[Column]) -> None:
        """Series pasted side by side, each beside its own dates, must not be read by the first one's."""
        for column in self.table.columns:
            if self.table.time and self._holds_dates(column) and not is_clock(self.samples[column][0]):
                own = self.table.time[0]
                between = any(
                    min(own.number, column.number) < c.number < max(own.number, column.number) for c in numeric
                )
                follows = any(c.number > max(own.number, column.number) for c in numeric)
                if between and follows and not column.cells.equals(own.cells):
                    raise InputError(
                        f"columns {own.number} and {column.number} hold different dates; put each series in a "
                        "file of its own, or choose with --time-column and --value-column"
                    )

    def _wide(self, chosen: list[tuple[str, Column]], stem: str) -> Part:
        names = [name or f"column{column.number}" for name, column in chosen]
        if len(chosen) == 1 and _is_generic(chosen[0][0]):
            names = [self.table.ticker or stem or names[0]]
        places = {name: at for at, name in enumerate(dict.fromkeys(names))}
        values = np.empty((len(self.times), len(places)), order="F")
        first: dict[str, Column] = {}
        for name, (_, column) in zip(names, chosen, strict=True):
            series = self.numbers.read(column) if self.in_order else self._placed(column, self.slots, len(self.times))
            if first.setdefault(name, column) is column:
                values[:, places[name]] = series
            elif not np.array_equal(series, values[:, places[name]], equal_nan=True):
                raise InputError(
                    f"columns {first[name].number} and {column.number} are both called {quoted(name)} and differ; "
                    "rename one, or give --header-row or --value-column"
                )
        return Part(self.times, list(places), values)

    def _placed(self, column: Column, slots: np.ndarray, size: int) -> np.ndarray:
        values = self.numbers.read(column)

        def conflict(one: int, other: int) -> InputError:
            return InputError(
                f"{self.table.where(one)} and {self.table.where(other)} conflict: {column.title} is {values[one]} and "
                f"{values[other]} at the repeated time {time_in_words(self.stamps[one])}; remove one, "
                "or give --name-column or --time-column (none for an undated table)"
            )

        return gather(slots, values, size, conflict)


def _likeness_to_names(column: Column) -> tuple[bool, bool, float]:
    """Sorts first the column that says it holds names, and then the shortest names."""
    length = sum(map(len, column.encoded[1])) / len(column.encoded[1])
    return plain(column.name) not in words.TICKER, not mentions(column.name, words.NAME), length


def _is_close(name: str) -> bool:
    return words.FIELD_OF.get(plain(name)) in words.CLOSES


def _is_generic(name: str) -> bool:
    """Whether a header says what kind of number follows, and not whose."""
    return not name or plain(name) in words.VALUE or (plain(name) in words.FIELD_OF and name not in ("LOW", "OPEN"))
