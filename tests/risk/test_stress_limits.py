"""A stress test is answered only from enough scenarios, and then a larger fall gives a larger loss."""

from contextlib import suppress

import numpy as np
import pytest

import tailpipe
from tests.risk.simulated import garch


@pytest.fixture(scope="module")
def model():
    return tailpipe.fit(garch(300, rho=0.6)[0])


def test_a_fall_that_few_paths_reach_is_refused_by_every_question(model):
    stress = {"horizon": 10, "given": {"A": "-30%"}}
    assert model.chance(stress["given"], horizon=10)["probability"] > 0
    for ask, first in (model.risk, {"B": 1}), (model.chance, {"B": "-5%"}), (model.sample, 100):
        with pytest.raises(tailpipe.InputError, match=r"too few of the model's scenarios .* give less extreme"):
            ask(first, **stress)


@pytest.mark.parametrize(("horizon", "answered"), [(1, range(9, 10)), (10, range(3, 7))])
def test_what_is_answered_grows_with_the_fall(model, horizon, answered):
    losses = []
    for fall in 2, 4, 7, 10, 15, 20, 25, 30, 50:
        with suppress(tailpipe.InputError):
            risk = model.risk({"B": 1, "C": 1}, horizon=horizon, given={"A": f"-{fall}%"})
            losses.append([-risk["book_return"], risk["var"], risk["es"]])
    assert len(losses) in answered
    assert (np.diff(losses, axis=0) > 0).all()
