"""The model's stages against `arch`, and against the models that their data were drawn from."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import tailpipe
from tailpipe.risk.model.correlation import Correlation
from tailpipe.risk.model.margins import uniform_ranks
from tailpipe.risk.model.volatility import Variances
from tests.risk.simulated import TERMS, garch, near


def test_the_plain_recursion_and_its_fit_are_those_of_arch():
    arch = pytest.importorskip("arch")
    returns = 100 * garch(4000, "A")[0].to_numpy()
    theirs = arch.arch_model(returns[:, 0], mean="Zero", o=1, dist="t")
    ours = Variances.fit(returns, "plain")
    constant, rise, fall, _, memory, _ = ours.terms[0]
    terms = [constant, rise, fall - rise, memory, 6]
    fixed, best = theirs.fix(terms), theirs.fit(disp="off")
    assert ours.past(returns)[0][500:, 0] == pytest.approx(fixed.conditional_volatility[500:] ** 2)
    assert terms[:4] == pytest.approx(best.params[:4].tolist(), abs=0.004)
    assert best.loglikelihood - fixed.loglikelihood < 1  # arch fits the degrees of freedom too


def test_a_simulated_model_s_parameters_and_chances_are_recovered():
    ratios = []
    for seed in range(3):
        returns, volatility = garch(4000, "ABCD", seed=seed)
        model = tailpipe.fit(returns)
        terms = model.parameters.mean()
        assert terms[["rise", "fall", "memory"]].tolist() == pytest.approx(list(TERMS.values())[1:], abs=0.025)
        assert terms["common"] < 0.02
        assert model.correlation.loc["A", "B"] == pytest.approx(0.5, abs=0.08)
        scale = volatility * np.sqrt(4 / 6)
        law = stats.multivariate_t(shape=[[1, 0.5], [0.5, 1]], df=6)
        chances = [model.chance({"A": -k * scale[0], "B": -k * scale[1]})["probability"] for k in (2, 4)]
        var = stats.t(6).ppf(0.99) * np.sqrt(scale[0] ** 2 + scale[1] ** 2 - scale[0] * scale[1])
        truths = [law.cdf([-k, -k], random_state=0, maxpts=4000) for k in (2, 4)]
        ratios.append(np.divide([*chances, model.risk({"A": 1, "B": -1})["var"]], [*truths, var]))
    assert (abs(np.log(ratios).mean(axis=0)) < [0.15, 0.3, 0.05]).all()


@pytest.mark.parametrize(("news", "freedom"), [(0.02, 4), (0, 16)])
def test_the_correlation_s_weights_and_the_degrees_of_freedom_are_recovered(news, freedom):
    returns = garch(3000, "ABCD", freedom=freedom, news=news, memory=0.973)[0].to_numpy()
    residuals = returns / np.sqrt(Variances.fit(returns, "plain").past(returns)[0])
    fitted = Correlation.fit(uniform_ranks(residuals), dynamic=True)[0]
    assert fitted.news == pytest.approx(news, abs=0.005)
    assert 1 / fitted.freedom == pytest.approx(1 / freedom, abs=0.051)


def test_moving_past_a_block_of_rows_is_moving_past_each():
    scores, target = np.random.default_rng(0).uniform(-3, 3, (7, 3)), np.eye(3) + 0.2
    moments = target
    for score in scores * np.sqrt(4 / 6):
        moments = 0.02 * target + 0.03 * np.outer(score, score) + 0.95 * moments
    assert Correlation(target, target, 0.03, 0.98, 6).after(scores, 0)[0].moments == pytest.approx(moments)


def test_late_starts_and_holidays_leave_the_correlation_as_it_is():
    returns = garch(1500, rho=0.7)[0]
    ragged = returns.mask(np.random.default_rng(0).random(returns.shape) < 0.05)
    ragged.iloc[:900, 0] = np.nan
    whole, holed = (tailpipe.fit(table) for table in (returns, ragged))
    assert holed.correlation.to_numpy() == pytest.approx(whole.correlation.to_numpy(), abs=0.07)
    assert float(holed.risk({"A": 1, "B": -1})["var"]) == near(whole.risk({"A": 1, "B": -1})["var"], rel=0.15)


def test_a_daily_pattern_is_allowed_for_also_across_a_weekend():
    hours = pd.date_range("2020-01-06", periods=168 * 25, freq="h")
    hours = hours[hours.day_of_week < 5]
    sizes = np.where(hours.hour == 14, 3, 1) * np.where((hours.day_of_week == 0) & (hours.hour == 0), 4, 1)
    returns = pd.DataFrame(1e-3 * sizes[:, None] * np.random.default_rng(0).standard_normal((len(hours), 2)), hours)
    model = tailpipe.fit(returns[:-24])
    spreads = model.sample(4000, horizon=26).std("scenario").mean("series").to_numpy()
    assert spreads[14] / np.median(spreads) == pytest.approx(3, rel=0.2)
    assert spreads[24] / np.median(spreads) > 2
    before, during = (model.update(returns[-24 : -24 + rows]).parameters["volatility"].mean() for rows in (13, 14))
    assert during / before == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize(("mean", "memory", "volatility"), [(0.1, 0, "garch"), (0.5, 0, "none"), (0, 0.9, "none")])
def test_small_values_that_lean_to_one_side_or_linger_there_are_no_returns(mean, memory, volatility):
    values = 0.05 * (mean + lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal(600)))
    about = tailpipe.fit(values).risk({"x1": 1}).attrs
    assert (about["volatility"], about["values"]) == (volatility, "raw" if volatility == "none" else "prices")


def test_an_average_row_of_levels_has_the_chances_of_their_law():
    law = tailpipe.simulate.model("logistic:gamma=0.5")
    values, fresh = (np.log1p(law.sample(rows, seed=seed)) for rows, seed in ((6000, 1), (200_000, 2)))
    model, limit = tailpipe.fit(values), float(np.quantile(fresh, 0.995))
    answer = model.chance({"x1": limit, "x2": limit})
    assert answer.attrs["volatility"] == "none"
    assert float(answer["probability"]) == pytest.approx((fresh >= limit).all(axis=1).mean(), rel=0.3)
    assert model.sample(1000).min() >= 0
    with pytest.raises(tailpipe.InputError, match="raw values such as flows do not add up"):
        model.chance({"x1": limit}, horizon=2)
