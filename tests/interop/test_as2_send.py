"""The gateway sends to pyas2lib and `openssl cms`, and judges their MDNs."""
import base64

import pytest
from as2_peer import field, mic, openssl
from pyas2lib import cms

from gateway import histories, until


def received(message):
    return message["state"] == "received"


def right_mdn(utility, posted, digest="sha256", key="utility"):
    return utility.mdn(posted, f"processed\r\nReceived-Content-MIC: {mic(utility.verify(utility.decrypt(posted.body)), digest)}, {digest}", key)


@pytest.mark.parametrize("settings", [
    "", 'digest = "sha1"\ncipher = "3des"', 'digest = "sha384"\ncipher = "aes-128-cbc"\nkey_transport = "oaep"',
    'digest = "sha-512"\nsignature = "pss"', 'compress = "before-signing"', 'compress = "after-signing"',
    'transfer_encoding = "base64"', "encrypt = false", "mdn_signed = false", "sign = false\nmdn_signed = false",
    "sign = false\nencrypt = false\nmdn_signed = false",
])
def test_pyas2lib_opens_the_997_and_its_mdn_is_delivery(utility, settings):
    opened = []

    def answer(posted):
        message, mdn = utility.open(posted, sign="sign = false" not in settings, encrypt="encrypt = false" not in settings)
        opened.append(message)
        return 200, mdn.headers, mdn.content
    utility.answer = answer
    utility.profile(settings)
    utility.gateway.start()
    utility.drop(histories(1))
    assert received(utility.outbound(lambda message: received(message) or message["problem"]))
    assert b"AK9*A*1*1*1~" in opened[0].content
    assert opened[0].payload.get_filename().startswith("997-")
    assert not any("\n" in value for value in utility.posts[0].headers.values())


@pytest.mark.parametrize(("settings", "shown"), [
    ('cipher = "aes-128-gcm"\ndigest = "sha224"', ["authEnvelopedData", "aes-128-gcm"]),
    ('cipher = "aes-256-gcm"\nkey_transport = "oaep-sha256"\nsignature = "pss"', ["aes-256-gcm", "rsaesOaep", "sha256"]),
    ('cipher = "aes-192-cbc"\ndigest = "SHA1"\nsignature = "pss"', ["aes-192-cbc", "rsaEncryption"]),
])
def test_openssl_opens_the_rest_and_an_mdn_may_name_another_digest(utility, settings, shown):
    utility.answer = lambda posted: right_mdn(utility, posted, "sha512")
    utility.profile(settings)
    utility.gateway.start()
    utility.drop(histories(1))
    assert received(utility.outbound(lambda message: received(message) or message["problem"]))
    posted = utility.posts[0]
    structure = openssl(utility.keys, "asn1parse", "-inform", "DER", given=posted.body).decode()
    assert all(word in structure for word in shown), structure
    signed = utility.decrypt(posted.body)
    asked = field(posted.whole, "Disposition-Notification-Options").split(", ")[-1]
    assert f"micalg={asked};".encode() in signed and b"Content-Transfer-Encoding: base64" in signed
    assert asked in settings or asked == "sha-256"


@pytest.mark.parametrize("settings", ["", 'cipher = "aes-256-gcm"', 'compress = "before-signing"'])
def test_a_large_file_is_streamed_in_a_form_that_peers_read(utility, settings):
    noise = base64.b64encode(openssl(utility.keys, "rand", "1500000"))
    (utility.gateway.home / "large.edi").write_bytes(noise)
    utility.answer = lambda posted: right_mdn(utility, posted)
    utility.profile(settings)
    done = utility.gateway.run("partner", "test", "utility", "--file", "large.edi")
    assert done.returncode == 0, done.stdout + done.stderr
    assert utility.posts[0].body.startswith(b"\x30\x80")
    content = utility.verify(utility.decrypt(utility.posts[0].body)).split(b"\r\n\r\n", 1)[1]
    assert (cms.decompress_message(content) if "compress" in settings else content).endswith(noise)
    if "gcm" not in settings:
        assert utility.open(utility.posts[0])[0].content == noise


