import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.stores import hostile, mixed, rolling

__all__ = ["hostile", "mixed", "rolling"]  # fixtures for the tests of every output

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Keep the libraries' many objects out of every garbage collection from now on."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """No test cuts the power. Those that start the command as a process still sync for real."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", os.fstat)  # which also refuses what is not an open file
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data beside the checkout. Tests that need it skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "panels").is_dir():
        pytest.skip("no shared data beside the checkout")
    return folder
