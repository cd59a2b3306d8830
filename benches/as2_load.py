"""Signed and encrypted AS2 messages into the daemon, beside pyas2lib opening the same ones in memory."""
from __future__ import annotations

import base64
import contextlib
import hashlib
import os
import statistics
import sys
import time
from pathlib import Path

import loads
from as2_peer import Utility, entity, openssl
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.ciphers.algorithms import AES256
from cryptography.hazmat.primitives.serialization import pkcs7
from database import Postgres
from measure import memory, output, row, site, timed
from posting import exchange, small_files, to_the_997s
from pyas2lib import as2

from gateway import Gateway


class Sender:
    """Makes requests ahead of time, so that sending them costs the machine next to nothing."""

    def __init__(self, gateway: Gateway, keys: Path) -> None:
        for name in ("utility", "supplier"):
            if not (keys / f"{name}.crt").exists():
                openssl(keys, *f"req -x509 -newkey rsa:2048 -nodes -keyout {name}.key -out {name}.crt -subj /CN={name}".split())
        for part in ("crt", "key"):
            (gateway.home / f"config/as2.{part}").write_bytes((keys / f"supplier.{part}").read_bytes())
        self.peer = Utility(gateway, keys)
        self.peer.profile(via="folder")
        self.peer.close()
        self.ours, self.theirs = (x509.load_pem_x509_certificate((keys / f"{name}.crt").read_bytes()) for name in ("utility", "supplier"))
        key = serialization.load_pem_private_key((keys / "utility.key").read_bytes(), None)
        assert isinstance(key, RSAPrivateKey)
        self.key = key

    def request(self, payload: bytes) -> tuple[bytes, bytes]:
        """The whole HTTP request, and the MIC that its MDN must have."""
        # pyas2lib verifies X12 only with CRLF line ends.
        part, binary, der = entity(payload.replace(b"\n", b"\r\n")), pkcs7.PKCS7Options.Binary, serialization.Encoding.DER
        signer = pkcs7.PKCS7SignatureBuilder().set_data(part).add_signer(self.ours, self.key, hashes.SHA256())
        signature = base64.encodebytes(signer.sign(der, [binary, pkcs7.PKCS7Options.DetachedSignature]))
        signed = (b'Content-Type: multipart/signed; protocol="application/pkcs7-signature"; micalg=sha256; boundary=signed\r\n\r\n'
                  b"--signed\r\n%s\r\n--signed\r\nContent-Type: application/pkcs7-signature\r\nContent-Transfer-Encoding: base64\r\n\r\n"
                  b"%s\r\n--signed--\r\n") % (part, signature)
        envelope = pkcs7.PKCS7EnvelopeBuilder().set_data(signed).add_recipient(self.theirs).set_content_encryption_algorithm(AES256)
        body = envelope.encrypt(der, [binary])
        headers = self.peer.headers("application/pkcs7-mime; smime-type=enveloped-data") | {"Host": "gateway", "Content-Length": len(body)}
        head = "POST /as2 HTTP/1.1\r\n" + "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        return f"{head}\r\n".encode() + body, base64.b64encode(hashlib.sha256(part).digest())


def open_with_pyas2lib(keys: Path, requests: list[bytes]) -> float:
    """Seconds to decrypt and verify the messages, and to sign their MDNs."""
    pem = (keys / "supplier.key").read_bytes() + (keys / "supplier.crt").read_bytes()
    organization = as2.Organization(as2_name="EXAMPLE-ESCO", sign_key=pem, decrypt_key=pem, domain="example.test")
    partner = as2.Partner(as2_name="utility", verify_cert=(keys / "utility.crt").read_bytes(), validate_certs=False)
    began = time.perf_counter()
    for request in requests:
        verdict, error, _ = as2.Message().parse(request.split(b"\r\n", 1)[1], lambda _: organization, lambda _: partner)
        assert verdict == "processed", error
    return time.perf_counter() - began


def rate(gateway: Gateway, work: Path) -> tuple[float, float]:
    """Messages a second for Meterpost and for pyas2lib."""
    sender = Sender(gateway, work)
    requests = [sender.request(file) for file in small_files()]
    return to_the_997s(gateway, "as2", requests)[0], 200 / open_with_pyas2lib(work, [request for request, _ in requests[:200]])


def small(work: Path) -> None:
    """The medians of three rounds. Nothing is deleted until the end, because ext4 is slow to make files just after that."""
    with contextlib.ExitStack() as kept:
        server, rounds = kept.enter_context(contextlib.closing(Postgres())), []
        for _ in range(3):
            rounds.append([*rate(kept.enter_context(site()), work), rate(kept.enter_context(site(database=server.database())), work)[0]])
    ours, theirs, shared = map(statistics.median, zip(*rounds))
    row("AS2, 11 KB messages to the queue and the 997", f"{ours:.0f} a second", f"pyas2lib: {theirs:.0f} a second", ours / theirs)
    row("The same on PostgreSQL", f"{shared:.0f} a second", f"sled: {ours:.0f} a second", shared / ours)
    signs = float(output("openssl", "speed", "-seconds", "1", "-mr", "rsa2048").split(b"+F2:")[1].split(b":")[2])
    row("The same on sled", f"{ours:.0f} a second", f"`openssl speed`: {signs:.0f} RSA operations a second on each core, two a message",
        ours / (signs * (os.cpu_count() or 1) / 2))


def large(work: Path) -> None:
    times = []
    with site() as gateway:
        sender = Sender(gateway, work)
        gateway.start()
        for number in range(1, 4):
            request = sender.request(b"".join(loads.interchange("hiu", 17, number, days=700)))
            began = time.perf_counter()
            exchange(gateway.port("as2"), [request], 1)
            times.append(time.perf_counter() - began)
            gateway.expect("hiu", 17 * number)
        peak = memory(gateway)
    (work / "request").write_bytes(request[0])
    script = f"sys.path[:0] = {sys.path}; import as2_load; p = pathlib.Path({str(work)!r}); as2_load.open_with_pyas2lib(p, [(p / 'request').read_bytes()])"
    peer_mib = timed(sys.executable, "-c", f"import pathlib, sys; {script}").mib
    size = len(request[0]) / 1e6
    ours, theirs = size / min(times), size / open_with_pyas2lib(work, [request[0]])
    row("AS2, one 50 MB message to its MDN", f"{ours:.0f} MB/s, {peak:.0f} MiB", f"pyas2lib: {theirs:.0f} MB/s, {peer_mib:.0f} MiB", ours / theirs)
    aes = float(output("openssl", "speed", "-seconds", "1", "-mr", "-bytes", "16384", "-decrypt", "-evp", "aes-256-cbc").split(b":")[-1]) / 1e6
    row("The same", f"{ours:.0f} MB/s", f"`openssl speed`: AES-256-CBC decrypts {aes:.0f} MB/s", ours / aes)
