"""Rank the pairs of a run, for the figures and pages that cannot show them all."""

from collections import Counter

import numpy as np
import xarray as xr

from tailpipe.alerts.api import Alert, list_alerts
from tailpipe.results.datasets import last_window_values, pair_labels


def rank_pairs(results: xr.Dataset, alerts: np.ndarray | None = None) -> np.ndarray:
    """Return the pairs' positions in order: levels chosen by eye, then by turns the highest χ and the most alerts.

    `alerts` are the counts of `alert_counts`, if they are at hand.
    """
    chi, by_eye = np.nan_to_num(last_window_values(results, "chi_common", "by_eye"))
    alerts = alert_counts(results, list_alerts(results)) if alerts is None else alerts
    by_chi, by_alerts = (np.argsort(np.argsort(-merit, kind="stable")) for merit in (chi, alerts))
    return np.lexsort((by_chi, np.minimum(by_chi, np.where(alerts > 0, by_alerts, len(chi))), -by_eye))


def alert_counts(results: xr.Dataset, alerts: list[Alert]) -> np.ndarray:
    """Count each pair's alerts among these, less those of a muted feed."""
    counts = Counter(alert["pair"] for alert in alerts if alert["scope"] == "pair" and not alert.get("muted"))
    return np.array([counts[pair] for pair in pair_labels(results)])
