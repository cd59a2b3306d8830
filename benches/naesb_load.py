"""Signed and encrypted NAESB files into the daemon, beside `gpg` opening the same ones."""
from __future__ import annotations

import contextlib
import email
import statistics
import time
from pathlib import Path

from as2_peer import signed_part
from measure import row, site
from naesb_peer import FORM_1_6, OURS, SIGNED, Gpg, form
from posting import small_files, to_the_997s

from gateway import Gateway

PROFILE = 'send_via = "folder"\n[folder]\noutbox = "../out"\n[naesb]\npublic_keys = ["utility.asc"]\n'
OPENED_BY_GPG = 200


def request(number: int, sealed: bytes) -> tuple[bytes, bytes]:
    """A 1.6 form that asks for a signed receipt, and what that receipt must say."""
    body = form(FORM_1_6 | {"refnum": str(number), "receipt-security-selection": f"{SIGNED}sha256"}, sealed)
    head = f"POST /naesb HTTP/1.1\r\nHost: gateway\r\nContent-Type: multipart/form-data; boundary=form\r\nContent-Length: {len(body)}\r\n\r\n"
    return head.encode() + body, b"request-status=ok*"


def give_keys(gateway: Gateway, gpg: Gpg) -> None:
    (gateway.home / "config/pgp-secret.asc").write_bytes(gpg.run("-a", "--export-secret-keys", f"={OURS}").stdout)
    (gateway.home / "partners/utility.asc").write_bytes(gpg.export("utility"))


def rate(gateway: Gateway, gpg: Gpg, sealed: list[bytes]) -> float:
    give_keys(gateway, gpg)
    files_a_second, answers = to_the_997s(gateway, "naesb", [request(*numbered) for numbered in enumerate(sealed, 1)])
    for answer in answers[::100]:
        receipt = answer.split(b"\r\n", 1)[1]
        *_, signature = email.message_from_bytes(receipt).walk()
        gpg.verify(signed_part(receipt), str(signature.get_payload()).encode())
    return files_a_second


def rate_of_gpg(gpg: Gpg, sealed: list[bytes], files: list[bytes]) -> float:
    """One process for each file, one after another, with the agent already running."""
    began = time.perf_counter()
    opened = [gpg.open(message, "utility") for message in sealed[:OPENED_BY_GPG]]
    seconds = time.perf_counter() - began
    assert opened == files[:OPENED_BY_GPG]
    return OPENED_BY_GPG / seconds


def small(work: Path) -> None:
    """The medians of three rounds. Nothing is deleted until the end, because ext4 is slow to make files just after that."""
    with contextlib.ExitStack() as kept:
        gpg, files = kept.enter_context(contextlib.closing(Gpg(work))), small_files()
        for name in ("utility", OURS):
            gpg.generate(name, "rsa2048", "rsa2048")
        sealed = [gpg.seal(file) for file in files]
        rounds = [(rate(kept.enter_context(site(PROFILE)), gpg, sealed), rate_of_gpg(gpg, sealed, files)) for _ in range(3)]
    ours, theirs = map(statistics.median, zip(*rounds))
    row("NAESB, 11 KB files to the queue and the 997", f"{ours:.0f} a second", f"`gpg`: {theirs:.0f} a second", ours / theirs)
