"""Find rows that are not the same moment for all series, or not the same length of time throughout."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from tailpipe.messages import named, worded
from tailpipe.panel.alignment import bins_of, lagged, last_of_bins, period_of
from tailpipe.panel.findings import FEWEST_MOVES, Finding
from tailpipe.panel.sign_correlation import correlations, peers_among, signs_of
from tailpipe.panel.years import SAME_STEP
from tailpipe.settings.fields import as_names
from tailpipe.text import listed
from tailpipe.times import time_in_words

# These values are judgements, which no benchmark measures.
STRETCH = 30  # steps, whose spacing is judged together
STEADY = 0.6  # of a stretch's steps are alike, if it has a spacing
OTHER_SPACING = 1.9  # times as long
LEAST_SHARE = 0.05  # of the rows or of the time, for a second spacing to matter
LEAST_MET = 0.75  # of the periods that two series share, for their times to count as the same
COARSER = 3  # times the step of another series
LEAST_GAIN = 0.2  # in correlation, from moving a series in time


def unaligned(names: Sequence[str], times: np.ndarray, series: np.ndarray) -> Iterator[Finding]:
    """Find series that run alongside others and never share a time with them, or else two that seldom do."""
    present = ~np.isnan(series)
    company, alone = present.sum(axis=0), {}
    for name, own in zip(names, present, strict=True):
        rows = np.flatnonzero(own)
        if len(rows) >= FEWEST_MOVES and company[rows].max() == 1 and np.ptp(rows) >= 1.5 * len(rows):
            alone[name] = times[rows]
    for name in alone:
        message = f"{name} never has a value at the same time as another series"
        if times.dtype.kind == "M":
            coarsest = max(alone.values(), key=lambda own: np.median(np.diff(own)))
            message += worded("; line them up with {}, or check {time_zone}", named("every", period_of(coarsest)))
        yield Finding("unaligned", name, message + ".")
    if not alone and times.dtype.kind == "M":
        yield from _seldom_met(names, times, present)


def _seldom_met(names: Sequence[str], times: np.ndarray, present: np.ndarray) -> Iterator[Finding]:
    """Find two series of one spacing that miss each other within its periods, as summer time makes them do."""
    spaced = defaultdict(list)
    for at in np.flatnonzero(present.sum(axis=1) >= FEWEST_MOVES).tolist():
        spaced[period_of(times[present[at]], quantile=0.1)].append(at)  # a low one, since gaps lengthen steps
    for every, places in spaced.items():
        rows, peers = present[places], peers_among(present[places])
        periods = np.logical_or.reduceat(rows, bins_of(times, every)[0], axis=1)
        met, shared = (own.astype(np.float32) @ own[peers].T for own in (rows, periods))
        lost = LEAST_MET * shared - met
        one, other = np.unravel_index(lost.argmax(), lost.shape)
        if lost[one, other] >= FEWEST_MOVES:
            message = (
                f"{names[places[one]]} and {names[places[peers[other]]]} have values at the same time in only "
                f"{met[one, other]:,.0f} of their {shared[one, other]:,.0f} common periods of {every}; "
                + worded("line them up with {}, or check {time_zone}.", named("every", every))
            )
            yield Finding("unaligned", "", message)


def mixed_spacings(names: Sequence[str], times: np.ndarray, series: np.ndarray, kind: str) -> Iterator[Finding]:
    """Find series whose rows lie much further apart in one part of the record than in another."""
    alike, present = defaultdict(list), ~np.isnan(series)
    for at, own in enumerate(present):
        alike[np.packbits(own).tobytes()].append(at)
    for places in alike.values():
        own = times[present[places[0]]]
        if not (parts := _two_spacings(own)):
            continue
        coarse, who = parts[1], listed(names[at] for at in places)
        spans = [
            f"{period_of(part.ravel())} apart from {time_in_words(part[0, 0])}" for part in sorted(parts, key=np.min)
        ]
        message = f"The spacing of {who} changes: rows are {' and '.join(spans)}, and would count alike; give "
        if kind != "raw":
            message += worded("{}, or ", named("every", period_of(coarse.ravel())))
        runs = [run for part in parts for run in np.split(part, np.flatnonzero(part[1:, 0] != part[:-1, -1]) + 1)]
        steady = max(runs, key=len)
        # The outer stretches of a spacing may reach into the other, so the cut leaves them out if any remains.
        start, end = map(time_in_words, (steady[1:-1] if len(steady) > 2 else steady).ravel()[[0, -1]])
        message += worded("{} {} for one spacing.", named("start", start), named("end", end))
        yield Finding("spacing", names[places[0]] if len(places) == 1 else "", message, times=(start, end))


def _two_spacings(times: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the times of the finely and of the coarsely spaced stretches, a row for each, if there are both."""
    if len(times) <= 2 * STRETCH:
        return None
    stretches = np.lib.stride_tricks.sliding_window_view(times, STRETCH + 1)[::STRETCH]
    steps = np.diff(stretches).astype(np.float64)
    usual = np.median(steps, axis=1)
    steady = (abs(steps / usual[:, None] - 1) <= SAME_STEP).mean(axis=1) >= STEADY
    shares = np.maximum(1 / len(usual), steps.sum(axis=1) / steps.sum())
    # Only the coarse rows need be steady: missing rows cannot make a spacing finer.
    for spacing in np.unique(np.quantile(usual[steady], [0.1, 0.5, 0.9, 1], method="lower")) if steady.any() else ():
        fine, coarse = usual * OTHER_SPACING <= spacing, steady & (usual * (1 + SAME_STEP) >= spacing)
        if min(shares[fine].sum(), shares[coarse].sum()) >= LEAST_SHARE:
            return stretches[fine], stretches[coarse]
    return None


