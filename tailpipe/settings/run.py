"""Settings of a run over a panel: its pairs, windows and alerts, where it is computed, and what is stored."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Self, TypedDict

from tailpipe.errors import InputError
from tailpipe.messages import joined, named, worded
from tailpipe.settings.alert_kinds import ALERT_KINDS, DEFAULT_ALERT_KINDS, MARKET_ALERT_KINDS
from tailpipe.settings.data import DataSettings
from tailpipe.settings.fields import Section, choice, expects, integer, names, number, setting, switch, text
from tailpipe.settings.method import MethodKeywords, PathSettings, RuleSettings
from tailpipe.settings.reading import ReadSettings

ROLLING_CHI_LEVEL = 0.2  # chosen by judgement: at 0.1 a window has too few exceedances to reveal a change
PLACES = ("workers", "scheduler", "scheduler_file", "cluster")  # mutually exclusive ways to say where to compute
_ALERT_SETS = {"all": ALERT_KINDS, "market": MARKET_ALERT_KINDS}


def _alert_kinds(value: Any) -> tuple[str, ...]:
    kinds = {kind for name in names(value) for kind in _ALERT_SETS.get(name, [name])}
    if not kinds <= set(ALERT_KINDS) and kinds != {"none"}:
        raise ValueError(f"all, none, or some of market, {', '.join(ALERT_KINDS)}")
    return tuple(kind for kind in ALERT_KINDS if kind in kinds)


def _pairs(value: Any) -> tuple[str, ...]:
    """Parse labels such as A:B. They are split only once the series are known, as a name may hold a colon."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        value = [":".join(map(str, group)) if isinstance(group, list | tuple) else group for group in value]
    return names(value)


def _site(value: Any) -> str:
    """Parse a series' name, or a place given by its coordinates."""
    return text(",".join(f"{name}={at}" for name, at in value.items()) if isinstance(value, Mapping) else value)


@expects("a number of rows, or a span such as 4Y, 1M, 2W, 90D or 12h")
def _span(value: Any) -> int | str:
    calendar = re.fullmatch(r"[1-9]\d{0,2}Y|[1-9]\d{0,3}[MWDh]", str(value))
    return calendar[0] if calendar else int(integer(1)(value))


@expects("I/N with I from 0 to N - 1, such as 0/4")
def _shard(value: Any) -> tuple[int, int]:
    index, count = value.split("/") if isinstance(value, str) else value
    return integer(0, integer(1)(count) - 1)(index), int(count)


@dataclass(frozen=True)
class PairSettings(Section):
    """Which pairs, or larger groups, of series are analysed."""

    title = "pairs (all by default)"

    series: tuple[str, ...] = setting((), names, "pair only these series", "A,B,C")
    against: str | None = setting(
        None, _site, "pair each series with this one, or with the site nearest to a place: lat=48,lon=11", "NAME"
    )
    pairs: tuple[str, ...] = setting((), _pairs, "exactly these pairs or larger groups", "A:B,A:B:C")
    group: str | None = setting(None, choice("all"), "make one group of all the chosen series, in place of pairs")
    both_ways: bool = setting(False, switch, "add each pair in reverse order, for a tail such as lower:upper")
    neighbours: int | None = setting(
        None, integer(1, 1000), "pair each site of a grid or of stations with this many nearest sites", "K"
    )

    class Keywords(TypedDict, total=False):
        series: str | Sequence[str]
        against: str | Mapping[str, float] | None
        pairs: str | Sequence[str | Sequence[str]]
        group: str | None
        both_ways: bool
        neighbours: int | None

    def _check(self) -> None:
        if self.neighbours and (self.pairs or self.group):
            raise InputError(worded("{neighbours} chooses the pairs itself; drop it, or drop {pairs} and {group}"))
        if self.group and (self.pairs or self.against):
            raise InputError(
                worded("{group=all} makes one group of the series; choose them with {series}, not {pairs} or {against}")
            )
        if self.pairs and (self.series or self.against):
            raise InputError(worded("{pairs} already names every pair; drop {series} and {against}, or drop {pairs}"))


@dataclass(frozen=True)
class WindowSettings(Section):
    """How the time axis is cut into rolling windows."""

    title = "windows (one by default)"

    window: int | str | None = setting(None, _span, "length of a rolling window: rows, or 4Y, 6M, 90D", "ROWS")
    step: int | str | None = setting(None, _span, "distance between window ends (the window length)", "ROWS")

    class Keywords(TypedDict, total=False):
        window: int | str | None
        step: int | str | None

    def _check(self) -> None:
        if self.step and not self.window:
            raise InputError(worded("{step} applies only to rolling windows; give {window} too"))
        self._set("step", self.step or self.window)


@dataclass(frozen=True)
class AlertSettings(Section):
    """When a rolling store raises an alert."""

    title = worded("alerts (with {window})")

    alerts: tuple[str, ...] = setting(
        None,
        _alert_kinds,
        "the kinds of alert to raise, such as extreme_move,market; or all or none (all but the optional kinds)",
        "KINDS",
    )
    alert_rarity: int = setting(
        1000, integer(10, 10**8), "an extreme move is rarer than one in this many time steps", "ROWS"
    )
    # The default was chosen by judgement. benchmarks/alerts.py measures its false alerts and delays.
    alert_strength: float = setting(2.75, number(0), "standard errors by which χ must change for an alert", "Z")
    stale_after: float | None = setting(
        None, number(0), "monitor warns of input older than this (5, or 3 time steps if longer)", "DAYS"
    )

    class Keywords(TypedDict, total=False):
        alerts: str | Sequence[str] | None
        alert_rarity: int
        alert_strength: float
        stale_after: float | None

    def _check(self) -> None:
        if self.alerts is None:
            self._set("alerts", DEFAULT_ALERT_KINDS)


