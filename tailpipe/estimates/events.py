"""The chance of an event that a user names: each of some members passes a value, or a quantile of its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tailpipe.errors import InputError
from tailpipe.estimates.blocks import variance_of_total
from tailpipe.estimates.joint import JointChances, Rays
from tailpipe.estimates.margins import margin_of
from tailpipe.method.block import Ranks
from tailpipe.method.members import Member
from tailpipe.method.sample import count_at

_RAREST = 1e-12  # no fitted tail means anything beyond this chance


@dataclass(frozen=True)
class Condition:
    """One member passing a limit: a `value` in the data's units, or else a `quantile` of its own."""

    name: str
    tail: str  # upper, lower or abs
    value: float | None = None
    quantile: float | None = None


@dataclass(frozen=True)
class Limit:
    """A condition set against the member's observations."""

    condition: Condition
    value: float  # for a quantile, the value that it lies at
    chance: float  # of this member alone
    passes: np.ndarray  # (observation,)
    member: Member
    errors: tuple[np.ndarray, np.ndarray] | None  # of the log chance, by block; a quantile's chance is exact


@dataclass(frozen=True)
class EventChance:
    """The chance that all limits are passed, or that those asked about are when the given ones are."""

    probability: float
    lower: float
    upper: float
    of_given: float  # the chance of the given limits, or 1
    level: float  # at which the estimate is anchored
    counted: bool  # whether the estimate is a plain count


def find_limit(condition: Condition, observations: np.ndarray) -> Limit:
    """Work out how likely one member is to pass its limit. Raises InputError if its data cannot say."""
    sign = -1.0 if condition.tail == "lower" else 1.0
    member = Member(observations, np.arange(len(observations)), condition.tail)
    values, size, margin = member.values, len(observations), margin_of(member)
    if condition.value is None:
        chance = 1 - float(condition.quantile or 0)
        value = sign * margin.value_at_depth(0.5 + size * chance)
        return Limit(condition, value, chance, member.depths <= count_at(chance, size), member, None)
    chance = margin.chance(sign * condition.value)
    if math.isnan(chance):
        raise InputError(
            f"{condition.name} has too many tied values to fit a tail to; ask about a value that it reached"
        )
    if chance < _RAREST:
        ending = f"ends at {sign * margin.end:.4g}" if margin.end <= sign * condition.value else "says nothing that far"
        raise InputError(
            f"{condition.name} never went past {sign * values.max():.4g}, and the tail fitted to it {ending}, "
            f"so there is no estimate for {condition.value:.4g}; check the units, or ask about a smaller move"
        )
    passes, errors = values >= sign * condition.value, margin.chance_errors(sign * condition.value)
    return Limit(condition, condition.value, min(chance, 1 - 0.5 / size), passes, member, errors)


def estimate_event(asked: Sequence[Limit], given: Sequence[Limit], level: float) -> EventChance:
    """Estimate the chance that the asked limits are passed, on the observations at which the given ones are."""
    limits = [*asked, *given]
    joint = _joint(limits, level)
    elasticities, of_given = joint.elasticities.copy(), 1.0
    if len(given) == 1:
        of_given = given[0].chance
        elasticities[-1] -= 1
    elif given:
        denominator = _joint(given, level)
        of_given = float(denominator.probability)
        elasticities[len(asked) :] -= denominator.elasticities

    def margins_variance(side: int) -> float:
        parts = [
            weight * limit.errors[side if weight > 0 else 1 - side]
            for weight, limit in zip(elasticities, limits, strict=True)
            if limit.errors
        ]
        return variance_of_total(np.sum(parts, axis=0)) if parts else 0.0

    ends = joint.interval(margins_variance(0), margins_variance(1))
    probability, lower, upper = (float(min(chance / of_given, 1.0)) for chance in (joint.probability, *ends))
    return EventChance(probability, lower, upper, of_given, float(joint.level), bool(joint.counted))


def _joint(limits: Sequence[Limit], level: float) -> JointChances:
    chances = np.array([limit.chance for limit in limits])
    seen = np.count_nonzero(np.all([limit.passes for limit in limits], axis=0))
    rays = Rays(Ranks.of([[limit.member for limit in limits]]), chances[None])
    return JointChances(*(part[0, 0] for part in rays.estimate(chances.min(), np.array([[seen]]), np.array([level]))))
