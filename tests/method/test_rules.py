import numpy as np
import pytest

import tailpipe
from tailpipe.method.path import Path
from tailpipe.method.rules import RULES
from tailpipe.method.status import Status
from tailpipe.simulate import model

LEVELS = np.linspace(0.01, 0.3, 150)


def choose(rule, fit, levels=LEVELS, fraction=0.25):
    path = Path(levels, fit, np.full(len(fit), 0.026), np.full(len(fit), 256), fraction)
    position = RULES[rule](fit[:, None], path, 0.45)[0]
    return None if position < 0 else levels[position]


def falling(onset, width):
    return np.clip(0.5 - 0.5 * (LEVELS - onset) / width, 0, 0.5)


def test_paper_passes_over_a_dip_and_conservative_stops_at_it():
    fit = np.repeat([0.5, 0.4, 0.45, 0.2], [30, 20, 50, 50])
    assert choose("paper", fit) == LEVELS[99]
    assert choose("conservative", fit) == LEVELS[29]
    assert choose("conservative", fit[::-1]) is None


@pytest.mark.parametrize("rule", RULES)
def test_a_path_that_is_always_low_has_no_threshold(rule):
    assert choose(rule, np.full(150, 0.3)) is None
    assert choose(rule, np.zeros(150)) is None


@pytest.mark.parametrize("rule", RULES)
def test_a_path_that_never_falls_goes_to_the_end(rule):
    assert choose(rule, np.full(150, 0.5)) == 0.3


@pytest.mark.parametrize("rule", RULES)
def test_many_fits_at_once_are_read_as_each_alone(rule):
    fits = np.array([falling(onset, width) for onset in (-0.2, 0.03, 0.2) for width in (0.05, 0.4)])
    positions = RULES[rule](fits.T, Path(LEVELS, fits[0], fits[0], fits[0], 0.25), 0.45)
    assert [None if position < 0 else LEVELS[position] for position in positions] == [choose(rule, f) for f in fits]


def test_balanced_keeps_a_sudden_fall_and_backs_away_from_a_gradual_one():
    assert choose("balanced", falling(0.2, 0.04)) == pytest.approx(0.2, abs=0.015)
    gradual = 0.55 * np.exp(-((LEVELS / 0.25) ** 2))
    assert choose("balanced", gradual) < 0.6 * choose("paper", gradual)


def test_balanced_allows_for_small_subsamples_only_where_the_fall_is_gradual():
    sudden, gradual = falling(0.2, 0.04), falling(0.03, 0.4)
    assert choose("balanced", sudden, fraction=1 / 32) == pytest.approx(choose("balanced", sudden), rel=0.05)
    assert choose("balanced", gradual, fraction=1 / 32) == pytest.approx(choose("balanced", gradual) / 2, rel=0.2)


def test_balanced_does_not_depend_on_the_grid():
    fit = falling(0.1, 0.2)
    assert choose("balanced", fit[::5], LEVELS[::5]) == pytest.approx(choose("balanced", fit), abs=0.012)
    assert choose("balanced", fit, LEVELS / 10) == pytest.approx(choose("balanced", fit) / 10)


def test_balanced_estimates_a_smoothly_converging_law_better_than_paper():
    law, errors = model("husler-reiss:spread=1.2"), {"paper": 0, "balanced": 0}
    for seed in range(15):
        for rule in errors:
            result = tailpipe.select_threshold(law.sample(2500, seed), rule=rule, levels=(0.01, 0.3, 50))
            errors[rule] += np.abs(result["angular_cdf"].to_numpy() - law.angular_cdf(result["angle"].data)).mean()
    assert errors["balanced"] < 0.9 * errors["paper"]


def test_balanced_finds_the_known_threshold_and_rejects_what_is_not_regularly_varying():
    settings = {"rule": "balanced", "margins": "none", "levels": (0.01, 0.3, 50)}
    known = tailpipe.select_threshold(model("known-threshold").sample(10_000), **settings)
    assert known["selected_quantile"] == pytest.approx(0.2, abs=0.025)
    irregular = tailpipe.select_threshold(model("not-regularly-varying").sample(20_000), **settings)
    assert irregular["status"] == Status.no_threshold
