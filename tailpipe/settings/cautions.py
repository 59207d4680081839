"""Find settings that are valid, but probably do not mean what the user thinks."""

from tailpipe.settings.method import PathSettings

_CONVENTION = "a level is the share of the observations that lies beyond the threshold"


def cautions(settings: PathSettings) -> list[str]:
    """Return a warning for each level that looks like a quantile, such as 0.95 for the top 5%."""
    found = []
    if (level := settings.chi_level) > 0.5:
        found.append(
            f"--chi-level {level:g} takes {100 * level:g}% of the data as extreme, since {_CONVENTION}; "
            f"for the {level:g} quantile, give --chi-level {1 - level:g}."
        )
    low, high, count = settings.levels
    if low + high > 1:  # most levels lie above a half
        found.append(
            f"--levels {low:g}:{high:g}:{count} takes {100 * low:g}% to {100 * high:g}% of the data as extreme, since "
            f"{_CONVENTION}; for those quantiles, give --levels {1 - high:g}:{1 - low:g}:{count}."
        )
    return found
