"""Say in words what the scores of a walk-forward backtest show, and which rival is best at each score."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.results.text.units import percent
from tailpipe.risk.backtest.scores import BASEL_ROWS, FEWEST_FOR_ES_TEST
from tailpipe.text import counted, one_line

FORECASTER_LABELS = {
    "tailpipe": "tailpipe",
    "riskmetrics": "RiskMetrics",
    "fhs_ewma": "FHS, EWMA",
    "fhs_gjr": "FHS, GJR",
    "t_dcc": "t-DCC",
}
FEW_EVENTS = 100  # with fewer events the scores get a warning; chosen by judgement
_LEVEL = 0.05


def event_label(scores: xr.Dataset) -> str:
    """Return the name of the pair event that is forecast, as in "joint falls"."""
    return {"lower": "joint falls", "upper": "joint rises"}.get(scores.attrs["tail"], "opposite moves")


def best_rivals(scores: xr.Dataset) -> pd.DataFrame:
    """Return tailpipe's and the best rival's value of each score, for each tail probability and each portfolio."""
    ideals = {"skill": 1, "ratio": 1, "calm_ratio": 1, "stormy_ratio": 1}
    ideals |= {"passed": 1 - scores.attrs["quantile"], "pinball": 0, "shortfall_ratio": 1}
    rows = []
    for name, ideal in ideals.items():
        for subject, values in scores[name].to_pandas().iterrows():
            if len(rivals := values.drop("tailpipe").dropna()):
                best = (np.maximum(rivals, 1 / rivals) if "ratio" in name else abs(rivals - ideal)).idxmin()
                rows.append((name, str(subject), values["tailpipe"], best, rivals[best]))
    return pd.DataFrame(rows, columns=["score", "of", "tailpipe", "best_rival", "rival_value"])


def verdict(scores: xr.Dataset) -> list[str]:
    """Return a few sentences on each portfolio, and on the pairs at each tail probability."""
    best = best_rivals(scores).set_index(["score", "of"])
    lines = []
    for book in scores["book"].to_numpy().tolist():
        ours = scores.sel(book=book, forecaster="tailpipe")
        if not ours["forecasts"]:
            lines.append(f"Book ({one_line(book)}): it could not be tested.")
            continue
        pinball, sentences = best.loc["pinball", book], list(_test_sentences(ours))
        if pinball["rival_value"] > 0:
            excess = pinball["tailpipe"] / pinball["rival_value"] - 1
            sentences.append(
                f"The pinball loss is {abs(excess):.1%} {'worse' if excess > 0 else 'better'} than that of the best "
                f"rival ({FORECASTER_LABELS[pinball['best_rival']]})."
            )
        lines.append(f"Book ({one_line(book)}): {' '.join(sentences)}")
    for share in scores["share"].to_numpy().tolist():
        if ("skill", str(share)) in best.index:
            skill, seen = best.loc["skill", str(share)], int(scores["seen"].sel(share=share).sum())
            caveat = f" That rests on only {counted(seen, 'event')}." if seen < FEW_EVENTS else ""
            lines.append(
                f"{event_label(scores).capitalize()} at {percent(share)}: tailpipe's skill is {skill['tailpipe']:.3f}, "
                f"and the best rival's ({FORECASTER_LABELS[skill['best_rival']]}) is {skill['rival_value']:.3f}."
                + caveat
            )
    return lines


def _test_sentences(scores: xr.Dataset) -> Iterator[str]:
    """Yield what the tests say of one portfolio's forecasts."""
    passes, expected = int(scores["passes"]), int(scores["forecasts"]) * (1 - scores.attrs["quantile"])
    faults = {
        "kupiec": "the VaR is too low" if passes > expected else "the VaR is too high",
        "christoffersen": "the losses beyond the VaR come in clusters",
        "shortfall": "the ES is too low",
    }
    if found := [fault for test, fault in faults.items() if scores[f"{test}_pvalue"] < _LEVEL]:
        yield f"tailpipe's forecasts are rejected: {', and '.join(found)}."
    elif expected < FEWEST_FOR_ES_TEST:
        yield "no test rejects tailpipe's forecasts, but there are too few of them to tell much."
    else:
        yield "no test rejects tailpipe's forecasts."
    yield f"The VaR was exceeded {counted(passes, 'time')}, against {expected:,.1f} expected."
    if light := scores["basel_light"].item():
        yield (
            f"Basel's light is {light}; it counts only the last {BASEL_ROWS} forecasts, "
            f"with {counted(int(scores['recent_passes']), 'exceedance')}."
        )
