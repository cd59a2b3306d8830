"""What other NAESB and OpenPGP programs send, and what a stranger can do with a partner's signed text."""
import hashlib
import json
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.ciphers.aead import AESOCB3
from naesb_peer import FORM_1_4, OURS, curl, join, multipart, receipt, status_of
from test_naesb import message, sending
from test_pgp import FOLDERS, drop

from gateway import SUPPLIER, UTILITY, histories, until

NO_MDC = ("--rfc2440", "--cipher-algo", "3DES")
LOGIN = 'inbound_username = "utility"\ninbound_password = "a long password"'
ERROR = FORM_1_4 | {"input-format": "error"}
NOTIFICATION = f"orig-from={SUPPLIER}*\r\norig-to={UTILITY}*\r\nresp-trans-id=1*\r\nrequest-status=EEDM601: Public key invalid*\r\n".encode()
REPORT = b"Content-Type: text/plain\r\n\r\n" + receipt()


def packet(tag, body):
    return bytes([0xC0 | tag, 255]) + len(body).to_bytes(4) + body


def number(value):
    return value.bit_length().to_bytes(2) + value.to_bytes((value.bit_length() + 7) // 8)


def key_without_flags(name):
    """A secret RSA key whose self-signature holds only its time and issuer."""
    key, made = rsa.generate_private_key(65537, 2048), (int(time.time()) - 3600).to_bytes(4)
    parts = key.private_numbers()
    public = b"\4" + made + b"\1" + number(parts.public_numbers.n) + number(parts.public_numbers.e)
    framed = b"\x99" + len(public).to_bytes(2) + public
    subpackets = b"\5\2" + made + b"\x09\x10" + hashlib.sha1(framed).digest()[-8:]
    head = bytes([4, 0x13, 1, 8]) + len(subpackets).to_bytes(2) + subpackets
    covered = framed + b"\xb4" + len(name).to_bytes(4) + name + head + b"\4\xff" + len(head).to_bytes(4)
    value = number(int.from_bytes(key.sign(covered, padding.PKCS1v15(), hashes.SHA256())))
    low, high = sorted((parts.p, parts.q))
    secret = b"".join(map(number, (parts.d, low, high, pow(low, -1, high))))
    return (packet(5, public + b"\0" + secret + (sum(secret) & 0xFFFF).to_bytes(2)) + packet(13, name)
            + packet(2, head + b"\0\0" + hashlib.sha256(covered).digest()[:2] + value))


def in_ocb(gpg, gateway, packets, power):
    """gpg 2.2 reads OCB but does not write it, so it supplies only the session key."""
    gpg.run("--import", str(gateway.home / "config/pgp-secret.asc"))
    recipient = re.findall(rb"fpr:+(\w+)", gpg.run("--with-colons", "--show-keys", str(gateway.home / "config/pgp-public.asc")).stdout)[0].decode()
    donor = gpg.run("--cipher-algo", "AES256", "-e", "-r", recipient).stdout
    key = re.search(rb"SESSION_KEY 9:(\w+)", gpg.run("--status-fd", "2", "--show-session-key", "-d", given=donor).stderr)
    assert key and donor[0] == 0x85
    cipher, header, size = AESOCB3(bytes.fromhex(key[1].decode())), bytes([1, 9, 2, power]), 64 << power
    chunks = [(packets[at:at + size], b"") for at in range(0, len(packets), size)] + [(b"", len(packets).to_bytes(8))]
    body = b"".join(cipher.encrypt((0x1234 ^ index).to_bytes(15), text, b"\xd4" + header + index.to_bytes(8) + total)
                    for index, (text, total) in enumerate(chunks))
    return lambda end=None: donor[:3 + int.from_bytes(donor[1:3])] + packet(20, header + (0x1234).to_bytes(15) + body[:end])


def test_keys_without_flags_sign_and_encrypt_for_both_parties(gateway, gpg, endpoint):
    ours = key_without_flags(b"bare-supplier")
    gpg.run("--import", given=key_without_flags(b"bare-utility") + ours)
    (gateway.home / "config/pgp-secret.asc").write_bytes(ours)
    join(gateway, gpg, f'url = "{endpoint.url}"', keys=("bare-utility",))
    gateway.start()
    assert status_of(curl(gateway, FORM_1_4, gpg.seal(histories(1), signer="bare-utility", to="bare-supplier"))) == "ok"
    assert b"AK1*PT*1~" in gpg.open(until("the 997", lambda: endpoint.posts)[0].file(), signer="bare-supplier")
    signed = gpg.run("-z0", "-s", "-u", "=bare-utility", given=histories(2)).stdout
    for bad in (signed.replace(b"BPT*", b"BPX*"), gpg.run("--digest-algo", "MD5", "-s", "-u", "=bare-utility", given=histories(2)).stdout):
        assert status_of(curl(gateway, FORM_1_4, gpg.run("-e", "-r", "=bare-supplier", given=bad).stdout)) == "EEDM604"


@pytest.mark.parametrize("power, size", [(0, 64 * 200), (0, 64 * 200 + 1), (11, 300_000), (16, 65536), (16, 300_000)])
def test_ocb_is_read_and_every_tag_counts(gateway, gpg, power, size):
    def signed(length):
        return gpg.run("-z0", "-o", "-", "-s", "-u", "=utility", str(padded(length))).stdout

    def padded(length):
        (gateway.home / "text").write_bytes(histories(1).ljust(length, b"\n"))
        return gateway.home / "text"
    join(gateway, gpg)
    gateway.start()
    sealed = in_ocb(gpg, gateway, signed(2 * size - len(signed(size))), power)
    assert gpg.open(sealed(), signer="utility").startswith(histories(1))
    flipped = [sealed()[:at] + bytes([sealed()[at] ^ 1]) + sealed()[at:][1:] for at in (-1, -17, -500)]
    assert [status_of(curl(gateway, FORM_1_4, bad)) for bad in (*flipped, sealed(-16), sealed() * 2)] == ["EEDM699"] * 5
    assert status_of(curl(gateway, FORM_1_4, sealed())) == "ok"
    gateway.expect("hu", 1)


def test_text_before_the_armor_is_skipped_but_never_x12_or_signed_text(gateway, gpg):
    join(gateway, gpg)
    gateway.start()
    for count, text in enumerate([b"Usage for December\n", b"----- Forwarded -----\r\nFrom: edi\r\n\r\n", b"Subject: usage\n\n" + b"x" * 2000 + b"\n"], 1):
        assert status_of(curl(gateway, FORM_1_4, text + gpg.seal(histories(count), "-a"))) == "ok"
    assert status_of(curl(gateway, FORM_1_4, histories(7) + b"\n" + gpg.seal(histories(8), "-a"))) == "EEDM602"
    quoting = receipt("EEDM105: Invalid from") + gpg.run("-a", "--store", given=histories(9)).stdout
    assert status_of(curl(gateway, FORM_1_4, gpg.seal(quoting))) == "EEDM702"
    gateway.expect("hu", 3)


def test_without_an_integrity_check_every_failure_has_one_code(gateway, gpg):
    join(gateway, gpg, "allow_no_integrity_check = true")
    gateway.start()
    good = gpg.seal(histories(1), *NO_MDC)
    signed_first = gpg.run(*NO_MDC, "-e", "-r", OURS, given=gpg.run("-s", "-u", "=utility", given=histories(2)).stdout).stdout
    bad = [gpg.seal(histories(3), *NO_MDC, signer="stranger"), gpg.run(*NO_MDC, "-e", "-r", OURS, given=histories(3)).stdout,
           good[:-200] + bytes([good[-200] ^ 1]) + good[-199:]]
    assert [status_of(curl(gateway, FORM_1_4, data)) for data in (good, signed_first, *bad)] == ["ok"] * 2 + ["EEDM699"] * 3
    gateway.expect("hu", 2)


def test_a_file_without_an_integrity_check_must_be_signed_whatever_the_profile_says(gateway, gpg):
    gateway.set("", 'incomplete_after = "1s"')
    join(gateway, gpg, f"allow_no_integrity_check = true\nrequire_signed = false\n{FOLDERS}", table="pgp")
    (gateway.home / "in").mkdir()
    gateway.start()
    drop(gateway, "signed.pgp", gpg.seal(histories(1), *NO_MDC))
    drop(gateway, "unsigned.pgp", gpg.run(*NO_MDC, "-e", "-r", OURS, given=histories(2)).stdout)
    gateway.expect("rejected", 1)
    gateway.expect("hu", 1)
    assert b"no integrity check (MDC), and it is not signed" in gateway.api("GET", f"documents/{gateway.lease('rejected')[0]['id']}")


@pytest.mark.parametrize("options, signer, text, profile, state", [
    ("-b", "utility", REPORT, "", "received"),
    ("-s", "utility", REPORT, "", "received"),
    ("-s", "utility", receipt(), "", "received"),
    ("-s", "utility", b"other text", "", "failed"),
    ("-s", "utility", receipt("EEDM604: No match"), "", "failed"),
    ("-s", "stranger", REPORT, "", "failed"),
    ("--store", "utility", REPORT, "", "failed"),
    ("-b", "stranger", REPORT, "signed_receipt = false", "received"),
    ("-b --digest-algo MD5", "md5", REPORT, "", "failed"),
    ("-b --digest-algo MD5", "md5", REPORT, 'receipt_digest = "md5"', "received"),
])
def test_receipts_with_no_boundary_a_whole_message_or_md5(gateway, gpg, endpoint, options, signer, text, profile, state):
    if signer == "md5":
        signer = f"md5-{state}"
        gpg.generate(signer, "rsa2048", "rsa2048")
    signature = gpg.run("-a", "-u", f"={signer}", *options.split(), given=text).stdout.replace(b"PGP SIGNATURE", b"PGP MESSAGE")
    body = multipart("--=_Part_7", REPORT, b"Content-Type: application/pgp-signature\r\n\r\n" + signature)
    endpoint.reply = lambda: (200, {"Content-Type": 'multipart/signed; protocol="application/pgp-signature"'}, body)
    join(gateway, gpg, f'url = "{endpoint.url}"\nversion = "1.6"\n{profile}', keys=("utility", signer) if "md5" in signer else ("utility",))
    gateway.start()
    assert status_of(curl(gateway, FORM_1_4, gpg.seal(histories(1)))) == "ok"
    message(gateway, state)


def test_an_unsigned_error_notification_needs_a_login(gateway, gpg, endpoint):
    sending(gateway, gpg, endpoint)
    message(gateway, "received")
    assert status_of(curl(gateway, ERROR, NOTIFICATION)) == "EEDM604"
    gateway.kill()
    join(gateway, gpg, f'url = "{endpoint.url}"\n{LOGIN}')
    gateway.start()
    assert b" 401 " in curl(gateway, ERROR, NOTIFICATION)
    assert status_of(curl(gateway, FORM_1_4, histories(2), "-u", "utility:a long password")) == "EEDM602"
    message(gateway, "received")
    assert status_of(curl(gateway, ERROR, NOTIFICATION, "-u", "utility:a long password")) == "ok"
    assert "EEDM601" in message(gateway, "failed")["problem"]


def test_a_signed_report_that_is_posted_back_is_no_file_and_no_alert_quotes_it(gateway, gpg):
    def posted_back(lines):
        kind, body = gpg.signed(b"Content-Type: text/plain\r\n\r\n" + lines)
        return gpg.run("-e", "-r", OURS, given=f"Content-Type: {kind}\r\n\r\n".encode() + body).stdout
    join(gateway, gpg)
    gateway.start()
    echo, numbered = receipt("EEDM105: Invalid from CALL-ME") + histories(5), FORM_1_4 | {"refnum": "CALL-ME"}
    for fields, lines in [(numbered, receipt()), (numbered, echo), (numbered, NOTIFICATION), (ERROR, echo)]:
        assert status_of(curl(gateway, fields, posted_back(lines))) == "EEDM702"
    assert status_of(curl(gateway, numbered, gpg.seal(histories(1)))) == "ok"
    assert [status_of(curl(gateway, ERROR, posted_back(NOTIFICATION))) for _ in range(3)] == ["ok"] * 3
    assert status_of(curl(gateway, numbered, gpg.seal(histories(2)))) == "EEDM121"
    gateway.expect("rejected", 6)
    gateway.expect("hu", 1)
    assert "CALL-ME" not in json.dumps(gateway.json("status"))


def test_many_unsigned_messages_that_expand_take_little_memory(gateway, gpg):
    join(gateway, gpg)
    gateway.start()
    clear_signed = gpg.run("--clearsign", "-u", "=stranger", given=(b"x" * 99 + b"\n") * 70_000).stdout
    (gateway.home / "bomb").write_bytes(gpg.run("--store", given=clear_signed).stdout)
    with ThreadPoolExecutor(16) as pool:
        assert set(pool.map(lambda _: status_of(curl(gateway, FORM_1_4, None, "-F", "input-data=@bomb")), range(16))) == {"EEDM604"}
    with open(f"/proc/{gateway.process.pid}/status") as status:
        assert next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) < 200 * 1024
