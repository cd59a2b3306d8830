"""The SFTP client against ProFTPD and asyncssh's server."""
import contextlib
import json

import pytest
from ssh_peers import AsyncsshServer, Proftpd, Relay

from gateway import histories, until


def start(gateway, server, **changes):
    usual = {"host": "127.0.0.1", "port": server.port, "user": "esco", "password": "sesame", "host_keys": [server.host_key],
             "fetch_from": "out", "upload_to": "in", "every": "200ms", "settle": "100ms"}
    gateway.set("retry", 'first_wait = "100ms"\nlongest_wait = "400ms"')
    gateway.profile("[sftp.remote]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in (usual | changes).items()))
    gateway.start()


def answers(gateway, server, count):
    until("the 997s", lambda: gateway.log().count(" sent ") >= count)
    files = list((server.root / "in").iterdir())
    assert [file.suffix for file in files] == [".edi"] * count
    return [file.read_bytes() for file in files]


@pytest.fixture
def proftpd(tmp_path):
    with contextlib.closing(Proftpd(tmp_path / "proftpd")) as server:
        yield server
        print(server.log()[-3000:])


@pytest.mark.parametrize("rename", [True, False])
def test_proftpd_forbids_overwriting_what_a_cut_upload_left(gateway, proftpd, rename):
    proftpd.start()
    (proftpd.root / "out/a.edi").write_bytes(histories(1, range(1, 1501)))
    with Relay(proftpd.port, 20_000, upward=True) as relay:
        start(gateway, proftpd, port=relay.port, rename=rename)
        until("the cut upload", lambda: relay.cut.is_set() and any((proftpd.root / "in").iterdir()))
        relay.mended.set()
        [answer] = answers(gateway, proftpd, 1)
    assert answer.count(b"AK5*A") == 1500 and b"IEA*1*" in answer[-20:]


def test_proftpd_allows_one_login_at_a_time(gateway, proftpd):
    proftpd.start("MaxClientsPerUser 1")
    for number in range(1, 6):
        (proftpd.root / f"out/{number}.edi").write_bytes(histories(number))
    start(gateway, proftpd)
    answers(gateway, proftpd, 5)
    (proftpd.root / "out/6.edi").write_bytes(histories(6))
    answers(gateway, proftpd, 6)
    assert "not sent" not in gateway.log() and "sftp fetch" not in gateway.log()


def test_asyncssh_with_a_password_that_only_the_prompt_takes(gateway, tmp_path):
    with contextlib.closing(AsyncsshServer(tmp_path / "asyncssh")) as server:
        (server.root / "out/a.edi").write_bytes(histories(1))
        start(gateway, server)
        assert b"AK9*A*" in answers(gateway, server, 1)[0]
        until("the delete", lambda: not any((server.root / "out").iterdir()))
