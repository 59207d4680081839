"""Run every test over a store's rows, and turn what they find into the lines of its log."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tailpipe.alerts.api import MOVER_RARITY, Alert, movers_among
from tailpipe.alerts.bad_feeds import Feeds
from tailpipe.alerts.early_warning import early_warnings
from tailpipe.alerts.extreme_moves import MOST_RARE, ExtremeRow, extreme_rows, undoes
from tailpipe.alerts.market import normal_scores, shifts
from tailpipe.settings import alert_kinds as kinds
from tailpipe.settings.alert_kinds import AlertKind
from tailpipe.settings.run import AlertSettings
from tailpipe.store.plan import Plan
from tailpipe.times import time_label

# These values are judgements, which no benchmark measures.
_FEWEST_IN_MARKET = 11  # series; a message can name the movers among fewer
_MARKET_SHARE = 0.25  # of the series, that take part in a move of the market
_CHANCE_SHARE = 0.05  # among many series, up to this share are in their top 1% on an ordinary row


class Entry(NamedTuple):
    """An alert as a line of the log holds it, which is as a list with the movers at its end."""

    pair: str
    kind: str
    reference: str
    before: float | None
    after: float | None
    strength: float
    movers: Sequence[str] = ()
    muted: bool = False


Found = Iterator[tuple[int, Entry]]  # with the row of each


class Judge:
    """Finds the alerts of one plan, given the status and threshold of its cells."""

    def __init__(self, plan: Plan, asked: AlertSettings, cells: Mapping[str, np.ndarray]) -> None:
        self._plan, self._asked, self._cells, self._feeds = plan, asked, cells, Feeds(plan)
        self._place = {name: place for place, name in enumerate(self._feeds.names)}
        self._members = {":".join(group): group for group in plan.groups}
        self._of_rows: dict[int, dict[str, Any]] = {}  # what an extreme row's line says beside its alerts

    def days(self, first_row: int, states: np.ndarray, of_windows: list[Alert]) -> list[dict[str, Any]]:
        """Return the lines from this row on, and those of these alerts of windows. The `states` are advanced."""
        entries = defaultdict(list)
        selected = set(self._asked.alerts)
        detectors: dict[str, Callable[[], Iterable[tuple[int, Entry]]]] = {
            "extreme_moves": lambda: [*self._moves(first_row), *self._faults_of_feeds()],
            "early_warning": lambda: self._early_warnings(first_row, states),
            "market": self._shifts,
        }
        detected = [
            alert for name, detect in detectors.items() if selected & {*kinds.found_by(name)} for alert in detect()
        ]
        for row, entry in sorted(detected, key=_row_and_name):
            if row >= first_row and (entry.kind in selected or kinds.KINDS[entry.kind].choice == "companion"):
                entries[row, "row"].append(entry)
        # A calendar window is complete only once a later row has come, so the alerts of windows get their own line.
        ends = {self._label(row): row for row in (self._plan.windows[1] - 1).tolist()} if of_windows else {}
        for alert in (alert for alert in of_windows if alert["kind"] in selected):
            row, pair, numbers = ends[alert["date"]], alert["pair"], (alert["before"], alert["after"])
            entry = Entry(pair, alert["kind"], alert["reference"], *numbers, alert["strength"])
            entries[row, "window"].append(entry._replace(muted=self._is_muted(row, *self._members[pair])))
        return [
            {"date": self._label(row), "alerts": [[*entry[:6], *entry.movers] for entry in found]}
            | {"muted": [place for place, entry in enumerate(found) if entry.muted]}
            | (self._of_rows.get(row, {}) if source == "row" else {})
            for (row, source), found in sorted(entries.items())
        ]

    def _moves(self, first_row: int) -> Found:
        cells, rarity = self._cells, self._asked.alert_rarity
        # The row before the first may be reversed.
        for extreme in extreme_rows(self._plan, first_row - 1, rarity, cells["status"], cells["threshold"]):
            yield from self._extreme_row(extreme)
            if extreme.row + 1 < len(self._plan.times):
                yield from self._reversals(extreme)

    def _extreme_row(self, extreme: ExtremeRow) -> Found:
        """Yield the alert of each group, and of the market if it moved, and decide whether one series moved alone."""
        plan, row, feeds = self._plan, extreme.row, self._feeds
        reference = self._label(plan.windows[1][extreme.window] - 1)
        lost = {feeds.names[series] for series, at, _ in feeds.lost_prices if at == row}
        rarities = {
            (name, tail): round(MOST_RARE if name in lost and tail != "upper" else rarity)
            for (name, tail), rarity in extreme.rarities.items()
        }
        at_fault = {name for name in feeds.names if self._is_muted(row, name) and not self._is_shared(name, row)}
        sides = {side for pair, _, _ in extreme.groups for side in plan.member_tails(plan.groups[pair])}
        leaders, movers = set(), set[str]()
        for pair, radius, rarity in sorted(extreme.groups, key=lambda found: bool(at_fault & {*plan.groups[found[0]]})):
            own = {side[0]: rarities[side] for side in plan.member_tails(plan.groups[pair])}
            sound = [name for name in movers_among(own) if name not in at_fault]
            # A group with a bad feed is told only for a sound member that is extreme itself, and in no other group.
            untold = sum(own[name] for name in own.keys() - at_fault - movers) / len(own)
            muted = bool(own.keys() & at_fault) and untold < self._asked.alert_rarity
            if not muted:
                leaders.update(sound[:1])
                movers.update(sound)
            numbers = _rounded(self._cells["threshold"][pair, extreme.window]), _rounded(radius), float(round(rarity))
            yield row, Entry(":".join(plan.groups[pair]), kinds.EXTREME_MOVE.name, reference, *numbers, muted=muted)
        series = {}
        for name, tail in sorted(sides, key=lambda side: side[::-1]):
            move = _rounded(feeds.moves[self._place[name], row])
            series[f"{tail}:{name}"] = [move, rarities[name, tail], self._takes_back(name, row)]
        company = len(movers) - 1 > _CHANCE_SHARE * len({name for name, _ in sides})
        self._of_rows[row] = {"series": series, "alone": not (len(leaders) > 1 or company)}

        moves = feeds.moves[:, row][~np.isnan(feeds.moves[:, row])]
        rare = [side for side in rarities if rarities[side] >= MOVER_RARITY and side[0] not in at_fault]
        names = list(dict.fromkeys(name for name, _ in sorted(rare, key=lambda side: (-rarities[side], side))))
        if len(moves) >= _FEWEST_IN_MARKET and (share := round(len(names) / len(moves), 2)) >= _MARKET_SHARE:
            yield (
                row,
                Entry("market", kinds.MARKET_MOVE.name, reference, None, _rounded(np.median(moves)), share, names),
            )

    def _reversals(self, extreme: ExtremeRow) -> Found:
        """Yield an alert in the next row for each group whose rarest member comes back, as after a bad tick."""
        row, plan = extreme.row + 1, self._plan
        groups = [plan.groups[pair] for pair, _, _ in extreme.groups]
        rarest = [max(plan.member_tails(group), key=extreme.rarities.__getitem__)[0] for group in groups]
        reversing = {name for name in set(rarest) if self._takes_back(name, row)}
        for group, name in zip(groups, rarest, strict=True):
            if name in reversing:
                move, back = plan.observations_of(name)[row - 1 : row + 1]
                numbers = _rounded(move), _rounded(back), round(float(-back / move), 2)
                muted = self._is_muted(row, name)
                yield (
                    row,
                    Entry(":".join(group), kinds.MOVE_REVERSED.name, self._label(row - 1), *numbers, [name], muted),
                )

    def _faults_of_feeds(self) -> Found:
        feeds, values = self._feeds, self._plan.panel.to_numpy()
        for series, row, before in feeds.lost_prices:
            name, (old, new) = feeds.names[series], values[[before, row], series]
            numbers = _rounded(old), _rounded(new), round(float(1 - new / old), 2)
            movers, muted = [name, *feeds.sharp_movers(row)], self._is_muted(row, name)
            yield row, Entry(name, kinds.PRICE_NOT_POSITIVE.name, self._label(before), *numbers, movers, muted)
        for spell in feeds.spells:
            name, first, last = feeds.names[spell.series], *map(self._label, (spell.faults[0], spell.faults[-1]))
            yield spell.muted.start, Entry(name, kinds.FEED_MUTED.name, first, None, None, 2.0)
            if spell.muted.stop < len(values):
                yield (
                    spell.muted.stop,
                    Entry(name, kinds.FEED_RESTORED.name, last, None, None, float(len(spell.faults))),
                )

    def _early_warnings(self, first_row: int, states: np.ndarray) -> Found:
        for row, pair, strength, reference, before, after in early_warnings(self._plan, first_row, states):
            kind = kinds.DEPENDENCE_RISING if strength > 0 else kinds.DEPENDENCE_FALLING
            entry = self._change(":".join(self._plan.groups[pair]), kind, strength, reference, before, after)
            yield row, entry._replace(muted=self._is_muted(row, *self._plan.groups[pair]))

    def _shifts(self) -> Found:
        feeds = self._feeds
        for row, series, strength, *numbers in shifts(normal_scores(np.where(feeds.muted, np.nan, feeds.moves))):
            if row >= self._plan.windows[1][0]:
                if series is None:
                    name, kind = "market", kinds.MARKET_RISING if strength > 0 else kinds.MARKET_FALLING
                else:
                    name, kind = feeds.names[series], kinds.SERIES_RISING if strength > 0 else kinds.SERIES_FALLING
                yield row, self._change(name, kind, strength, *numbers)

    def _change(
        self, name: str, kind: AlertKind, strength: float, reference: float, before: float, after: float
    ) -> Entry:
        numbers = round(float(before), 4), round(float(after), 4), round(abs(strength), 2)
        return Entry(name, kind.name, self._label(int(reference)), *numbers)

    def _takes_back(self, name: str, row: int) -> bool:
        """Say whether a series undoes its move of the row before, and the market shared neither."""
        before, move = self._plan.observations_of(name)[row - 1 : row + 1]
        return undoes(move, before) and not (self._is_shared(name, row - 1) or self._is_shared(name, row))

    def _is_shared(self, name: str, row: int) -> bool:
        return self._feeds.is_shared(self._place[name], row)

    def _is_muted(self, row: int, *names: str) -> bool:
        """Say whether one of these series is muted. None is where that would not have been announced."""
        return kinds.EXTREME_MOVE.name in self._asked.alerts and any(
            self._feeds.muted[self._place[name], row] for name in names
        )

    def _label(self, row: int) -> str:
        return time_label(self._plan.times[row])


def _row_and_name(found: tuple[int, Entry]) -> tuple[int, str, str]:
    return found[0], found[1].pair, found[1].kind


def _rounded(value: float) -> float | None:
    """Keep six digits, which a rescaling of the prices does not change."""
    return None if np.isnan(value) else float(f"{value:.6g}")
