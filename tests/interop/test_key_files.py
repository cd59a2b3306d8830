"""Keys and certificates in the forms that people hand over, and whom `tls_ca` trusts."""
import http.server
import json
import shutil
import ssl
import subprocess
import threading

import pytest
from as2_peer import openssl
from naesb_peer import join
from smtp_peer import MailServer


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """`root` issued `middle`, which issued `smtp` and `misnamed`. `one` and `two` sign themselves."""
    folder = tmp_path_factory.mktemp("pki")
    leaf = "-CA middle.crt -CAkey middle.key -addext basicConstraints=CA:FALSE"
    for name, how in {"root": "", "middle": "-CA root.crt -CAkey root.key", "misnamed": leaf, "one": "", "two": "",
                      "smtp": f"{leaf} -addext subjectAltName=IP:127.0.0.1,DNS:localhost"}.items():
        openssl(folder, *f"req -x509 -newkey rsa:2048 -nodes -days 400 -subj /CN={name} -keyout {name}.key -out {name}.crt {how}".split())
    request = openssl(folder, *["req", "-newkey", "rsa:2048", "-nodes", "-keyout", "expired.key", "-subj", "/CN=expired"])
    openssl(folder, *["x509", "-req", "-CA", "middle.crt", "-CAkey", "middle.key", "-out", "expired.crt", "-days", "-1"], given=request)
    return folder


def identify(gateway, lines):
    kept = [line for line in gateway.config.read_text().splitlines() if not line.startswith(("certificate", "private_key"))]
    gateway.config.write_text("\n".join(kept) + "\n")
    gateway.set("identity", lines)
    return gateway.run("check", "--json")


def test_pem_as_people_save_it(gateway, pki):
    text = (pki / "one.crt").read_text() + (pki / "one.key").read_text()
    forms = [text.encode("utf-8-sig"), text.replace("\n", "\r\n").encode("utf-16"), text.encode("utf-16-le"), text.replace("\n", "\r").encode(),
             text.replace("\n", " ").encode(), f"Voilà: {text}Regards".replace("\n", "\n\n> ").encode("cp1252")]
    for form in forms:
        (gateway.home / "config/both.txt").write_bytes(form)
        assert "CN=one" in identify(gateway, 'certificate = "both.txt"').stdout, form[:40]
    (gateway.home / "config/both.txt").write_text(text + (pki / "two.crt").read_text()[:301])
    done = identify(gateway, 'certificate = "both.txt"')
    assert "certificate number 2 is damaged" in done.stdout + done.stderr


@pytest.mark.skipif(not shutil.which("keytool"), reason="needs Java")
def test_a_java_keystore_is_converted_and_its_alias_chooses_the_key(gateway, pki):
    def keytool(command):
        subprocess.run([*command.split(), "-srcstorepass", "secret", "-deststorepass", "secret"], cwd=folder, check=True, capture_output=True)

    def problem(lines):
        done = identify(gateway, f'{lines}\nprivate_key_password = "secret"')
        assert done.returncode != 0
        return done.stdout + done.stderr
    folder = gateway.home / "config"
    for name in ("one", "two"):
        openssl(folder, *f"pkcs12 -export -in {pki}/{name}.crt -inkey {pki}/{name}.key -name {name} -passout pass:secret -out {name}.p12".split())
        keytool(f"keytool -importkeystore -srckeystore {name}.p12 -destkeystore keys.jks -deststoretype JKS")
    keytool(problem('private_key = "keys.jks"').split("convert it with `")[1].split("`")[0].replace("FILE", "keys.jks"))
    store = 'private_key = "keystore.p12"\n'
    assert "choose one with `private_key_alias`" in problem(store)
    assert "names no key" in problem(store + 'private_key_alias = "three"')
    for name in ("one", "two"):
        for choice in (f'private_key_alias = "{name.upper()}"', f'certificate = "{pki}/{name}.crt"'):
            done = identify(gateway, f'{store}{choice}\nprivate_key_password = "secret"')
            assert json.loads(done.stdout)["usable"] and f"CN={name}" in done.stdout


@pytest.mark.parametrize(("password", "opens"), [("secret", True), ("wrong", False)])
def test_a_pkcs12_file_needs_no_mac(gateway, pki, password, opens):
    command = f"pkcs12 -export -nomac -in {pki}/one.crt -inkey {pki}/one.key -passout pass:secret -out bare.p12"
    openssl(gateway.home / "config", *command.split())
    done = identify(gateway, f'certificate = "{pki}/one.crt"\nprivate_key = "bare.p12"\nprivate_key_password = "{password}"')
    assert (done.returncode == 0) == opens, done.stdout + done.stderr


