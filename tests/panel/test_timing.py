"""Timing faults and misleading values are found, and the flags that each message advises fix them."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import tailpipe
from tailpipe import InputError, read_panel
from tailpipe.panel.checks import check_panel
from tailpipe.panel.observations import ObservationExtractor
from tailpipe.panel.prepare import prepare
from tailpipe.panel.returns import restore_decimals
from tailpipe.panel.ticks import bad_ticks
from tailpipe.settings.data import DataSettings
from tailpipe.settings.reading import ReadSettings

DAYS = pd.bdate_range("2010", periods=2000)
TICKS = pd.to_timedelta(np.random.default_rng(0).exponential(3000, 1500).cumsum(), "s")
TIMING_AND_CODE_KINDS = {"unaligned", "spacing", "bars", "lag", "shared_spike", "codes"}


def moves(rows=2000, names="ABC", seed=0):
    random = np.random.default_rng(seed)
    return 0.006 * (random.standard_t(4, (rows, 1)) + 0.5 * random.standard_t(4, (rows, len(names))))


def prices(times=DAYS, names="ABC", seed=0):
    return pd.DataFrame(100 * np.exp(moves(len(times), names, seed).cumsum(axis=0)), times, list(names))


def prepared(item, **settings):
    reading = {name: settings.pop(name) for name in ReadSettings.names() if name in settings}
    return prepare(read_panel(item, **reading), DataSettings(**settings))


def correlation(panel, names="AB"):
    series = ObservationExtractor(panel, False)(list(names), 0, len(panel))
    return pd.Series(series[0].values).rank().corr(pd.Series(series[1].values).rank())


def cures(message):
    """Each set of flags that a message offers, as keywords."""
    offers = re.findall(r"(?:--[a-z-]+ (?:'[^']*'|[\w:,.-]*\w) ?)+", message)
    return [{flag[2:]: value for flag, value in zip(*[iter(shlex.split(offer))] * 2, strict=True)} for offer in offers]


def closing(late_fraction, names="ABC"):
    """Prices in which the markets after A close earlier, and so reflect this fraction of each day's news a day late."""
    frame = np.log(prices(names=names))
    early = frame.columns[1:]
    frame[early] = (1 - late_fraction) * frame[early] + late_fraction * frame[early].shift()
    return np.exp(frame[1:])


def bars(rule):
    frame = prices(pd.bdate_range("1990", periods=6000), "AB")
    return [frame["A"].groupby(frame.index.to_period(rule).start_time).last(), frame["B"]]


def two_spacings(coarse, fine):
    early = pd.date_range("2010", periods=900, freq=coarse)
    return prices(early.union(pd.date_range(early[-1], periods=900, freq=fine)))


def filled(rows):
    frame = pd.DataFrame(moves(), DAYS, list("ABC")).round(4)
    frame.iloc[rows, 1] = 0
    return frame


