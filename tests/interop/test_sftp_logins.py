"""Logins to the SFTP server, by asyncssh, JSch, lftp, PuTTY, OpenSSH and paramiko, and what the log says of refusals."""
import asyncio
import shlex
import subprocess
import threading

import asyncssh
import paramiko
import pytest
from paramiko.auth_handler import AuthOnlyHandler
from ssh_peers import fingerprint, make_key

from gateway import BINARY, ROOT, histories, until

PASSWORD = "sesame"
BOTH = "require_key_and_password = true\n"


class EarlyAnswers(AuthOnlyHandler):
    """paramiko's own handler begins to wait only after it has sent a request, and so can miss an answer on loopback."""

    def send_auth_request(self, *arguments):
        self.auth_event = self.answered = threading.Event()
        return super().send_auth_request(*arguments)

    def wait_for_response(self, event):
        if self.answered.is_set():
            event.set()
        return super().wait_for_response(event)


class NewerTransport(paramiko.ServiceRequestingTransport):
    def get_auth_handler(self):
        return EarlyAnswers(self)


@pytest.fixture(scope="module")
def password_hash():
    return subprocess.run([BINARY, "password", "--stdin"], input=PASSWORD, capture_output=True, text=True, check=True).stdout


def start(gateway, visitor, settings=""):
    gateway.profile(visitor.login + settings)
    (visitor.home / "a.edi").write_bytes(histories(1))
    gateway.start()


def refusals(gateway, count):
    lines = until("the log", lambda: len(found := [it for it in gateway.log().splitlines() if "login refused" in it]) >= count and found)
    assert len(lines) == count
    return lines


def by_asyncssh(visitor, methods, keys=None, password=PASSWORD, user="utility"):
    """Uploads a.edi, and says whether the login worked."""
    async def visit():
        async with asyncssh.connect("127.0.0.1", visitor.port, username=user, known_hosts=str(visitor.known_hosts()), config=None,
                                    agent_path=None, client_keys=keys, password=password, preferred_auth=methods) as connection, \
                connection.start_sftp_client() as sftp:
            await sftp.put(visitor.home / "a.edi", "/inbox/a.edi", preserve=True)
    try:
        asyncio.run(visit())
    except asyncssh.PermissionDenied:
        return False
    return True


@pytest.mark.parametrize("method", ["publickey", "password", "keyboard-interactive"])
def test_asyncssh_by_each_method(gateway, visitor, password_hash, method):
    start(gateway, visitor, password_hash)
    assert by_asyncssh(visitor, method, [visitor.key])
    gateway.expect("hu", 1)
    assert "login refused" not in gateway.log()


def test_prompted_passwords_count_toward_the_lockout(gateway, visitor, password_hash):
    gateway.set("sftp", "max_failed_logins = 2")
    start(gateway, visitor, password_hash)
    assert not any(by_asyncssh(visitor, "keyboard-interactive", password=guess) for guess in ("one", "two", PASSWORD))
    assert not by_asyncssh(visitor, "password")
    assert gateway.log().count("does not match") == gateway.log().count("max_failed_logins is reached") == 2


def test_both_are_required_in_either_order(gateway, visitor, password_hash):
    start(gateway, visitor, password_hash + BOTH)
    assert not by_asyncssh(visitor, "publickey", [visitor.key])
    assert "needs the right password too" in refusals(gateway, 1)[-1]
    assert not by_asyncssh(visitor, "password")
    assert "needs a key of the profile too" in refusals(gateway, 2)[-1]
    assert not by_asyncssh(visitor, "publickey,password", [visitor.key], "wrong")
    assert gateway.depth("hu") == 0
    for methods in ("publickey,password", "publickey,keyboard-interactive", "password,publickey"):
        assert by_asyncssh(visitor, methods, [visitor.key])


def test_one_partners_key_does_not_go_with_anothers_password(gateway, visitor, password_hash):
    gateway.profile(f'[sftp]\nauthorized_keys = ["{make_key(visitor.home / "other")}"]\n{password_hash}{BOTH}', "other", "333333333")
    start(gateway, visitor, password_hash + BOTH)
    with NewerTransport(("127.0.0.1", visitor.port)) as transport:
        transport.start_client(timeout=60)
        transport.auth_publickey("utility", paramiko.Ed25519Key.from_private_key_file(str(visitor.key)))
        assert transport.auth_password("other", PASSWORD) == ["publickey"] and not transport.is_authenticated()


