"""pyas2lib and `openssl cms` send to the gateway."""
import base64
import contextlib
import http.client
import socket
import ssl

import pytest
from as2_peer import SUPPLIER_ID, disposition, entity, field, mic, openssl, signed_part
from pyas2lib import as2, cms

from gateway import histories, until

LENIENT = "require_signed = false\nrequire_encrypted = false"


@pytest.fixture
def started(utility):
    utility.profile(via="folder")
    utility.gateway.start()
    return utility


def assert_processed(mdn, expected_mic):
    assert disposition(mdn) == "processed"
    assert field(mdn, "Received-Content-MIC").split(",")[0] == expected_mic


def test_every_algorithm_of_pyas2lib(started):
    choices = [{"digest_alg": digest} for digest in ("sha1", "sha224", "sha256", "sha384", "sha512")]
    choices += [{"enc_alg": cipher} for cipher in ("tripledes_192_cbc", "aes_128_cbc", "aes_192_cbc")]
    choices += [{"compress": True}, {"sign_alg": "rsassa_pss"}, {"mdn_digest_alg": None}, {"mdn_digest_alg": "sha1"}]
    for number, options in enumerate(choices, 1):
        message = started.message(histories(number), **options)
        mdn = started.send(message)
        assert as2.Mdn().parse(mdn, lambda *_, sent=message: sent) == ("processed", None), options
        assert_processed(mdn, message.mic.decode())
        assert (b"multipart/signed" in mdn) == bool(message.receiver.mdn_digest_alg)
    started.gateway.expect("hu", len(choices))


def test_unsigned_and_unencrypted_forms_and_no_mdn(utility):
    utility.profile(LENIENT, via="folder")
    utility.gateway.start()
    plain = utility.message(histories(1), sign=False, encrypt=False)
    assert_processed(utility.send(plain), mic(histories(1)))
    signed = utility.message(histories(2), encrypt=False)
    assert_processed(utility.send(signed), signed.mic.decode())
    encrypted = utility.message(histories(3), sign=False)
    key = ("-inkey", str(utility.gateway.home / "config/as2.key"))
    inside = openssl(utility.keys, "cms", "-decrypt", "-binary", "-inform", "DER", *key, given=encrypted.content)
    assert_processed(utility.send(encrypted), mic(inside))
    compressed = utility.message(histories(4), sign=False, encrypt=False, compress=True)
    assert_processed(utility.send(compressed), mic(cms.decompress_message(compressed.content)))
    assert_processed(utility.send_entity(utility.encrypt(histories(5))), mic(histories(5)))
    assert utility.send(utility.message(histories(6), mdn_mode=None)).endswith(b"\r\n\r\n")
    utility.gateway.expect("hu", 6)


def test_the_forms_of_openssl(started):
    oaep, pss = ("-keyopt", "rsa_padding_mode:oaep"), ("-keyopt", "rsa_padding_mode:pss")
    forms = [
        ((), ("-aes256", "-stream")), (("-crlfeol",), ("-des3", "-stream")), (("-noattr",), ("-aes128", *oaep)),
        (("-nocerts", "-keyid"), ("-aes192", "-keyid")), (pss, ("-aes256", *oaep, "-keyopt", "rsa_oaep_md:sha256")),
        ((*pss, "-noattr"), ("-aes256", *oaep, "-keyopt", "rsa_oaep_md:sha256", "-keyopt", "rsa_mgf1_md:sha1")),
        ((), ("-aes-128-gcm",)), ((), ("-aes-256-gcm", "-stream")), (("-nodetach",), ()), (("-nodetach", "-stream"), ()),
        ((), ("-aes256", "-recip", "other.crt")), (("-signer", "other.crt", "-inkey", "other.key"), ()),
    ]
    for number, (signing, encrypting) in enumerate(forms, 1):
        part = entity(histories(number).replace(b"\r\n", b"\n"))
        assert_processed(started.send_entity(started.encrypt(started.sign(part, *signing), *encrypting)), mic(part))
    started.gateway.expect("hu", len(forms))
    first = started.gateway.lease("hu")[0]["id"]
    assert b"\r" not in started.gateway.api("GET", f"documents/{first}?format=x12")


