"""Rank the pairs of a run, for the figures and pages that cannot show them all."""

from collections import Counter

import numpy as np
import xarray as xr

from tailpipe.alerts.api import Alert, list_alerts
from tailpipe.results.datasets import last_window_values, pair_labels


def rank_pairs(results: xr.Dataset, alerts: np.ndarray | None = None) -> np.ndarray:
    """Rank the pairs: first those with a level chosen by eye, then alternately by highest χ and by most alerts.

    Returns their positions. `alerts` is the result of `alert_counts`, if the caller already has it.
    """
    chi, by_eye = np.nan_to_num(last_window_values(results, "chi_common", "by_eye"))
    alerts = alert_counts(results, list_alerts(results)) if alerts is None else alerts
    by_chi, by_alerts = (np.argsort(np.argsort(-score, kind="stable")) for score in (chi, alerts))
    return np.lexsort((by_chi, np.minimum(by_chi, np.where(alerts > 0, by_alerts, len(chi))), -by_eye))


def alert_counts(results: xr.Dataset, alerts: list[Alert]) -> np.ndarray:
    """Count each pair's alerts, leaving out muted alerts."""
    counts = Counter(alert["pair"] for alert in alerts if alert["scope"] == "pair" and not alert.get("muted"))
    return np.array([counts[pair] for pair in pair_labels(results)]) if counts else np.zeros(results.sizes["pair"], int)