def test_a_key_file_with_too_many_iterations_is_refused(gateway, pki):
    def check(content):
        (gateway.home / "config/slow").write_bytes(content)
        return gateway.run("check")
    # The DER of 65,536 and of 8,388,607, which have the same length.
    usual, huge = bytes.fromhex("0203010000"), bytes.fromhex("02037fffff")
    store = openssl(pki, *["pkcs12", "-export", "-in", "one.crt", "-inkey", "one.key", "-iter", "65536", "-passout", "pass:secret"])
    key = openssl(pki, *["pkcs8", "-topk8", "-in", "one.key", "-outform", "DER", "-iter", "65536", "-passout", "pass:secret"])
    identify(gateway, f'certificate = "{pki}/one.crt"\nprivate_key = "slow"\nprivate_key_password = "secret"')
    # A PKCS#12 file has a count for its certificates, one for its key and one for its MAC.
    for content, counts in [(store, 3), (key, 1)]:
        assert check(content).returncode == 0
        pieces = content.split(usual)
        assert len(pieces) == counts + 1
        for at in range(1, counts + 1):
            done = check(usual.join(pieces[:at]) + huge + usual.join(pieces[at:]))
            assert f"takes {8_388_607 + (counts - 1) * 65_536} iterations, and the limit is 5000000" in done.stderr


def test_a_listener_serves_the_chain_of_a_pkcs12_file(gateway, pki):
    openssl(pki, *["pkcs12", "-export", "-in", "smtp.crt", "-inkey", "smtp.key", "-certfile", "middle.crt", "-passout", "pass:secret", "-out", "web.p12"])
    gateway.set("naesb", f'tls_certificate = "{pki}/web.p12"\ntls_private_key_password = "secret"')
    gateway.start()
    assert ssl.get_server_certificate(("127.0.0.1", gateway.port("naesb")), ca_certs=f"{pki}/root.crt") == (pki / "smtp.crt").read_text()


@pytest.mark.parametrize(("shown", "listed", "is_trusted"), [
    ("smtp", "root", True), ("smtp", "middle", True), ("smtp", "smtp", True), ("misnamed", "misnamed", True), ("one", "one", True),
    ("misnamed", "middle", False), ("smtp", "misnamed", False), ("one", "two", False), ("expired", "expired", False),
])
def test_tls_ca_trusts_what_it_lists_for_https_and_mail(gateway, gpg, pki, tmp_path, shown, listed, is_trusted):
    (tmp_path / "smtp.crt").write_text((pki / f"{shown}.crt").read_text() + (pki / "middle.crt").read_text())
    shutil.copy(pki / f"{shown}.key", tmp_path / "smtp.key")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "smtp.crt", tmp_path / "smtp.key")
    trust, mail = f'tls_ca = "{pki}/{listed}.crt"', MailServer()
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler) as web:
        web.socket = context.wrap_socket(web.socket, server_side=True)
        threading.Thread(target=web.serve_forever, daemon=True).start()
        join(gateway, gpg, f'url = "https://127.0.0.1:{web.server_port}/"\n{trust}')
        report = gateway.run("partner", "test", "utility").stdout
        web.shutdown()
    assert ("TLSv1.3, certificate" in report) == is_trusted, report
    gateway.set("alerts", 'to = ["ops@example.com"]')
    gateway.set("alerts.smtp", f'host = "127.0.0.1"\nport = {mail.port}\nfrom = "edi@example.com"\n{trust}')
    mail.start("starttls", tmp_path)
    try:
        done = gateway.run("alerts", "test")
    finally:
        mail.stop()
    assert len(mail.mails) == is_trusted and (is_trusted or "certificate" in done.stderr), done.stderr


def test_an_ssh_key_in_rfc_4716_form(gateway, visitor):
    text = subprocess.run(["ssh-keygen", "-e", "-f", visitor.key], check=True, capture_output=True, text=True).stdout
    (gateway.home / "given.pub").write_bytes(text.replace("Comment:", "Subject: a long \\\nheader\nComment:").replace("\n", "\r\n").encode("utf-16"))
    (gateway.home / "partners/utility.toml").unlink()
    assert gateway.run("partner", "add", "utility", "--isa-id", "111111111", "--sftp-key", "given.pub").returncode == 0
    gateway.start()
    assert visitor.sftp("ls\n").returncode == 0
