import pytest

from fieldalarm.io import read


@pytest.fixture
def load(tmp_path):
    """A function that writes text or bytes to a file, and reads it with some options."""

    def load(content, **options):
        path = tmp_path / "gauge.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **options)

    return load
