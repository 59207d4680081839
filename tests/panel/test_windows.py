import numpy as np
import pandas as pd
import pytest

import tailpipe
from tailpipe.panel.windows import window_rows
from tailpipe.settings.run import WindowSettings

DAYS = pd.bdate_range("2000-01-03", "2004-12-31")


def windows(times, window, step):
    return list(zip(*window_rows(np.asarray(times), WindowSettings(window, step)), strict=True))


def test_rows():
    assert windows(np.arange(10), 4, 3) == [(0, 4), (3, 7), (6, 10)]
    assert windows(np.arange(10), 4, None) == [(0, 4), (4, 8)]


def test_calendar_spans():
    found = [(str(DAYS[start].date()), str(DAYS[stop - 1].date())) for start, stop in windows(DAYS, "4Y", "6M")]
    assert found == [("2000-01-03", "2004-01-02"), ("2000-07-03", "2004-07-02")]


@pytest.mark.parametrize(("window", "step"), [(250, 21), ("1Y", "1M"), ("1Y", 21), (250, "1M"), ("90D", "1D")])
def test_new_rows_never_move_old_windows(window, step):
    whole = windows(DAYS, window, step)
    assert len({stop for _, stop in whole}) == len(whole) > 40
    for rows in range(265, 330):
        part = windows(DAYS[:rows], window, step)
        assert part == whole[: len(part)]


@pytest.mark.parametrize(
    ("times", "window", "message"),
    [(DAYS, "5Y", "do not fill"), (DAYS, 2000, "do not fill"), (np.arange(9), "1Y", "dates")],
)
def test_impossible_windows_are_named(times, window, message):
    with pytest.raises(tailpipe.InputError, match=message):
        windows(times, window, 1)