def test_compression_after_signing_base64_and_several_attachments(started):
    in_base64 = b"Content-Type: application/edi-x12\r\nContent-Transfer-Encoding: base64\r\n\r\n" + base64.encodebytes(histories(2))
    related = (b"Content-Type: multipart/related; boundary=b\r\n\r\n--b\r\n" + entity(histories(1), "../../escaped.edi")
               + b"\r\n--b\r\n" + in_base64 + b"\r\n--b--\r\n")
    compressed = b"Content-Type: application/pkcs7-mime\r\n\r\n" + cms.compress_message(started.sign(related))
    assert_processed(started.send_entity(started.encrypt(compressed)), mic(related))
    started.gateway.expect("hu", 2)
    assert b"../../escaped.edi" in started.gateway.run("evidence", started.gateway.lease("hu")[0]["id"]).stdout.encode()
    assert not list(started.gateway.home.parent.rglob("escaped.edi"))


@pytest.mark.parametrize(("settings", "digest"), [("", "sha384"), ("mic_as_requested = true", "sha256")])
def test_the_mic_is_in_the_signatures_digest_unless_the_partner_wants_the_requested_one(utility, settings, digest):
    utility.profile(settings, via="folder")
    utility.gateway.start()
    part = entity(histories(1))
    assert_processed(utility.send_entity(utility.encrypt(utility.sign(part, "-md", "sha384"))), mic(part, digest))
    utility.gateway.expect("hu", 1)
    assert utility.gateway.run("evidence", utility.gateway.lease("hu")[0]["id"]).returncode == 0


def test_https_with_a_client_certificate_and_a_size_limit(utility):
    keys, gateway = utility.keys, utility.gateway
    gateway.set("as2", f'tls_certificate = "{keys}/other.crt"\ntls_private_key = "{keys}/other.key"\ntls_client_auth = "optional"')
    gateway.set("limits", 'file_size = "8 KiB"')
    utility.profile(f'inbound_tls_certificates = ["{keys}/utility.crt"]', via="folder")
    gateway.start()
    for key, accounts, status in (("issued", 1, 403), ("utility", 30, 413), ("utility", 1, 200)):
        context = ssl.create_default_context(cafile=keys / "other.crt")
        context.check_hostname = False
        context.load_cert_chain(keys / f"{key}.crt", keys / f"{key}.key")
        message = utility.message(histories(1, range(1, accounts + 1)))
        with contextlib.closing(http.client.HTTPSConnection("127.0.0.1", gateway.port("as2"), context=context)) as connection:
            connection.request("POST", "/as2", message.content, message.headers)
            assert connection.getresponse().status == status
    gateway.expect("hu", 1)


def test_a_message_too_large_for_memory(started):
    part = entity(histories(1, range(1, 3001)))
    assert len(part) > 1 << 20
    assert_processed(started.send_entity(started.encrypt(started.sign(part), "-aes256", "-stream")), mic(part))
    started.gateway.expect("hu", 3000)


def test_the_habits_of_http_clients(utility):
    utility.id = 'Big "Utility" Co'
    utility.profile(via="folder")
    utility.gateway.start()
    chunked = utility.message(histories(1))
    _, mdn = utility.post(chunked.headers, iter([chunked.content[:100], chunked.content[100:]]))
    assert_processed(mdn, chunked.mic.decode())
    assert field(mdn, "AS2-To") == r'"Big \"Utility\" Co"'

    def raw(number, version, more):
        message = utility.message(histories(number))
        head = message.headers_str.replace(b"; ", b";\r\n\t").replace(f"<{message.message_id}>".encode(), b"No Brackets")
        with socket.create_connection(("127.0.0.1", utility.gateway.port("as2")), timeout=60) as connection:
            connection.sendall(f"POST /as2 HTTP/{version}\r\nHost: x\r\n{more}Content-Length: {len(message.content)}\r\n".encode() + head + b"\r\n")
            answers = connection.makefile("rb")
            if more:
                assert answers.readline().startswith(b"HTTP/1.1 100")
            connection.sendall(message.content)
            answer = answers.read()
        assert_processed(answer, message.mic.decode())
        assert field(answer, "Original-Message-ID") == "No Brackets" and field(answer, "Content-Length")
    raw(2, "1.0", "")
    raw(3, "1.1", "Expect: 100-continue\r\nConnection: close\r\n")
    utility.gateway.expect("hu", 3)


