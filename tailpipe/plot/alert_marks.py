"""How each kind of alert is marked, in the figures and in the report."""

from typing import Literal, NamedTuple

from tailpipe.plot.palette import INK, ORANGE, VERMILION, YELLOW


class AlertMark(NamedTuple):
    words: str  # in the legend
    history: Literal["chi", "level"]  # which of a pair's plots over time shows it; the timeline shows every kind
    marker: str  # matplotlib's name for the shape
    symbol: str  # the same shape as a character, for the report
    colour: str
    small: bool = False  # for a kind that is frequent


# By the `kind` that `list_alerts` gives. The shapes differ, so that nobody needs the colours to tell them apart.
ALERT_MARKS = {
    "extreme_move": AlertMark("extreme move", "chi", "d", "♦", INK, small=True),
    "dependence_rising": AlertMark("rising (early)", "chi", ">", "▶", ORANGE),
    "dependence_falling": AlertMark("falling (early)", "chi", "<", "◀", "white"),
    "dependence_rose": AlertMark("χ rose", "chi", "^", "▲", VERMILION),
    "dependence_fell": AlertMark("χ fell", "chi", "v", "▼", "white"),
    "threshold_lost": AlertMark("threshold lost", "level", "X", "✖", YELLOW),
    "threshold_regained": AlertMark("threshold regained", "level", "o", "●", YELLOW),
}
