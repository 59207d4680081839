"""Find the series whose feed keeps failing, so that it is said once and then muted until it behaves.

A fault is a jump that the market does not share and that soon comes back, or a price that falls to zero or below.
Only earlier rows count, so no later row changes a verdict.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from tailpipe.panel.ticks import JUMP_MULTIPLE, LOCAL_RETURNS, LONGEST_SPIKE, MAX_REMAINDER, MIN_JUMP
from tailpipe.store.plan import Plan

# These values are judgements, made on the FTSE stocks and on the currency crises in the rates of the ECB and the Fed.
QUIET_ROWS = 60  # a second fault within so many rows mutes a series, and so many without one restore it
_USUAL_ROWS = 100  # a series' usual move is the median size of so many before, which bad ticks hardly raise
_RECENT_ROWS, _OUT_OF_CALM = 7, 7  # a bad tick is this many times the latest sound moves, unlike a move in a storm
_SHARP = 5  # usual moves
# A move is shared if the median other series makes this part of it, and at least so many usual moves.
_SHARED_PART, _LEAST_SHARED = 0.2, 1.5


class Spell(NamedTuple):
    """The rows of the faults of one series that follow each other closely."""

    series: int
    faults: list[int]

    @property
    def muted(self) -> slice:
        return slice(self.faults[1], self.faults[-1] + QUIET_ROWS)


class Feeds:
    """The moves of a plan's series, as (series, row) arrays, with what they say of each one's feed."""

    def __init__(self, plan: Plan) -> None:
        self.names: list[str] = plan.panel["series"].to_numpy().tolist()
        self.moves = np.array([plan.observations_of(name) for name in self.names])
        self._values, self._kind = plan.panel.to_numpy().T, plan.panel.attrs["values"]

    @cached_property
    def _usual(self) -> np.ndarray:
        usual = np.full(self.moves.shape, np.nan)
        for sizes, own in zip(abs(self.moves), usual, strict=True):
            moved = sizes > 0  # stale prices would make every move look large
            own[moved] = pd.Series(sizes[moved]).rolling(_USUAL_ROWS, LOCAL_RETURNS).median().shift()
        return usual

    def _multiples(self, row: int) -> np.ndarray:
        return np.where(self.moves[:, row] == 0, 0, self.moves[:, row] / self._usual[:, row])

    def sharp_movers(self, row: int) -> list[str]:
        """Name the series that move far more than usual in a row, the sharpest first."""
        sizes = abs(self._multiples(row))
        return [self.names[at] for at in np.argsort(-sizes, kind="stable") if sizes[at] >= _SHARP]

    def is_shared(self, series: int, row: int) -> bool:
        """Say whether the other series made this one's move too, so that it is no bad tick."""
        multiples = self._multiples(row)
        others = np.sign(self.moves[series, row]) * np.delete(multiples, series)
        others = others[~np.isnan(others)]
        least = np.fmax(_LEAST_SHARED, _SHARED_PART * abs(multiples[series]))  # a peg has no usual move
        return bool(len(others) and np.median(others) >= least)

    @cached_property
    def lost_prices(self) -> list[tuple[int, int, int]]:
        """Each fall of a price to zero or below: the series, the row, and the row of the price before."""
        found = []
        for series in np.flatnonzero((self._values <= 0).any(axis=1)).tolist() if self._kind == "prices" else ():
            rows = np.flatnonzero(~np.isnan(self._values[series]))
            positive = self._values[series, rows] > 0
            found += [(series, int(rows[at + 1]), int(rows[at])) for at in np.flatnonzero(positive[:-1] > positive[1:])]
        return found

    @cached_property
    def spells(self) -> list[Spell]:
        """The stretches in which a feed failed at least twice."""
        spells = []
        for series in range(len(self.names)) if self._kind != "raw" else ():
            faults = np.unique([*self._spikes(series), *(row for own, row, _ in self.lost_prices if own == series)])
            runs = np.split(faults, np.flatnonzero(np.diff(faults) > QUIET_ROWS) + 1)
            spells += [Spell(series, run.tolist()) for run in runs if len(run) > 1]
        return spells

    @cached_property
    def muted(self) -> np.ndarray:
        mask = np.zeros(self.moves.shape, bool)
        for spell in self.spells:
            mask[spell.series, spell.muted] = True
        return mask

    def _spikes(self, series: int) -> Iterator[int]:
        """Yield the rows in which a series comes back from a jump of its own."""
        rows = np.flatnonzero(~np.isnan(self._usual[series]))
        moves, sizes, sound = self.moves[series, rows], abs(self.moves[series, rows]), np.ones(len(rows), bool)
        jumps = np.maximum(JUMP_MULTIPLE * self._usual[series, rows], MIN_JUMP if self._kind == "prices" else 0)
        last_back, jump = 0, np.inf
        for out in np.flatnonzero(sizes >= np.minimum.accumulate(jumps)).tolist():
            # Where bad ticks crowd they do raise the usual move, so one that follows another is measured as that was.
            jump = jump if rows[out] - rows[last_back] <= QUIET_ROWS else np.inf
            if out <= last_back or sizes[out] < min(jump, jumps[out]):
                continue
            recent = slice(max(out - QUIET_ROWS, 0), out)
            if sizes[out] < _OUT_OF_CALM * np.median(sizes[recent][sound[recent]][-_RECENT_ROWS:].tolist() or 0):
                continue
            for back in range(out + 1, min(out + 1 + LONGEST_SPIKE, len(moves))):
                left_over = max(abs(moves[out : back + 1].sum()), sizes[out + 1 : back].max(initial=0))
                if left_over < MAX_REMAINDER * min(sizes[out], sizes[back]):
                    if not (self.is_shared(series, rows[out]) or self.is_shared(series, rows[back])):
                        last_back, jump, sound[[out, back]] = back, min(jump, jumps[out]), False
                        yield int(rows[back])
                    break