def test_the_setting_needs_both_and_ends_a_session_that_showed_one(gateway, visitor, password_hash):
    gateway.profile(visitor.login + BOTH)
    checked = gateway.run("check")
    assert checked.returncode and "needs both" in checked.stdout + checked.stderr
    start(gateway, visitor)
    client = visitor.paramiko()
    gateway.profile(visitor.login + password_hash + BOTH)
    gateway.process.send_signal(1)

    def is_out():
        try:
            client.listdir("/")
        except (OSError, EOFError, paramiko.SSHException):
            return True
        return False
    until("the end of the session", is_out)


def test_each_refusal_is_logged_with_its_cause(gateway, visitor):
    start(gateway, visitor)
    make_key(stranger := visitor.home / "stranger")
    tries = [(("publickey", [stranger]), ["authorized_keys", fingerprint(visitor.home / "stranger.pub")]),
             (("publickey", [visitor.key], None, "nobody"), ["no profile has this name"]),
             (("password",), ["has no password_hash"]),
             (("publickey",), ["gave no password"])]
    for count, (arguments, causes) in enumerate(tries, 1):
        assert not by_asyncssh(visitor, *arguments)
        assert all(cause in refusals(gateway, count)[-1] for cause in causes)


def test_a_later_key_does_not_hide_that_the_right_one_signs_with_sha1(gateway, visitor):
    visitor.login = f'[sftp]\nauthorized_keys = ["{make_key(visitor.home / "rsa", "rsa")}"]\n'
    start(gateway, visitor)
    old = asyncssh.load_keypairs(visitor.home / "rsa")[0]
    old.set_sig_algorithm(b"ssh-rsa")
    old.sig_algorithms = (b"ssh-rsa",)
    assert not by_asyncssh(visitor, "publickey", [old, visitor.key])
    assert "SHA-1" in refusals(gateway, 1)[0]


def test_paramiko_gets_a_second_try_with_its_newer_transport(gateway, visitor, password_hash):
    start(gateway, visitor, password_hash)
    with paramiko.SSHClient() as client:
        client.load_host_keys(str(visitor.known_hosts()))
        client.connect("127.0.0.1", visitor.port, "utility", PASSWORD, pkey=paramiko.ECDSAKey.generate(), allow_agent=False,
                       look_for_keys=False, transport_factory=NewerTransport)
        client.open_sftp().put(visitor.home / "a.edi", "/inbox/a.edi")
    gateway.expect("hu", 1)


def test_jsch_with_a_key_and_a_prompted_password(gateway, visitor, password_hash):
    key = visitor.home / "jsch"
    visitor.login = f'[sftp]\nauthorized_keys = ["{make_key(key, "ecdsa", pem=True)}"]\n'
    start(gateway, visitor, password_hash + BOTH)
    done = visitor.run(["java", "-cp", "/usr/share/java/jsch.jar", str(ROOT / "tests/interop/JschVisit.java"),
                        str(visitor.port), str(visitor.known_hosts()), str(key), PASSWORD, "a.edi"])
    assert done.returncode == 0, done.stderr
    gateway.expect("hu", 1)


def test_psftp_with_a_key_and_a_password(gateway, visitor, password_hash):
    start(gateway, visitor, password_hash + BOTH)
    at_home = ["env", f"HOME={visitor.home}"]
    assert visitor.run([*at_home, "puttygen", str(visitor.key), "-o", "key.ppk"]).returncode == 0
    (visitor.home / "script").write_text("cd inbox\nput a.edi a.edi.upload\nmv a.edi.upload a.edi\nls /outbox\n")
    done = visitor.run([*at_home, "psftp", "-batch", "-noagent", "-b", "script", "-i", "key.ppk", "-pw", PASSWORD, "-P", str(visitor.port),
                        "-hostkey", fingerprint(gateway.home / "config/ssh_host_ed25519_key.pub"), "utility@127.0.0.1"])
    assert done.returncode == 0, done.stdout + done.stderr
    gateway.expect("hu", 1)


def test_lftp_uploads_and_collects_the_997(gateway, visitor):
    start(gateway, visitor)

    def lftp(commands):
        script = (f'set sftp:connect-program "{shlex.join(visitor.command("ssh"))}"; set net:max-retries 1; set cmd:fail-exit yes; '
                  f"set xfer:use-temp-file yes; open -u utility, sftp://127.0.0.1:{visitor.port}; {commands}")
        done = visitor.run(["env", f"HOME={visitor.home}", "lftp", "--norc", "-c", script])
        assert done.returncode == 0, done.stderr
    lftp("put -O /inbox a.edi")
    gateway.expect("hu", 1)
    client = visitor.paramiko()
    [name] = until("the 997", lambda: client.listdir("/outbox"))
    lftp("mget -E /outbox/*.edi")
    assert b"AK9*A*" in (visitor.home / name).read_bytes() and client.listdir("/outbox") == []
