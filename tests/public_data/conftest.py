import pytest

from isogal.public_data import http
from tests.public_data.mirror import serving
from tests.storage.s3 import s3  # noqa: F401


@pytest.fixture
def downloads(tmp_path, monkeypatch):
    monkeypatch.setenv("ISOGAL_DOWNLOADS", str(tmp_path / "downloads"))
    return tmp_path / "downloads"


@pytest.fixture
def mirror(downloads, monkeypatch):
    monkeypatch.setattr(http, "SECONDS_TO_WAIT", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving() as server:
        monkeypatch.setenv("ISOGAL_MIRROR", server.address)
        yield server
