"""The models and panels on which joint chances are judged, with the true chance under each model.

The estimator's constants were chosen on TUNING_MODELS with seeds under 1,000, on the falls of ECB_CURRENCIES
against the dollar, and on pairs of the FTSE stocks at even positions. The two that let plain counts correct the
models were chosen on the falls of hourly FX. Everything else is held out.
"""

import numpy as np
from scipy import integrate, stats

from tailpipe.simulate import model

TUNING_MODELS = (
    *("logistic:gamma=0.3", "logistic:gamma=0.6", "logistic:gamma=0.85"),
    *("t-copula:nu=4,rho=0.6", "t-copula:nu=8,rho=0.3", "gaussian-copula:rho=0.4", "gaussian-copula:rho=0.8"),
    "inverted logistic:gamma=0.5",
)
INDEPENDENT = "logistic:gamma=1"
HELD_OUT_MODELS = (
    *("husler-reiss:spread=1.2", "asymmetric-logistic", "dirichlet", "logistic-mixture", "gaussian-mixture"),
    *("t-copula:nu=3,rho=0.1", "gaussian-copula:rho=0.6", "inverted husler-reiss", "max-autoregressive", "garch"),
)
SIZES = (1500, 5000)
FIRST_HELD_OUT_SEED = 10_000
ECB_CURRENCIES = ["EUR", "JPY", "GBP", "CHF", "AUD", "CAD", "NZD", "SEK", "NOK", "PLN", "HUF", "ZAR", "KRW"]
HELD_OUT_PANELS = (
    "ECB rises",
    "FTSE stocks at odd positions",
    "hourly FX rises",
    "H.10 before 1999",
    "Japanese yields",
)


def sample(spec, n, seed):
    """An inverted model is the same copula turned round, so that its lower tail becomes the upper."""
    x = model(spec.removeprefix("inverted ")).sample(n, seed)
    return 1 / x if spec.startswith("inverted ") else x


def true_chance(spec, p):
    """The chance that both members of a pair are among the largest share `p` of their own values."""
    name, law = spec.partition(":")[0], model(spec.removeprefix("inverted "))
    if name.startswith("inverted "):
        return p ** (2 - law.chi)
    if name.endswith("mixture"):
        first, second = (_of_copula(part, p) for part in law.parts())
        return law.weight * first + (1 - law.weight) * second
    if name == "garch":
        x = law.sample(8_000_000, 1)
        return (x > np.quantile(x, 1 - p, axis=0)).all(axis=1).mean()
    return _of_copula(law, p)


def _of_copula(law, p):
    if not hasattr(law, "rho"):  # an extreme-value copula
        return 2 * p - 1 + (1 - p) ** (2 - law.chi)
    nu = getattr(law, "nu", 1e8)

    def second_given_first(u):
        x = stats.t.ppf(u, nu)
        return stats.t.cdf(
            (stats.t.ppf(p, nu) - law.rho * x) / np.sqrt((1 - law.rho**2) * (nu + x * x) / (nu + 1)), nu + 1
        )

    return integrate.quad(second_given_first, 0, p, epsabs=0)[0]
