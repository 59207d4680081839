"""Cut a history into stretches, and score the forecasts of all of them."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import bdtr, chdtrc, ndtr, xlogy

from tailpipe.risk.backtest.walk import FORECASTERS, SHARES, Questions, Stretch, Walked
from tailpipe.risk.model.history import History

BASEL_ROWS = 250
_BASEL_ZONES = {"green": 0.95, "yellow": 0.9999, "red": np.inf}  # by the chance of so many passes or fewer


def stretches(history: History, questions: Questions, first: int, refit: int) -> list[Stretch]:
    """Return the stretches from the row `first` on. Each holds only the rows that it needs."""
    ends = [(start, min(start + refit, len(history.times))) for start in range(first, len(history.times), refit)]
    return [Stretch(history[: stop + questions.horizon - 1], start, stop, questions) for start, stop in ends]


def score(
    parts: Iterable[Walked], times: np.ndarray, pairs: Sequence[str], books: Sequence[str], quantile: float
) -> xr.Dataset:
    """Join the stretches, which forecast the rows at these times, and return their forecasts with their scores."""
    fields = list(zip(*parts, strict=True))
    walked = Walked(*map(np.concatenate, fields[:-2]), *map(sum, fields[-2:]))
    by_book = ("time", "book", "forecaster")
    forecasts = xr.Dataset(
        {
            "storminess": ("time", np.exp(walked.storminess)),
            "pairs": (("time", "share"), walked.counts[..., 0].astype(int)),
            "seen": (("time", "share"), walked.counts[..., 1].astype(int)),
            "predicted": (("time", "share", "forecaster"), walked.predicted),
            "loss": (by_book[:2], walked.losses),
            "var": (by_book, walked.risks[..., 0]),
            "es": (by_book, walked.risks[..., 1]),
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
            check_var(loss, var, es, 1 - quantile)
            for loss, own in zip(walked.losses.T, walked.risks.transpose(1, 2, 3, 0), strict=True)
            for var, es in own
        ]
        of_books = {
            name: (by_book[1:], np.reshape([check[name] for check in checks], (len(books), len(FORECASTERS))))
            for name in checks[0]
        }
        return forecasts.assign(_pair_scores(walked) | of_books)


def _pair_scores(walked: Walked) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Return the skill over each pair's own constant chance, and predicted over seen on all, calm and stormy rows."""
    cases, seen = walked.pair_counts.transpose(2, 0, 1)
    constant = -_log_likelihood(seen, cases)[..., None]
    by_storm = np.flatnonzero(walked.counts[:, 0, 0])
    by_storm = by_storm[np.argsort(walked.storminess[by_storm])]
    rows = {
        "ratio": by_storm,
        "calm_ratio": by_storm[: len(by_storm) // 2],
        "stormy_ratio": by_storm[len(by_storm) * 9 // 10 :],
    }
    found = {
        name: walked.predicted[own].sum(axis=0) / walked.counts[own, :, 1:].sum(axis=0) for name, own in rows.items()
    }
    found = {"skill": 1 - walked.log_losses.sum(axis=0) / constant.sum(axis=0), **found}
    found["pair_skill"] = 1 - walked.log_losses / constant
    dims = ("pair", "share", "forecaster")
    return {name: (dims[-own.ndim :], np.where(np.isfinite(own), own, np.nan)) for name, own in found.items()}


def check_var(loss: np.ndarray, var: np.ndarray, es: np.ndarray, chance: float) -> dict[str, float | str]:
    """Check a run of forecasts of a value at risk that should be passed with this chance, and of the mean beyond it."""
    made = ~np.isnan(loss + var)
    loss, var, es = loss[made], var[made], es[made]
    passed = loss > var
    rows, passes = np.int64(len(passed)), passed.sum()
    kupiec = _log_likelihood(passes, rows) - xlogy(passes, chance) - xlogy(rows - passes, 1 - chance)
    after = [passed[1:][passed[:-1]], passed[1:][~passed[:-1]], passed[1:]]
    clustering = np.dot([1, 1, -1], [_log_likelihood(own.sum(), len(own)) for own in after])
    # McNeil and Frey's (2000) test: the losses beyond the value at risk should be the expected shortfall on average.
    excess = loss[passed] / es[passed] - 1
    mean = excess.sum() / passes
    error = np.sqrt(((excess - mean) ** 2).sum() / (passes - 1) / passes)
    recent = passed[-BASEL_ROWS:]
    at_most = bdtr(recent.sum(), len(recent), chance)
    return {
        "forecasts": int(rows),
        "passes": int(passes),
        "passed": passes / rows,
        "kupiec_pvalue": chdtrc(1, max(2 * kupiec, 0)) if rows else np.nan,
        "christoffersen_pvalue": chdtrc(1, max(2 * clustering, 0)) if passes else np.nan,
        "recent_passes": int(recent.sum()),
        "basel_light": next(zone for zone, top in _BASEL_ZONES.items() if at_most < top) if rows >= BASEL_ROWS else "",
        "pinball": ((passed - chance) * (loss - var)).sum() / rows,
        "shortfall_ratio": loss[passed].sum() / es[passed].sum(),
        "shortfall_pvalue": 2 * ndtr(-abs(mean / error)) if passes >= 5 else np.nan,
    }


def _log_likelihood(passes: ArrayLike, rows: ArrayLike) -> np.ndarray:
    """Return the log likelihood of so many passes in so many rows, at the chance that suits them best."""
    share = np.divide(passes, np.maximum(rows, 1))
    return np.asarray(xlogy(passes, share) + xlogy(np.subtract(rows, passes), 1 - share))