def test_only_a_right_mdn_is_delivery_and_any_other_is_final(utility):
    def in_crlf(posted):
        part = utility.verify(utility.decrypt(posted.body)).replace(b"~\n", b"~\r\n")
        return utility.mdn(posted, f"processed\r\nReceived-Content-MIC: {mic(part)}, sha256")
    tries = [
        (lambda _: (307, {"Location": f"{utility.url}/elsewhere"}, b""), "redirects are not followed"),
        (lambda _: (413, {}, b""), "larger than the server accepts"),
        (lambda _: (200, {}, b"OK"), "holds no MDN"),
        (lambda posted: utility.mdn(posted, "processed"), "has no MIC"),
        (lambda posted: (500, *utility.mdn(posted, "processed")[1:]), "has no MIC"),
        (lambda posted: utility.mdn(posted, f"processed\r\nReceived-Content-MIC: {mic(b'')}, sha256"), "but ours is"),
        (in_crlf, "only by line ends"),
        (lambda posted: utility.mdn(posted, "Processed/Error: Decryption-Failed"), "It cannot decrypt"),
        (lambda posted: right_mdn(utility, posted, key="other"), "cannot be trusted"),
        (lambda posted: right_mdn(utility, posted, key=""), "is not signed"),
    ]
    utility.answer = lambda posted: tries[len(utility.posts) - 1][0](posted)
    utility.profile()
    utility.gateway.set("retry", 'first_wait = "1ms"')
    utility.gateway.start()
    utility.drop(histories(1).replace(b"\r\n", b"\n"))
    for count, (_, words) in enumerate(tries, 1):
        failed = utility.outbound(lambda message: message["state"] == "failed")
        assert words in failed["problem"] and len(utility.posts) == count
        if count == len(tries):
            utility.answer = lambda posted: right_mdn(utility, posted)
        utility.gateway.api("POST", f"messages/{failed['id']}/resend")
    utility.outbound(received)


def test_an_asynchronous_mdn_may_come_before_the_post_returns(utility):
    def answer(posted):
        mdn = utility.open(posted)[1]
        assert posted.headers["Receipt-Delivery-Option"] == f"http://127.0.0.1:{utility.gateway.port('as2')}/as2"
        assert utility.post(mdn.headers, mdn.content)[0] == 200
        return 200, {}, b""
    utility.answer = answer
    utility.profile('mdn = "async"')
    utility.gateway.start()
    utility.drop(histories(1))
    until("the end of the POST", lambda: " sent " in utility.gateway.log())
    assert received(utility.outbound(bool)) and len(utility.posts) == 1


def test_a_later_mdn_settles_a_message_only_with_the_partners_signature(utility):
    utility.answer = lambda _: (200, {}, b"")
    utility.profile('mdn = "async"')
    utility.gateway.start()
    utility.drop(histories(1))
    utility.outbound(lambda message: message["state"] == "sent")
    posted = utility.posts[0]
    for (_, headers, body), status, state in [
        (right_mdn(utility, posted, key=""), 400, "sent"),
        (right_mdn(utility, posted, key="other"), 400, "sent"),
        (utility.mdn(posted, "processed/error: decryption-failed", key=""), 400, "sent"),
        (utility.mdn(posted, "processed"), 200, "failed"),
        (right_mdn(utility, posted), 200, "received"),
        (utility.mdn(posted, "processed/error: decryption-failed"), 200, "received"),
    ]:
        assert (utility.post(headers, body)[0], utility.outbound(bool)["state"]) == (status, state)
    assert utility.gateway.run("evidence", utility.outbound(bool)["id"]).returncode == 0


def test_without_an_mdn_the_status_is_all(utility):
    utility.answer = lambda _: (200, {}, b"")
    utility.profile('mdn = "none"')
    utility.gateway.start()
    utility.drop(histories(1))
    utility.outbound(lambda message: message["state"] == "sent")
    assert field(utility.posts[0].whole, "Disposition-Notification-To") is None
