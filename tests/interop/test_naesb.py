"""NAESB EDM against curl, gpg and a plain HTTP endpoint."""
import base64
import email
import json
import re

import pytest
from naesb_peer import FORM_1_4, FORM_1_6, OURS, SIGNED, curl, form, join, multipart, receipt, status_of

from gateway import SUPPLIER, UTILITY, histories, until

QUICK = 'first_wait = "50ms"\nlongest_wait = "100ms"'


@pytest.fixture
def running(gateway, gpg):
    join(gateway, gpg)
    gateway.start()
    return gateway


def post(gateway, body):
    (gateway.home / "body").write_bytes(body)
    return curl(gateway, {}, None, "-H", "Content-Type: multipart/form-data; boundary=form", "--data-binary", "@body")


def without(fields, name):
    return {key: value for key, value in fields.items() if key != name}


def message(gateway, state):
    """The one outbound message, once it is in this state."""
    return until(f"a {state} message", lambda: next((one for one in json.loads(gateway.api("GET", "messages")) if one["state"] == state), None))


def sending(gateway, gpg, endpoint, lines=""):
    """Starts the gateway, and makes it owe one 997."""
    gateway.set("retry", QUICK)
    join(gateway, gpg, f'url = "{endpoint.url}"\n{lines}')
    gateway.start()
    assert status_of(curl(gateway, FORM_1_4, gpg.seal(histories(1)))) == "ok"


def test_the_1_4_receipt_is_four_plain_lines(running, gpg):
    head, body = curl(running, FORM_1_4 | {"transaction-set": "23RBP001"}, gpg.seal(histories(1))).split(b"\r\n\r\n")
    assert b"Content-Type: text/plain" in head
    assert re.fullmatch(rb"time-c=\d{14}\*\r\nrequest-status=ok\*\r\nserver-id=meterpost\*\r\ntrans-id=\d{15}\*\r\n", body)
    running.expect("hu", 1)


def test_the_1_6_receipt_is_a_report_with_an_html_and_a_text_part(running, gpg):
    report = email.message_from_bytes(curl(running, FORM_1_6, gpg.seal(histories(1))).split(b"\r\n", 1)[1])
    assert (report.get_content_type(), report.get_param("report-type")) == ("multipart/report", "gisb-acknowledgement-receipt")
    parts = [(part.get_content_type(), status_of(part.get_payload(decode=True))) for part in report.get_payload()]
    assert parts == [("text/html", "ok"), ("text/plain", "ok")]


def test_gpg_verifies_a_signed_receipt_and_a_signed_refusal(running, gpg):
    for asked, used, data, status in [("md5", "sha256", gpg.seal(histories(1)), "ok"), ("sha1", "sha1", gpg.seal(histories(2)), "ok"),
                                      ("SHA512", "sha512", b"plain", "EEDM602")]:
        answer = curl(running, FORM_1_6 | {"receipt-security-selection": SIGNED + asked}, data).split(b"\r\n", 1)[1]
        signed = email.message_from_bytes(answer)
        assert (signed.get_content_type(), signed.get_param("micalg")) == ("multipart/signed", f"pgp-{used}")
        report = answer.split(b"\r\n--" + signed.get_boundary().encode())[1].removeprefix(b"\r\n")
        gpg.verify(report, signed.get_payload(1).get_payload(decode=True))
        assert status_of(report) == status


def test_every_wrapping_that_senders_use_is_read(running, gpg):
    control = b"Content-Type: application/pgp-encrypted\r\n\r\nVersion: 1\r\n"
    wrapped = 'Content-Type: multipart/encrypted; boundary=in; protocol="application/pgp-encrypted"\r\n'
    edi = b"Content-Type: application/EDI-X12\r\n\r\n"

    def rfc_3156(data, headers=b""):
        return multipart("in", control, b"Content-Type: application/octet-stream\r\n" + headers + b"\r\n" + data)

    def encrypt(data):
        return gpg.run("-e", "-r", OURS, given=data).stdout

    def encapsulated(x12):
        kind, body = gpg.signed(edi + x12)
        return encrypt(f"Content-Type: {kind}\r\n\r\n".encode() + body)

    wrappings = {
        "binary": lambda x12: (gpg.seal(x12), ""),
        "armoured": lambda x12: (gpg.seal(x12, "-a"), ""),
        "armoured with CRLF and a BOM": lambda x12: (b"\xef\xbb\xbf" + gpg.seal(x12, "-a").replace(b"\n", b"\r\n"), ""),
        "a line end after it": lambda x12: (gpg.seal(x12) + b"\r\n", ""),
        "base64": lambda x12: (base64.encodebytes(gpg.seal(x12)), "Content-Transfer-Encoding: base64\r\n"),
        "RFC 3156": lambda x12: (rfc_3156(gpg.seal(x12, "-a")), wrapped),
        "RFC 3156, binary": lambda x12: (rfc_3156(gpg.seal(x12)), wrapped),
        "RFC 3156, base64": lambda x12: (rfc_3156(base64.encodebytes(gpg.seal(x12)), b"Content-Transfer-Encoding: base64\r\n"), wrapped),
        "RFC 3156, headers in the file": lambda x12: (f"{wrapped}\r\n".encode() + rfc_3156(gpg.seal(x12)), ""),
        "RFC 3156, no headers": lambda x12: (rfc_3156(gpg.seal(x12)), "Content-Type: multipart/encrypted\r\n"),
        "bare, but called multipart": lambda x12: (gpg.seal(x12), wrapped),
        "MIME inside": lambda x12: (rfc_3156(gpg.seal(edi + x12, "-a")), wrapped),
        "multipart/signed inside": lambda x12: (rfc_3156(encapsulated(x12)), wrapped),
        "signed, then encrypted": lambda x12: (encrypt(gpg.run("-s", "-u", "=utility", given=x12).stdout), ""),
        "clear-signed, then encrypted": lambda x12: (encrypt(gpg.run("--clearsign", "-u", "=utility", given=x12).stdout), ""),
    }
    for number, (name, wrap) in enumerate(wrappings.items(), 1):
        assert status_of(post(running, form(dict(reversed(FORM_1_6.items())), *wrap(histories(number))))) == "ok", name
    running.expect("hu", len(wrappings))
    assert running.depth("rejected") == 0


