"""Certificates and keys in the forms that OpenSSL writes, and rollovers."""
import base64
import re

import pytest
from as2_peer import disposition, entity, openssl
from asn1crypto import cms

from gateway import histories, until


def use_identity(gateway, lines):
    text = re.sub(r"(?m)^(certificate|private_key) = .*\n", "", gateway.config.read_text())
    gateway.config.write_text(text)
    gateway.set("identity", lines)


def test_a_partners_certificate_in_any_form_and_never_its_authority(utility):
    keys, home = utility.keys, utility.gateway.home
    bundle = ("crl2pkcs7", "-nocrl", "-certfile", "other.crt", "-certfile", "issued.crt")
    forms = {
        "der.cer": openssl(keys, "x509", "-in", "issued.crt", "-outform", "DER"),
        "chain.pem": (keys / "other.crt").read_bytes() + (keys / "issued.crt").read_bytes(),
        "utf16.crt": (keys / "issued.crt").read_text().replace("\n", "\r\n  ").encode("utf-16"),
        "pem.p7b": openssl(keys, *bundle),
        "der.p7b": openssl(keys, *bundle, "-outform", "DER"),
        "store.p12": openssl(keys, "pkcs12", "-export", "-nokeys", "-in", "issued.crt", "-certfile", "other.crt", "-passout", "pass:pw"),
    }
    for name, content in forms.items():
        (home / name).write_bytes(content)
    utility.profile('certificates_password = "pw"', tuple(str(home / name) for name in forms), via="folder")
    shown = [row["certificate"] for row in utility.gateway.json("check")["certificates"] if row["partner"]]
    assert len(shown) == len(forms) and all(text.startswith('"CN=issued"') for text in shown)
    utility.gateway.start()
    for key, expected in (("issued", "processed"), ("other", "processed/error: authentication-failed")):
        assert disposition(utility.send_entity(utility.encrypt(utility.sign(entity(histories(1)), key=key)))) == expected


@pytest.mark.parametrize("command", [
    "pkcs12 -export -in other.crt -inkey other.key", "pkcs12 -export -legacy -in other.crt -inkey other.key",
    "pkcs8 -topk8 -in other.key", "pkcs8 -topk8 -in other.key -outform DER", "rsa -traditional -aes128 -in other.key",
])
def test_our_key_in_any_form_with_a_password(utility, command):
    gateway = utility.gateway
    (gateway.home / "config/ours").write_bytes(openssl(utility.keys, *command.split(), "-passout", "pass:sesame"))
    certificate = "" if "pkcs12" in command else f'certificate = "{utility.keys}/other.crt"'
    use_identity(gateway, f'private_key = "ours"\nprivate_key_password_file = "password"\n{certificate}')
    (gateway.home / "config/password").write_text("wrong\n")
    assert "password is missing or wrong" in gateway.run("check").stderr
    (gateway.home / "config/password").write_text("sesame\n")
    assert any(row["certificate"].startswith('"CN=other"') for row in gateway.json("check")["certificates"])


def test_both_sides_roll_over_without_an_agreed_minute(utility):
    gateway, new = utility.gateway, utility.keys / "other.crt"
    with gateway.config.open("a") as config:
        config.write(f'\n[[identity.other_keys]]\ncertificate = "{new}"\nprivate_key = "{utility.keys}/other.key"\n')
    utility.profile(f'sign_with = "{new}"', ("expired.crt", "issued.crt", "utility.crt", "elliptic.crt"))
    gateway.start()
    old, utility.supplier_certificate = utility.supplier_certificate, new
    for number, (key, recipient) in enumerate([("utility", old), ("issued", new), ("elliptic", new)], 1):
        signed = utility.sign(entity(histories(number)), key=key)
        assert disposition(utility.send_entity(utility.encrypt(signed, recipient=recipient))) == "processed"
    assert b"AK9*A" in utility.verify(utility.decrypt(until("a 997", lambda: utility.posts)[0].body, "issued"))


def test_expiry_is_shown_and_enforced(utility):
    gateway = utility.gateway
    utility.profile(certificates=("expired.crt", "issued.crt"), via="folder")
    warnings = gateway.run("check").stderr
    assert re.search(r'utility.toml:\d+: warning: .*"CN=expired".* has expired', warnings) and "expires in 10 days" in warnings
    assert "expires in 10 days" in gateway.run("status").stdout
    assert [row["notice"] for row in gateway.json("status")["certificates"]] == ["has expired", "expires in 10 days", None, None]

    message = utility.encrypt(utility.sign(entity(histories(1)), key="expired"))
    for settings, expected in (("", "processed/error: authentication-failed"), ("allow_expired = true", "processed")):
        utility.profile(settings, ("expired.crt",), via="folder")
        gateway.start()
        assert disposition(utility.send_entity(message)) == expected
        gateway.kill()


def test_of_several_signatures_a_good_one_is_enough(utility):
    utility.profile(certificates=("utility.crt", "expired.crt"), via="folder")
    utility.gateway.start()
    part = entity(histories(1))

    def signed_by(key, digest):
        return cms.ContentInfo.load(openssl(utility.keys, *f"cms -sign -binary -outform DER -md {digest} -signer {key}.crt -inkey {key}.key".split(), given=part))
    # DER sorts the signers, and these two sort before the good one: a digest that we lack, and an expired certificate.
    whole = signed_by("utility", "sha512")
    others = [signed_by(key, digest)["content"]["signer_infos"][0] for key, digest in (("other", "md5"), ("expired", "sha1"))]
    whole["content"]["signer_infos"] = [*others, whole["content"]["signer_infos"][0]]
    signature = b"Content-Type: application/pkcs7-signature\r\n\r\n" + base64.encodebytes(whole.dump(force=True))
    message = b"Content-Type: multipart/signed; micalg=sha-512; boundary=b\r\n\r\n--b\r\n%s\r\n--b\r\n%s\r\n--b--\r\n" % (part, signature)
    assert disposition(utility.send_entity(utility.encrypt(message))) == "processed"
    utility.gateway.expect("hu", 1)
