"""The SFTP server against the habits of real clients."""
import io
import json
import os
import signal
import subprocess
import threading

import paramiko
import pytest
from ssh_peers import Relay, make_key

from gateway import histories, until

LARGE = histories(1, range(1, 1001))


@pytest.fixture
def client(gateway, visitor):
    gateway.start()
    return visitor.paramiko()


def put(client, path, data):
    return client.putfo(io.BytesIO(data), path)


def succeeds(done):
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_openssh_puts_lists_gets_and_removes(gateway, visitor, client, tmp_path):
    (tmp_path / "usage 1.edi").write_bytes(LARGE)
    assert "outbox" in succeeds(visitor.sftp("ls -l\ncd inbox\nput -pf 'usage 1.edi'\n"))
    gateway.expect("hu", 1000)
    [name] = until("the 997", lambda: client.listdir("/outbox"))
    assert name in succeeds(visitor.sftp("ls -l /outbox\nget /outbox/* 997.edi\nrm /outbox/*\n"))
    assert b"AK9*A*1000*1000*1000~" in (tmp_path / "997.edi").read_bytes()
    assert client.listdir("/outbox") == client.listdir("/inbox") == []


def test_a_long_outbox_is_listed_whole_and_survives_a_kill(gateway, visitor, client):
    put(client, "many.edi", b"".join(histories(number) for number in range(1, 121)))
    until("120 answers", lambda: len(client.listdir("/outbox")) == 120)
    first, *rest = sorted(client.listdir("/outbox"))
    client.remove(f"/outbox/{first}")
    gateway.kill()
    gateway.start()
    assert sorted(visitor.paramiko().listdir("/outbox")) == rest


def test_an_interrupted_sftp_closes_a_part_that_reput_finishes(gateway, visitor, client, tmp_path):
    (tmp_path / "a.edi").write_bytes(LARGE)
    (tmp_path / "script").write_text("put a.edi /inbox/a.edi\n")
    slow = [*visitor.command("sftp"), "-l", "400", "-B", "4096", "-R", "1", "-b", "script", "127.0.0.1"]
    with subprocess.Popen(slow, cwd=tmp_path) as sftp:
        until("the first bytes", lambda: [entry for entry in client.listdir_attr("/inbox") if entry.st_size])
        sftp.send_signal(signal.SIGINT)
    assert 0 < client.stat("/inbox/a.edi").st_size < len(LARGE)
    succeeds(visitor.sftp("reput a.edi /inbox/a.edi\n"))
    gateway.expect("hu", 1000)
    gateway.expect("rejected", 0)


