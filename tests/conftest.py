from pathlib import Path

import pytest
from hypothesis import settings

from tests.stores import hostile, mixed, rolling

__all__ = ["hostile", "mixed", "rolling"]  # fixtures for the tests of every output

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data beside the checkout. Tests that need it skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "panels").is_dir():
        pytest.skip("no shared data beside the checkout")
    return folder
