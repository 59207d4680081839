"""The usual rivals: RiskMetrics, filtered historical simulation (FHS) with two kinds of volatility, and t-DCC."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from tailpipe.kernels.model.recursions import DECAY
from tailpipe.risk.model.volatility import Variances

RIVALS = ("riskmetrics", "fhs_ewma", "fhs_gjr", "t_dcc")
# The usual values for daily returns.
_FREEDOM, _NEWS, _MEMORY, _CLIP = 6, 0.008, 0.985, 3.5
_T_SCALE = np.sqrt(1 - 2 / _FREEDOM)  # of a Student law whose variance is 1
_LEAST_COUNT = 0.25  # that FHS gives to an event which it has never seen
_FHS_ROWS, _FHS_PATHS, _RISKMETRICS_ROWS = 6000, 4000, 250
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)


class Filtered:
    """Some series over their volatility, whose recursion is fitted to the rows before `start`."""

    def __init__(self, moves: np.ndarray, start: int, kind: str) -> None:
        self._variances = Variances.fit(moves[:start], kind)
        self._states = self._variances.states(moves)[:2]
        self.volatility = np.sqrt(self._states[0 if kind == "ewma" else 1])  # known before each row
        self.residuals = moves / self.volatility[:-1]

    def _before(self, row: int) -> np.ndarray:
        return self.residuals[max(row - _FHS_ROWS, 0) : row]

    def pair_probabilities(self, row: int, series: np.ndarray, sides: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Count, for each set of limits and each two of the series, the earlier residuals that would pass both."""
        earlier = self._before(row)[:, series] * (sides * self.volatility[row, series])
        seen, passed = (
            (~np.isnan(earlier)).astype(np.float32),
            (earlier >= (sides * limits)[:, None]).astype(np.float32),
        )
        return np.asarray(np.maximum(passed.swapaxes(1, 2) @ passed, _LEAST_COUNT) / (seen.T @ seen + 1))

    def risks(self, row: int, chance: float, horizon: int) -> np.ndarray:
        """Return each series' value at risk and expected shortfall, by drawing earlier residuals."""
        risks, random = np.full((self.residuals.shape[1], 2), np.nan), np.random.default_rng(row)
        for series, column in enumerate(self._before(row).T):
            if len(residuals := column[~np.isnan(column)]) < 2:
                continue
            if horizon == 1:
                losses = -residuals * self.volatility[row, series]
            else:
                losses = -self._totals(row, series, random.choice(residuals, (horizon, _FHS_PATHS)))
            place = max(chance * (len(losses) + 1), 1)
            kept = min(int(place) + 1, len(losses))
            worst = np.sort(np.partition(losses, -kept)[-kept:])[::-1]
            risks[series] = np.interp(place - 1, np.arange(kept), worst), worst[: int(place)].mean()
        return risks

    def _totals(self, row: int, series: int, residuals: np.ndarray) -> np.ndarray:
        constant, rise, fall, _, memory, _ = self._variances.terms[series]
        if self._variances.blend:
            constant, rise, fall, memory = 0, 1 - DECAY, 1 - DECAY, DECAY
        variance, total = self.volatility[row, series] ** 2, np.zeros(residuals.shape[1])
        for step in residuals:
            total += (move := step * np.sqrt(variance))
            variance = constant + np.where(move < 0, fall, rise) * move**2 + memory * variance
        return total


