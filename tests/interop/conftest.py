"""Fixtures for the tests against real peers."""
import contextlib

import pytest
from all_ways import Partner
from as2_peer import Utility, openssl
from database import Postgres
from naesb_peer import Gpg, Server
from ssh_peers import Visitor

from gateway import Gateway


@pytest.fixture
def gateway(tmp_path):
    """A supplier's site with no partner, not yet started."""
    site = Gateway(tmp_path / "site")
    yield site
    site.kill()
    # pytest shows this only for a test that failed.
    print(site.log()[-6000:])


@pytest.fixture(scope="session")
def as2_keys(tmp_path_factory):
    """`utility`, `other` and `elliptic` are self-signed; `other` made `issued`, good for 10 days, and `expired`."""
    folder = tmp_path_factory.mktemp("as2")
    for name, kind in (("utility", "rsa:2048"), ("other", "rsa:2048"), ("elliptic", "ec -pkeyopt ec_paramgen_curve:P-256")):
        openssl(folder, *f"req -x509 -newkey {kind} -nodes -keyout {name}.key -out {name}.crt -subj /CN={name} -days 400".split())
    for name, days in (("issued", 10), ("expired", -1)):
        request = openssl(folder, *f"req -newkey rsa:2048 -nodes -keyout {name}.key -subj /CN={name}".split())
        openssl(folder, *f"x509 -req -CA other.crt -CAkey other.key -out {name}.crt -days {days}".split(), given=request)
    return folder


@pytest.fixture
def utility(gateway, as2_keys):
    """An AS2 partner of `gateway`, with no profile yet."""
    peer = Utility(gateway, as2_keys)
    yield peer
    peer.close()


@pytest.fixture(scope="session")
def gpg(tmp_path_factory):
    """A keyring with the keys `utility` and `stranger`."""
    keyring = Gpg(tmp_path_factory.mktemp("gpg"))
    for name in ("utility", "stranger"):
        keyring.generate(name)
    yield keyring
    keyring.close()


@pytest.fixture
def endpoint():
    """The utility's NAESB endpoint."""
    server = Server()
    yield server
    server.close()


@pytest.fixture
def visitor(gateway, tmp_path):
    """The partner `utility`, with a key for the gateway's SFTP server."""
    partner = Visitor(gateway, tmp_path)
    gateway.profile(partner.login)
    yield partner
    partner.close()


@pytest.fixture
def partner(gateway, as2_keys, gpg):
    """The partner `utility`, with every way in."""
    with contextlib.closing(Partner(gateway, "utility", as2_keys, gpg)) as made:
        yield made


@pytest.fixture
def other(gateway, as2_keys, gpg):
    """A second partner like `partner`."""
    with contextlib.closing(Partner(gateway, "other", as2_keys, gpg)) as made:
        yield made


@pytest.fixture(scope="module")
def server():
    """A PostgreSQL server for the tests of one file."""
    running = Postgres()
    yield running
    running.close()


@pytest.fixture
def url(server):
    """A new database on it."""
    return server.database()
