"""The stored joint chance agrees with a slow twin, written from its description with one row at a time."""

import numpy as np
import pytest
from scipy import optimize, stats

from tailpipe.estimates.joint import diagonal_probabilities
from tailpipe.method.block import Ranks
from tailpipe.method.members import Member
from tailpipe.simulate import model

SPEEDS = np.arange(0.2, 1.7, 0.2)


def block_variance(by_row):
    blocks = round(len(by_row) ** 0.5)
    sums = np.bincount(np.arange(len(by_row)) * blocks // len(by_row), by_row)
    return blocks * sums.var(ddof=1)


def log_curves(anchor, chance):
    """Each model's log chance as a function of the distance: Galambos's copula, and then the power laws."""

    def lasting(distance, strength):
        own = -np.log(1 - np.exp(-np.full(2, distance)))
        common = own.min() * np.sum((own.min() / own) ** strength) ** (-1 / strength)
        return 1 - np.exp(-common) + np.exp(-common) * np.prod(1 - np.exp(common - own))

    strength = np.exp(optimize.brentq(lambda s: lasting(anchor, np.exp(s)) - chance, -4.5, 6))
    rates = 1 + SPEEDS * (-np.log(chance) / anchor - 1)
    return lambda s: np.append(np.log(lasting(s, strength)), np.log(chance) - rates * (s - anchor))


def extrapolated(x, share, level):
    """Return the chance that both members are among this share of their largest values, and its lower end."""
    size, target = len(x), -np.log(share)
    depths = stats.rankdata(-x, axis=0)
    each = -np.log((depths - 0.5) / size)
    seen = np.sum(depths.max(axis=1) <= size * share)
    distances, ordered = each.min(axis=1), np.sort(each.min(axis=1))[::-1]
    count = max(np.sum(distances >= -np.log(level)), 25)
    anchor, chance, inside = ordered[count], (count + 0.5) / size, distances > ordered[count]
    assert inside.sum() == count, "a tie at the anchor leaves the choice of rows open"
    clustering = max(block_variance(inside) / (count * (1 - count / size)), 1)
    curves, fading = log_curves(anchor, chance), -np.log(chance) / anchor - 1

    any_speed, apart = (
        0.05 + 0.75 * max(1 - 1.3 / clustering, 0),
        np.clip((fading - 1.05) / 0.3, 0, 1),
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
    for member in 0, 1:
        elasticity = np.log(chance / mean(anchor + 1)) * np.mean(each[inside].argmin(axis=1) == member)
        own = size * np.exp(-anchor)
        influence = influence - elasticity / own * (depths[:, member] <= own + 0.5 + 1e-9)
    error = max(block_variance(influence), size * influence.var()) ** 0.5
    centre, fewer = weights @ curves(target), weights @ log_curves(anchor, chance * np.exp(-error))(target)
    of_models = (
        weights @ (curves(target) - centre) ** 2 + ((0.02 + 0.3 * min(fading, 0.6) ** 2) * (target - anchor)) ** 2
    )
    centre_after = centre + np.log(estimate / mean(target))
    return estimate, np.exp(centre_after - 1.645 * np.sqrt(of_models + (fewer - centre) ** 2))


@pytest.mark.parametrize(
    ("spec", "share", "level"),
    [
        ("logistic:gamma=0.6", 1e-3, 0.1),
        ("gaussian-copula:rho=0.5", 1e-4, 0.05),
        ("max-autoregressive:gamma=0.5,phi=0.7", 2e-3, 0.15),
        ("logistic:gamma=0.8", 2e-3, 0.01),
    ],
)
def test_the_extrapolated_chance_is_that_of_the_twin(spec, share, level):
    x = model(spec).sample(3000, 1)
    ranks = Ranks.of([[Member(column.copy(), np.arange(3000), "upper") for column in x.T]])
    found, (chance, lower) = (
        diagonal_probabilities(ranks, np.array([share]), np.array([level])),
        extrapolated(x, share, level),
    )
    assert found.probability.item() == pytest.approx(chance, rel=1e-4)
    assert found.lower.item() == pytest.approx(lower, rel=0.02)  # the anchor's own row may count or not