class Rivals:
    """All the rivals, standing before the row `start`. FHS is fitted to each book's own returns."""

    def __init__(self, moves: np.ndarray, book_moves: np.ndarray, start: int) -> None:
        self._row, self._moves = start, np.nan_to_num(moves)
        self.series = [Filtered(moves, start, kind) for kind in ("ewma", "plain")]
        self._books = [Filtered(book_moves, start, kind) for kind in ("ewma", "plain")]
        self._scores = np.nan_to_num(self.series[1].residuals).clip(-_CLIP, _CLIP)
        seen = 1.0 * ~np.isnan(moves[:start])
        self._target = self._scores[:start].T @ self._scores[:start] / np.maximum(seen.T @ seen, 1)
        self._moments = self._target + self._weighted(self._scores[:start], _MEMORY, _NEWS, self._target)
        self._covariance = self._weighted(self._moves[max(start - _RISKMETRICS_ROWS, 0) : start], DECAY, 1 - DECAY)

    @staticmethod
    def _weighted(rows: np.ndarray, memory: float, news: float, less: np.ndarray | float = 0) -> np.ndarray:
        weights = news * memory ** np.arange(len(rows))[::-1]
        return np.asarray((rows.T * weights) @ rows - weights.sum() * less)

    def advance(self) -> None:
        """Move past one row."""
        move, score = self._moves[self._row], self._scores[self._row]
        self._covariance = DECAY * self._covariance + (1 - DECAY) * np.outer(move, move)
        self._moments = (1 - _NEWS - _MEMORY) * self._target + _NEWS * np.outer(score, score) + _MEMORY * self._moments
        self._row += 1

    def _student_scatter(self) -> np.ndarray:
        sizes = _T_SCALE * self.series[1].volatility[self._row] / np.sqrt(np.maximum(self._moments.diagonal(), 1e-300))
        return np.asarray(self._moments * np.outer(sizes, sizes))

    def pair_probabilities(self, series: np.ndarray, sides: np.ndarray, limits: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """Return by set of limits, pair and rival the chance that both of a pair pass their limits in the next row."""
        first, second = pairs.T
        counted = [own.pair_chances(self._row, series, sides, limits)[:, first, second] for own in self.series]
        elliptical = []
        for scatter, freedom in (self._covariance, np.inf), (self._student_scatter(), _FREEDOM):
            sizes = sides * np.sqrt(np.maximum(scatter.diagonal()[series], 1e-150))
            correlation = scatter[series[first], series[second]] / (sizes[first] * sizes[second])
            scores = (limits / sizes).clip(-1e6, 1e6)
            elliptical.append(both_pass(scores[:, first], scores[:, second], correlation, freedom))
        return np.stack([elliptical[0], *counted, elliptical[1]], axis=-1)

    def risks(self, books: np.ndarray, chance: float, horizon: int) -> np.ndarray:
        """Return by book and rival the value at risk and the expected shortfall. Two scale by the root of time."""
        normal, student = -ndtri(chance), -stdtrit(_FREEDOM, chance)
        density = 15 / 16 / np.sqrt(_FREEDOM) * (1 + student**2 / _FREEDOM) ** (-(_FREEDOM + 1) / 2)
        multiples = (
            [normal, np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi) / chance],
            [student, density * (_FREEDOM + student**2) / (_FREEDOM - 1) / chance],
        )
        riskmetrics, t_dcc = (
            np.outer(np.sqrt(horizon * ((books @ scatter) * books).sum(axis=1).clip(0)), multiple)
            for scatter, multiple in zip((self._covariance, self._student_scatter()), multiples, strict=True)
        )
        return np.stack([riskmetrics, *(own.risks(self._row, chance, horizon) for own in self._books), t_dcc], axis=1)


def both_pass(first: np.ndarray, second: np.ndarray, correlation: np.ndarray, freedom: float) -> np.ndarray:
    """Return the chance that two normal or Student scores pass their limits, by Plackett's (1954) integral from -1."""
    span = np.arcsin(correlation.clip(-1, 1))[..., None] + np.pi / 2
    angle = np.maximum(span, 1e-6) * (_NODES + 1) / 2 - np.pi / 2
    form = (first - second)[..., None] ** 2 / np.cos(angle) ** 2 + (first * second)[..., None] * 2 / (
        1 + np.sin(angle) + 1e-300
    )
    form = np.maximum(form, 0)
    if np.isinf(freedom):
        heights, opposed = np.exp(-form / 2), ndtr(-first) - ndtr(second)
    else:
        heights, opposed = (1 + form / freedom) ** (-freedom / 2), stdtr(freedom, -first) - stdtr(freedom, second)
    return np.asarray(opposed.clip(0) + (span * heights) @ _NODE_WEIGHTS / (4 * np.pi))