@dataclass(frozen=True)
class OutputSettings(Section):
    """What a store keeps, and whether an existing one is replaced."""

    title = "output"

    no_replicates: bool = setting(False, switch, "keep mean p-values only, for a far smaller store")
    overwrite: bool = setting(False, switch, "replace an existing tailpipe store")
    keep: str = setting(
        "full",
        choice("full", "summary"),
        "store every variable, or only the summary that ranks a pair, and compute the rest when it is asked for",
    )

    class Keywords(TypedDict, total=False):
        no_replicates: bool
        overwrite: bool
        keep: str


@dataclass(frozen=True)
class WhereSettings(Section):
    """Where the cells are computed."""

    title = "where (local workers by default)"

    workers: int | None = setting(None, integer(1, 4096), "local worker processes (one per usable core)", "N")
    scheduler: str | None = setting(None, text, "address of a running Dask scheduler", "ADDRESS")
    scheduler_file: str | None = setting(None, text, "file written by a running Dask scheduler", "FILE")
    cluster: str | None = setting(None, text, "start workers through the job queue in this profile", "PROFILE.toml")
    shard: tuple[int, int] | None = setting(None, _shard, "do only part I of N, from 0, as in a job array", "I/N")
    tls_ca_file: str | None = setting(None, text, "certificate authority of a TLS scheduler", "FILE")
    tls_cert: str | None = setting(None, text, "this client's certificate for a TLS scheduler", "FILE")
    tls_key: str | None = setting(None, text, "the client's private key, if not in the certificate file", "FILE")
    wait: float = setting(900.0, number(0), "give up after this long with no scheduler file or worker", "SECONDS")

    class Keywords(TypedDict, total=False):
        workers: int | None
        scheduler: str | None
        scheduler_file: str | None
        cluster: str | None
        shard: str | tuple[int, int] | None
        tls_ca_file: str | None
        tls_cert: str | None
        tls_key: str | None
        wait: float

    def places(self) -> list[str]:
        """Return the names of the settings in PLACES that were given."""
        return [named(name) for name in PLACES if getattr(self, name)]

    def _check(self) -> None:
        if len(self.places()) > 1:
            raise InputError(joined(" and ".join, self.places()) + " each say where to compute; give one")
        if (self.tls_ca_file or self.tls_cert or self.tls_key) and not (
            self.tls_ca_file and self.tls_cert and (self.scheduler or self.scheduler_file)
        ):
            raise InputError(
                worded("to join over TLS give {tls_ca_file}, {tls_cert} and {scheduler} or {scheduler_file}")
            )


def _level(value: Any) -> float | str:
    return "auto" if value == "auto" else float(number(0, 1)(value))


@dataclass(frozen=True)
class ByEyeSettings(Section):
    """A level that the user chose for one pair, overriding the automatic selection."""

    title = "a level chosen by eye"

    pair: str | None = setting(None, text, "the pair to choose for", "A:B")
    level: float | str | None = setting(None, _level, "the level to use, or auto to select it automatically again", "Q")
    window: str | None = setting(None, text, "only in the last window that ends by this date (all)", "DATE")

    class Keywords(TypedDict, total=False):
        pair: str | None
        level: float | str | None
        window: str | int | None

    def _check(self) -> None:
        if bool(self.pair) != bool(self.level) or (self.window and not self.pair):
            raise InputError(
                worded("choosing a level by eye needs both {pair} and {level}, as in {pair=GBP:CHF} {level=0.1}")
            )


@dataclass(frozen=True)
class Analysis:
    """The settings that determine a store's results. The store records them."""

    reading: ReadSettings
    data: DataSettings
    pairs: PairSettings
    path: PathSettings
    rule: RuleSettings
    windows: WindowSettings
    alerts: AlertSettings
    no_replicates: bool
    keep: str

    @classmethod
    def pick(cls, given: Mapping[str, Any]) -> Self:
        """Make every section from the keys of `given`."""
        if given.get("window") and given.get("chi_level") is None:
            given = {**given, "chi_level": ROLLING_CHI_LEVEL}
        sections: list[Any] = [spec.type for spec in fields(cls)[:-2]]
        output = OutputSettings.pick(given)
        return cls(*(section.pick(given) for section in sections), output.no_replicates, output.keep)  # type: ignore[call-arg]

    def flat(self) -> dict[str, Any]:
        """Return every setting by its name, in the form that `pick` takes."""
        *sections, no_replicates, keep = asdict(self).values()
        sections.append({"no_replicates": no_replicates, "keep": keep})
        return {key: value for section in sections for key, value in section.items()}


RUN_SECTIONS = (
    DataSettings,
    PairSettings,
    PathSettings,
    RuleSettings,
    WindowSettings,
    AlertSettings,
    WhereSettings,
    OutputSettings,
    ReadSettings,
)
BACKTEST_SECTIONS = tuple(section for section in RUN_SECTIONS if section not in (AlertSettings, OutputSettings))
RESELECT_SECTIONS = (RuleSettings, ByEyeSettings, WhereSettings)


class InputKeywords(DataSettings.Keywords, ReadSettings.Keywords):
    """The keywords that say how an input is read and prepared."""


class BacktestKeywords(
    InputKeywords, MethodKeywords, PairSettings.Keywords, WindowSettings.Keywords, WhereSettings.Keywords
):
    """The keywords of `BACKTEST_SECTIONS`."""


class RunKeywords(BacktestKeywords, AlertSettings.Keywords, OutputSettings.Keywords):
    """The keywords of `RUN_SECTIONS`."""


class ReselectKeywords(RuleSettings.Keywords, ByEyeSettings.Keywords, WhereSettings.Keywords):
    """The keywords of `RESELECT_SECTIONS`."""
