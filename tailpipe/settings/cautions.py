"""Warn about settings that are valid, but probably do not mean what the user intends."""

from tailpipe.messages import named, worded
from tailpipe.settings.method import PathSettings

_CONVENTION = "a level is the fraction of the observations beyond the threshold"


def level_warnings(settings: PathSettings) -> list[str]:
    """Return a warning for each level that looks like a quantile, such as 0.95 for the top 5%."""
    warnings: list[str] = []
    if (level := settings.chi_level) > 0.5:
        warnings.append(
            named("chi_level", f"{level:g}")
            + f" takes {100 * level:g}% of the data as extreme, since {_CONVENTION}; "
            + worded("for the {} quantile, give {}.", f"{level:g}", named("chi_level", f"{1 - level:g}"))
        )
    low, high, count = settings.levels
    if low + high > 1:  # most levels are above 0.5
        complement = named("levels", f"{1 - high:g}:{1 - low:g}:{count}")
        warnings.append(
            named("levels", f"{low:g}:{high:g}:{count}")
            + f" takes {100 * low:g}% to {100 * high:g}% of the data as extreme, since "
            + worded("{}; for those quantiles, give {}.", _CONVENTION, complement)
        )
    return warnings
