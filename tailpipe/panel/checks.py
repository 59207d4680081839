"""Find what in a panel would distort a tail analysis. Nothing here alters the data."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from tailpipe.messages import named, worded
from tailpipe.panel.placeholders import placeholders
from tailpipe.panel.prices import follows_the_seasons, wanders_like_a_price
from tailpipe.panel.returns import changes, spans_hole
from tailpipe.panel.seasons import spans_off_season
from tailpipe.panel.ticks import bad_ticks, jump_sizes
from tailpipe.text import counted, listed
from tailpipe.times import time_in_words

KINDS = (  # the gravest first
    "values",
    "placeholder",
    "bad_ticks",
    "jump",
    "non_positive",
    "direction",
    "levels",
    "unaligned",
    "peg",
    "hole",
    "weekend_filler",
    "stale",
)
EVENT_KINDS = ("bad_ticks", "jump", "non_positive", "placeholder", "hole")  # each further one is news
# These limits, and those inside the checks, are judgements, which no benchmark measures.
MOST_TIMES = 500  # that a finding lists
FEWEST_MOVES = 20  # to judge a series' habits by
PEG_SHARE = 0.5  # of returns that are zero
STALE_SHARE = 0.25
STALE_RUN, PEG_RUN = 20, 250  # unchanged prices in a row
OPPOSED = -0.3  # a correlation
MOST_PEERS = 200  # series that the others are compared with


@dataclass(frozen=True)
class Finding:
    """A Finding is one fault, with a message that names its cure. `series` is '' if it concerns the whole panel."""

    kind: str
    series: str
    message: str
    count: int = 0  # prices or returns concerned, where they can be counted
    times: tuple[str, ...] = ()  # of the rows concerned; for a stretch such as a hole, its two ends


def check_panel(panel: xr.DataArray) -> list[Finding]:
    """Return the findings on a prepared panel, the gravest kinds first."""
    times, names = panel["time"].to_numpy(), panel["series"].to_numpy().tolist()
    series = np.ascontiguousarray(panel.to_numpy().T)
    kind, months = panel.attrs["values"], panel.attrs.get("months")
    findings = list(_unaligned(names, series, kind))
    if doubt := panel.attrs.get("doubt"):
        findings.append(Finding("values", "", doubt))
    for name, values in zip(names, series, strict=True):
        findings += _placeholders(name, times, values, kind)
    if kind == "prices":
        returns = np.full(series.shape, np.nan)
        for name, prices, own_returns in zip(names, series, returns, strict=True):
            findings += _check_prices(name, times, prices, months, own_returns)
        pegged = {finding.series for finding in findings if finding.kind == "peg"}
        for finding in (*_locked(names, returns), *_narrow(names, times, returns)):
            if finding.series not in pegged:
                findings.append(finding)
                pegged.add(finding.series)
        findings = [f for f in findings if not (f.kind == "stale" and f.series in pegged)]
        findings += _opposed(names, returns)
    else:
        for name, values in zip(names, series, strict=True):
            findings += (
                _check_raw(name, times, values) if kind == "raw" else _check_changes(name, times, values, months)
            )
    return sorted(findings, key=lambda finding: KINDS.index(finding.kind))


def _finding_at(kind: str, name: str, times: np.ndarray, noun: str, rest: str) -> Finding:
    """Make a finding about single rows, whose message counts them as `noun` and goes on with `rest`."""
    dates = [time_in_words(time) for time in times[:MOST_TIMES]]
    when = listed(dates) if len(times) <= 2 else f"{dates[0]} to {time_in_words(times[-1])}"
    message = f"{name} has {counted(len(times), noun)} ({when})" + rest + "."
    return Finding(kind, name, message, len(times), tuple(dates))


def _check_prices(
    name: str, times: np.ndarray, prices: np.ndarray, months: str | None, returns: np.ndarray
) -> list[Finding]:
    """Check one series of prices, and fill `returns` with the log returns that no bad tick or hole spoils."""
    findings = []
    if (unusable := prices <= 0).any():
        cure = worded(", treated as missing; if the values are not prices, give {values=changes} or {values=raw}")
        findings.append(_finding_at("non_positive", name, times[unusable], "zero or negative price", cure))
    if (ticks := bad_ticks(prices)).any():
        cure = worded(", where the price jumps and comes straight back; {drop_bad_ticks=True} leaves such prices out")
        findings.append(_finding_at("bad_ticks", name, times[ticks], "bad tick", cure))
    rows = np.flatnonzero((prices > 0) & ~ticks)
    whole, holes = _whole_steps(name, times[rows], months, "positive price" if unusable.any() else "price", "return")
    findings += holes
    moves, rows = np.diff(np.log(prices[rows]))[whole], rows[1:][whole]
    returns[rows] = moves
    findings += _jumps(name, times[rows], moves)
    if times.dtype.kind == "M" and (filler := _weekend_filler(times[rows], moves)).any():
        cure = worded(" that only repeat the last price; remove them from the file, or give {every=1W}")
        findings.append(_finding_at("weekend_filler", name, times[rows[filler]], "weekend row", cure))
        moves, rows = moves[~filler], rows[~filler]
    return [*findings, *_standstill(name, times[rows], moves, "return")]


def _check_changes(name: str, times: np.ndarray, values: np.ndarray, months: str | None) -> list[Finding]:
    """Check one series whose changes are analysed."""
    rows = np.flatnonzero(~np.isnan(values))
    whole, holes = _whole_steps(name, times[rows], months, "value", "change")
    return [*holes, *_standstill(name, times[rows[1:][whole]], changes(values[rows])[whole], "change")]


def _whole_steps(
    name: str, times: np.ndarray, months: str | None, value_word: str, move_word: str
) -> tuple[np.ndarray, list[Finding]]:
    """Mark the steps between a series' times that give an observation, and report the holes among the others."""
    too_long, off_season = spans_hole(times.astype(np.int64)), spans_off_season(times, months)
    holes = too_long & ~off_season
    whole, before, after = ~(too_long | off_season), times[:-1][holes], times[1:][holes]
    if not holes.any():
        return whole, []
    longest = (after - before).argmax()
    others = f", and has {counted(len(after) - 1, 'shorter hole')}" if len(after) > 1 else ""
    message = (
        f"{name} has no {value_word} between {time_in_words(before[longest])} and {time_in_words(after[longest])}"
        + worded("{}; a {} across a hole is dropped, and {start} or {end} avoids it.", others, move_word)
    )
    ends = np.column_stack([before, after]).ravel()[:MOST_TIMES]
    return whole, [Finding("hole", name, message, len(after), tuple(map(time_in_words, ends)))]