def test_each_fault_has_its_code_and_nothing_is_queued(running, gpg):
    x12 = histories(1)
    sealed = gpg.seal(x12)
    of_the_form = {
        100: without(FORM_1_4, "from"), 101: without(FORM_1_4, "to"), 102: without(FORM_1_4, "input-format"),
        105: FORM_1_4 | {"from": "<b>*"}, 106: FORM_1_4 | {"to": "999999999"}, 107: FORM_1_4 | {"input-format": "PDF"},
        110: FORM_1_6 | {"version": "one"}, 111: without(FORM_1_6, "version"), 701: FORM_1_4 | {"from": "999999999"},
        702: FORM_1_4 | {"input-format": "FF"},
    }
    for code, fields in of_the_form.items():
        assert status_of(curl(running, fields, sealed)) == f"EEDM{code}"
    assert [status_of(curl(running, FORM_1_4, data)) for data in (None, b"")] == ["EEDM103"] * 2
    assert status_of(post(running, form(FORM_1_4, sealed)[:-12])) == "EEDM603"
    of_the_file = [
        (601, gpg.seal(x12, to="stranger")), (602, x12), (602, gpg.run("-s", "-u", "=utility", given=x12).stdout),
        (603, sealed[:-30]), (603, gpg.seal(x12, "-a")[:-200]), (604, gpg.seal(x12, signer="stranger")),
        (604, gpg.run("-e", "-r", OURS, given=x12).stdout), (699, sealed[:-5] + bytes([sealed[-5] ^ 1]) + sealed[-4:]),
        (699, gpg.seal(x12, "--rfc2440", "--cipher-algo", "3DES")), (699, gpg.seal(x12, "-a") * 2),
    ]
    assert [status_of(curl(running, FORM_1_4, data)) for _, data in of_the_file] == [f"EEDM{code}" for code, _ in of_the_file]
    running.expect("rejected", len(of_the_file))
    assert running.depth("hu") == 0
    assert "if the partner has a new key, add it to public_keys" in running.log()


def test_a_refnum_is_used_once_and_a_resend_is_queued_once(running, gpg):
    first, second = "12345678901234567890", "12345678901234567891"

    def send(refnum, data):
        return status_of(curl(running, FORM_1_6 | {"refnum": refnum, "refnum-orig": first}, data))
    assert send(first, gpg.seal(histories(1), signer="stranger")) == "EEDM604"
    assert send(first, gpg.seal(histories(1))) == "ok"
    running.kill()
    running.start()
    assert send(first, gpg.seal(histories(1))) == "EEDM121"
    assert send(second, gpg.seal(histories(1))) == "ok"
    assert send(second, gpg.seal(histories(2))) == "EEDM121"
    running.expect("rejected", 2)
    running.expect("hu", 1)


def test_a_bomb_is_refused_by_the_name_of_the_limit(gateway, gpg):
    gateway.set("limits", 'file_size = "1 MiB"\nnesting = 3')
    join(gateway, gpg)
    gateway.start()
    assert b"EEDM699: Decryption error (past the limit file_size)*" in curl(gateway, FORM_1_4, gpg.seal(bytes(20 << 20)))
    assert b"(past the limit nesting)*" in curl(gateway, FORM_1_4, gpg.seal(gpg.seal(gpg.seal(gpg.seal(histories(1))))))
    assert b" 413 " in curl(gateway, FORM_1_4, bytes(2 << 20))


