"""The HTTP listener and client that the transports share, tried through NAESB."""
import base64
import signal
import socket
import ssl
import subprocess
import threading

import pytest
from naesb_peer import FORM_1_4, Server, curl, form, join, receipt, status_of

from gateway import histories, until


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """An authority, three certificates from it, and one that signs itself."""
    folder = tmp_path_factory.mktemp("pki")
    issued = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
    for name, how in {"ca": "", "own": "", "server": issued, "renewed": issued, "client": issued}.items():
        command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 400 -subj /CN={name} -keyout {name}.key -out {name}.crt {how}"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder


def identity(pki, name):
    return f'tls_certificate = "{pki}/{name}.crt"\ntls_private_key = "{pki}/{name}.key"'


def connect(gateway):
    return socket.create_connection(("127.0.0.1", gateway.port("naesb")), timeout=30)


def read_all(connection):
    return b"".join(iter(lambda: connection.recv(65536), b""))


def head(length, more=""):
    return f"POST /naesb HTTP/1.1\r\nHost: x\r\nContent-Type: multipart/form-data;\r\n\tboundary=form\r\nContent-Length: {length}\r\n{more}\r\n".encode()


def steps(gateway):
    done = gateway.run("partner", "test", "utility")
    return done.returncode, done.stdout


def test_chunks_continue_http_1_0_head_and_folded_headers(gateway, gpg):
    join(gateway, gpg)
    gateway.start()
    for number, options in enumerate([("-H", "Transfer-Encoding: chunked"), ("--http1.0",), ("-H", "Expect: 100-continue")], 1):
        answer = curl(gateway, FORM_1_4, gpg.seal(histories(number)), *options)
        assert status_of(answer) == "ok"
    assert answer.startswith(b"HTTP/1.1 100 Continue")
    assert curl(gateway, {}, None, "--head").startswith(b"HTTP/1.1 200")
    with connect(gateway) as connection:
        bodies = [form(FORM_1_4, gpg.seal(histories(number))) for number in (4, 5)]
        connection.sendall(b"".join(head(len(body)) + body for body in bodies))
        connection.shutdown(socket.SHUT_WR)
        assert read_all(connection).count(b"request-status=ok*") == 2
    gateway.expect("hu", 5)


def test_basic_login_at_once_or_after_the_challenge(gateway, gpg):
    join(gateway, gpg, 'inbound_username = "utility"\ninbound_password = "open sesame"')
    gateway.start()
    sealed = gpg.seal(histories(1))
    assert b"Www-Authenticate: Basic" in curl(gateway, FORM_1_4, sealed)
    assert curl(gateway, FORM_1_4, bytes(3 << 20), "-H", "Expect:", "-u", "utility:wrong guess").startswith(b"HTTP/1.1 401")
    assert status_of(curl(gateway, FORM_1_4, sealed, "-u", "utility:open sesame")) == "ok"
    assert status_of(curl(gateway, FORM_1_4, sealed, "--anyauth", "-u", "utility:open sesame")) == "ok"
    assert "sesame" not in gateway.log() and "wrong guess" not in gateway.log()


def test_wrong_passwords_lock_out_that_user_alone(gateway, gpg):
    gateway.set("naesb", "max_failed_logins = 2")
    join(gateway, gpg, 'inbound_username = "utility"\ninbound_password = "right"')
    gateway.start()
    logins = ["other:1", "other:2", "other:3", "utility:1", "utility:right", "utility:2", "utility:right"]
    statuses = [int(curl(gateway, FORM_1_4, None, "-u", login).split()[1]) for login in logins]
    assert statuses == [401, 401, 429, 401, 200, 401, 429]


def test_one_partners_login_does_not_serve_another(gateway, gpg):
    join(gateway, gpg, 'inbound_username = "utility"\ninbound_password = "open sesame"')
    gateway.profile('[naesb]\npublic_keys = ["utility.asc"]\ninbound_username = "other"\ninbound_password = "other"', "other", "333333333")
    gateway.start()
    assert curl(gateway, FORM_1_4, gpg.seal(histories(1)), "-u", "other:other").startswith(b"HTTP/1.1 401")


@pytest.mark.parametrize("listener, profile, good, bad", [
    ('tls_client_ca = "{}/ca.crt"', "", "client", "own"),
    ('tls_client_auth = "optional"', 'inbound_tls_certificates = ["{}/own.crt"]', "own", "client"),
])
def test_https_with_client_certificates(gateway, gpg, pki, listener, profile, good, bad):
    def send(name):
        shown = ("--cert", f"{pki}/{name}.crt", "--key", f"{pki}/{name}.key") if name else ()
        return curl(gateway, FORM_1_4, gpg.seal(histories(1)), "--cacert", f"{pki}/ca.crt", *shown, scheme="https")
    gateway.set("naesb", f"{identity(pki, 'server')}\n{listener.format(pki)}")
    join(gateway, gpg, profile.format(pki))
    gateway.start()
    assert b"request-status" not in send(None) + send(bad) + curl(gateway, FORM_1_4, b"plain")
    assert status_of(send(good)) == "ok"
    until("the advice", lambda: "the client speaks plain HTTP" in gateway.log())


def test_a_renewed_certificate_is_served_after_a_reload(gateway, pki):
    def served():
        return ssl.get_server_certificate(("127.0.0.1", gateway.port("naesb")))
    gateway.set("naesb", identity(pki, "server"))
    gateway.start()
    assert served() == (pki / "server.crt").read_text()
    gateway.config.write_text(gateway.config.read_text().replace("/server.", "/renewed."))
    gateway.process.send_signal(signal.SIGHUP)
    until("the new certificate", lambda: served() == (pki / "renewed.crt").read_text())


