"""Read a backtest's books as they stood before its first forecast, so that no later price or date sets a weight."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from tailpipe.errors import InputError
from tailpipe.messages import worded
from tailpipe.questions.book import Book, Market, Weights, read_book
from tailpipe.risk.book_text import amounts_text
from tailpipe.text import listed, one_line
from tailpipe.times import describe_time


def books_before(eve: Any, books: Mapping[str, Weights], market: Market, column: str | None) -> dict[str, Book]:
    """Return the books of their latest date up to `eve`, valued at the prices and rates of that time."""
    if column is not None and not books:
        raise InputError(worded("{weights_column} chooses a column of a book; give {weights} too"))
    early = market.up_to(eve)
    latest = replace(market, as_of=early.as_of, as_of_setting="score_from")  # a file's own prices are the latest
    return {name: replace(read_book(weights, latest, column), market=early) for name, weights in books.items()}


def foreign_series(books: Mapping[str, Book]) -> dict[str, str]:
    """Return the currency of each series that must be converted. The books share one model, so they must agree."""
    foreign = {name: currency for book in books.values() for name, currency in book.foreign.items()}
    for book in books.values():
        if differing := [name for name in book.weights if book.foreign.get(name) != foreign.get(name)]:
            raise InputError(f"the books differ on the currency of {listed(differing)}; give each the same currencies")
    return foreign


def book_sentences(books: Mapping[str, Book], eve: Any) -> Iterator[str]:
    """Say how each book that came from a table was read."""
    for name, book in books.items():
        if book.column or book.date or book.foreign:
            text = amounts_text(book.meaning, book.column, book.date) + f", in {book.currency}" * bool(book.currency)
            held = f"The weights of {describe_time(eve)} are kept throughout."
            yield " ".join([f"{one_line(name)}: {text}.", held, *book.notes])
