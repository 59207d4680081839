"""Put alerts into sentences. An extreme day is one message, however many pairs it touches."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from tailpipe.monitoring.alerts import Alert
from tailpipe.results.datasets import settings_of
from tailpipe.results.words.units import two_digits, value_text
from tailpipe.text import counted, listed

_MOST_NAMED = 6  # series in a message
_RAREST_SHOWN = 100_000  # rows; a window cannot tell rarer moves apart
_TAIL_WORDS = {"upper": ("rise", "high"), "lower": ("fall", "low"), "abs": ("move", "value")}


class Message(NamedTuple):
    text: str
    alerts: list[Alert]  # the records that it speaks for


def alert_messages(alerts: Sequence[Alert], results: xr.Dataset) -> list[Message]:
    """Return the messages for these alerts of these results, in the alerts' order."""
    grouped: dict[tuple[str, ...], list[Alert]] = defaultdict(list)
    for alert in alerts:
        by_day = alert["kind"] in ("extreme_move", "move_reversed")
        grouped[alert["date"], alert["kind"], "" if by_day else alert["pair"]].append(alert)
    writer = _Writer(results)
    write = {"extreme_move": writer.extreme_day, "move_reversed": writer.reversal}
    return [
        Message(f"{date} {write.get(kind, writer.change)(group)}", group) for (date, kind, _), group in grouped.items()
    ]


class _Writer:
    """Words alerts in the terms of one store: its tail, base currency and units."""

    def __init__(self, results: xr.Dataset) -> None:
        settings = settings_of(results)
        self._kind = results.attrs["values"]
        self._against = f" against {settings['base']}" if settings["base"] else ""
        self._noun = _TAIL_WORDS.get(settings["tail"], _TAIL_WORDS["abs"])[self._kind == "raw"]
        self._tail = (
            f"joint {self._noun}s" if settings["tail"] in ("upper", "lower") else f"the tail {settings['tail']}"
        )
        self._filtered = " for the volatility of the time" if settings["volatility"] == "ewma" else ""

    def extreme_day(self, alerts: list[Alert]) -> str:
        rarities: dict[str, float] = defaultdict(float)
        for alert in alerts:
            for name in alert["movers"]:
                rarities[name] = max(rarities[name], alert["rarities"][name])
        moves = {name: move for alert in alerts for name, move in alert["moves"].items()}
        movers = sorted(rarities, key=lambda name: -rarities[name])
        leaders = {alert["movers"][0] for alert in alerts}
        # Among many series, a few are in their top 1% on any day.
        together = len(leaders) > 1 or len(movers) - 1 > 0.05 * len(moves)
        named = [f"{name} {value_text(moves[name], self._kind)} ({_one_in(rarities[name])})" for name in movers]
        who = listed(named, _MOST_NAMED) if together else named[0]
        heading = (
            f"extreme {self._noun}s{self._against}, together"
            if together
            else f"extreme {self._noun}{self._against}, alone"
        )
        rarest = max(alerts, key=lambda alert: alert["strength"])
        pairs = rarest["pair"] if len(alerts) == 1 else f"{counted(len(alerts), 'pair')}, most of all {rarest['pair']}"
        text = f"{heading}: {who}. Rare for {pairs}: {_one_in(rarest['strength'])} rows{self._filtered}."
        if undoing := sorted({name for alert in alerts for name in alert["undoing"]}):
            text += f" It undoes the move before it of {listed(undoing)}, which may have been a bad tick."
        return text

    def reversal(self, alerts: list[Alert]) -> str:
        series = {alert["movers"][0]: alert for alert in alerts}
        named = (
            f"{name} {value_text(alert['before'], self._kind)} then {value_text(alert['after'], self._kind)}"
            for name, alert in series.items()
        )
        return (
            f"reverses the extreme {self._noun}{self._against} of {alerts[0]['reference']}: "
            f"{listed(named, _MOST_NAMED)}. That may have been a bad tick; check the source."
        )

    def change(self, alerts: list[Alert]) -> str:
        (alert,) = alerts
        subject, change = alert["kind"].split("_")
        before, after = ("none" if alert[name] is None else f"{alert[name]:.3f}" for name in ("before", "after"))
        values, tail = f"from {before} ({alert['reference']}) to {after}", f"in {self._tail}{self._against}"
        if subject == "threshold":
            news = (
                f"{change} its threshold {tail}: the level went {values}, for {alert['strength']:.0f} windows in a row"
            )
        elif change in ("rising", "falling"):
            values = (
                f"the balance of extreme rows went from {alert['before']:.2f} to {alert['after']:.2f} (1 is lockstep)"
            )
            news = f"tail dependence is {change} {tail}, an early warning: {values}"
        else:
            news = f"tail dependence {change} {tail}: χ went {values}, {alert['strength']:.1f} standard errors"
        return f"{alert['pair']} {news}"


def _one_in(rarity: float) -> str:
    return f"under 1 in {_RAREST_SHOWN:,}" if rarity > _RAREST_SHOWN else f"1 in {two_digits(max(rarity, 1))}"
