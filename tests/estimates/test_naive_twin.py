"""The stored joint chance agrees with a slow twin, written from docs/chances.md with one row at a time."""

import numpy as np
import pytest
from scipy import optimize, stats

from tailpipe.estimates.joint import Rays
from tailpipe.method.block import Ranks
from tailpipe.method.members import Member
from tailpipe.simulate import model

SPEEDS = np.arange(0.2, 1.7, 0.2)


def block_variance(by_row):
    blocks = round(len(by_row) ** 0.5)
    sums = np.bincount(np.arange(len(by_row)) * blocks // len(by_row), by_row)
    return blocks * sums.var(ddof=1)


def log_curves(slopes, anchor, chance):
    """Each model's log chance as a function of the distance: Galambos's copula, and then the power laws."""

    def lasting(distance, strength):
        own = -np.log(1 - np.exp(-distance * slopes))
        common = own.min() * np.sum((own.min() / own) ** strength) ** (-1 / strength)
        return 1 - np.exp(-common) + np.exp(-common) * np.prod(1 - np.exp(common - own))

    strength = np.exp(optimize.brentq(lambda s: lasting(anchor, np.exp(s)) - chance, -4.5, 6))
    rates = 1 + SPEEDS * (-np.log(chance) / anchor - 1)
    return lambda s: np.append(np.log(lasting(s, strength)), np.log(chance) - rates * (s - anchor))


def extrapolated(x, chances, level, seen):
    """Return the chance that each member is among its share `chances`, and the variance downwards of its log."""
    size, slopes, target = len(x), np.log(chances) / np.log(min(chances)), -np.log(min(chances))
    depths = stats.rankdata(-x, axis=0)
    each = -np.log((depths - 0.5) / size) / slopes
    distances, ordered = each.min(axis=1), np.sort(each.min(axis=1))[::-1]
    count = max(np.sum(distances >= -np.log(level) / slopes.mean()), 25)
    anchor, chance, inside = ordered[count], (count + 0.5) / size, distances > ordered[count]
    assert inside.sum() == count, "a tie at the anchor leaves the choice of rows open"
    clustering = max(block_variance(inside) / (count * (1 - count / size)), 1)
    curves, fading = log_curves(slopes, anchor, chance), -np.log(chance) / anchor - 1

    any_speed, apart = (
        0.05 + 0.75 * max(1 - 1.3 / clustering, 0),
        np.clip((fading / (slopes.sum() - 1) - 1.05) / 0.3, 0, 1),
    )
    usual, slow = stats.norm.pdf(SPEEDS, 1.25, 0.15), SPEEDS**-1.5
    speeds = (1 - apart) * ((1 - any_speed) * usual / usual.sum() + any_speed / 8) + apart * slow / slow.sum()
    weights = np.append(0.3, 0.7 * speeds)
    for distance in distances[inside]:
        start = anchor + min((distance - anchor) // 0.5, 8) / 2
        in_bin = np.exp(curves(start)) - (np.exp(curves(start + 0.5)) if start < anchor + 3.9 else 0)
        weights *= in_bin ** (1 / clustering)
        weights /= weights.sum()

    def mean(distance):
        return weights @ np.exp(curves(distance))

    check = min(count, 120)
    estimate = mean(target) * (25 + check + 0.5) / (25 + size * mean(ordered[check]))
    estimate *= (25 + seen) / (25 + size * estimate)

    influence = inside / count
    for member, slope in enumerate(slopes):
        elasticity = np.log(chance / mean(anchor + 1)) * np.mean(each[inside].argmin(axis=1) == member) / slope
        own = size * np.exp(-anchor * slope)
        influence = influence - elasticity / own * (depths[:, member] <= own + 0.5 + 1e-9)
    error = max(block_variance(influence), size * influence.var()) ** 0.5
    centre, fewer = weights @ curves(target), weights @ log_curves(slopes, anchor, chance * np.exp(-error))(target)
    of_models = (
        weights @ (curves(target) - centre) ** 2 + ((0.02 + 0.3 * min(fading, 0.6) ** 2) * (target - anchor)) ** 2
    )
    return estimate, of_models + (fewer - centre) ** 2


@pytest.mark.parametrize(
    ("spec", "chances", "level"),
    [
        ("logistic:gamma=0.6", [1e-3, 1e-3], 0.1),
        ("gaussian-copula:rho=0.5", [1e-4, 1e-2], 0.05),
        ("max-autoregressive:gamma=0.5,phi=0.7", [2e-3, 5e-4], 0.15),
        ("logistic:gamma=0.8,dim=3", [1e-3, 2e-3, 1e-3], 0.01),
    ],
)
def test_the_extrapolated_chance_is_that_of_the_twin(spec, chances, level):
    x, chances = model(spec).sample(3000, 1), np.array(chances)
    ranks = Ranks.of([[Member(column.copy(), np.arange(3000), "upper") for column in x.T]])
    found = Rays(ranks, chances[None]).estimate(chances.min(), np.array([[2]]), np.array([level]))
    chance, variance = extrapolated(x, chances, level, 2)
    assert found.probability.item() == pytest.approx(chance, rel=1e-4)
    assert found.variance_down.item() == pytest.approx(variance, rel=0.02)  # the anchor's own row may count or not
