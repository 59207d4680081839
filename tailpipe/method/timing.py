"""Estimate how long a cell takes, to size blocks and announce run times. No result depends on these estimates."""

from tailpipe.method.analytic import max_exact_points
from tailpipe.method.path import draw_weights, resolve_n0, subsamples_per_level
from tailpipe.method.sample import level_grid
from tailpipe.settings.method import PathSettings

ESTIMATE_SECONDS = 1.5e-3  # to compute one cell's estimates once its path is known
_FIT_SECONDS = 2e-4  # to fit steps to one path


def resampling_seconds(observations: int, members: int, settings: PathSettings, resamples: int) -> float:
    """Estimate the seconds that this many resamples of a cell take on one recent core."""
    return resamples and resamples * (cell_seconds(observations // 2, members, settings.without_draws()) + _FIT_SECONDS)


def cell_seconds(observations: int, members: int, settings: PathSettings, is_summary: bool = False) -> float:
    """Estimate the seconds that a cell takes on one recent core, with all its estimates or only its summary."""
    grid = level_grid(settings.levels)
    ranking = (1e-8 * observations if is_summary else 4e-8 * observations + 0.06 * (members > 2)) * members
    if not settings.analytic:
        sizes = resolve_n0(settings, observations) * grid
        work = subsamples_per_level(settings) * draw_weights(sizes, members, settings)
        return float(1e-9 * work.sum() * (1 + settings.refine / 2) + ESTIMATE_SECONDS + ranking)
    coordinates, points = settings.coordinates(members), observations * grid[-1]
    exact = min(points, max_exact_points(len(grid), coordinates, settings))  # landmarks cost about as much
    per_pair = 25 if settings.kappa != 1 else 0.07 if coordinates == 1 else 0.12 + 0.025 * coordinates
    repeats = len(grid) / 10 if settings.decluster and settings.kappa == 1 else 1
    declustering = (3e-5 + 1e-8 * points) * len(grid) if settings.decluster else 0
    fixed = 0 if is_summary else 2e-4
    return float(
        1e-9 * (exact**2 * per_pair * repeats + 0.7 * exact * len(grid) + 60 * points) + declustering + fixed + ranking
    )
