import pytest


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Puts text or bytes in a file, and gives its path."""
    path = tmp_path_factory.mktemp("files") / "orbit.txt"

    def saved(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved
