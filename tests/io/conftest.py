import pytest

from tailpipe.io.read import read_inputs
from tailpipe.settings.reading import ReadSettings


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file called `prices`, and read it."""

    def write_and_read(content, **settings):
        path = tmp_path / "prices.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_inputs(path, ReadSettings(**settings))

    return write_and_read