def early_dated_bars(names: Sequence[str], times: np.ndarray, series: np.ndarray) -> Iterator[Finding]:
    """Find series of weeks or months that carry the date of their first day, and the value of their last.

    Such a series moves with the finer ones more closely once those are taken at the end of each period.
    """
    rows = [np.flatnonzero(~np.isnan(values)) for values in series]
    steps = np.array([np.median(np.diff(own)) if len(own) > FEWEST_MOVES else np.nan for own in rows])
    for at in np.flatnonzero(steps >= COARSER).tolist():
        if not len(finer := np.flatnonzero(COARSER * steps <= steps[at])):
            continue
        own, every, finer = rows[at], period_of(times[rows[at]]), finer[peers_among(~np.isnan(series[finer]))]
        starts = bins_of(times, every)[0]
        at_end = last_of_bins(series[finer].T, starts, False)[np.searchsorted(starts, own, "right") - 1].T
        moves = signs_of(np.diff(series[[at]][:, own]))
        as_dated = abs(correlations(moves, signs_of(np.diff(series[finer][:, own])))[0])
        moved = abs(correlations(moves, signs_of(np.diff(at_end)), _errors(len(finer)) - 1)[0])
        best = moved.argmax()
        if moved[best] - as_dated[best] >= LEAST_GAIN:
            message = (
                f"{names[at]} seems to be dated by the start of each period, and to hold the value at its end "
                f"(correlation {moved[best]:.2f} with {names[finer[best]]} then, {as_dated[best]:.2f} as dated), so "
                + worded("joint chances come out too low; line them up with {}.", named("every", every))
            )
            yield Finding("bars", names[at], message)


def longer_returns(names: Sequence[str], times: np.ndarray, series: np.ndarray) -> Iterator[Finding]:
    """Find series of returns that come far less often than others, and so probably cover more time."""
    own = {name: times[~np.isnan(values)] for name, values in zip(names, series, strict=True)}
    steps = {name: np.median(np.diff(dates)) for name, dates in own.items()}
    finest = min(steps, key=steps.__getitem__)
    for name in (name for name in names if steps[name] > COARSER * steps[finest]):
        message = (
            f"{name} has a value every {period_of(own[name])} and {finest} every {period_of(own[finest])}; if these "
            "are returns, they do not cover the same time, so give the prices"
        )
        yield Finding("bars", name, message + ".")


def lags(names: Sequence[str], times: np.ndarray, moves: np.ndarray, kind: str) -> Iterator[Finding]:
    """Find series whose (series, row) moves others follow a row later, as a market does that closes before them."""
    signs, before = signs_of(moves), signs_of(np.array([lagged(times, own) for own in moves]))
    signs[:, 1:] *= ~np.isnan(moves[:, :-1])  # a move over several rows holds the earlier ones' news anyway
    peers = peers_among(signs)
    ahead = abs(correlations(before, signs[peers], _errors(len(names) * len(peers))))
    # A series that follows itself, or two that follow each other, are smooth and not late.
    gain = ahead - abs(correlations(signs, before[peers]))
    if gain.max(initial=0) < LEAST_GAIN:
        return
    together = abs(correlations(signs, signs[peers]))
    lead, follow = divmod(int(gain.argmax()), len(peers))
    late = ((gain >= LEAST_GAIN / 2) & (ahead > together)).sum(axis=1) > 0
    leaders = [names[at] for at in np.flatnonzero(late).tolist()]
    # A lag must not part these series from others that they do move with.
    parted = abs(correlations(signs[late], signs[peers][~late[peers]], errors=3)).max(initial=0)
    if late[lead] and not late[peers[follow]] and parted < LEAST_GAIN:
        cure = worded("give {} to pair each with the next row", named("lag", as_names(leaders), is_name=True))
    elif kind == "raw":
        cure = worded("give the prices, with {}", named("every", period_of(times, 5)))
    else:
        cure = worded("give {} for moves over several rows", named("every", period_of(times, 5)))
    message = (
        f"{names[peers[follow]]} follows {names[lead]} a row later (correlation {ahead[lead, follow]:.2f}, against "
        f"{together[lead, follow]:.2f} in the same row), as when markets close at different hours, so joint chances "
        "come out too low; "
    )
    yield Finding("lag", names[lead] if len(leaders) < 2 else "", message + cure + ".")


def _errors(comparisons: int) -> float:
    """Return the standard errors that the largest of so many correlations passes by chance once in 10,000 panels."""
    return float(np.sqrt(15 + 2 * np.log(comparisons)))