def test_silent_clients_are_dropped(gateway):
    gateway.set("naesb", 'header_timeout = "200ms"\nidle_timeout = "200ms"')
    gateway.start()
    with connect(gateway) as silent, connect(gateway) as stalled:
        stalled.sendall(head(100) + b"--form")
        assert read_all(silent) == b""
        assert b"idle_timeout" in read_all(stalled)


def test_a_connection_past_the_limit_is_told_its_name(gateway):
    gateway.set("naesb", "max_connections_per_address = 2")
    gateway.start()
    with connect(gateway), connect(gateway), connect(gateway) as third:
        assert b"max_connections_per_address (2)" in read_all(third)
    until("room again", lambda: curl(gateway, {}, None).startswith(b"HTTP/1.1 200"))


def test_a_request_under_way_is_answered_during_the_drain(gateway, gpg):
    def is_closed():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", gateway.port("naesb"))) != 0
    join(gateway, gpg)
    gateway.start()
    body = form(FORM_1_4, gpg.seal(histories(1)))
    with connect(gateway) as connection:
        connection.sendall(head(len(body), "Expect: 100-continue\r\n"))
        assert b"100 Continue" in connection.recv(100)
        gateway.process.terminate()
        until("a closed port", is_closed)
        connection.sendall(body)
        assert status_of(read_all(connection)) == "ok"
    assert gateway.process.wait(30) == 0
    gateway.start()
    gateway.expect("hu", 1)


def test_the_client_with_a_private_ca_a_certificate_and_a_login(gateway, gpg, pki, request):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=pki / "ca.crt")
    tls.load_cert_chain(pki / "server.crt", pki / "server.key")
    tls.verify_mode = ssl.CERT_REQUIRED
    endpoint = Server(tls)
    request.addfinalizer(endpoint.close)
    url, ca = f'url = "{endpoint.url}"', f'tls_ca = "{pki}/ca.crt"'
    for lines, advice in [(url, "give its CA in `tls_ca`"), (f"{url.replace('127.0.0.1', 'localhost')}\n{ca}", "for another name"), (f"{url}\n{ca}", "FAILED")]:
        join(gateway, gpg, lines)
        status, text = steps(gateway)
        assert status == 1 and advice in text, text
    assert not endpoint.posts
    join(gateway, gpg, f'{url}\n{ca}\n{identity(pki, "client")}\nusername = "us"\npassword = "secret"')
    status, text = steps(gateway)
    assert status == 0 and 'TLSv1.3, certificate "server"' in text, text
    assert endpoint.posts[0].head["Authorization"] == f"Basic {base64.b64encode(b'us:secret').decode()}"
    assert "Transfer-Encoding" not in endpoint.posts[0].head


def test_a_proxy_is_used_only_when_the_profile_names_it(gateway, gpg, endpoint, request, monkeypatch):
    proxy = Server()
    request.addfinalizer(proxy.close)
    monkeypatch.setenv("http_proxy", proxy.url)
    monkeypatch.setenv("no_proxy", "")
    join(gateway, gpg, f'url = "{endpoint.url}"')
    assert steps(gateway)[0] == 0 and (len(endpoint.posts), len(proxy.posts)) == (1, 0)
    join(gateway, gpg, f'url = "{endpoint.url}"\nproxy = "{proxy.url.replace("//", "//us:secret@")}"')
    status, text = steps(gateway)
    assert status == 0 and "secret" not in text and len(endpoint.posts) == 1
    assert proxy.posts[0].path == endpoint.url and proxy.posts[0].head["Proxy-Authorization"].startswith("Basic ")


def test_bad_answers_are_explained(gateway, gpg, endpoint):
    released = threading.Event()
    join(gateway, gpg, f'url = "{endpoint.url}"')
    for reply, advice in [((307, {"Location": endpoint.url}, b""), "redirects are not followed"), ((401, {}, b""), "check `username`"),
                          ((500, {}, receipt()), "500"), ((200, {}, bytes(2 << 20)), "larger than the limit")]:
        endpoint.reply = lambda reply=reply: reply
        status, text = steps(gateway)
        assert status == 1 and advice in text, text
    assert len(endpoint.posts) == 4
    endpoint.reply = lambda: released.wait(60) and (200, {}, b"")
    join(gateway, gpg, f'url = "{endpoint.url}"\ntimeout = "200ms"')
    assert "no answer came" in steps(gateway)[1]
    released.set()


def test_https_goes_through_a_tunnel_and_only_the_proxy_sees_its_login(gateway, gpg, pki):
    heads = []
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pki / "server.crt", pki / "server.key")

    def proxy_and_partner():
        # `partner test` first only connects.
        proxy.accept()[0].close()
        connection = proxy.accept()[0]
        heads.append(connection.recv(65536).lower())
        connection.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
        with context.wrap_socket(connection, server_side=True) as inside:
            heads.append(inside.recv(65536).lower())
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        threading.Thread(target=proxy_and_partner, daemon=True).start()
        place = f"127.0.0.1:{proxy.getsockname()[1]}"
        join(gateway, gpg, f'url = "https://{place}/naesb"\nproxy = "http://us:secret@{place}"\ntls_ca = "{pki}/ca.crt"')
        report = steps(gateway)[1]
    assert heads[0].startswith(f"connect {place} ".encode()) and b"proxy-authorization: basic" in heads[0], report
    assert heads[1].startswith(b"post /naesb ") and b"proxy-authorization" not in heads[1]
