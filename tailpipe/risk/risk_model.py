"""Set a user's question against a fitted model, and label the answer."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.errors import InputError, unknown
from tailpipe.messages import named, worded
from tailpipe.questions.question import Limits, basis_points, read_question
from tailpipe.results.text.units import row_word
from tailpipe.risk import shortfall as book
from tailpipe.risk.model.distribution import Bound, support
from tailpipe.risk.model.fitted import Fitted
from tailpipe.risk.model.history import LEFT_OUT, Flaw, History
from tailpipe.risk.text import event_text, flaw_notes, flaw_text
from tailpipe.times import time_in_words, time_label

_FEWEST_RAYS, _FAR_BEYOND = 4, 1e-6  # an answer that rests on fewer rays, or a lesser chance, is flagged; judgements
_MOST_VALUES = 2 * 10**8  # that are drawn at once: 1.6 GB
_FEW_RAYS = "This lies far beyond the data, so take it as an order of magnitude."
_NO_RAYS = "None of the model's scenarios reaches this, so its chance is too small to tell, or there is none."
_OWN_UNITS = "Losses are weights times values in the data's own units: for returns in per cent, divide them by 100."
_LEVELS = "These values are levels, and a loss is a low one. Give negative weights to ask about high ones."
_RANGE_MEANINGS = "mean of", "lower end of the 90% range of", "upper end of the 90% range of"


@dataclass(frozen=True)
class Asker:
    """A fitted model with the history that it stands on, by which names and limits are understood."""

    fitted: Fitted
    history: History
    base: str | None  # the currency that prices are in
    tail: str  # towards which a quantile counts

    @cached_property
    def places(self) -> dict[str, int]:
        """The place in the model of each of its series, in the order of the input."""
        places = {name: place for place, name in enumerate(self.fitted.names)}
        return {name: places[name] for name in self.history.names if name in places}

    @cached_property
    def flaws(self) -> list[Flaw]:
        """What the fit found, and the series that are idle now. One that has ended since the fit is only stale."""
        idle = (flaw for flaw in self.history.idle_flaws() if flaw.name in self.places)
        return [*self.fitted.flaws, *(flaw._replace(kind=flaw.kind.replace("ended", "stale")) for flaw in idle)]

    def find(self, names: Iterable[str]) -> list[int]:
        """Return the places of these series. Raises InputError for one that is unknown, or was left out."""
        for name in (names := list(names)):
            if name not in self.history.names:
                raise unknown("series", name, self.history.names)
            if name not in self.places:
                flaw = next(flaw for flaw in self.flaws if flaw.name == name and flaw.kind in LEFT_OUT)
                cure = worded("an earlier {as_of}") if flaw.kind == "ended" else "a longer history of it"
                raise InputError(f"{flaw_text(flaw)}; leave it out, or give " + cure)
        return [self.places[name] for name in names]

    def bounds(self, limits: Limits | None, horizon: int) -> dict[str, Bound]:
        """Read each named series' limit. A quantile is that of its moves over the horizon, in the whole history."""
        if horizon > 1 and not self.history.are_moves:
            raise InputError(worded("these values are levels, which do not add up over rows; drop {horizon}"))
        if limits is not None and not hasattr(limits, "items"):
            raise InputError('name each series with its limit, as in {"GBP": -0.03}')
        if not (limits := {} if limits is None else {str(name): limit for name, limit in limits.items()}):
            return {}
        places, own = dict(zip(limits, self.find(limits), strict=True)), self.history.of(list(limits))
        points = basis_points(own.kind, dict(zip(own.names, own.values.T, strict=True)))
        asked, _ = read_question(dict.fromkeys(limits, self.tail), limits, None, None, own.kind == "prices", points)
        if own.kind_is_guess and any(part.written for part in asked):
            raise InputError(
                "these moves may be returns or changes of yields, so a basis point has no known size; "
                + worded("give the number in the data's own units, or fit the levels with {values=changes}")
            )
        bounds = {}
        for part in asked:
            side, value = -1 if part.tail == "lower" else 1, part.value
            if value is None:
                moves = own.of([part.name]).summed(horizon).values
                value = side * float(np.nanquantile(side * moves, part.quantile or 0)) if moves.size else math.nan
                if not (side * moves < side * value).any():  # or a constant series would always pass its quantile
                    value += side * 1e-9 * (abs(value) or 1)
            if math.isnan(value):
                raise InputError(f"{part.name} is too short to have a quantile over this horizon; give a value")
            bounds[part.name] = Bound(places[part.name], side, value)
        return bounds

    def chance(self, limits: Limits, given: Limits | None, at_least: int | None, horizon: int) -> xr.Dataset:
        asked, assumed = self.bounds(limits, horizon), self.bounds(given, horizon)
        if not asked:
            raise InputError("nothing was asked; give one or more series a limit each")
        for name in asked.keys() & assumed.keys():
            raise InputError(f"{name} is both asked about and given; name it once")
        if (needed := at_least or len(asked)) > len(asked):
            raise InputError(named("at_least", needed) + f" is more than the {len(asked)} that have a limit; lower it")
        probability, rays = self.fitted.law(horizon).chance([*asked.values()], [*assumed.values()], needed)
        bounds = asked | assumed
        moves = self.history.of(list(bounds)).summed(horizon).values
        _, sides, values = np.array(list(bounds.values())).T
        passes = (sides * moves >= sides * values)[~np.isnan(moves).any(axis=1)]
        cases = passes[passes[:, len(asked) :].all(axis=1), : len(asked)]
        notes = [_NO_RAYS] if not probability else [_FEW_RAYS] * (rays < _FEWEST_RAYS or probability < _FAR_BEYOND)
        numbers = {
            "probability": (probability, "chance over the horizon, if the given moves happen"),
            "observed": (int((cases.sum(axis=1) >= needed).sum()), "times that it happened in the history"),
            "out_of": (len(cases), "stretches of the history, or those in which the given moves happened"),
        }
        of_series = {
            "limit": (values, "value that the series must pass"),
            "side": (sides.astype(int), "1 for the limit or more, -1 for the limit or less"),
            "given": (np.arange(len(bounds)) >= len(asked), "whether the series' move is given"),
        }
        question = event_text(asked, self.history.kind, needed)
        return self._labelled(numbers, of_series, list(bounds), assumed, horizon, notes, question=question)

    def risk(self, weights: dict[str, float], quantile: float, horizon: int, given: Limits | None) -> xr.Dataset:
        assumed, is_log = self.bounds(given, horizon), self.history.kind == "prices"
        weights = {name: weight for name, weight in weights.items() if weight or name in self.places}
        weights |= dict.fromkeys((name for name in assumed if name not in weights), 0.0)
        places, law, sizes = self.find(weights), self.fitted.law(horizon), np.array(list(weights.values()))
        stretches = law.stretches_given([*assumed.values()])
        points = law.radii.points(stretches) if assumed else law.radii.all_points
        moves = law.moves(places, points, is_log)
        returns = moves @ sizes
        tail = book.worst(-returns, points.weights, 1 - quantile)
        of_es, of_var = book.contributions(tail, -moves[tail.points] * sizes)
        numbers = {
            "var": (tail.var, "value at risk: the loss that is passed with the chance 1 - quantile"),
            "es": (tail.es, "expected shortfall: the mean loss beyond the value at risk"),
        }
        of_series = {
            "weight": (sizes, "share of the book, or money"),
            "contribution": (of_es, "the position's part of the expected shortfall"),
            "var_contribution": (of_var, "the position's part of the value at risk"),
        }
        if assumed:
            ranges = book.ranges(np.column_stack([returns, moves]), points.weights)
            for ending, meaning, row in zip(("", "_lower", "_upper"), _RANGE_MEANINGS, ranges, strict=True):
                numbers[f"book_return{ending}"] = row[0], f"{meaning} the book's return, given the moves"
                of_series[f"move{ending}"] = row[1:], f"{meaning} the series' simple return or change, given the moves"
            numbers["given_probability"] = law.radii.masses(stretches).sum(), "chance of the given moves"
        rays = support(np.bincount(points.rays[tail.points], tail.beyond))
        is_far = rays < _FEWEST_RAYS or (bool(assumed) and numbers["given_probability"][0] < _FAR_BEYOND)
        notes = [_FEW_RAYS] * bool(is_far and np.ptp(returns))
        if self.history.kind == "raw":
            notes.append(_OWN_UNITS if self.history.are_moves else _LEVELS)
        return self._labelled(numbers, of_series, list(weights), assumed, horizon, notes, quantile=quantile)

    def sample(self, count: int, horizon: int, given: Limits | None, seed: int) -> xr.DataArray:
        assumed = self.bounds(given, horizon)
        if count * horizon * (len(self.places) + 8) > _MOST_VALUES:
            raise InputError("so many scenarios would not fit in memory; draw fewer at a time, each with its own seed")
        paths = self.fitted.sample(count, horizon, [*assumed.values()], np.random.default_rng(seed))
        coords = {"scenario": np.arange(1, count + 1), "step": np.arange(1, horizon + 1), "series": list(self.places)}
        drawn = xr.DataArray(paths[..., list(self.places.values())], coords, list(coords), "move")
        drawn.attrs = self.about(assumed, horizon) | {"note": " ".join(flaw_notes(self.flaws))}
        return drawn if horizon > 1 else drawn.isel(step=0, drop=True)

    def after(self, rows: History) -> "Asker":
        """Return the model moved on past these rows, which have the history's series."""
        fitted = self.fitted.update(rows.of(self.fitted.names).values, rows.times.view(np.int64))
        values, times = np.vstack([self.history.values, rows.values]), np.append(self.history.times, rows.times)
        return replace(self, fitted=fitted, history=replace(self.history, values=values, times=times))

    def about(self, given: dict[str, Bound], horizon: int) -> dict[str, Any]:
        """Return the attributes that every answer has."""
        last, kind = self.history.times[-1], self.history.kind
        return {
            "given": event_text(given, kind, len(given)),
            "as_of": time_label(last),
            "as_of_words": time_in_words(last),
            "horizon": horizon,
            "row": row_word(self.history.times[-500:]),
            "values": kind,
            "base": self.base or "",
            "volatility": self.fitted.volatility,
        }

    def _labelled(
        self,
        numbers: dict[str, Any],
        of_series: dict[str, Any],
        names: list[str],
        given: dict[str, Bound],
        horizon: int,
        notes: list[str],
        **attrs: Any,
    ) -> xr.Dataset:
        """Put an answer in a Dataset, with how stormy its series are and what to bear in mind about them."""
        places, involved = [self.places[name] for name in names], set(names)
        storms = self.fitted.storminess[places]
        notes = flaw_notes([flaw for flaw in self.flaws if flaw.name in involved]) + notes
        numbers |= {
            "storminess": (np.exp(np.log(storms).mean()), "the series' volatility over its median, on average"),
            "note": (" ".join(notes), "what to bear in mind"),
        }
        of_series |= {
            "volatility": (self.fitted.next_volatility[places], "the series' volatility in the next row"),
            "series_storminess": (storms, "the series' volatility over its median"),
        }
        variables = {
            name: (dims, value, {"long_name": meaning})
            for dims, part in (((), numbers), ("series", of_series))
            for name, (value, meaning) in part.items()
        }
        return xr.Dataset(variables, {"series": names}, attrs | self.about(given, horizon))
