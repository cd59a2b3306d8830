"""Who gets into the SFTP server, how far, and for how long."""
import io
import signal
import socket
import struct
import subprocess

import paramiko
import pytest
from ssh_peers import Visitor

from gateway import BINARY, histories, until


def reload(gateway):
    before = gateway.log().count("reloaded")
    gateway.process.send_signal(signal.SIGHUP)
    until("the reload", lambda: gateway.log().count("reloaded") > before)


def password_works(visitor, password):
    try:
        visitor.transport().auth_password("utility", password, fallback=False)
    except paramiko.AuthenticationException:
        return False
    return True


def test_wrong_passwords_lock_the_password_and_not_the_key(gateway, visitor):
    made = subprocess.run([BINARY, "password", "--stdin"], input="sésame 1\r\n".encode(), capture_output=True, check=True)
    gateway.profile(visitor.login + made.stdout.decode())
    gateway.set("sftp", "max_failed_logins = 2")
    gateway.start()
    tries = ["wrong", "sésame 1", "wrong", "", "sésame 1"]
    assert [password_works(visitor, password) for password in tries] == [False, True, False, False, False]
    assert visitor.paramiko().listdir("/inbox") == []
    visitor.close()
    until("the reason in the log", lambda: "max_failed_logins" in gateway.log())
    assert "sésame" not in gateway.log()


def test_a_reload_applies_the_address_list_even_to_an_open_session(gateway, visitor):
    gateway.profile(visitor.login + 'allow_from = ["192.0.2.7", "127.0.0.0/8"]')
    gateway.start()
    client = visitor.paramiko()
    gateway.profile(visitor.login + 'allow_from = ["192.0.2.7"]')
    reload(gateway)
    with pytest.raises((paramiko.SSHException, OSError, EOFError)):
        client.listdir("/")
    with pytest.raises(paramiko.AuthenticationException):
        visitor.logged_in()


def test_a_partner_sees_nothing_of_another_or_of_the_machine(gateway, visitor, tmp_path):
    other = Visitor(gateway, tmp_path, "other")
    gateway.profile(other.login, "other", "333333333")
    gateway.start()
    ours, theirs = visitor.paramiko(), other.paramiko()
    ours.putfo(io.BytesIO(histories(1)), "a.edi")
    ours.putfo(io.BytesIO(b"ISA"), "b.part")
    [answer] = until("the 997", lambda: ours.listdir("/outbox"))
    assert theirs.listdir("/inbox") == theirs.listdir("/outbox") == []
    for path in (f"/outbox/{answer}", "a.edi", "b.part", "/../utility/b.part", "../../config/admin.token", str(gateway.config)):
        for act in (theirs.stat, theirs.open, theirs.remove):
            with pytest.raises(FileNotFoundError):
                act(path)
    with pytest.raises(paramiko.AuthenticationException):
        other.transport().auth_publickey("utility", paramiko.Ed25519Key.from_private_key_file(str(other.key)))
    other.close()
    for act in (lambda: ours.open("/outbox/x", "w"), lambda: ours.open(f"/outbox/{answer}", "a"),
                lambda: ours.rename("b.part", "/outbox/b"), lambda: ours.rename(f"/outbox/{answer}", "c.edi"),
                lambda: ours.truncate(f"/outbox/{answer}", 0), lambda: ours.remove("/inbox")):
        with pytest.raises(PermissionError):
            act()
    for name in ("a\nb", "x" * 231):
        with pytest.raises(OSError, match="file name"):
            ours.open(name, "w")


def test_no_shell_command_link_folder_or_forwarding(gateway, visitor):
    gateway.start()
    transport, client = visitor.logged_in(), visitor.paramiko()
    for ask in (lambda c: c.invoke_shell(), lambda c: c.exec_command("true"), lambda c: c.get_pty(),
                lambda c: c.invoke_subsystem("netconf")):
        with pytest.raises(paramiko.SSHException):
            ask(transport.open_session())
    with pytest.raises(paramiko.ChannelException):
        transport.open_channel("direct-tcpip", ("127.0.0.1", gateway.port("admin")), ("127.0.0.1", 1))
    with pytest.raises(paramiko.SSHException):
        transport.request_port_forward("127.0.0.1", 0)
    for act in (lambda: client.symlink("/outbox", "/inbox/link"), lambda: client.mkdir("/inbox/more")):
        with pytest.raises(OSError, match="no links"):
            act()
    assert transport.open_sftp_client().listdir("/inbox") == []


def test_a_packet_over_the_limit_ends_only_its_session(gateway, visitor):
    gateway.start()
    transport = visitor.logged_in()
    channel = transport.open_sftp_client().get_channel()
    channel.sendall(struct.pack(">I", 1 << 31))
    assert channel.recv_exit_status() == 1
    assert transport.open_sftp_client().listdir("/inbox") == []


def test_open_files_and_unfinished_uploads_are_bounded_per_partner(gateway, visitor):
    gateway.set("sftp", 'max_open_files = 2\nmax_unfinished_files = 3\nmax_unfinished_size = "1 KB"')
    gateway.start()
    one, other = visitor.paramiko(), visitor.paramiko()
    with one.open("a", "wb", bufsize=0) as a, other.open("b", "wb", bufsize=0) as b:
        with pytest.raises(OSError, match="max_open_files"):
            one.open("c", "wb")
        a.write(b"x" * 600)
        with pytest.raises(OSError, match="max_unfinished_size"):
            b.write(b"x" * 600)
    one.open("c", "wb").close()
    with pytest.raises(OSError, match="max_unfinished_files"):
        one.open("d", "wb")
    one.remove("a")
    one.putfo(io.BytesIO(histories(1)), "d")
    gateway.expect("hu", 1)


@pytest.mark.parametrize("limit", ["max_connections", "max_connections_per_address"])
def test_a_connection_too_many_is_told_the_limit(gateway, visitor, limit):
    gateway.set("sftp", f"{limit} = 2")
    gateway.start()

    def greeting():
        with socket.create_connection(("127.0.0.1", visitor.port), timeout=60) as connection:
            return connection.recv(100).decode()
    first, _ = visitor.transport(), visitor.transport()
    assert greeting().startswith(f"{limit} (2)")
    first.close()
    until("a free slot", lambda: greeting().startswith("SSH-2.0-"))


def test_a_login_too_many_is_told_the_limit(gateway, visitor):
    gateway.set("sftp", "max_connections_per_partner = 1")
    gateway.start()
    client = visitor.paramiko()
    assert "max_connections_per_partner (1)" in visitor.sftp("ls\n").stderr
    assert client.listdir("/inbox") == []


def test_a_slow_login_and_a_trickle_of_bytes_are_cut_off(gateway, visitor):
    gateway.set("sftp", 'login_timeout = "3s"\nidle_timeout = "2s"')
    gateway.start()
    silent = visitor.transport()
    channel = visitor.paramiko().get_channel()
    channel.sendall(struct.pack(">I", 200_000))

    def trickle():
        try:
            return not channel.send(b"\0")
        except (OSError, EOFError):
            return True
    until("the end of the trickle", trickle)
    until("the end of the login", lambda: not silent.is_active())
    until("both limits in the log", lambda: "idle_timeout" in gateway.log() and "login_timeout" in gateway.log())
