import pytest

from tests.cluster import Cluster


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as started:
        yield started


@pytest.fixture
def journal(tmp_path, monkeypatch):
    """Give the test a cache of its own, and return the journal's folder in it."""
    monkeypatch.setenv("MIXSPLIT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "journal"
