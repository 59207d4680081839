"""The three stages together: fitting them, moving them on, and the law that they give."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from tailpipe.errors import InputError
from tailpipe.kernels.model.rays import SCORES
from tailpipe.kernels.model.recursions import simulate_paths
from tailpipe.messages import worded
from tailpipe.risk.model.correlation import Correlation
from tailpipe.risk.model.distribution import Bound, Law
from tailpipe.risk.model.history import FEWEST_ROWS, LEFT_OUT, Flaw, History, is_constant
from tailpipe.risk.model.margins import fit_tables, ranks_of
from tailpipe.risk.model.pattern import Pattern
from tailpipe.risk.model.rays import DIRECTIONS, Points, Radii, Rays, square_roots
from tailpipe.risk.model.volatility import Spread, Variances

_MOST_STEPS = 2**22  # of all paths together, which bounds their memory
_PATH_TILT = 3  # one step of each path has a radius whose chance of being passed is a uniform number to this power


@dataclass(frozen=True)
class Fitted:
    """A model that stands after some row. Its series are in the order of their names."""

    names: list[str]
    flaws: list[Flaw]
    volatility: str  # garch, ewma or none
    centres: np.ndarray  # zero, unless a series is constant
    pattern: Pattern
    variances: Variances
    usual: np.ndarray  # each series' median volatility, or 0 if it is constant
    tables: np.ndarray  # (series, score): the residual at each of `SCORES`
    correlation: Correlation
    rays: Rays
    rows: int
    stamp: int  # the last row's time
    _laws: dict[int, Law] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def fit(cls, history: History, volatility: str, spread: Spread = map, directions: int = DIRECTIONS) -> Self:
        """Fit the model to all series that are long enough and have not ended. Raises InputError if none is."""
        are_moves = history.are_moves
        if volatility == "auto":
            volatility = "garch" if are_moves else "none"
        if volatility != "none" and not are_moves:
            cure = worded("give {volatility=none}, or model their moves by {values=changes} or {values=prices}")
            raise InputError("these values are levels, and only moves around zero have a volatility; " + cure)
        moving, whole = volatility != "none", history.of(sorted(history.names))
        flaws = [flaw for flaw in whole.idle_flaws() if flaw.kind == "ended"]
        history = (whole.recent() if moving else whole).without(flaws)
        flaws += history.flaws()
        history = history.without([flaw for flaw in flaws if flaw.kind in LEFT_OUT])
        if not history.names:
            raise InputError(f"no series has {FEWEST_ROWS} recent observations; give a longer history, or a later date")
        constant, stamps = is_constant(history.values), history.times.view(np.int64)
        centres = np.where(constant, np.nanmean(history.values, axis=0), 0)
        moves = np.where(constant, np.nan, history.values - centres)
        pattern = Pattern.fit(moves, history.times) if moving else Pattern.none(len(centres))
        moves[1:] /= pattern.after(stamps[:-1])
        known, variances = Variances.fit(moves, volatility, spread).past(moves)
        residuals = moves / np.sqrt(known)
        usual = [
            np.median(own[seen]) if seen.any() else 0 for own, seen in zip(known.T, ~np.isnan(moves.T), strict=True)
        ]
        correlation, scores = Correlation.fit(ranks_of(residuals), moving)
        correlation, filled, white = correlation.whiten(scores)
        # A row that is mostly drawn teaches nothing that the Student part does not hold.
        present = (~np.isnan(scores)).sum(axis=1)
        real = present >= min(len(centres) / 2, np.sort(present)[-FEWEST_ROWS])
        rays = Rays.fit(filled[real], white[real], correlation.freedom, directions, moving)
        tables = fit_tables(residuals, correlation.freedom, are_moves, moving)
        stages = pattern, variances, np.sqrt(usual), tables, correlation, rays
        return cls(history.names, flaws, volatility, centres, *stages, len(stamps), int(stamps[-1]))

    def update(self, values: np.ndarray, stamps: np.ndarray) -> Self:
        """Return the model moved on past these rows, with no parameter changed."""
        factors = self.pattern.after(np.append(self.stamp, stamps[:-1]))
        moves = np.where(self.usual > 0, (values - self.centres) / factors, np.nan)
        known, variances = self.variances.past(moves)
        residuals, correlation = moves / np.sqrt(known), self.correlation
        if correlation.news:
            scores = np.array(
                [np.interp(own, table, SCORES) for own, table in zip(residuals.T, self.tables, strict=True)]
            )
            for row in np.flatnonzero(~np.isnan(scores).all(axis=0)).tolist():
                correlation = correlation.after(scores.T[row : row + 1], self.rows + row)[0]
        rows, stamp = self.rows + len(values), int(stamps[-1])
        return replace(self, variances=variances, correlation=correlation, rows=rows, stamp=stamp)

    @property
    def next_volatility(self) -> np.ndarray:
        """Each series' volatility in the next row."""
        return np.asarray(np.sqrt(self.variances.next) * self.pattern.after(np.array(self.stamp)) * (self.usual > 0))

    @property
    def storminess(self) -> np.ndarray:
        """Each series' volatility over its median, whatever the hour."""
        return np.divide(np.sqrt(self.variances.next), self.usual, out=np.ones(len(self.usual)), where=self.usual > 0)

    def law(self, horizon: int) -> Law:
        """Return the law of the series' total moves over so many rows."""
        if horizon not in self._laws:
            if len(self._laws) > 2:
                self._laws.clear()
            self._laws[horizon] = self._next_law() if horizon == 1 else self._paths_law(horizon)
        return self._laws[horizon]

    def sample(self, count: int, horizon: int, given: list[Bound], random: np.random.Generator) -> np.ndarray:
        """Draw paths, by scenario, step and series, whose total moves pass the given bounds."""
        radii = self.rays.radii
        if horizon > 1 and not given:
            steps = self._run(*radii.draw(radii.whole, random.random((count, horizon)), random), horizon)
            return np.asarray(steps + self.centres)
        law = self.law(horizon)
        rays, sizes = law.radii.draw(law.stretches_given(given), random.random(count), random)
        if horizon == 1:
            return law.moves(range(len(self.names)), Points(rays, sizes, np.ones(count)))[:, None]
        paths = self._paths(horizon)
        return np.asarray(self._run(paths.rays[rays], paths.radii[rays], horizon) * sizes[:, None, None] + self.centres)

    def _next_law(self) -> Law:
        roots, rays = square_roots(self.correlation.ahead(1)), self.rays
        tables = self.centres[:, None] + self.next_volatility[:, None] * self.tables
        return Law(rays.radii, partial(rays.slopes, roots), tables)

    def _paths_law(self, horizon: int) -> Law:
        """Return the law whose rays are the totals of simulated paths."""
        paths = self._paths(horizon)
        totals = self._run(paths.rays, paths.radii, 1)[:, 0]
        sizes = paths.weights @ abs(totals)
        slopes = (totals / np.where(sizes > 0, sizes, 1)).astype(np.float32)
        tables = horizon * self.centres[:, None] + np.outer(sizes, SCORES)
        return Law(Radii.kept(paths.weights), partial(slopes.take, axis=1), tables)

    def _paths(self, horizon: int) -> Points:
        """Return the same weighted paths on every call. One step of each leans outwards, to fill the far tail."""
        random, radii = np.random.default_rng(0), self.rays.radii
        count = min(self.rays.directions, _MOST_STEPS // horizon)
        shares = 1 - random.random((count, horizon))
        shares[np.arange(count), np.arange(count) % horizon] **= _PATH_TILT
        weights = 1 / (shares ** (1 / _PATH_TILT - 1)).mean(axis=1)
        rays, sizes = radii.draw(radii.whole, shares, random)
        return Points(rays, sizes, weights / weights.sum())

    def _run(self, rays: np.ndarray, radii: np.ndarray, kept_steps: int) -> np.ndarray:
        """Run the volatilities along paths, and return their moves about the centres, or with one step their totals."""
        horizon, variances = rays.shape[1], self.variances
        slopes = self.rays.slopes(square_roots(self.correlation.ahead(horizon)), range(len(self.names)))
        out, pattern = np.zeros((len(rays), kept_steps, len(self.names))), self.pattern.ahead(self.stamp, horizon)
        recursion = variances.terms, variances.clip, variances.blend, variances.state
        simulate_paths(slopes, rays, radii, self.tables, pattern, *recursion, out)
        return out