def test_a_repeat_gets_the_earlier_mdn_also_after_a_restart(started):
    wrong = started.message(histories(1), key="other", message_id="same")
    assert disposition(started.send(wrong)) == "processed/error: authentication-failed"
    message = started.message(histories(1), message_id="same")
    first = started.send(message)
    assert_processed(first, message.mic.decode())
    started.gateway.kill()
    started.gateway.start()
    assert started.send(message) == first
    assert started.send(started.message(histories(1), message_id="same")) == first
    started.gateway.expect("hu", 1)

    other = started.message(histories(2), message_id="same")
    assert_processed(started.send(other), other.mic.decode())
    started.gateway.expect("hu", 2)


def test_an_asynchronous_mdn_is_posted_and_posted_again_for_a_repeat(started):
    started.answer = lambda _: (200, {}, b"")
    message = started.message(histories(1), mdn_mode="ASYNC")
    for count in (1, 2):
        assert started.send(message).endswith(b"\r\n\r\n")
        until("the MDN", lambda count=count: len(started.posts) == count)
    first, second = started.posts
    assert first == second and first.path == "/mdn"
    assert as2.Mdn().parse(first.whole, lambda *_: message) == ("processed", None)
    assert_processed(first.whole, message.mic.decode())
    started.gateway.expect("hu", 1)


def test_each_failure_has_its_modifier_for_the_partner_and_its_cause_for_the_operator(started):
    part = entity(histories(1))
    signed = started.sign(part, "-crlfeol")
    not_zlib = b"Content-Type: application/pkcs7-mime\r\n\r\n" + cms.compress_message(part)[:-4] + b"oops"
    cases = [
        (started.encrypt(signed, recipient=started.keys / "other.crt"), "decryption-failed", 'issued by "CN=other", but we hold'),
        (started.encrypt(signed)[:-1], "decryption-failed", "cut short"),
        (started.encrypt(signed, "-camellia128"), "decryption-failed", "camellia-128-cbc"),
        (started.encrypt(started.sign(part, key="other")), "authentication-failed", 'signed by "CN=other"'),
        (started.encrypt(started.sign(part, "-md", "md5")), "authentication-failed", "uses md5"),
        (started.encrypt(signed.replace(b"870", b"871")), "integrity-check-failed", "not what was signed"),
        (started.encrypt(signed.replace(b"~\r\n", b"~\n")), "integrity-check-failed", "only by line ends"),
        (started.encrypt(started.sign(not_zlib)), "decompression-failed", "zlib"),
        (started.encrypt(part), "insufficient-message-security", "require_signed"),
        (signed, "insufficient-message-security", "require_encrypted"),
    ]
    for message, modifier, cause in cases:
        mdn = started.send_entity(message)
        assert disposition(mdn) == f"processed/error: {modifier}"
        assert cause.encode() not in signed_part(mdn) and field(mdn, "Received-Content-MIC") is None
        assert cause in started.gateway.run("status").stdout
    started.gateway.expect("rejected", len(cases))
    assert started.gateway.depth("hu") == 0
    assert "SAMPLE CUSTOMER" not in started.gateway.log()


def test_a_request_that_cannot_be_met_is_a_failure(started):
    message = started.message(histories(1))
    options = "signed-receipt-protocol=required, pkcs7-signature; signed-receipt-micalg=required, md5"
    status, mdn = started.post(message.headers | {"disposition-notification-options": options}, message.content)
    assert (status, disposition(mdn)) == (200, "failed/failure: unsupported MIC-algorithms")
    assert field(mdn, "AS2-From") == SUPPLIER_ID
    unsigned = started.message(histories(1), sign=False, mdn_mode=None)
    assert started.post(unsigned.headers, unsigned.content)[0] == 400
    started.gateway.expect("rejected", 2)
