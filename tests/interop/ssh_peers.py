"""The other end of an SFTP connection, always on loopback: OpenSSH, paramiko, ProFTPD, asyncssh, and a relay that cuts the line."""
from __future__ import annotations

import asyncio
import contextlib
import getpass
import grp
import os
import socket
import subprocess
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import asyncssh
import paramiko

from gateway import Gateway, free_port, until


def make_key(path: Path, kind: str = "ed25519", pem: bool = False) -> str:
    """Returns the public key's line."""
    size = ["-b", "2048"] if kind == "rsa" else []
    form = ["-m", "PEM"] if pem else []
    subprocess.run(["ssh-keygen", "-q", "-t", kind, *size, *form, "-N", "", "-C", "", "-f", path], check=True)
    return Path(f"{path}.pub").read_text().strip()


def fingerprint(public_key: Path) -> str:
    return subprocess.run(["ssh-keygen", "-lf", public_key], check=True, capture_output=True, text=True).stdout.split()[1]


class Visitor:
    """A partner that logs in to the gateway's server."""

    def __init__(self, gateway: Gateway, home: Path, name: str = "utility") -> None:
        self.gateway, self.home, self.name, self.port = gateway, home, name, gateway.port("sftp")
        self.key = home / f"{name}.key"
        self.login = f'[sftp]\nauthorized_keys = ["{make_key(self.key)}"]\n'
        self.transports: list[paramiko.Transport] = []

    def transport(self) -> paramiko.Transport:
        self.transports.append(transport := paramiko.Transport(("127.0.0.1", self.port)))
        transport.start_client(timeout=60)
        return transport

    def logged_in(self) -> paramiko.Transport:
        transport = self.transport()
        transport.auth_publickey(self.name, paramiko.Ed25519Key.from_private_key_file(str(self.key)))
        return transport

    def paramiko(self) -> paramiko.SFTPClient:
        client = self.logged_in().open_sftp_client()
        assert client
        return client

    def known_hosts(self) -> Path:
        known = self.home / "known_hosts"
        keys = (self.gateway.home / "config").glob("ssh_host_*.pub")
        known.write_text("".join(f"[127.0.0.1]:{self.port} {key.read_text()}" for key in keys))
        return known

    def command(self, program: str, *options: str) -> list[str]:
        """An OpenSSH command line that trusts only the gateway's own host keys. The first of two options wins."""
        usual = [f"Port={self.port}", f"User={self.name}", f"IdentityFile={self.key}", "IdentitiesOnly=yes",
                 "BatchMode=yes", f"UserKnownHostsFile={self.known_hosts()}", "StrictHostKeyChecking=yes"]
        return [program, "-F", "none", *[f"-o{option}" for option in (*options, *usual)]]

    def run(self, command: list[str], given: str = "") -> subprocess.CompletedProcess[str]:
        return subprocess.run(command, input=given, cwd=self.home, capture_output=True, text=True, timeout=120, check=False)

    def sftp(self, script: str, *options: str) -> subprocess.CompletedProcess[str]:
        return self.run([*self.command("sftp", *options), "-b", "-", "127.0.0.1"], script)

    def close(self) -> None:
        for transport in self.transports:
            transport.close()


class Sshd:
    """OpenSSH's server, with its own config and keys. `home` has the folders `out`, `in` and `done`."""

    def __init__(self, home: Path) -> None:
        self.home, self.port, self.user = home, free_port(), getpass.getuser()
        self.process: subprocess.Popen[bytes] | None = None
        for folder in ("out", "in", "done"):
            (home / folder).mkdir(parents=True)
        self.host_key = make_key(home / "host_ed25519")
        make_key(home / "host_ecdsa", "ecdsa")
        make_key(home / "client")

    def start(self, forbidden: str = "", more: str = "") -> None:
        """`forbidden` lists SFTP requests, such as `remove,rename`."""
        if os.geteuid() == 0:
            os.makedirs("/run/sshd", exist_ok=True)  # sshd insists on it when it runs as root.
        home, options = self.home, f"-P {forbidden}" if forbidden else ""
        (home / "config").write_text(
            f"{more}\nListenAddress 127.0.0.1:{self.port}\nHostKey {home}/host_ed25519\nHostKey {home}/host_ecdsa\n"
            f"AuthorizedKeysFile {home}/client.pub\nAuthenticationMethods publickey\nStrictModes no\nUsePAM no\n"
            f"PidFile none\nDisableForwarding yes\nSubsystem sftp internal-sftp\n"
            f"ForceCommand internal-sftp -d {home} {options}\n")
        with open(home / "log", "wb") as log:
            self.process = subprocess.Popen(["/usr/sbin/sshd", "-D", "-e", "-f", home / "config"], stderr=log)
        until("sshd", lambda: "Server listening" in self.log() or (self.process and self.process.poll() is not None))
        assert self.process.poll() is None, self.log()

    def log(self) -> str:
        return (self.home / "log").read_text()

    def files(self, folder: str) -> list[str]:
        return sorted(os.listdir(self.home / folder))

    def publish(self, name: str, data: bytes) -> None:
        (self.home / "staged").write_bytes(data)
        (self.home / "staged").rename(self.home / "out" / name)

    def close(self) -> None:
        if self.process:
            self.process.terminate()
            self.process.wait()


