import pytest


@pytest.fixture
def write(tmp_path):
    """Write lines of text, or bytes, to a file and return its path."""

    def write(*lines, name="trace.csv", encoding="utf-8", end="\n"):
        raw = len(lines) == 1 and isinstance(lines[0], bytes)
        path = tmp_path / name
        path.write_bytes(lines[0] if raw else (end.join(lines) + end).encode(encoding))
        return path

    return write
