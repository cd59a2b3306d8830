"""Fixtures for the tests against real peers."""
import pytest
from gateway import Gateway


@pytest.fixture
def gateway(tmp_path):
    """A supplier's site with no partner, not yet started."""
    site = Gateway(tmp_path / "site")
    yield site
    site.kill()
    # pytest shows this only for a test that failed.
    print(site.log()[-6000:])
