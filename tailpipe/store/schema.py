"""Every variable of a result, declared once. In a store each also has `pair` and `window` in front."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.estimates.angular import ANGLES
from tailpipe.estimates.cell import MARGINAL_QUANTILES
from tailpipe.method.status import Status
from tailpipe.settings.method import PathSettings
from tailpipe.times import NO_TIME


@dataclass(frozen=True)
class Variable:
    """How a variable is stored, and what it means. `dims` are those after `pair` and `window`."""

    meaning: str
    dims: tuple[str, ...] = ()
    dtype: str = "float64"
    fill: Any = np.nan
    extra_attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def attrs(self) -> dict[str, Any]:
        return {"long_name": self.meaning, **self.extra_attrs}

    def filled(self, values: Any, sizes: Mapping[Any, int]) -> tuple[tuple[str, ...], np.ndarray, dict[str, Any]]:
        """Return one cell's dimensions, values and attributes as xarray takes them. None gives the fill value."""
        values = np.full([sizes[dim] for dim in self.dims], self.fill) if values is None else values
        return self.dims, np.asarray(values, self.dtype), self.attrs


_FLAGS = {"flag_values": [int(s) for s in Status], "flag_meanings": " ".join(s.name for s in Status)}

# What the subsampling gives. Reselection leaves these as they are.
PATH_VARIABLES = {
    "n_obs": Variable("observations in the cell"),
    "pvalue": Variable("p-value of each replicate", ("quantile", "replicate"), "float32"),
    "mean_pvalue": Variable("mean p-value", ("quantile",)),
    "mean_pvalue_se": Variable("Monte Carlo standard error of the mean p-value", ("quantile",)),
    "n_replicates": Variable("replicates behind the mean p-value", ("quantile",), "float32"),
    "radius": Variable("radius of the smallest exceedance at each level", ("quantile",)),
    "note": Variable("why a cell has no path, or the error of a failed one", dtype="str", fill=""),
}

_QUANTILES = ("marginal_quantile",)

# What users act on. A store of format 1 lacks these until it is upgraded.
ANSWER_VARIABLES = {
    "chance": Variable("chance that all members pass their quantile", _QUANTILES),
    "chance_lower": Variable("lower end of the 90% interval of chance", _QUANTILES),
    "chance_upper": Variable("upper end of the 90% interval of chance", _QUANTILES),
    "chance_observed": Variable("observations in which all members passed their quantile", _QUANTILES),
    "chance_level": Variable("level from which chance is extrapolated: the selected one, if that has enough data"),
    "threshold_value": Variable("value at which the member alone passes the threshold", ("member",)),
    "tail_shape": Variable(
        "generalised Pareto shape of the member's top 10%: above 0 is heavy, below 0 bounded", ("member",)
    ),
    "tail_shape_lower": Variable("lower end of the 95% interval of tail_shape", ("member",)),
    "tail_shape_upper": Variable("upper end of the 95% interval of tail_shape", ("member",)),
    "chi_pairwise": Variable("empirical chi of each two members at the common level", ("member", "other_member")),
    "n_clusters": Variable("clusters that the exceedances form in time"),
    "extremal_index": Variable("1 if exceedances come alone, else about 1 over a cluster's mean size"),
}

# What follows from a path, a rule and the observations.
SELECTION_VARIABLES = ANSWER_VARIABLES | {
    "fitted_pvalue": Variable("step function fitted to the mean p-values", ("quantile",)),
    "selected_quantile": Variable("selected level: the share of observations that count as exceedances"),
    "selected_lower": Variable("lower end of the range in which 90% of seeds would put the level; 0 is no threshold"),
    "selected_upper": Variable("upper end of that range, which is no confidence interval"),
    "fragile": Variable("1 where another seed could well give a very different selection"),
    "by_eye": Variable("1 where the user chose the level"),
    "threshold": Variable("radius of the smallest exceedance at the selected level"),
    "n_exceedances": Variable("exceedances at the selected level"),
    "exceedance_time": Variable("times of the exceedances, largest radius first", ("exceedance",), "int64", NO_TIME),
    "angular_cdf": Variable("distribution function of the first member's share", ("angle",)),
    "angular_density": Variable("density of the first member's share", ("angle",)),
    "share": Variable("mean share of each member in the exceedances", ("member",)),
    "pickands": Variable("Pickands dependence function", ("angle",)),
    "joint_probability": Variable("chance that both members pass their quantile if dependence never fades", _QUANTILES),
    "chi": Variable("empirical chi at the selected level"),
    "chi_lower": Variable("lower end of the 95% block-bootstrap interval of chi"),
    "chi_upper": Variable("upper end of the 95% block-bootstrap interval of chi"),
    "chi_by_level": Variable("empirical chi at each level", ("quantile",)),
    "chi_common": Variable("empirical chi at the common level, chi_level"),
    "chi_common_se": Variable("block-bootstrap standard error of chi_common"),
    "chi_common_lower": Variable("lower end of the 95% block-bootstrap interval of chi_common"),
    "chi_common_upper": Variable("upper end of the 95% block-bootstrap interval of chi_common"),
    "eta": Variable("coefficient of tail dependence; below 1 under asymptotic independence"),
    "overstates_risk": Variable("1 where eta shows that dependence fades"),
    "tail_index": Variable(
        "Hill's alpha of the radius before ranking; it mostly reflects the level, so prefer tail_shape"
    ),
    "status": Variable("outcome of the cell", dtype="int8", fill=0, extra_attrs=_FLAGS),
}

VARIABLES = ANSWER_VARIABLES | PATH_VARIABLES | SELECTION_VARIABLES

# Only a rolling store has these. They compare windows, so they are computed after the cells.
ALERT_VARIABLES = {
    "chi_alert": Variable("at an alert, the change of chi_common in standard errors: positive for a rise"),
    "chi_alert_reference": Variable("at an alert, the end of the reference window", (), "int64", NO_TIME),
    "chi_alert_before": Variable("at an alert, chi_common in the reference window"),
    "threshold_alert": Variable("at an alert, windows in a row with (positive) or without (negative) a threshold"),
    "threshold_alert_reference": Variable("at an alert, the end of the last window before those", (), "int64", NO_TIME),
    "threshold_alert_before": Variable("at an alert, the selected level in that window"),
}

COORDINATE_MEANINGS = {
    "pair": "the members' names, joined by colons",
    "window": "last time of the window",
    "window_start": "first time of the window",
    "member_name": "name of each member",
    "quantile": "level: the share of observations that count as exceedances",
    "angle": "the first member's share, Z1^p / sum(Z^p)",
    "marginal_quantile": "quantile of each member's own distribution",
}


def grids(levels: tuple[float, float, int]) -> dict[str, np.ndarray]:
    """Return the coordinates that every cell of a run shares."""
    return {
        "quantile": np.linspace(*levels),
        "angle": ANGLES,
        "marginal_quantile": MARGINAL_QUANTILES,
    }


def status_name(status: Any) -> xr.Variable:
    """Return one cell's status as a word. It is added when a cell is opened, and never stored."""
    return xr.Variable((), Status(int(status)).name, {"long_name": "outcome of the cell, as a word"})


def units_of(settings: PathSettings, values: str) -> str:
    """Say in what units `threshold_value` is, for input whose values are of this kind."""
    observed = {"prices": "log returns", "changes": "changes in the data's units"}.get(values, "the data's units")
    return "multiples of the volatility known before each observation" if settings.volatility == "ewma" else observed
