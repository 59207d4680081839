import pytest

from tailpipe import read_panel


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file called `prices`, and read it."""

    def write_and_read(content, **settings):
        path = tmp_path / "prices.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_panel(path, **settings)

    return write_and_read
