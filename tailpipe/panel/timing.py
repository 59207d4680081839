"""Find timing faults: series that are not observed at the same times, and changes of sampling frequency."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from tailpipe.messages import named, worded
from tailpipe.panel.alignment import lagged, last_in_periods, period_of, period_starts
from tailpipe.panel.findings import MIN_OBSERVATIONS, Finding
from tailpipe.panel.sign_correlation import reference_series, sign_correlations, signs_of
from tailpipe.panel.years import STEP_TOLERANCE
from tailpipe.settings.fields import as_names
from tailpipe.text import listed
from tailpipe.times import describe_time

# These values were chosen by judgement. No benchmark measures them.
SEGMENT_STEPS = 30  # time steps in each segment whose spacing is estimated
REGULAR_FRACTION = 0.6  # a segment is regular if this fraction of its steps have about the same length
SPACING_RATIO = 1.9  # the ratio from which two spacings count as different
MIN_COVERAGE = 0.05  # a second spacing is reported if it covers this fraction of the observations or the time
MIN_MATCHED = 0.75  # two series are aligned if their times match in this fraction of their common periods
COARSE_RATIO = 3  # a series is coarser than another if its time step is this many times as long
MIN_GAIN = 0.2  # a shift in time is reported if it raises a correlation by this much


def check_alignment(names: Sequence[str], times: np.ndarray, series: np.ndarray) -> Iterator[Finding]:
    """Find series that overlap others in time but never share a timestamp with them, or else two that seldom do."""
    present = ~np.isnan(series)
    n_present, alone = present.sum(axis=0), {}
    for name, has_value in zip(names, present, strict=True):
        rows = np.flatnonzero(has_value)
        if len(rows) >= MIN_OBSERVATIONS and n_present[rows].max() == 1 and np.ptp(rows) >= 1.5 * len(rows):
            alone[name] = times[rows]
    for name in alone:
        message = f"{name} never has a value at the same time as another series"
        if times.dtype.kind == "M":
            coarsest = max(alone.values(), key=lambda series_times: np.median(np.diff(series_times)))
            message += worded("; line them up with {}, or check {time_zone}", named("every", period_of(coarsest)))
        yield Finding("unaligned", name, message + ".")
    if not alone and times.dtype.kind == "M":
        yield from _check_partly_aligned(names, times, present)


def _check_partly_aligned(names: Sequence[str], times: np.ndarray, present: np.ndarray) -> Iterator[Finding]:
    """Find two series of the same frequency whose timestamps often differ, for example because of summer time."""
    by_frequency = defaultdict(list)
    for index in np.flatnonzero(present.sum(axis=1) >= MIN_OBSERVATIONS).tolist():
        by_frequency[period_of(times[present[index]], quantile=0.1)].append(index)  # low, as gaps lengthen steps
    for every, indices in by_frequency.items():
        rows, peers = present[indices], reference_series(present[indices])
        periods = np.logical_or.reduceat(rows, period_starts(times, every)[0], axis=1)
        matched, shared = (mask.astype(np.float32) @ mask[peers].T for mask in (rows, periods))
        shortfall = MIN_MATCHED * shared - matched
        one, other = np.unravel_index(shortfall.argmax(), shortfall.shape)
        if shortfall[one, other] >= MIN_OBSERVATIONS:
            message = (
                f"{names[indices[one]]} and {names[indices[peers[other]]]} have values at the same time in only "
                f"{matched[one, other]:,.0f} of their {shared[one, other]:,.0f} common periods of {every}; "
                + worded("line them up with {}, or check {time_zone}.", named("every", every))
            )
            yield Finding("unaligned", "", message)


def check_spacing(names: Sequence[str], times: np.ndarray, series: np.ndarray, kind: str) -> Iterator[Finding]:
    """Find series whose sampling frequency changes, for example from weekly to daily."""
    by_times, present = defaultdict(list), ~np.isnan(series)
    for index, has_value in enumerate(present):
        by_times[np.packbits(has_value).tobytes()].append(index)
    for indices in by_times.values():
        if not (parts := _two_spacings(times[present[indices[0]]])):
            continue
        coarse, affected = parts[1], listed(names[index] for index in indices)
        spans = [
            f"{period_of(part.ravel())} apart from {describe_time(part[0, 0])}" for part in sorted(parts, key=np.min)
        ]
        message = (
            f"The spacing of {affected} changes: values are {' and '.join(spans)}, but all get equal weight; give "
        )
        if kind != "raw":
            message += worded("{}, or ", named("every", period_of(coarse.ravel())))
        runs = [run for part in parts for run in np.split(part, np.flatnonzero(part[1:, 0] != part[:-1, -1]) + 1)]
        longest = max(runs, key=len)
        # The first and last segments may contain both spacings, so omit them from the advice if others remain.
        start, end = map(describe_time, (longest[1:-1] if len(longest) > 2 else longest).ravel()[[0, -1]])
        message += worded("{} {} for one spacing.", named("start", start), named("end", end))
        yield Finding("spacing", names[indices[0]] if len(indices) == 1 else "", message, times=(start, end))


def _two_spacings(times: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the (segment, time) arrays of the finely and the coarsely spaced segments, or None unless both exist."""
    if len(times) <= 2 * SEGMENT_STEPS:
        return None
    segments = np.lib.stride_tricks.sliding_window_view(times, SEGMENT_STEPS + 1)[::SEGMENT_STEPS]
    steps = np.diff(segments).astype(np.float64)
    medians = np.median(steps, axis=1)
    regular = (abs(steps / medians[:, None] - 1) <= STEP_TOLERANCE).mean(axis=1) >= REGULAR_FRACTION
    if not regular.any():
        return None
    coverage = np.maximum(1 / len(medians), steps.sum(axis=1) / steps.sum())
    # Only the coarse segments must be regular, because missing observations cannot make a spacing finer.
    for spacing in np.unique(np.quantile(medians[regular], [0.1, 0.5, 0.9, 1], method="lower")):
        fine, coarse = medians * SPACING_RATIO <= spacing, regular & (medians * (1 + STEP_TOLERANCE) >= spacing)
        if min(coverage[fine].sum(), coverage[coarse].sum()) >= MIN_COVERAGE:
            return segments[fine], segments[coarse]
    return None