class Proftpd:
    """ProFTPD with its own config and keys. `esco` logs in with the password `sesame`; `root` has `out` and `in`."""

    def __init__(self, home: Path) -> None:
        self.home, self.root, self.port = home, home / "root", free_port()
        self.process: subprocess.Popen[bytes] | None = None
        for folder in ("out", "in"):
            (self.root / folder).mkdir(parents=True)
        self.host_key = make_key(home / "host", "ecdsa", pem=True)
        hashed = subprocess.run(["openssl", "passwd", "-6", "sesame"], check=True, capture_output=True, text=True).stdout.strip()
        (home / "users").touch(0o600)
        (home / "users").write_text(f"esco:{hashed}:{os.geteuid()}:{os.getegid()}::{self.root}:/bin/false\n")

    def start(self, more: str = "") -> None:
        home = self.home
        (home / "config").write_text(
            f"ModulePath /usr/lib/proftpd\nLoadModule mod_sftp.c\nServerType standalone\nDefaultAddress 127.0.0.1\nSocketBindTight on\n"
            f"Port {self.port}\nUseIPv6 off\nUseReverseDNS off\nUser {getpass.getuser()}\nGroup {grp.getgrgid(os.getegid()).gr_name}\n"
            f"PidFile {home}/pid\nScoreboardFile {home}/scoreboard\nDelayTable none\nWtmpLog off\nTransferLog none\nControlsEngine off\n"
            f"AuthOrder mod_auth_file.c\nAuthUserFile {home}/users\nRequireValidShell off\nRootLogin on\nUseFtpUsers off\n"
            f"SFTPEngine on\nSFTPHostKey {home}/host\nSFTPAuthMethods password\n{more}\n")
        with open(home / "log", "wb") as log:
            self.process = subprocess.Popen(["/usr/sbin/proftpd", "-n", "-c", home / "config"], stdout=log, stderr=log)
        until("ProFTPD", lambda: "STARTUP" in self.log() or (self.process and self.process.poll() is not None))
        assert self.process.poll() is None, self.log()

    def log(self) -> str:
        return (self.home / "log").read_text()

    def close(self) -> None:
        if self.process:
            self.process.terminate()
            self.process.wait()


class PromptOnly(asyncssh.SSHServer):
    """Lists the method `password` and refuses it, and takes `sesame` at a prompt."""

    def password_auth_supported(self) -> bool:
        return True

    def kbdint_auth_supported(self) -> bool:
        return True

    def get_kbdint_challenge(self, username: str, lang: str, submethods: str) -> tuple[str, str, str, list[tuple[str, bool]]]:
        return "", "", "", [("Password: ", False)]

    def validate_kbdint_response(self, username: str, responses: Sequence[str]) -> bool:
        return list(responses) == ["sesame"]


class AsyncsshServer:
    """asyncssh's server, on a thread. `root` has the folders `out` and `in`."""

    def __init__(self, home: Path) -> None:
        self.root, self.port, self.loop = home / "root", free_port(), asyncio.new_event_loop()
        for folder in ("out", "in"):
            (self.root / folder).mkdir(parents=True)
        self.host_key = make_key(home / "host")

        async def listen() -> asyncssh.SSHAcceptor:
            return await asyncssh.listen("127.0.0.1", self.port, server_factory=PromptOnly, server_host_keys=[home / "host"],
                                         sftp_factory=lambda channel: asyncssh.SFTPServer(channel, chroot=bytes(self.root)))
        self.acceptor = self.loop.run_until_complete(listen())
        threading.Thread(target=self.loop.run_forever, daemon=True).start()

    def close(self) -> None:
        self.loop.call_soon_threadsafe(self.acceptor.close)
        self.loop.call_soon_threadsafe(self.loop.stop)


class Relay:
    """Passes connections on to a port. The first to carry `budget` bytes in the chosen direction is cut."""

    def __init__(self, target: int, budget: int, upward: bool) -> None:
        self.target, self.budget, self.upward = target, budget, upward
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self.listener.getsockname()[1]
        self.cut, self.mended = threading.Event(), threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                near = self.listener.accept()[0]
                if self.cut.is_set() and not self.mended.is_set():
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self.target))
                for ends in ((near, far, self.upward), (far, near, not self.upward)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source: socket.socket, sink: socket.socket, counted: bool) -> None:
        carried = 0
        with contextlib.suppress(OSError):
            while data := source.recv(16384):
                carried += len(data)
                if counted and carried > self.budget and not self.cut.is_set():
                    self.cut.set()
                    break
                sink.sendall(data)
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
