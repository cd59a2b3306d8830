"""The SFTP client against OpenSSH's server."""
import json
import os
import socket

import paramiko
import pytest
from ssh_peers import Relay, Sshd, fingerprint, make_key

from gateway import histories, until

LARGE = histories(1, range(1, 1501))


@pytest.fixture
def sshd(gateway, tmp_path):
    gateway.set("retry", 'first_wait = "100ms"\nlongest_wait = "400ms"')
    server = Sshd(tmp_path / "sshd")
    yield server
    server.close()


def profile(gateway, sshd, **changes):
    usual = {"host": "127.0.0.1", "port": sshd.port, "user": sshd.user, "private_key": str(sshd.home / "client"),
             "host_keys": [sshd.host_key], "fetch_from": "out", "upload_to": "in", "every": "200ms", "settle": "100ms"}
    gateway.profile("[sftp.remote]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in (usual | changes).items()))


def start(gateway, sshd, **changes):
    profile(gateway, sshd, **changes)
    gateway.start()


def answers(sshd, count):
    names = until("the 997s", lambda: len(found := [n for n in sshd.files("in") if n.endswith(".edi")]) >= count and found)
    assert len(names) == count
    return [(sshd.home / "in" / name).read_bytes() for name in names]


def wait_for_visits(sshd):
    """Until a whole visit has begun and ended."""
    before = sshd.log().count("Accepted publickey")
    until("more visits", lambda: sshd.log().count("Accepted publickey") >= before + 3)


def status(gateway):
    return json.dumps(gateway.json("status"))


def test_fetches_finished_files_deletes_them_and_uploads_the_997s(gateway, sshd):
    sshd.start()
    for name, data in {"a.edi": histories(1), "B.EDI": histories(2), os.fsdecode(b"caf\xe9.edi"): histories(3),
                       "c.edi.part": histories(4), "readme.txt": histories(5), "growing.edi": histories(6)[:300]}.items():
        sshd.publish(name, data)
    (sshd.home / "out/folder.edi").mkdir()
    start(gateway, sshd, pattern=["*.edi", "*.part"])
    assert all(b"AK9*A*1*1*1~" in answer for answer in answers(sshd, 3))
    wait_for_visits(sshd)
    assert sshd.files("out") == ["c.edi.part", "folder.edi", "growing.edi", "readme.txt"]
    with open(sshd.home / "out/growing.edi", "ab") as file:
        file.write(histories(6)[300:])
    gateway.expect("hu", 4)
    gateway.expect("rejected", 0)


def test_moves_files_without_replacing_an_earlier_one(gateway, sshd):
    sshd.start()
    start(gateway, sshd, move_to="done")
    for number in (1, 2):
        sshd.publish("daily.edi", histories(number))
        until("the move", lambda: not sshd.files("out"))
    assert [(sshd.home / "done" / name).read_bytes() for name in sshd.files("done")] == [histories(1), histories(2)]
    gateway.expect("hu", 2)


@pytest.mark.parametrize("after_fetch", ["keep", "delete"])
def test_a_file_that_stays_is_taken_once_and_a_new_one_under_its_name_is_noticed(gateway, sshd, after_fetch):
    sshd.start(forbidden="remove")
    sshd.publish("daily.edi", histories(1))
    os.utime(sshd.home / "out/daily.edi", (1e9, 1e9))
    start(gateway, sshd, after_fetch=after_fetch)
    answers(sshd, 1)
    until("the record of the upload", lambda: " sent " in gateway.log())
    gateway.kill()
    gateway.start()
    wait_for_visits(sshd)
    assert ("cannot delete" in status(gateway)) == (after_fetch == "delete")
    sshd.publish("daily.edi", histories(2))
    gateway.expect("hu", 2)
    wait_for_visits(sshd)
    assert len(answers(sshd, 2)) == 2


def test_a_file_that_stays_unfinished_or_is_too_large_is_rejected(gateway, sshd):
    sshd.start()
    sshd.publish("cut.edi", histories(1)[:-30])
    sshd.publish("large.edi", LARGE)
    gateway.set("", 'incomplete_after = "1s"')
    gateway.set("limits", 'file_size = "500 KB"')
    start(gateway, sshd)
    gateway.expect("rejected", 2)
    wait_for_visits(sshd)
    assert sshd.files("out") == ["large.edi"] and gateway.depth("rejected") == 2


@pytest.mark.parametrize("restart", [False, True])
def test_a_download_cut_in_the_middle_loses_and_doubles_nothing(gateway, sshd, restart):
    sshd.start()
    sshd.publish("a.edi", LARGE)
    with Relay(sshd.port, len(LARGE) // 2, upward=False) as relay:
        start(gateway, sshd, port=relay.port)
        until("the trouble", lambda: relay.cut.is_set() and "sftp fetch" in status(gateway))
        assert sshd.files("out") == ["a.edi"] and gateway.depth("hu") == 0
        if restart:
            gateway.kill()
            gateway.start()
        relay.mended.set()
        gateway.expect("hu", 1500)
        until("the delete", lambda: not sshd.files("out"))
        answers(sshd, 1)
        until("the trouble to clear", lambda: "sftp fetch" not in status(gateway))
        gateway.expect("rejected", 0)


@pytest.mark.parametrize("restart", [False, True])
def test_an_upload_cut_in_the_middle_never_shows_under_its_name(gateway, sshd, restart):
    sshd.start()
    sshd.publish("a.edi", LARGE)
    with Relay(sshd.port, 20_000, upward=True) as relay:
        start(gateway, sshd, port=relay.port)
        until("the failed try", lambda: relay.cut.is_set() and "not sent" in gateway.log())
        assert [name[-9:] for name in sshd.files("in")] == [".edi.part"]
        if restart:
            gateway.kill()
            gateway.start()
        relay.mended.set()
        [answer] = answers(sshd, 1)
    assert answer.count(b"AK5*A") == 1500 and b"IEA*1*" in answer[-20:]
    assert len(sshd.files("in")) == 1


def test_a_server_that_forbids_renaming_needs_the_setting(gateway, sshd):
    sshd.start(forbidden="rename,posix-rename,fsync")
    sshd.publish("a.edi", histories(1))
    start(gateway, sshd)
    until("the advice", lambda: "rename = false" in gateway.log())
    [message] = gateway.json("messages", "list")
    assert message["state"] == "failed"
    gateway.kill()
    start(gateway, sshd, rename=False)
    assert gateway.run("messages", "resend", message["id"]).returncode == 0
    until("the upload", lambda: " sent " in gateway.log())
    assert b"AK9*A*" in answers(sshd, 1)[0]


def test_a_changed_host_key_stops_the_transfer_and_shows_both_fingerprints(gateway, sshd, tmp_path):
    sshd.start()
    sshd.publish("a.edi", histories(1))
    start(gateway, sshd, host_keys=[make_key(tmp_path / "old")])
    until("the trouble", lambda: fingerprint(sshd.home / "host_ed25519.pub") in status(gateway))
    assert fingerprint(tmp_path / "old.pub") in status(gateway)
    assert "Accepted" not in sshd.log() and sshd.files("out") == ["a.edi"]


def test_the_fingerprint_of_any_of_the_servers_keys_is_a_pin_and_an_rsa_key_logs_in(gateway, sshd):
    for name in ("client", "client.pub"):
        (sshd.home / name).unlink()
    make_key(sshd.home / "client", "rsa")
    sshd.start()
    sshd.publish("a.edi", histories(1))
    start(gateway, sshd, host_keys=[fingerprint(sshd.home / "host_ecdsa.pub")])
    gateway.expect("hu", 1)


def test_an_old_server_needs_legacy_algorithms(gateway, sshd):
    sshd.start(more="KexAlgorithms diffie-hellman-group14-sha1\nCiphers aes128-cbc\nMACs hmac-sha1")
    sshd.publish("a.edi", histories(1))
    start(gateway, sshd)
    until("the advice", lambda: "legacy_algorithms" in status(gateway))
    gateway.kill()
    start(gateway, sshd, legacy_algorithms=True)
    gateway.expect("hu", 1)


def test_partner_test_shows_the_key_to_pin_and_then_each_folder(gateway, sshd):
    sshd.start()
    sshd.publish("a.edi", histories(1))
    profile(gateway, sshd, host_keys=[])
    unpinned = gateway.run("partner", "test", "utility")
    assert unpinned.returncode == 1 and sshd.host_key in unpinned.stdout + unpinned.stderr
    profile(gateway, sshd, move_to="missing")
    assert gateway.run("partner", "test", "utility").returncode == 1
    profile(gateway, sshd)
    passed = gateway.run("partner", "test", "utility")
    assert passed.returncode == 0 and "1 of the 1 files" in passed.stdout + passed.stderr
    assert (sshd.files("out"), sshd.files("in")) == (["a.edi"], [])


def test_a_server_that_opens_a_channel_to_us_is_dropped(gateway, sshd):
    key = paramiko.RSAKey.generate(2048)

    class Lenient(paramiko.ServerInterface):
        def check_auth_publickey(self, username, key):
            return paramiko.AUTH_SUCCESSFUL

        def check_channel_request(self, kind, chanid):
            return paramiko.OPEN_SUCCEEDED

        def check_channel_subsystem_request(self, channel, name):
            return True
    with socket.create_server(("127.0.0.1", 0)) as listener:
        start(gateway, sshd, port=listener.getsockname()[1], host_keys=[f"ssh-rsa {key.get_base64()}"])
        with paramiko.Transport(listener.accept()[0]) as transport:
            transport.add_server_key(key)
            transport.start_server(server=Lenient())
            session = transport.accept(60)
            assert session
            with pytest.raises((paramiko.SSHException, EOFError, OSError)):
                transport.open_x11_channel(("127.0.0.1", 6000))
            until("the end of the connection", lambda: not transport.is_active())