def check_bar_dates(names: Sequence[str], times: np.ndarray, series: np.ndarray) -> Iterator[Finding]:
    """Find weekly or monthly series that are dated at the start of each period but hold the value at its end.

    Such a series is more correlated with higher-frequency series when they are sampled at the end of each period.
    """
    rows = [np.flatnonzero(~np.isnan(values)) for values in series]
    steps = np.array([np.median(np.diff(each)) if len(each) > MIN_OBSERVATIONS else np.nan for each in rows])
    for index in np.flatnonzero(steps >= COARSE_RATIO).tolist():
        if not len(finer := np.flatnonzero(COARSE_RATIO * steps <= steps[index])):
            continue
        positions, every = rows[index], period_of(times[rows[index]])
        finer = finer[reference_series(~np.isnan(series[finer]))]
        starts = period_starts(times, every)[0]
        at_end = last_in_periods(series[finer].T, starts, False)[np.searchsorted(starts, positions, "right") - 1].T
        signs = signs_of(np.diff(series[[index]][:, positions]))
        as_dated = abs(sign_correlations(signs, signs_of(np.diff(series[finer][:, positions])))[0])
        shifted = abs(sign_correlations(signs, signs_of(np.diff(at_end)), _critical_z(len(finer)) - 1)[0])
        best = shifted.argmax()
        if shifted[best] - as_dated[best] >= MIN_GAIN:
            message = (
                f"{names[index]} seems to be dated by the start of each period, and to hold the value at its end "
                f"(correlation {shifted[best]:.2f} with {names[finer[best]]} if so, {as_dated[best]:.2f} as dated), so "
                + worded("joint probabilities are underestimated; line them up with {}.", named("every", every))
            )
            yield Finding("bars", names[index], message)


def check_return_periods(names: Sequence[str], times: np.ndarray, series: np.ndarray) -> Iterator[Finding]:
    """Find series of returns with a much lower frequency than others, whose returns probably cover longer periods."""
    times_of = {name: times[~np.isnan(values)] for name, values in zip(names, series, strict=True)}
    steps = {name: np.median(np.diff(dates)) for name, dates in times_of.items()}
    finest = min(steps, key=steps.__getitem__)
    for name in (name for name in names if steps[name] > COARSE_RATIO * steps[finest]):
        message = (
            f"{name} has a value every {period_of(times_of[name])} and {finest} every {period_of(times_of[finest])}; "
            "if these are returns, they do not cover the same time, so give the prices instead"
        )
        yield Finding("bars", name, message + ".")


def check_lags(names: Sequence[str], times: np.ndarray, returns: np.ndarray, kind: str) -> Iterator[Finding]:
    """Find series that lead others by one time step, as a market does that closes after the others.

    `returns` is a (series, time) array.
    """
    signs, before = signs_of(returns), signs_of(np.array([lagged(times, series) for series in returns]))
    signs[:, 1:] *= ~np.isnan(returns[:, :-1])  # a return over several steps already includes the lagged effect
    peers = reference_series(signs)
    lagged_correlation = abs(sign_correlations(before, signs[peers], _critical_z(len(names) * len(peers))))
    # Subtract the reverse direction: autocorrelation and mutual leads mean smooth series, not a lag.
    gain = lagged_correlation - abs(sign_correlations(signs, before[peers]))
    if gain.max(initial=0) < MIN_GAIN:
        return
    same_time = abs(sign_correlations(signs, signs[peers]))
    leader, follower = divmod(int(gain.argmax()), len(peers))
    leads = ((gain >= MIN_GAIN / 2) & (lagged_correlation > same_time)).sum(axis=1) > 0
    leaders = [names[index] for index in np.flatnonzero(leads).tolist()]
    # Do not advise a lag that would misalign the leaders with series that they are now correlated with.
    lost_correlation = abs(sign_correlations(signs[leads], signs[peers][~leads[peers]], min_z=3)).max(initial=0)
    if leads[leader] and not leads[peers[follower]] and lost_correlation < MIN_GAIN:
        cure = worded("give {} to pair each with the next time step", named("lag", as_names(leaders), is_name=True))
    elif kind == "raw":
        cure = worded("give the prices, with {}", named("every", period_of(times, 5)))
    else:
        cure = worded("give {} to use returns over longer periods", named("every", period_of(times, 5)))
    message = (
        f"{names[peers[follower]]} follows {names[leader]} a time step later (correlation "
        f"{lagged_correlation[leader, follower]:.2f}, against {same_time[leader, follower]:.2f} at the same time), "
        "as when markets close at different hours, so joint probabilities are underestimated; "
    )
    yield Finding("lag", names[leader] if len(leaders) < 2 else "", message + cure + ".")


def _critical_z(comparisons: int) -> float:
    """Return the z-score that the largest of this many null correlations exceeds in about one panel in 10,000."""
    return float(np.sqrt(15 + 2 * np.log(comparisons)))