def _jumps(name: str, times: np.ndarray, moves: np.ndarray) -> Iterator[Finding]:
    """Find lasting moves by a factor near 1.5, or of about 2 and more."""
    splits = (abs(moves) > np.log(1.85)) | (abs(abs(moves) - np.log(1.5)) < 0.025)
    if splits.any() and (splits := splits & (jump_sizes(moves) >= 0.9)).any():
        largest = moves[splits][abs(moves[splits]).argmax()]
        factor = f"{'×' if largest > 0 else '÷'}{np.exp(min(abs(largest), 700)):.3g}"
        rest = f" by {'up to ' if splits.sum() > 1 else ''}{factor}, like a split or a change of unit; "
        rest += worded("if so, use adjusted prices, or cut with {start} or {end}")
        yield _finding_at("jump", name, times[splits], "lasting jump", rest)


def _weekend_filler(times: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Mark the weekend rows if nearly all of them only repeat the last value."""
    weekend, still = ~np.is_busday(times.astype("M8[D]")), moves == 0
    filled = 4 <= weekend.sum() < len(times) and still[weekend].mean() >= 0.9 and still[~weekend].mean() < PEG_SHARE
    return weekend & still & filled


def _standstill(name: str, times: np.ndarray, moves: np.ndarray, move_word: str) -> Iterator[Finding]:
    """Find a series that often, or for long, does not move."""
    if len(moves) < FEWEST_MOVES:
        return
    still = moves == 0
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return
    start, end = edges[np.diff(edges).argmax()]
    share, run = still.mean(), end - start
    if share < STALE_SHARE and run < STALE_RUN:
        return
    span = (time_in_words(times[start]), time_in_words(times[end - 1]))
    pegged = share >= PEG_SHARE or run >= PEG_RUN
    cause = "pegged" if run >= min(PEG_RUN, len(moves)) else "pegged or coarsely rounded" if pegged else "stale"
    message = (
        f"{name} looks {cause}: {share:.0%} of its {move_word}s are zero, {run:,} in a row "
        f"from {span[0]} to {span[1]}; " + worded("leave it out, or cut with {start} or {end}.")
    )
    yield Finding("peg" if pegged else "stale", name, message, int(still.sum()), span)


def _locked(names: list[str], returns: np.ndarray) -> Iterator[Finding]:
    """Find series with the very returns of another, as a pegged currency has once it is priced in a third."""
    moved = abs(returns) > 1e-9
    rounded = np.where(moved, returns, np.nan).T.round(11)
    order = np.argsort(rounded, axis=1, kind="stable")
    ranked = np.take_along_axis(rounded, order, axis=1)
    rows, places = np.nonzero(ranked[:, :-1] == ranked[:, 1:])
    # Among equals the later series follows, so the chain ends at the old base, which comes last.
    for at in np.flatnonzero(np.bincount(order[rows, places], minlength=len(names)) >= FEWEST_MOVES):
        shared = (rounded[:, at + 1 :] == rounded[:, [at]]).sum(axis=0)
        twin = len(names) - 1 - int(shared[::-1].argmax())
        if (share := shared.max() / moved[at].sum()) >= STALE_SHARE:
            message = (
                f"{names[at]} looks pegged to {names[twin]}: {share:.0%} of its returns are the same; "
                "leave one of them out."
            )
            yield Finding("peg", names[at], message, int(shared.max()))


def _usual_moves(returns: np.ndarray) -> np.ndarray:
    """Return each series' median move, or NaN if it has too few."""
    sizes = [abs(moves[abs(moves) > 0]) for moves in returns]
    return np.array([np.median(size) if len(size) >= FEWEST_MOVES else np.nan for size in sizes])


def _narrow(names: list[str], times: np.ndarray, returns: np.ndarray) -> Iterator[Finding]:
    """Find series held in a band: they move, but by under 0.03% a day and far less than the others."""
    usual = _usual_moves(returns)
    if times.dtype.kind != "M" or np.isfinite(usual).sum() < 2:
        return
    days = np.median(np.diff(times)) / np.timedelta64(1, "D")
    typical = np.nanmedian(usual)
    for at in np.flatnonzero((usual < 3e-4 * np.sqrt(days)) & (usual < typical / 10)):
        message = (
            f"{names[at]} looks pegged: its usual move is {usual[at]:.3%}, against {typical:.2%} in the panel; "
            "consider leaving it out."
        )
        yield Finding("peg", names[at], message)


def _opposed(names: list[str], returns: np.ndarray) -> Iterator[Finding]:
    """Find the minority of series whose returns run against the panel's common factor."""
    signs = np.nan_to_num(np.sign(returns)).astype(np.float32)  # signs, so that no outlier decides
    moved = abs(signs)
    peers = np.sort(np.argsort(-moved.sum(axis=1), kind="stable")[:MOST_PEERS])
    common = np.maximum(moved @ moved[peers].T, 1)
    agreement = signs @ signs[peers].T / common
    # The correlation of elliptical returns with this agreement of signs, where it is beyond chance.
    correlation = np.where(abs(agreement) * np.sqrt(common) > 4, np.sin(np.pi / 2 * agreement), 0)
    correlation[peers, np.arange(len(peers))] = 0
    loadings = correlation[:, abs(correlation).sum(axis=0).argmax()]
    for _ in range(30):  # the leading eigenvector; eigh would spend longer on starting its threads
        loadings = loadings + (correlation * loadings[peers]).sum(axis=1)
        loadings /= abs(loadings).max() or 1
    sides = np.sign(loadings) * (abs(loadings) > 0.1 * abs(loadings).max())
    sides *= np.sign(sides.sum()) or sides[abs(sides).argmax()]  # in a tie, the first series is right
    for at in np.flatnonzero(sides < 0):
        against = np.where(sides[peers] > 0, correlation[at], 0)
        if against.min() < OPPOSED:
            message = (
                f"{names[at]} moves against the others (correlation {against.min():.2f} with "
                f"{names[peers[against.argmin()]]}); if it is quoted the other way round, "
                + worded("give {}.", named("invert", names[at], is_name=True))
            )
            yield Finding("direction", names[at], message)


def _unaligned(names: list[str], series: np.ndarray, kind: str) -> Iterator[Finding]:
    """Find series that run alongside others and never share a time with them."""
    present = ~np.isnan(series)
    company = present.sum(axis=0)
    for name, own in zip(names, present, strict=True):
        rows = np.flatnonzero(own)
        if len(rows) >= FEWEST_MOVES and company[rows].max() == 1 and np.ptp(rows) >= 1.5 * len(rows):
            cure = named("time_zone") if kind == "raw" else worded("{every}, such as 1D or 1M, or with {time_zone}")
            message = f"{name} never has a value at the same time as another series; line them up with " + cure + "."
            yield Finding("unaligned", name, message)


def _placeholders(name: str, times: np.ndarray, values: np.ndarray, kind: str) -> Iterator[Finding]:
    """Find the numbers in one series that probably mean no value."""
    for code in placeholders(values):
        rows = np.flatnonzero(values == code)
        # Other checks report a price of zero, and a peg that held for one stretch.
        one_stretch = len(rows) > 1 and np.isnan(values[rows[0] : rows[-1]]).sum() + len(rows) > np.ptp(rows)
        if kind == "prices" and (code == 0 or (code > 0 and one_stretch)):
            continue
        spelled = repr(code + 0.0).removesuffix(".0")
        missing = named("missing", spelled, separator="=")  # or a negative number would be taken for a flag
        cure = f" of {spelled}, apart from the rest; if that means no value, give " + missing
        yield _finding_at("placeholder", name, times[rows], "value", cure)


def _check_raw(name: str, times: np.ndarray, values: np.ndarray) -> Iterator[Finding]:
    """Check one series that is analysed as it is."""
    present = values[~np.isnan(values)]
    if len(present) < FEWEST_MOVES:
        return
    if not np.ptp(present):
        yield Finding("peg", name, f"{name} is always {present[0]:g}; leave it out.", len(present))
    elif wanders_like_a_price(present) and not follows_the_seasons(present, times[~np.isnan(values)]):
        message = (
            f"{name} wanders like a price but is taken as raw observations; if it is one, "
            + worded("give {values=prices}, or for a yield {values=changes}, ")
            + "or turn it into returns where the other series are."
        )
        yield Finding("levels", name, message)
