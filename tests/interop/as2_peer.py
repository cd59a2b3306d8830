"""A utility that speaks AS2 with pyas2lib, and with `openssl cms` for the forms that pyas2lib lacks."""
from __future__ import annotations

import base64
import contextlib
import email
import hashlib
import http.client
import itertools
import json
import re
import subprocess
import threading
from collections.abc import Callable
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from pyas2lib import as2

from gateway import Gateway, free_port, until

SUPPLIER_ID = "EXAMPLE-ESCO"
SIGNED_MDN = "signed-receipt-protocol=optional, pkcs7-signature; signed-receipt-micalg=optional, sha-256"
_serial = itertools.count()


def openssl(folder: Path, *arguments: str, given: bytes = b"") -> bytes:
    done = subprocess.run(["openssl", *arguments], input=given, cwd=folder, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def mic(content: bytes, digest: str = "sha256") -> str:
    return base64.b64encode(hashlib.new(digest, content).digest()).decode()


def entity(payload: bytes, name: str = "usage.edi") -> bytes:
    return f'Content-Type: application/edi-x12\r\nContent-Disposition: attachment; filename="{name}"\r\n\r\n'.encode() + payload


def field(message: bytes, name: str) -> str | None:
    found = re.search(rf"(?im)^{name}: *(.*?)\r?$".encode(), message)
    return found[1].decode() if found else None


def disposition(mdn: bytes) -> str:
    return (field(mdn, "Disposition") or ";").split(";")[1].strip()


def signed_part(signed: bytes) -> bytes:
    """The exact bytes that a multipart/signed entity signs."""
    boundary = str(email.message_from_bytes(signed).get_boundary()).encode()
    return signed.split(b"--" + boundary)[1][2:-2]


@dataclass
class Posted:
    path: str
    headers: dict[str, str]
    body: bytes

    @property
    def whole(self) -> bytes:
        return "".join(f"{name}: {value}\r\n" for name, value in self.headers.items()).encode() + b"\r\n" + self.body


Answer = tuple[int, dict[str, str], bytes]


class Utility:
    """The partner `utility` of a gateway. It keeps every POST that it gets, and `answer` makes the reply."""

    def __init__(self, gateway: Gateway, keys: Path) -> None:
        self.gateway, self.keys, self.id = gateway, keys, "utility"
        self.supplier_certificate = gateway.home / "config/as2.crt"
        self.posts: list[Posted] = []
        self.answer: Callable[[Posted], Answer] = lambda _: (503, {}, b"")
        utility = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                posted = Posted(self.path, dict(self.headers), self.rfile.read(int(self.headers["Content-Length"])))
                utility.posts.append(posted)
                status, headers, body = utility.answer(posted)
                self.send_response(status)
                for name, value in ({"Content-Length": str(len(body))} | headers).items():
                    self.send_header(name, " ".join(value.split()))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_: Any) -> None:
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", free_port()), Handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self) -> None:
        self.server.shutdown()
        self.server.server_close()

    def profile(self, settings: str = "", certificates: tuple[str, ...] = ("utility.crt",), via: str = "as2") -> None:
        listed = json.dumps([str(self.keys / name) for name in certificates])
        self.gateway.profile(f'send_via = "{via}"\n[folder]\ninbox = "../in"\noutbox = "../out"\n'
                             f'[as2]\nid = {json.dumps(self.id)}\ncertificates = {listed}\nurl = "{self.url}/as2"\n{settings}')

    def organization(self, key: str = "utility") -> as2.Organization:
        pem = b"".join((self.keys / f"{key}.{part}").read_bytes() for part in ("key", "crt"))
        return as2.Organization(as2_name=self.id, sign_key=pem, decrypt_key=pem, domain="example.test", mdn_url=f"{self.url}/mdn")

    def supplier(self, **options: Any) -> as2.Partner:
        certificate = self.supplier_certificate.read_bytes()
        usual = {"sign": True, "digest_alg": "sha256", "encrypt": True, "enc_alg": "aes_256_cbc", "mdn_mode": "SYNC",
                 "mdn_digest_alg": options.get("digest_alg", "sha256")}
        return as2.Partner(as2_name=SUPPLIER_ID, verify_cert=certificate, encrypt_cert=certificate, validate_certs=False, **usual | options)

    def message(self, payload: bytes, key: str = "utility", message_id: str | None = None, **options: Any) -> as2.Message:
        message = as2.Message(self.organization(key), self.supplier(**options))
        message.build(payload, filename="usage.edi", content_type="application/edi-x12", message_id=message_id)
        return message

    def headers(self, content_type: str) -> dict[str, str]:
        return {"Content-Type": content_type, "AS2-From": self.id, "AS2-To": SUPPLIER_ID, "Message-ID": f"<{next(_serial)}@example.test>",
                "Disposition-Notification-To": "edi@example.test", "Disposition-Notification-Options": SIGNED_MDN}

    def post(self, headers: dict[str, str], body: Any) -> tuple[int, bytes]:
        """The status, and the answer with its headers."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.gateway.port("as2"), timeout=60)) as connection:
            connection.request("POST", "/as2", body, headers)
            answer = connection.getresponse()
            return answer.status, Posted("", dict(answer.getheaders()), answer.read()).whole

    def send(self, message: as2.Message) -> bytes:
        status, answer = self.post(message.headers, message.content)
        assert status == 200
        return answer

    def send_entity(self, whole: bytes) -> bytes:
        """Posts a MIME entity, and gives the MDN once OpenSSL has verified that."""
        head, body = re.split(rb"\r?\n\r?\n", whole, maxsplit=1)
        status, mdn = self.post(self.headers(email.message_from_bytes(head)["Content-Type"]), body)
        assert status == 200
        self.verify(mdn)
        return mdn

    def sign(self, content: bytes, *options: str, key: str = "utility") -> bytes:
        return openssl(self.keys, "cms", "-sign", "-binary", "-signer", f"{key}.crt", "-inkey", f"{key}.key", *options, given=content)

    def encrypt(self, content: bytes, *options: str, recipient: Path | None = None) -> bytes:
        to = str(recipient or self.supplier_certificate)
        body = openssl(self.keys, "cms", "-encrypt", "-binary", "-outform", "DER", "-recip", to, *options or ["-aes256"], given=content)
        return b"Content-Type: application/pkcs7-mime\r\n\r\n" + body

    def decrypt(self, body: bytes, key: str = "utility") -> bytes:
        return openssl(self.keys, "cms", "-decrypt", "-binary", "-inform", "DER", "-recip", f"{key}.crt", "-inkey", f"{key}.key", given=body)

    def verify(self, signed: bytes, signer: Path | None = None) -> bytes:
        """Has OpenSSL check the gateway's signature, and gives what was signed."""
        content = signed_part(signed)
        (self.gateway.home / "signed").write_bytes(content)
        signature = base64.b64decode(str(list(email.message_from_bytes(signed).walk())[-1].get_payload()))
        openssl(self.gateway.home, "cms", "-verify", "-binary", "-inform", "DER", "-content", "signed", "-noverify", "-nointern",
                "-certfile", str(signer or self.supplier_certificate), given=signature)
        return content

    def open(self, posted: Posted, **options: Any) -> tuple[as2.Message, as2.Mdn]:
        message = as2.Message()
        verdict, error, mdn = message.parse(posted.whole, lambda _: self.organization(), lambda _: self.supplier(**options))
        assert verdict == "processed", error
        return message, mdn

    def mdn(self, posted: Posted, fields: str, key: str = "utility") -> Answer:
        """A signed MDN with no Message-ID or Original-Recipient of its own."""
        report = ("Content-Type: multipart/report; report-type=disposition-notification; boundary=r\r\n\r\n--r\r\n\r\nText.\r\n--r\r\n"
                  f"Content-Type: message/disposition-notification\r\n\r\nOriginal-Message-ID: {field(posted.whole, 'Message-ID')}\r\n"
                  f"Disposition: automatic-action/MDN-sent-automatically; {fields}\r\n\r\n--r--\r\n").encode()
        head, body = re.split(rb"\r?\n\r?\n", self.sign(report, "-crlfeol", key=key) if key else report, maxsplit=1)
        return 200, {"Content-Type": email.message_from_bytes(head)["Content-Type"], "AS2-From": self.id, "AS2-To": SUPPLIER_ID}, body

    def drop(self, payload: bytes) -> None:
        """Makes the gateway send a 997."""
        (self.gateway.home / "in").mkdir(exist_ok=True)
        (self.gateway.home / f"in/{next(_serial)}.edi").write_bytes(payload)

    def outbound(self, wanted: Callable[[Any], object]) -> Any:
        """Waits until this holds of the gateway's latest outbound message."""
        return until("the message", lambda: next(filter(wanted, json.loads(self.gateway.api("GET", "messages"))[:1]), None))
