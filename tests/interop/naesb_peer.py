"""A utility made of gpg, curl and Python's HTTP server, for the NAESB, PGP and HTTP tests."""
from __future__ import annotations

import email
import re
import ssl
import subprocess
import threading
from collections.abc import Callable
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from gateway import SUPPLIER, UTILITY, Gateway

FORM_1_4 = {"from": UTILITY, "to": SUPPLIER, "input-format": "X12"}
FORM_1_6 = FORM_1_4 | {"version": "1.6", "receipt-disposition-to": UTILITY, "receipt-report-type": "gisb-acknowledgement-receipt"}
OURS = "Meterpost EDI gateway"
SIGNED = "signed-receipt-protocol=required,pgp-signature;signed-receipt-micalg=required,"


class Gpg:
    """One keyring for every party. A key is named by its user id."""

    def __init__(self, home: Path) -> None:
        self.home = home
        # The usual count takes a debug build seconds for each key with a password.
        (home / "gpg-agent.conf").write_text("s2k-count 65536\n")

    def run(self, *arguments: str, given: bytes = b"", password: str = "") -> subprocess.CompletedProcess[bytes]:
        options = ["--homedir", str(self.home), "--batch", "--pinentry-mode", "loopback", "--trust-model", "always"]
        done = subprocess.run(["gpg", *options, "--passphrase", password, *arguments], input=given, capture_output=True, check=False)
        assert done.returncode == 0, done.stderr
        return done

    def generate(self, name: str, primary: str = "ed25519", subkey: str = "cv25519", *options: str, password: str = "") -> None:
        made = self.run(*options, "--status-fd", "1", "--quick-generate-key", name, primary, "sign,cert", "1y", password=password)
        fingerprint = made.stdout.split(b"KEY_CREATED P ")[1].split()[0].decode()
        self.run(*options, "--quick-add-key", fingerprint, subkey, "encr", "1y", password=password)

    def export(self, name: str) -> bytes:
        return self.run("-a", "--export", f"={name}").stdout

    def seal(self, data: bytes, *options: str, signer: str = "utility", to: str = OURS) -> bytes:
        return self.run(*options, "-se", "-u", f"={signer}", "-r", to if to == OURS else f"={to}", given=data).stdout

    def open(self, message: bytes, signer: str = OURS) -> bytes:
        """Requires encryption and a good signature."""
        done = self.run("--status-fd", "2", "-d", given=message)
        assert b"DECRYPTION_OKAY" in done.stderr and re.search(rb"GOODSIG \w+ " + signer.encode(), done.stderr), done.stderr
        return done.stdout

    def verify(self, data: bytes, signature: bytes) -> None:
        (self.home / "signature").write_bytes(signature)
        self.run("--verify", str(self.home / "signature"), "-", given=data)

    def signed(self, entity: bytes, signer: str = "utility") -> tuple[str, bytes]:
        """The content type and body of a multipart/signed."""
        signature = self.run("-ab", "-u", f"={signer}", given=entity).stdout
        parts = multipart("signed", entity, b"Content-Type: application/pgp-signature\r\n\r\n" + signature)
        return 'multipart/signed; micalg=pgp-sha256; protocol="application/pgp-signature"; boundary=signed', parts

    def close(self) -> None:
        subprocess.run(["gpgconf", "--homedir", str(self.home), "--kill", "all"], check=True)


def multipart(boundary: str, *parts: bytes) -> bytes:
    line = b"--" + boundary.encode()
    return b"".join(line + b"\r\n" + part + b"\r\n" for part in parts) + line + b"--\r\n"


def form(fields: dict[str, str], data: bytes, headers: str = "") -> bytes:
    """A form with the boundary `form`, and `input-data` first."""
    named = 'Content-Disposition: form-data; name="{}"\r\n'.format
    rest = [f"{named(name)}\r\n{value}".encode() for name, value in fields.items()]
    return multipart("form", f"{named('input-data')}{headers}\r\n".encode() + data, *rest)


def receipt(status: str = "ok", trans_id: int = 1) -> bytes:
    return f"time-c=20261201093000*\r\nrequest-status={status}*\r\nserver-id=utility.test*\r\ntrans-id={trans_id}*\r\n".encode()


def status_of(answer: bytes) -> str:
    """`ok`, or the EEDM code."""
    found = re.search(rb"request-status=(ok(?=\*)|EEDM\d{3}(?=: .*\*))", answer)
    assert found, answer
    return found[1].decode()


def join(gateway: Gateway, gpg: Gpg, lines: str = "", keys: tuple[str, ...] = ("utility",), table: str = "naesb") -> None:
    """Exchanges keys, and writes the utility's profile."""
    gpg.run("--import", str(gateway.home / "config/pgp-public.asc"))
    for key in keys:
        (gateway.home / f"partners/{key}.asc").write_bytes(gpg.export(key))
    gateway.profile(f"[{table}]\npublic_keys = {[f'{key}.asc' for key in keys]}\n{lines}")


def curl(gateway: Gateway, fields: dict[str, str], data: bytes | None, *options: str, scheme: str = "http", kind: str = "") -> bytes:
    """Posts a form. Returns the answer with its head, or curl's complaint."""
    (gateway.home / "upload.pgp").write_bytes(data or b"")
    arguments = [argument for name, value in fields.items() for argument in ("--form-string", f"{name}={value}")]
    arguments += [] if data is None else ["-F", f"input-data=@upload.pgp;type={kind or 'application/octet-stream'}"]
    url = f"{scheme}://127.0.0.1:{gateway.port('naesb')}/naesb"
    done = subprocess.run(["curl", "-sSi", "--noproxy", "*", "-m", "60", *options, *arguments, url], cwd=gateway.home, capture_output=True, check=False)
    return done.stdout + done.stderr


@dataclass
class Post:
    path: str
    head: Message
    body: bytes

    def parts(self) -> dict[str, Any]:
        message = email.message_from_bytes(f"Content-Type: {self.head['Content-Type']}\r\n\r\n".encode() + self.body)
        return {str(part.get_param("name", header="Content-Disposition")): part for part in message.get_payload() if isinstance(part, Message)}

    def field(self, name: str) -> str:
        return str(self.parts()[name].get_payload())

    def file(self) -> bytes:
        *_, last = self.parts()["input-data"].walk()
        return bytes(last.get_payload(decode=True))


Reply = tuple[int, dict[str, str], bytes]


class Server:
    """The utility's endpoint. It records each POST, and answers as `reply` says."""

    def __init__(self, tls: ssl.SSLContext | None = None) -> None:
        self.posts: list[Post] = []
        self.reply: Callable[[], Reply] = lambda: (200, {}, receipt(trans_id=len(self.posts)))
        owner = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                owner.posts.append(Post(self.path, self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
                status, headers, body = owner.reply()
                self.send_response(status)
                for name, value in ({"Content-Type": "text/plain", "Content-Length": str(len(body))} | headers).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_: Any) -> None:
                pass

        self.http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self.http.socket = tls.wrap_socket(self.http.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.http.server_port}/edm"
        threading.Thread(target=self.http.serve_forever, args=(0.02,), daemon=True).start()

    def close(self) -> None:
        self.http.shutdown()
        self.http.server_close()