def test_we_send_the_1_4_form(gateway, gpg, endpoint):
    sending(gateway, gpg, endpoint)
    message(gateway, "received")
    [sent] = endpoint.posts
    assert list(sent.parts()) == ["from", "to", "input-format", "input-data"]
    assert [sent.field(name) for name in ("from", "to", "input-format")] == [SUPPLIER, UTILITY, "X12"]
    assert b"AK1*PT*1~" in gpg.open(sent.file())


def test_we_send_the_1_6_form_with_a_new_refnum_on_each_try(gateway, gpg, endpoint):
    kind, body = gpg.signed(b"Content-Type: multipart/report; boundary=r\r\n\r\n" + multipart("r", b"Content-Type: text/plain\r\n\r\n" + receipt()))
    replies = [(503, {}, b""), (200, {}, receipt("EEDM999: Busy")), (200, {"Content-Type": kind}, body)]
    endpoint.reply = lambda: replies[len(endpoint.posts) - 1]
    sending(gateway, gpg, endpoint, 'version = "1.6"\ntransaction_set = "23RBP001"')
    message(gateway, "received")
    last = endpoint.posts[2]
    assert list(last.parts()) == ["from", "to", "version", "receipt-disposition-to", "receipt-report-type", "input-format", "input-data",
                                  "receipt-security-selection", "transaction-set", "refnum", "refnum-orig"]
    assert [part.get_content_type() for part in last.parts()["input-data"].walk()] == ["multipart/encrypted", "application/pgp-encrypted", "application/octet-stream"]
    assert last.field("receipt-security-selection") == SIGNED + "sha256"
    assert b"AK1*PT*1~" in gpg.open(last.file())
    assert len({sent.field("refnum") for sent in endpoint.posts}) == 3
    assert {sent.field("refnum-orig") for sent in endpoint.posts} == {endpoint.posts[0].field("refnum")}


@pytest.mark.parametrize("case, words", [("refused", "EEDM604"), ("unsigned", "not signed"), ("stranger", "cannot be trusted"),
                                         ("repeat", "EEDM121"), ("unreadable", "may have the file"), ("error", "may have the file")])
def test_a_refusal_or_an_unproven_ok_is_no_delivery(gateway, gpg, endpoint, case, words):
    kind, body = gpg.signed(b"Content-Type: text/plain\r\n\r\n" + receipt(), "stranger")
    replies = {"refused": (200, {}, receipt("EEDM604: No match")), "unsigned": (200, {}, receipt()), "stranger": (200, {"Content-Type": kind}, body)}
    replies |= {"repeat": (200, {}, receipt("EEDM121: Duplicate refnum")), "error": (500, {}, receipt()),
                "unreadable": (200, {"Content-Type": "multipart/report; boundary=r"}, b"--r--")}
    endpoint.reply = lambda: replies[case]
    sending(gateway, gpg, endpoint, 'version = "1.6"')
    assert words in message(gateway, "failed")["problem"]


def test_three_failed_tries_are_an_exchange_failure_until_one_succeeds(gateway, gpg, endpoint):
    def troubles():
        return [trouble for trouble in gateway.json("status")["troubles"] if trouble["topic"] == "NAESB exchange failure"]
    working, endpoint.reply = endpoint.reply, lambda: (200, {}, b"<html>Down for maintenance</html>")
    sending(gateway, gpg, endpoint, 'exchange_failure_after = "1ms"')
    assert "no request-status" in until("an exchange failure", troubles)[0]["problem"]
    assert re.search(r"\d+ tries to send", gateway.log())[0] == "3 tries to send"
    endpoint.reply = working
    message(gateway, "received")
    assert not troubles()


@pytest.mark.parametrize("form_of", ["multipart/signed", "clear-signed", "encrypted"])
def test_an_error_notification_fails_the_message_that_it_names(gateway, gpg, endpoint, form_of):
    def notify(trans_id, signer="utility"):
        lines = f"orig-from={SUPPLIER}*\r\norig-to={UTILITY}*\r\nresp-trans-id={trans_id}*\r\nrequest-status=EEDM601: Public key invalid*\r\n".encode()
        report = b'Content-Type: multipart/report; report-type="gisb-error-notification"; boundary=r\r\n\r\n'
        kind, body = gpg.signed(report + multipart("r", b"Content-Type: text/plain\r\n\r\n" + lines), signer)
        data = {"multipart/signed": (body, f"Content-Type: {kind}\r\n"), "encrypted": (gpg.seal(lines, signer=signer), ""),
                "clear-signed": (gpg.run("--clearsign", "-u", f"={signer}", given=lines).stdout, "")}
        return status_of(post(gateway, form(FORM_1_6 | {"input-format": "error"}, *data[form_of])))
    sending(gateway, gpg, endpoint)
    message(gateway, "received")
    assert [notify(1, "stranger"), notify(77)] == ["EEDM604", "ok"]
    gateway.expect("rejected", 2)
    message(gateway, "received")
    assert notify("0001") == "ok"
    assert "EEDM601" in message(gateway, "failed")["problem"]