def test_a_connection_cut_in_the_middle_is_resumed_after_a_restart(gateway, visitor, client, tmp_path):
    (tmp_path / "a.edi").write_bytes(LARGE)
    with Relay(visitor.port, len(LARGE) * 3 // 4, upward=True) as relay:
        through = (f"Port={relay.port}", f"HostKeyAlias=[127.0.0.1]:{visitor.port}")
        assert visitor.sftp("put a.edi\n", *through).returncode != 0
    until("the end of the session", lambda: "broken off" in gateway.log())
    gateway.kill()
    gateway.start()
    assert 0 < visitor.paramiko().stat("/inbox/a.edi").st_size < len(LARGE)
    succeeds(visitor.sftp("reput a.edi\n"))
    gateway.expect("hu", 1000)
    gateway.expect("rejected", 0)


def test_a_dropped_connection_takes_nothing_even_if_every_byte_came(gateway, visitor, client):
    dropped = visitor.paramiko()
    file = dropped.open("/inbox/a.edi", "wb", bufsize=0)
    file.write(histories(1))
    visitor.transports[-1].close()
    until("the end of the session", lambda: "broken off" in gateway.log())
    assert client.listdir("/inbox") == ["a.edi"]
    assert gateway.depth("hu") == 0


def test_a_resumed_upload_takes_over_from_a_connection_that_still_looks_alive(gateway, visitor, client):
    data = histories(1)
    stale = visitor.paramiko().open("a.edi", "wb", bufsize=0)
    stale.write(data[:300])
    with client.open("a.edi", "ab") as file:
        file.write(data[300:])
    with pytest.raises(OSError, match="another session"):
        stale.write(b"late")
    gateway.expect("hu", 1)


def test_a_taken_name_answers_stat_chmod_utime_rename_and_remove(gateway, client):
    data = histories(1)
    assert put(client, "/inbox/a.writing", data).st_size == len(data)
    client.chmod("/inbox/a.writing", 0o600)
    client.utime("/inbox/a.writing", (1, 1))
    client.rename("/inbox/a.writing", "/inbox/a.edi")
    assert client.stat("/inbox/a.edi").st_size == len(data)
    assert client.listdir("/inbox") == []
    client.remove("/inbox/a.edi")
    with pytest.raises(FileNotFoundError):
        client.stat("/inbox/a.edi")
    gateway.expect("hu", 1)


def test_reput_onto_a_taken_name_fails_instead_of_sending_a_tail(gateway, visitor, client, tmp_path):
    put(client, "a.edi", histories(1))
    (tmp_path / "a.edi").write_bytes(histories(2, [2, 3]))
    assert visitor.sftp("reput a.edi\n").returncode != 0
    succeeds(visitor.sftp("put a.edi\n"))
    gateway.expect("hu", 3)


def test_the_same_name_twice_and_twice_at_once(gateway, visitor, client):
    put(client, "daily.edi", histories(1))
    with client.open("daily.edi", "wb") as one, visitor.paramiko().open("daily.edi", "wb") as other:
        one.write(histories(2))
        other.write(histories(3))
    gateway.expect("hu", 3)


def test_winscp_resumes_a_filepart_without_append_and_renames(gateway, client):
    data = histories(1)
    put(client, "/inbox/a.edi.filepart", data[:400])
    with client.open("/inbox/a.edi.filepart", "r+b") as file:
        file.seek(400)
        file.write(data[400:])
    assert client.listdir("/inbox") == ["a.edi.filepart"]
    client.rename("/inbox/a.edi.filepart", "/inbox/a.edi")
    assert client.listdir("/inbox") == []
    gateway.expect("hu", 1)


def test_posix_rename_replaces_and_plain_rename_needs_a_remove(gateway, client):
    for name, number in (("a", 1), ("b", 2)):
        put(client, f"{name}.edi", b"ISA*00*")
        put(client, f".{name}", histories(number))
    client.posix_rename(".a", "a.edi")
    with pytest.raises(OSError, match="exists"):
        client.rename(".b", "b.edi")
    client.remove("b.edi")
    client.rename(".b", "b.tmp")
    client.rename("b.tmp", "b.edi")
    gateway.expect("hu", 2)


def test_scp_opens_without_truncating_sets_the_size_and_gets_its_status(gateway, visitor, client, tmp_path):
    put(client, "/inbox/a.edi", LARGE[:5000])
    (tmp_path / "a.edi").write_bytes(histories(2))
    succeeds(visitor.run([*visitor.command("scp"), "-s", "-p", "a.edi", "127.0.0.1:/inbox/"]))
    gateway.expect("hu", 1)


def test_the_end_of_a_session_sends_status_eof_and_close(client):
    channel = client.get_channel()
    channel.shutdown_write()
    until("the close", lambda: channel.closed)
    assert channel.eof_received and channel.recv_exit_status() == 0


def test_writes_out_of_order_count_only_once_no_hole_is_left(gateway, client):
    data = histories(1)
    with client.open("a.edi", "wb") as file:
        for start, end in ((400, len(data)), (0, 200)):
            file.seek(start)
            file.write(data[start:end])
    assert [entry.st_size for entry in client.listdir_attr("/inbox")] == [200]
    with client.open("a.edi", "r+b") as file:
        file.seek(200)
        file.write(data[200:400])
    gateway.expect("hu", 1)


def test_resuming_a_name_that_was_taken_confirms_nothing(gateway, client):
    put(client, "a.edi", histories(1))
    handle = client._request(paramiko.sftp.CMD_OPEN, "/inbox/a.edi", paramiko.sftp.SFTP_FLAG_WRITE | paramiko.sftp.SFTP_FLAG_CREATE,
                             paramiko.SFTPAttributes())[1].get_binary()
    client._request(paramiko.sftp.CMD_WRITE, handle, paramiko.sftp.int64(len(histories(1))), histories(2))
    with pytest.raises(OSError, match="never arrived"):
        client._request(paramiko.sftp.CMD_CLOSE, handle)
    gateway.expect("hu", 1)


def test_a_failed_close_that_paramiko_hides_is_reported_and_takes_nothing(gateway, client):
    with client.open("a.edi", "wb", bufsize=0) as file:
        file.write(histories(1))
        file.seek(1 << 62)
        with pytest.raises(OSError, match="file_size"):
            file.write(b"x")
    assert "a.edi" in json.dumps(gateway.json("status"))
    assert client.listdir("/inbox") == ["a.edi"]


def test_what_stays_unfinished_is_rejected_also_across_a_restart(gateway, client):
    for name, data in (("cut.edi", LARGE[:-9]), ("whole.part", histories(2)), ("notes.txt", b"hello")):
        put(client, name, data)
    gateway.kill()
    gateway.set("", 'incomplete_after = "1s"')
    gateway.start()
    gateway.expect("rejected", 3)
    until("an empty folder", lambda: not os.listdir(gateway.home / "data/sftp/utility"))
    assert gateway.depth("hu") == 0


def test_a_part_that_outlives_its_taking_is_not_queued_again_and_cannot_change_the_archive(gateway, visitor, client):
    put(client, "a.part", LARGE)
    [part] = (gateway.home / "data/sftp/utility").iterdir()
    os.link(part, gateway.home / "kept")
    client.rename("a.part", "a.edi")
    gateway.expect("hu", 1000)
    gateway.kill()
    os.link(gateway.home / "kept", part)
    gateway.start()
    with visitor.paramiko().open("a.part", "r+b") as file:
        file.write(b"changed")
    assert (gateway.home / "kept").read_bytes() == LARGE
    gateway.kill()
    part.unlink()
    os.link(gateway.home / "kept", part)
    gateway.set("", 'incomplete_after = "1s"')
    gateway.start()
    until("the part to go", lambda: not part.exists())
    assert "received a repeat" in gateway.log() and gateway.depth("rejected") == 0


def test_sigterm_lets_an_open_upload_finish(gateway, client):
    with client.open("a.edi", "wb") as file:
        gateway.process.terminate()
        file.write(histories(1))
    assert gateway.process.wait(30) == 0
    gateway.start()
    gateway.expect("hu", 1)


@pytest.mark.parametrize("options", [
    ("HostKeyAlgorithms=ecdsa-sha2-nistp256", "KexAlgorithms=ecdh-sha2-nistp256", "Ciphers=aes128-ctr", "MACs=hmac-sha2-256"),
    ("HostKeyAlgorithms=rsa-sha2-256", "KexAlgorithms=ecdh-sha2-nistp384", "Ciphers=aes128-gcm@openssh.com"),
    ("Compression=yes", "RekeyLimit=256K"),
])
def test_clients_without_ed25519_and_clients_that_compress_and_rekey(gateway, visitor, client, tmp_path, options):
    (tmp_path / "a.edi").write_bytes(LARGE)
    succeeds(visitor.sftp("put a.edi\n", *options))
    gateway.expect("hu", 1000)


def test_sha1_and_cbc_need_the_setting(gateway, visitor, tmp_path):
    rsa = make_key(tmp_path / "rsa", "rsa")
    gateway.profile(visitor.login.replace('["', f'["{rsa}", "'))
    old = [("HostKeyAlgorithms=ssh-rsa",), ("KexAlgorithms=diffie-hellman-group14-sha1",), ("Ciphers=aes128-cbc",),
           ("Ciphers=aes128-ctr", "MACs=hmac-sha1"), ("IdentityFile=rsa", "PubkeyAcceptedAlgorithms=ssh-rsa")]
    gateway.start()
    assert [options for options in old if visitor.sftp("ls\n", *options).returncode == 0] == []
    gateway.kill()
    gateway.set("sftp", "legacy_algorithms = true")
    gateway.start()
    assert [options for options in old if visitor.sftp("ls\n", *options).returncode != 0] == []


def test_trying_many_keys_and_opening_more_connections_is_no_attack(gateway, visitor, tmp_path, monkeypatch):
    gateway.set("sftp", "max_failed_logins = 1")
    gateway.start()
    strays = [tmp_path / f"stray{number}" for number in range(20)]
    for stray in strays:
        make_key(stray)
    succeeds(visitor.sftp("ls\n", *[f"IdentityFile={stray}" for stray in strays]))
    # paramiko makes the event that it waits on only after it has sent the request, and so misses a quick answer.
    answered = threading.Event()
    monkeypatch.setattr(paramiko.auth_handler.AuthOnlyHandler, "auth_event", property(lambda _: answered, lambda *_: None), raising=False)
    with paramiko.ServiceRequestingTransport(("127.0.0.1", visitor.port)) as transport:
        transport.start_client()
        with pytest.raises(paramiko.AuthenticationException):
            transport.auth_publickey("utility", paramiko.ECDSAKey.generate())
        answered.clear()
        transport.auth_publickey("utility", paramiko.Ed25519Key.from_private_key_file(str(visitor.key)))
        sessions = [transport.open_sftp_client(), transport.open_sftp_client(), visitor.paramiko()]
        assert [session.listdir("/") for session in sessions] == [["inbox", "outbox"]] * 3
