"""Split a history into refit periods, and score the forecasts of all periods."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import bdtr, chdtrc, ndtr, xlogy

from tailpipe.risk.backtest.walk import FORECASTERS, SHARES, ForecastTargets, PeriodForecasts, RefitPeriod
from tailpipe.risk.model.history import History

BASEL_ROWS = 250
_BASEL_ZONES = {"green": 0.95, "yellow": 0.9999, "red": np.inf}  # by the binomial CDF of the exceedance count


def refit_periods(history: History, targets: ForecastTargets, first: int, refit: int) -> list[RefitPeriod]:
    """Split the observations from index `first` on into refit periods. Each period holds only the data it needs."""
    ends = [(start, min(start + refit, len(history.times))) for start in range(first, len(history.times), refit)]
    return [RefitPeriod(history[: stop + targets.horizon - 1], start, stop, targets) for start, stop in ends]


def score(
    parts: Iterable[PeriodForecasts], times: np.ndarray, pairs: Sequence[str], books: Sequence[str], quantile: float
) -> xr.Dataset:
    """Concatenate the periods' forecasts, which are for these `times`, and return them with their scores."""
    fields = list(zip(*parts, strict=True))
    joined = PeriodForecasts(*map(np.concatenate, fields[:-2]), *map(sum, fields[-2:]))
    by_book = ("time", "book", "forecaster")
    forecasts = xr.Dataset(
        {
            "storminess": ("time", np.exp(joined.storminess)),
            "pairs": (("time", "share"), joined.counts[..., 0].astype(int)),
            "seen": (("time", "share"), joined.counts[..., 1].astype(int)),
            "predicted": (("time", "share", "forecaster"), joined.predicted),
            "loss": (by_book[:2], joined.losses),
            "var": (by_book, joined.risks[..., 0]),
            "es": (by_book, joined.risks[..., 1]),
        },
        {
            "time": times,
            "share": list(SHARES),
            "forecaster": list(FORECASTERS),
            "pair": list(pairs),
            "book": list(books),
        },
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # what cannot be scored is NaN
        checks = [
            backtest_var(loss, var, es, 1 - quantile)
            for loss, part in zip(joined.losses.T, joined.risks.transpose(1, 2, 3, 0), strict=True)
            for var, es in part
        ]
        of_books = {
            name: (by_book[1:], np.reshape([check[name] for check in checks], (len(books), len(FORECASTERS))))
            for name in checks[0]
        }
        return forecasts.assign(_pair_scores(joined) | of_books)


def _pair_scores(joined: PeriodForecasts) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Return the skill against a constant probability, and predicted/observed on all, calm and volatile days."""
    cases, seen = joined.pair_counts.transpose(2, 0, 1)
    constant = -_log_likelihood(seen, cases)[..., None]
    by_volatility = np.flatnonzero(joined.counts[:, 0, 0])
    by_volatility = by_volatility[np.argsort(joined.storminess[by_volatility])]
    rows = {
        "ratio": by_volatility,
        "calm_ratio": by_volatility[: len(by_volatility) // 2],
        "stormy_ratio": by_volatility[len(by_volatility) * 9 // 10 :],
    }
    scores = {
        name: joined.predicted[part].sum(axis=0) / joined.counts[part, :, 1:].sum(axis=0) for name, part in rows.items()
    }
    scores = {"skill": 1 - joined.log_losses.sum(axis=0) / constant.sum(axis=0), **scores}
    scores["pair_skill"] = 1 - joined.log_losses / constant
    dims = ("pair", "share", "forecaster")
    return {name: (dims[-part.ndim :], np.where(np.isfinite(part), part, np.nan)) for name, part in scores.items()}


def backtest_var(loss: np.ndarray, var: np.ndarray, es: np.ndarray, probability: float) -> dict[str, float | str]:
    """Backtest VaR and ES forecasts. The VaR should be exceeded with the given probability."""
    made = ~np.isnan(loss + var)
    loss, var, es = loss[made], var[made], es[made]
    exceeded = loss > var
    rows, passes = np.int64(len(exceeded)), exceeded.sum()
    kupiec = _log_likelihood(passes, rows) - xlogy(passes, probability) - xlogy(rows - passes, 1 - probability)
    after = [exceeded[1:][exceeded[:-1]], exceeded[1:][~exceeded[:-1]], exceeded[1:]]
    clustering = np.dot([1, 1, -1], [_log_likelihood(part.sum(), len(part)) for part in after])
    # McNeil and Frey's (2000) test: the losses beyond the value at risk should be the expected shortfall on average.
    excess = loss[exceeded] / es[exceeded] - 1
    mean = excess.sum() / passes
    error = np.sqrt(((excess - mean) ** 2).sum() / (passes - 1) / passes)
    recent = exceeded[-BASEL_ROWS:]
    at_most = bdtr(recent.sum(), len(recent), probability)
    return {
        "forecasts": int(rows),
        "passes": int(passes),
        "passed": passes / rows,
        "kupiec_pvalue": chdtrc(1, max(2 * kupiec, 0)) if rows else np.nan,
        "christoffersen_pvalue": chdtrc(1, max(2 * clustering, 0)) if passes else np.nan,
        "recent_passes": int(recent.sum()),
        "basel_light": next(zone for zone, top in _BASEL_ZONES.items() if at_most < top) if rows >= BASEL_ROWS else "",
        "pinball": ((exceeded - probability) * (loss - var)).sum() / rows,
        "shortfall_ratio": loss[exceeded].sum() / es[exceeded].sum(),
        "shortfall_pvalue": 2 * ndtr(-abs(mean / error)) if passes >= 5 else np.nan,
    }


def _log_likelihood(passes: ArrayLike, rows: ArrayLike) -> np.ndarray:
    """Return the maximised Bernoulli log likelihood of `passes` exceedances in `rows` trials."""
    rate = np.divide(passes, np.maximum(rows, 1))
    return np.asarray(xlogy(passes, rate) + xlogy(np.subtract(rows, passes), 1 - rate))
