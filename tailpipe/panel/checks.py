"""Find what in a panel would distort a tail analysis. Nothing here alters the data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from tailpipe.messages import named, worded
from tailpipe.panel.findings import FEWEST_MOVES, KINDS, Finding
from tailpipe.panel.placeholders import placeholders
from tailpipe.panel.prices import follows_the_seasons, looks_like_codes, scatters_like_returns, wanders_like_a_price
from tailpipe.panel.returns import changes, spans_hole
from tailpipe.panel.seasons import spans_off_season
from tailpipe.panel.sign_correlation import correlations, peers_among, signs_of
from tailpipe.panel.ticks import Ticks, bad_ticks, jump_sizes
from tailpipe.panel.timing import early_dated_bars, lags, longer_returns, mixed_spacings, unaligned
from tailpipe.settings.fields import as_names
from tailpipe.text import counted, listed
from tailpipe.times import time_in_words

EVENT_KINDS = ("bad_ticks", "jump", "non_positive", "placeholder", "hole")  # each further one is news
# These limits, and those inside the checks, are judgements, which no benchmark measures.
MOST_TIMES = 500  # that a finding lists
MOST_DROPPED = 12  # times of dropped prices that a message lists
SHORTEST_FILLING = 5  # zeros in a row
PEG_SHARE = 0.5  # of returns that are zero
STALE_SHARE = 0.25
STALE_RUN, PEG_RUN = 20, 250  # unchanged prices in a row
OPPOSED = -0.3  # a correlation


def check_panel(panel: xr.DataArray) -> list[Finding]:
    """Return the findings on a prepared panel, the gravest kinds first."""
    times, names = panel["time"].to_numpy(), panel["series"].to_numpy().tolist()
    among_others = Ticks(panel)
    series = among_others.series
    kind, months = panel.attrs["values"], panel.attrs.get("months")
    findings = list(unaligned(names, times, series))
    moves = np.full(series.shape, np.nan)
    if doubt := panel.attrs.get("doubt"):
        findings.append(Finding("values", "", doubt))
    for name, values in zip(names, series, strict=True):
        findings += _placeholders(name, times, values, kind)
    if kind == "prices":
        kept = np.zeros(series.shape, bool)
        for name, prices, returns, shared in zip(names, series, moves, kept, strict=True):
            ticks = bad_ticks(prices)
            if ticks.any():
                shared[:] = ticks & ~among_others.of(names.index(name))
                ticks &= ~shared
            findings += _ticks(name, times[ticks], bool(panel.attrs.get("drop_bad_ticks")))
            findings += _check_prices(name, times, np.where(ticks, np.nan, prices), shared, months, returns)
        if not panel.attrs.get("drop_bad_ticks"):  # then only a row that may be wrong as a whole is worth a word
            kept[:, 2 * kept.sum(axis=0) <= (series > 0).sum(axis=0)] = False
        findings += _shared_spikes(names, times, kept)
        pegged = {finding.series for finding in findings if finding.kind == "peg"}
        for finding in (*_locked(names, moves), *_narrow(names, times, moves)):
            if finding.series not in pegged:
                findings.append(finding)
                pegged.add(finding.series)
        findings = [f for f in findings if not (f.kind == "stale" and f.series in pegged)]
        findings += _opposed(names, moves)
    elif kind == "changes":
        for name, values, own in zip(names, series, moves, strict=True):
            findings += _check_changes(name, times, values, months, own)
    else:
        moves = series
        for name, values in zip(names, series, strict=True):
            findings += _check_raw(name, times, values)
    apart = any(finding.kind == "unaligned" for finding in findings)
    if times.dtype.kind == "M" and kind != "raw" and not apart:
        findings += early_dated_bars(names, times, series)
    elif times.dtype.kind == "M" and (chosen := _like_returns(series) if kind == "raw" else []):
        findings += longer_returns([names[at] for at in chosen], times, series[chosen])
    findings += check_moves(names, times, moves, kind, in_step=not apart)
    return sorted(findings, key=lambda finding: KINDS.index(finding.kind))


def check_moves(
    names: Sequence[str], times: np.ndarray, moves: np.ndarray, kind: str, in_step: bool = True
) -> list[Finding]:
    """Return the findings that (series, row) observations show by themselves, and that bear on a joint chance."""
    # A river does follow the one above it, and rain does stop for weeks. Returns do neither.
    chosen = _like_returns(moves) if kind == "raw" else list(range(len(moves)))
    findings = [found for at in chosen if kind == "raw" for found in _zero_filling(names[at], times, moves[at])]
    if times.dtype.kind == "M":
        findings += mixed_spacings(names, times, moves, kind)
        if in_step and len(chosen) > 1:
            findings += lags([names[at] for at in chosen], times, moves[chosen], kind)
    return findings


def _like_returns(series: np.ndarray) -> list[int]:
    return [at for at, own in enumerate(series) if scatters_like_returns(own[~np.isnan(own)])]


def _finding_at(kind: str, name: str, times: np.ndarray, noun: str, rest: str) -> Finding:
    """Make a finding about single rows, whose message counts them as `noun` and goes on with `rest`."""
    dates = [time_in_words(time) for time in times[:MOST_TIMES]]
    when = listed(dates) if len(times) <= 2 else f"{dates[0]} to {time_in_words(times[-1])}"
    message = f"{name} has {counted(len(times), noun)} ({when})" + rest + "."
    return Finding(kind, name, message, len(times), tuple(dates))


def _ticks(name: str, times: np.ndarray, dropped: bool) -> Iterator[Finding]:
    """Report the bad ticks at these times, and list them if they are left out."""
    if len(times):
        rest: str = worded(
            ", where the price jumps and comes straight back; {drop_bad_ticks=True} leaves such prices out"
        )
        if dropped:
            rest = ". Left out: " + listed(map(time_in_words, times), MOST_DROPPED)
            rest += "; `tailpipe inspect --json` lists them" if len(times) > MOST_DROPPED else ""
        yield _finding_at("bad_ticks", name, times, "bad tick", rest)


def _shared_spikes(names: list[str], times: np.ndarray, shared: np.ndarray) -> Iterator[Finding]:
    """Report the (series, row) spikes that are no bad ticks only because related series share them."""
    if shared.any():
        who = listed((name for name, own in zip(names, shared, strict=True) if own.any()), 3)
        rest = f", in {who}. Related series move alike then, so it is taken as real; if a row is wrong, delete it"
        yield replace(_finding_at("shared_spike", "The panel", times[shared.any(axis=0)], "spike", rest), series="")


def _check_prices(
    name: str, times: np.ndarray, prices: np.ndarray, spikes: np.ndarray, months: str | None, returns: np.ndarray
) -> list[Finding]:
    """Check one series of prices whose only `spikes` are real, and fill `returns` with those that span no hole."""
    findings = []
    if (unusable := prices <= 0).any():
        cure = worded(", treated as missing; if the values are not prices, give {values=changes} or {values=raw}")
        findings.append(_finding_at("non_positive", name, times[unusable], "zero or negative price", cure))
    rows = np.flatnonzero(prices > 0)
    whole, holes = _whole_steps(name, times[rows], months, "positive price" if unusable.any() else "price", "return")
    findings += holes
    lasting = ~(spikes[rows[:-1]] | spikes[rows[1:]])[whole]
    moves, rows = np.diff(np.log(prices[rows]))[whole], rows[1:][whole]
    returns[rows] = moves
    findings += _jumps(name, times[rows[lasting]], moves[lasting])
    if times.dtype.kind == "M" and (filler := _weekend_filler(times[rows], moves)).any():
        cure = worded(" that only repeat the last price; remove them from the file, or give {every=1W}")
        findings.append(_finding_at("weekend_filler", name, times[rows[filler]], "weekend row", cure))
        moves, rows = moves[~filler], rows[~filler]
    return [*findings, *_standstill(name, times[rows], moves, "return")]


def _check_changes(
    name: str, times: np.ndarray, values: np.ndarray, months: str | None, moves: np.ndarray
) -> list[Finding]:
    """Check one series whose changes are analysed, and fill `moves` with them."""
    rows = np.flatnonzero(~np.isnan(values))
    whole, holes = _whole_steps(name, times[rows], months, "value", "change")
    ends = rows[1:][whole]
    moves[ends] = changes(values[rows])[whole]
    return [*holes, *_standstill(name, times[ends], moves[ends], "change")]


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


def _zero_filling(name: str, times: np.ndarray, returns: np.ndarray) -> Iterator[Finding]:
    """Find runs of zeros in a series of returns that are too long for chance, as before a listing or after its end."""
    times, zero = times[~np.isnan(returns)], returns[~np.isnan(returns)] == 0
    edges = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2)
    if len(edges) and (run := int(np.diff(edges).max())) >= SHORTEST_FILLING:
        start, end = edges[np.diff(edges).argmax()]
        elsewhere = (zero.sum() - run) / (len(zero) - run)
        if run >= STALE_RUN or len(zero) * elsewhere**run < 1e-4:
            span = time_in_words(times[start]), time_in_words(times[end - 1])
            message = (
                f"{name} looks stale: it is 0 in all {run:,} rows from {span[0]} to {span[1]}, which count as calm; "
                + worded("if 0 stands for no value, give {}", named("missing", 0))
            )
            if times.dtype.kind == "M" and (start == 0 or end == len(times)):
                bound, row = ("start", end) if start == 0 else ("end", start - 1)
                message += worded(", or {}", named(bound, time_in_words(times[row])))
            yield Finding("stale", name, message + ".", run, span)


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
    signs = signs_of(returns)
    peers = peers_among(signs)
    correlation = correlations(signs, signs[peers], errors=4)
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
                + worded("give {}.", named("invert", as_names([names[at]]), is_name=True))
            )
            yield Finding("direction", names[at], message)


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
    elif looks_like_codes(present):
        codes = listed(f"{code:.0f}" for code in np.unique(present))
        yield Finding("codes", name, f"{name} is only ever {codes}, like a source's number or a mark; leave it out.")
    elif wanders_like_a_price(present) and not follows_the_seasons(present, times[~np.isnan(values)]):
        message = (
            f"{name} wanders like a price but is taken as raw observations; if it is one, "
            + worded("give {values=prices}, or for a yield {values=changes}, ")
            + "or turn it into returns where the other series are."
        )
        yield Finding("levels", name, message)
