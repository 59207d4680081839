"""Check that the parts of a model that was read from a file belong together. The kernels check no array's bounds."""

import numpy as np

from tailpipe.kernels.model.rays import SCORES
from tailpipe.risk.model.average_day import TailScenarios
from tailpipe.risk.model.fitted import FittedModel
from tailpipe.risk.model.history import LEFT_OUT, History
from tailpipe.risk.model.rays import DIRECTIONS


def is_sound(model: FittedModel, history: History) -> bool:
    """Return whether every array has its shape and type, and every name and number is possible."""
    variances, correlation, rays = model.variances, model.correlation, model.rays
    left_out = {flaw.name for flaw in model.flaws if flaw.kind in LEFT_OUT}
    return bool(
        all(_has_form(*form) for form in _forms(model))
        and (model.shocks is None) == (model.holidays is None)
        and (history.values.dtype, history.values.shape) == (float, (len(history.times), len(history.names)))
        and history.times.dtype in ("M8[ns]", np.int64)
        and history.times.view(np.int64)[-1].item() == model.stamp
        and history.kind in ("prices", "changes", "raw")
        and model.names == sorted(set(history.names) - left_out)
        and all(flaw.name in history.names for flaw in model.flaws)
        and model.volatility in ("garch", "ewma", "none")
        and min(variances.state.min(), model.pattern.factors.min(), variances.clip, model.rows) > 0
        and min(model.usual.min(), model.pattern.spacing, variances.blend, 1 - variances.blend) >= 0
        and 0 <= correlation.news <= correlation.persistence < 1
        and correlation.freedom > 2
        and rays.directions in [DIRECTIONS >> halvings for halvings in range(10)]
        and (isinstance(rays, TailScenarios) or (0 <= rays.excesses < len(rays.past) and rays.scale > 0))
        and (isinstance(rays, TailScenarios) or (0 < abs(rays.shape) < 1 and rays.freedom == correlation.freedom))
    )


def _forms(model: FittedModel) -> list[tuple[np.ndarray, type, tuple[int, ...]]]:
    """Return each of the model's arrays, with the type and shape that it must have."""
    count, rays, hours = len(model.names), model.rays, 168 if model.pattern.spacing else 1
    forms: list[tuple[np.ndarray, type, tuple[int, ...]]] = [
        (model.centres, float, (count,)),
        (model.usual, float, (count,)),
        (model.tables, float, (count, len(SCORES))),
        (model.pattern.factors, float, (hours, count)),
        (model.pattern.is_open, bool, (hours,)),
        (model.variances.terms, float, (count, 6)),
        (model.variances.state, float, (2, count)),
        (model.correlation.target, float, (count, count)),
        (model.correlation.moments, float, (count, count)),
    ]
    if isinstance(rays, TailScenarios):
        rows = len(rays.scenarios)
        forms += [(rays.scenarios, np.float32, (rows, count)), (rays.weights, float, (rows,))]
    else:
        forms += [(rays.past, np.float32, (len(rays.past), count))]
    if (shocks := model.shocks) and (holidays := model.holidays):
        forms += [(shocks.before, float, (3, count)), (holidays.rows, np.int64, (count,))]
        forms += [(part, float, (count,)) for part in (shocks.extra, shocks.latest, holidays.means, holidays.variances)]
    return forms


def _has_form(array: np.ndarray, kind: type, shape: tuple[int, ...]) -> bool:
    return array.dtype == kind and array.shape == shape and bool(np.isfinite(array).all())