FAULTS = {
    "a day late": ("lag", closing(1)),
    "half a day late": ("lag", closing(0.5)),
    "a day late, as returns": ("lag", np.log(closing(1)).diff()),
    "a name with a comma": ("lag", closing(1, ["Korea, South", "B"])),
    "weekly bars": ("bars", bars("W")),
    "monthly bars": ("bars", bars("M")),
    "days, then hours": ("spacing", two_spacings("B", "h")),
    "weeks, then days": ("spacing", two_spacings("W-FRI", "B")),
    "hours, then days": ("spacing", two_spacings("h", "D")),
    "hours, then ten minutes": ("spacing", two_spacings("h", "10min")),
    "returns of weeks, then days": ("spacing", np.log(two_spacings("W-FRI", "B")).diff()),
    "closes, then opens too": ("spacing", prices(DAYS.union(DAYS[1400:] - pd.Timedelta("390min")))),
    "days, then ticks": ("spacing", prices(DAYS[:900].union(DAYS[900] + TICKS))),
    "two pairs at unlike hours": (
        "unaligned",
        [prices(names="ABCD")[[*"AC"]], prices(names="ABCD")[[*"BD"]].shift(5, "h")],
    ),
    "summer time": ("unaligned", [prices()["A"].tz_localize("Europe/London"), prices()["B"]]),
    "zeros before a listing": ("stale", filled(slice(300))),
    "zeros after a delisting": ("stale", filled(slice(1970, None))),
    "zeros in a suspension": ("stale", filled(slice(500, 600))),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_found_and_every_cure_that_it_names_works(fault):
    kind, item = FAULTS[fault]
    (finding,) = (found for found in check_panel(prepared(item)) if found.kind != "hole")
    assert finding.kind == kind and cures(finding.message)
    for cure in cures(finding.message):
        panel = prepared(item, **cure)
        assert {found.kind for found in check_panel(panel)} <= {"hole"}, cure
        assert correlation(panel, [panel.indexes["series"][0], "B"]) > 0.6, cure


def test_no_lag_is_advised_that_would_misalign_other_series():
    frame = closing(1).assign(M=lambda frame: np.sqrt(frame["A"] * frame["B"]))  # M closes between A and B
    (finding,) = check_panel(prepared(frame))
    assert cures(finding.message) == [{"every": "1W"}]


@pytest.mark.parametrize("seed", range(12))
def test_clean_panels_have_none_of_these_findings(seed):
    random = np.random.default_rng(seed)
    times = [DAYS, DAYS[:250], pd.date_range("2010", periods=2000, freq="h")][seed % 3]
    frame = prices(times, "ABCDEFGH", seed).mask(random.random((len(times), 8)) < 0.03)
    frame["H"] = frame["H"][4::5]  # weekly closes, rightly dated
    for item in frame, np.log(frame).diff().round(4):
        assert [found for found in check_panel(prepared(item)) if found.kind in {*TIMING_AND_CODE_KINDS, "stale"}] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ecb", "ftse100_constituents.csv.gz", "danube_daily_flow.csv.gz"])
def test_real_panels_have_none_of_these_findings(request, name):
    source = name if name == "ecb" else request.getfixturevalue("shared") / "panels" / name
    assert [found for found in check_panel(prepared(source)) if found.kind in TIMING_AND_CODE_KINDS] == []


@pytest.mark.parametrize("days", [DAYS[:600], pd.date_range("2010", periods=600)], ids=["weekdays", "all days"])
@pytest.mark.parametrize("zone", ["Europe/Paris", "Europe/London", "Asia/Kolkata", "Asia/Tokyo", "Australia/Sydney"])
def test_local_midnights_in_utc_keep_their_day(zone, days):
    frame = prices(days, "AB")
    zoned = [frame[name].tz_localize(own).tz_convert("UTC") for name, own in (("A", zone), ("B", "America/New_York"))]
    panel = prepared(zoned, every="1D")
    if len(panel) == len(frame):
        np.testing.assert_array_equal(panel["time"], days)
        np.testing.assert_array_equal(panel, frame)
    else:  # a week without a weekend does not show it, but the lag does
        assert days.freqstr == "D" and not zone.startswith("Europe")
        (finding,) = check_panel(panel)
        assert cures(finding.message) == [{"lag": "A"}]


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Pacific/Auckland"])
@pytest.mark.parametrize("long", [False, True])
def test_midnights_in_a_stated_zone_keep_their_day_without_a_weekend(tmp_path, zone, long):
    frame = prices(pd.date_range("2010", periods=400), "AB").round(3)
    rows = [f"{day.tz_localize(zone)},{'A,' * long}{value}{',' * (not long)}" for day, value in frame["A"].items()]
    rows += [f"{day:%F} 16:00Z,{'B' * long},{value}" for day, value in frame["B"].items()]
    (tmp_path / "p.csv").write_text("\n".join(["date,name,value" if long else "date,A,B", *rows, ""]))
    panel = prepared(tmp_path / "p.csv", every="1D", rename="A=Z")
    np.testing.assert_array_equal(panel["time"], frame.index)
    np.testing.assert_array_equal(panel, frame)


@pytest.mark.parametrize(("zone", "hour"), [("America/New_York", 16), ("America/New_York", 17), ("Europe/Paris", 17)])
def test_a_close_in_the_evening_is_no_midnight(zone, hour):
    frame = prices(DAYS[:600], "AB")
    np.testing.assert_array_equal(prepared(frame.shift(hour, "h").tz_localize(zone), every="1D")["time"], DAYS[:600])


@pytest.mark.slow
@pytest.mark.parametrize("flags", [{"every": "1D"}, {"every": "1D", "lag": "B"}])
def test_a_monitored_store_places_a_few_new_rows_as_it_did_the_old(tmp_path, flags):
    frame = prices(DAYS[:260], "AB").tz_localize("Asia/Tokyo").tz_convert("UTC")
    job = {"window": 200, "step": 100, "preset": "analytic", "values": "prices"} | flags
    tailpipe.monitor(frame[:-4], tmp_path / "s", **job)
    if "lag" in flags:
        with pytest.raises(InputError, match="needs the last stored value of B again"):
            tailpipe.monitor(frame[-4:-2], tmp_path / "s")
    for rows in frame[-5:-2], frame[-3:]:
        tailpipe.monitor(rows, tmp_path / "s")
    np.testing.assert_array_equal(tailpipe.open_input(tmp_path / "s"), prepared(frame, **flags))


@pytest.mark.parametrize("lag", ["B=3,C=X,A=0", {"B": 3, "C=X": 1, "A": 0}, ["B=3", "C=X=1"]])
def test_a_lag_of_any_length_is_a_shift(lag):
    frame = prices().rename(columns={"C": "C=X"})
    expected = frame.assign(**{"B": frame["B"].shift(3), "C=X": frame["C=X"].shift(1)})
    np.testing.assert_array_equal(prepared(frame, lag=lag), expected)


def test_a_long_lag_stays_within_a_stretch_and_a_name_wins_over_a_length():
    frame = prices().drop(DAYS[100:200]).rename(columns={"C": "B=2"})
    found = prepared(frame, lag="A=2,B=2").to_pandas()
    stretches = frame.groupby(frame.index >= DAYS[200])
    np.testing.assert_array_equal(
        found, frame.assign(**{"A": stretches["A"].shift(2), "B=2": stretches["B=2"].shift(1)})
    )
    assert prepared(frame, lag="A=5000").sel(series="A").isnull().all()


@pytest.mark.parametrize("lag", ["A=-1", "A=1.5", "A,A=2", {"A": -1}, {"A": 1.5}, "Z=2"])
def test_an_impossible_lag_is_refused(lag):
    with pytest.raises(InputError, match=r"whole number of time steps|unknown series 'Z'"):
        prepared(prices(), lag=lag)


def test_monitor_needs_as_many_stored_values_again_as_the_lag_is_long(tmp_path):
    frame, job = prices()[:300], {"lag": {"B": 3}, "window": 250, "preset": "analytic", "alerts": "none"}
    tailpipe.monitor(frame[:-4], tmp_path / "s", **job)
    with pytest.raises(InputError, match=f"last stored 3 values of B again; give it from {frame.index[-7]:%F} on"):
        tailpipe.monitor(frame[-6:], tmp_path / "s")
    assert tailpipe.monitor(frame[-7:], tmp_path / "s").revised_values == 0
    np.testing.assert_array_equal(tailpipe.open_input(tmp_path / "s").sel(series="B"), frame["B"].shift(3))


def dropped(frame):
    found = check_panel(prepared(frame, drop_bad_ticks=True))
    kept = ObservationExtractor(prepared(frame), True)(["A"], 0, len(frame))[0]
    return len(frame) - 1 - len(kept.times), {finding.kind: finding.message for finding in found}


@pytest.mark.parametrize(("names", "path"), [("ABC", [0.5]), ("AB", [0.6, 0.62]), ("A", [0.85, 0.6, 0.5, 0.62, 0.9])])
def test_a_crash_that_is_shared_or_takes_days_is_kept(names, path):
    frame = prices(names="ABC" if names != "AB" else "AB")
    frame.loc[DAYS[500 : 500 + len(path)], list(names)] *= np.array(path)[:, None]
    count, found = dropped(frame)
    assert count == 0 and "bad_ticks" not in found and ("shared_spike" in found) == (len(names) > 1)
    assert "jump" not in found or len(names) == 1


def test_a_sector_shares_a_crash_that_the_market_does_not():
    for seed in range(10):
        steps = moves(600, range(20), seed) + moves(600, range(20), seed + 50) * (np.arange(20) < 3)
        panel = np.exp(steps.cumsum(axis=0)).T
        panel[:3, 300] *= 0.7
        panel[[0, 7, 8, 9], 400] *= 0.7  # a vendor's faulty day
        assert np.flatnonzero(bad_ticks(panel[0], panel)).tolist() == [400]


@pytest.mark.slow
def test_a_new_series_that_shares_a_spike_revises_a_monitored_store(tmp_path):
    frame = prices(DAYS[:400]).assign(B=prices(DAYS[:400], seed=1)["B"])
    frame.loc[DAYS[100], ["A", "C"]] *= 0.7
    job = {"window": 300, "step": 100, "preset": "analytic", "drop_bad_ticks": True}
    for store, names in ("grown", "AB"), ("grown", "ABC"), ("whole", "ABC"):
        tailpipe.monitor(frame[list(names)], tmp_path / store, **job)
    grown, whole = (tailpipe.open_results(tmp_path / store)["mean_pvalue"] for store in ("grown", "whole"))
    np.testing.assert_array_equal(grown, whole)


def test_returns_of_weeks_beside_returns_of_days_are_found():
    (finding,) = check_panel(prepared([np.log(series).diff() for series in bars("W")]))
    assert finding.message.startswith("A has a value every 1W and B every 1D")


@pytest.mark.parametrize(
    "store",
    [
        np.float32,
        lambda x: np.rint(x * 100) * np.float32(0.01),
        lambda x: np.rint(x * 100).astype(np.float32) * np.float32(0.01),
    ],
)
def test_short_decimals_are_restored_from_single_precision(store):
    decimals = np.arange(-500, 5000) / 100
    np.testing.assert_array_equal(restore_decimals(store(decimals).astype(float)), decimals)
    np.testing.assert_array_equal(restore_decimals(noise := moves()[:, 0].astype(np.float32).astype(float)), noise)


def test_a_few_filled_values_do_not_keep_the_decimals_from_being_restored():
    decimals = np.arange(1, 1000) / 10
    mixed = np.append(decimals, decimals[::5] / 7)
    np.testing.assert_array_equal(restore_decimals(mixed.astype(np.float32).astype(float))[:999], decimals)
    np.testing.assert_array_equal(restore_decimals(mixed), mixed)


def test_a_lone_spike_is_dropped_and_listed():
    frame = prices()
    frame.loc[DAYS[[500, 900]], "A"] *= 0.75
    count, found = dropped(frame)
    assert count == 2 and found["bad_ticks"].endswith(f"Left out: {DAYS[500]:%Y-%m-%d} and {DAYS[900]:%Y-%m-%d}.")


def test_code_columns_are_reported_and_do_not_affect_the_kind():
    rows = np.arange(2000)
    frame = pd.DataFrame(
        {"origin": 555001 + rows // 700, "mark": 1 + (rows % 4 == 0), "flow": np.exp(60 * moves()[:, 0])}, DAYS
    )
    panel = prepared(frame)
    assert panel.attrs["values"] == "raw"
    assert [(found.kind, found.series) for found in check_panel(panel)] == [("codes", "origin"), ("codes", "mark")]


@pytest.mark.parametrize(
    "names",
    [
        ["USGG2YR", "USGG10YR"],
        ["DE10YT=RR", "IT10YT=RR"],
        ["^TNX", "^FVX"],
        ["GDBR2 Index", "GDBR10 Index"],
        ["k", "l", "m", "n"],
    ],
)
def test_yields_under_codes_or_in_a_curve_are_in_doubt(names):
    frame = pd.DataFrame(
        (moves(500, names) + 2 * moves(500, "A", 1)).cumsum(axis=0) + 3 + np.arange(len(names)), DAYS[:500], names
    )
    assert "may be yields" in prepared(frame).attrs["doubt"]


@pytest.mark.parametrize(("numbers", "doubtful"), [((2, 10), True), ((1, 2, 3), False), (range(1, 11), False)])
def test_names_that_differ_only_in_maturity_suggest_yields(numbers, doubtful):
    frame = prices(DAYS[:100], [f"SVEN{number:02}.B" for number in numbers]) / 30
    assert ("doubt" in prepared(frame).attrs) == doubtful


def test_rare_counts_are_raw_although_each_looks_like_a_code():
    assert prepared(pd.DataFrame(np.random.default_rng(0).poisson(0.04, (2000, 2)), DAYS)).attrs["values"] == "raw"


@pytest.mark.parametrize("rename", [(), "A=TA35"])
def test_a_close_in_a_stated_zone_is_no_midnight_and_a_cut_follows_the_moved_days(tmp_path, rename):
    days = pd.bdate_range("2020-01-05", periods=60, freq="C", weekmask="Sun Mon Tue Wed Thu")
    tel_aviv = prices(days, "A").shift(1050, "min").tz_localize("Asia/Jerusalem")
    tokyo = prices(pd.bdate_range("2020-01-06", periods=60), "B")
    tel_aviv.to_csv(tmp_path / "a.csv")
    inputs = [tmp_path / "a.csv", tokyo.tz_localize("Asia/Tokyo")]
    panel = prepared(inputs, every="1D", values="prices", rename=rename, start="2020-02-04", end="2020-03-04")
    expected = pd.concat([tel_aviv.set_axis(days), tokyo], axis=1, sort=True)["2020-02-04":"2020-03-04"]
    np.testing.assert_array_equal(panel["time"], expected.index)
    np.testing.assert_allclose(panel, expected)


@pytest.mark.parametrize("series", [["B", "C", "D", "E", "EUR"], ["B", "C", "D"]])
def test_a_typo_in_the_base_is_dropped_although_every_series_then_has_it(series):
    frame = prices(DAYS[:600], "ABCDE")
    frame.loc[DAYS[300], "A"] *= 1.3
    frame.loc[DAYS[400], ["B", "C", "D", "E"]] *= 1.3
    panel = prepared(frame, base="A", quoted_per="EUR", drop_bad_ticks=True).sel(series=series)
    kept = ObservationExtractor(panel, True)(["B"], 0, 600)[0].times.view("M8[ns]")
    # Without the base rate, a real spike in all series cannot be distinguished from a bad tick in that rate.
    assert DAYS[1:600].difference(kept).tolist() == DAYS[[300] if "EUR" in series else [300, 400]].tolist()
    assert any(f"Left out: {DAYS[300]:%Y-%m-%d}" in finding.message for finding in check_panel(panel))


@pytest.mark.parametrize(("level", "step", "digits"), [(2e7, 0.4, 2), (2e7, 400, 2), (100, 2e-7, 8)])
def test_small_moves_of_large_values_are_not_rounded_away(level, step, digits):
    values = (level + np.random.default_rng(0).normal(0, step, 200).cumsum()).round(digits)
    np.testing.assert_array_equal(restore_decimals(values), values)


@pytest.mark.parametrize("rename", ["A=FB,B", "A=FB, B", "GONE=FB,B"])
def test_a_rename_to_a_name_with_a_comma_needs_a_series_of_that_name(rename):
    frame = prices(DAYS[:30], "AB")
    with pytest.raises(InputError, match=r"no series is called 'FB, ?B'; give each entry"):
        prepare(read_panel(frame), DataSettings(rename=rename), stored_kind="prices")
    frame[old := rename.partition("=")[2]] = frame["A"]
    assert old in prepare(read_panel(frame), DataSettings(rename=rename), stored_kind="prices").indexes["series"]


def test_the_spacing_with_more_rows_is_offered():
    weeks = pd.date_range("2000-01-07", periods=510, freq="7D")
    frame = prices(weeks.append(pd.date_range(weeks[-1], periods=71)[1:]), "A")
    (finding,) = check_panel(prepared(frame))
    cut = prepared(frame, **cures(finding.message)[-1])
    assert len(cut) > 400 and check_panel(cut) == []


def test_a_store_takes_any_spelling_of_its_lag(tmp_path):
    frame, job = prices()[:300], {"window": 250, "preset": "analytic", "alerts": "none"}
    tailpipe.run(frame[:290], store := tmp_path / "s.zarr", lag="A,B=2", **job)
    for lag in "A=1,B=2", "B=2,A", "A,B=2,C=0":
        tailpipe.run(frame[:290], store, lag=lag, **job)
    tailpipe.monitor(frame, store, lag="A=1,B=2", **job)
    with pytest.raises(tailpipe.InputError, match="other settings"):
        tailpipe.run(frame, store, lag="A=2,B=2", **job)
