"""Fixtures for the whole suite."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of example problems and public recordings beside the checkout."""
    if not (SHARED / "recordings").is_dir():
        pytest.skip("the public recordings are not in ../shared")
    return SHARED


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the cache of read recordings out of the user's home."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RDDH_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield
