"""Forms that real AS2 products send beside the standard, and the checks of CMS that no signature covers."""
import base64
import email

import pytest
from as2_peer import disposition, entity, field, mic, openssl
from naesb_peer import FORM_1_4, curl, status_of

from gateway import histories, until

DATA = bytes.fromhex("06092a864886f70d010701")


@pytest.fixture
def started(utility):
    utility.profile("require_encrypted = false", via="folder")
    utility.gateway.start()
    return utility


def signature(utility, content):
    return utility.sign(content, "-outform", "DER")


def framed(content, signed, end=b"\r\n"):
    lines = [b'Content-Type: multipart/signed; micalg=sha-256; boundary="b"', b"", b"--b", content, b"--b",
             b"Content-Transfer-Encoding: base64", b"", base64.b64encode(signed), b"--b--", b""]
    return end.join(lines)


def lines(number, end):
    return end.join(histories(number).replace(b"\r", b"").replace(b"\n", b"").split(b"~"))


@pytest.mark.parametrize("encoding, end, verdict", [
    ("8bit", b"~\n", "processed"), ("7BIT", b"~\r", "processed"), ("binary", b"~\n", "processed/error: integrity-check-failed")])
def test_only_text_may_be_signed_in_its_crlf_form(started, encoding, end, verdict):
    head = f"Content-Type: application/edi-x12\r\nContent-Transfer-Encoding: {encoding}\r\n\r\n".encode()
    canonical = head + lines(1, b"~\r\n")
    mdn = started.send_entity(framed(head + lines(1, end), signature(started, canonical)))
    assert disposition(mdn) == verdict
    if verdict == "processed":
        assert field(mdn, "Received-Content-MIC").startswith(mic(canonical))
        [entry] = until("the 867", lambda: started.gateway.lease("hu"))
        assert b"\r\n" not in started.gateway.api("GET", f"documents/{entry['id']}?format=x12")


def test_content_that_ends_in_cr_may_be_framed_with_lf(started):
    part = entity(lines(1, b"~\r"))
    assert disposition(started.send_entity(framed(part, signature(started, part), b"\n"))) == "processed"
    started.gateway.expect("hu", 1)


def test_the_whole_content_type_may_be_in_quotes(started):
    part = entity(histories(1))
    whole = framed(part, signature(started, part))
    quoted = '"' + email.message_from_bytes(whole)["Content-Type"].replace('"', '\\"') + '"'
    assert disposition(started.post(started.headers(quoted), whole.split(b"\r\n\r\n", 1)[1])[1]) == "processed"


def test_the_type_of_the_content_must_be_the_signed_one(started):
    part = entity(histories(1))
    changed = signature(started, part).replace(DATA, DATA[:-1] + b"\x05", 1)
    assert disposition(started.send_entity(framed(part, changed))) == "processed/error: authentication-failed"


def test_a_gcm_tag_may_not_be_shorter_than_stated(started):
    command = ("cms", "-encrypt", "-binary", "-stream", "-outform", "DER", "-aes-256-gcm", "-recip", str(started.supplier_certificate))
    whole = openssl(started.keys, *command, given=started.sign(entity(histories(1))))
    front, tag, ends = whole[:-24], whole[-22:-6], whole[-6:]
    assert whole[-24:-22] == b"\x04\x10"
    for length, verdict in ((12, "processed/error: decryption-failed"), (16, "processed")):
        message = b"Content-Type: application/pkcs7-mime\r\n\r\n" + front + bytes([4, length]) + tag[:length] + ends
        assert disposition(started.send_entity(message)) == verdict


@pytest.mark.parametrize("settings, end, passes", [
    ('compress = "before-signing"\nsign = false', b"\n", True),
    ('transfer_encoding = "base64"\nsign = false', b"\r\n", True),
    ('transfer_encoding = "base64"\nsign = false', b"\n", True),
    ('compress = "before-signing"\nsign = false', b"\r\n", False),
    ("sign = true", b"\n", False)])
def test_the_mic_of_the_file_alone_counts_only_for_a_plain_message(utility, settings, end, passes):
    utility.profile(f"encrypt = false\n{settings}")
    (utility.gateway.home / "a.edi").write_bytes(lines(1, b"~\n"))
    utility.answer = lambda posted: utility.mdn(posted, f"processed\r\nReceived-Content-MIC: {mic(lines(1, b'~' + end))}, sha-256")
    done = utility.gateway.run("partner", "test", "utility", "--via", "as2", "--file", "a.edi")
    assert (done.returncode == 0) == passes and "MIC" in done.stdout, done.stdout


def test_a_connection_test_raises_no_alarm(started):
    note = b"This is a connection test from Meterpost. It holds no EDI and needs no answer.\r\n"
    for payload in (note, histories(1)):
        assert disposition(started.send_entity(started.sign(entity(payload)))) == "processed"
    started.gateway.expect("hu", 1)
    assert "tested its connection" in started.gateway.log() and started.gateway.depth("rejected") == 0


def test_a_multipart_mixed_gives_each_of_its_files_however_it_is_sealed(gateway, partner, gpg):
    def mixed(number):
        second = b"Content-Transfer-Encoding: base64\r\n\r\n" + base64.encodebytes(histories(number + 1))
        return b"Content-Type: multipart/mixed; boundary=m\r\n\r\n--m\r\n%s\r\n--m\r\n%s\r\n--m--\r\n" % (entity(histories(number)), second)
    gateway.start()
    assert status_of(curl(gateway, FORM_1_4, gpg.seal(mixed(1)))) == "ok"
    assert disposition(partner.as2.send_entity(partner.as2.encrypt(partner.as2.sign(mixed(3))))) == "processed"
    gateway.expect("hu", 4)
    assert gateway.depth("rejected") == 0
