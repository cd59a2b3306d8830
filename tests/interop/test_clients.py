"""Who a listener takes the client to be, and how it counts that client's wrong passwords and tokens."""
import base64
import http.client
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from naesb_peer import join


def status(gateway, section, path, headers, source="127.0.0.1", first=b""):
    connection = http.client.HTTPConnection("127.0.0.1", gateway.port(section), timeout=60, source_address=(source, 0))
    try:
        connection.connect()
        connection.sock.sendall(first)
        connection.request("GET" if section == "admin" else "POST", path, None, headers)
        return connection.getresponse().status
    finally:
        connection.close()


def basic(login):
    return {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}


def test_only_a_trusted_proxy_names_the_client(gateway):
    gateway.set("admin", 'trusted_proxies = ["127.0.0.2"]\nallow_from = ["127.0.0.1", "198.51.100.0/24"]')
    gateway.start()
    for source, named, wanted in [("127.0.0.2", "198.51.100.7", 200), ("127.0.0.2", "192.0.2.1, 198.51.100.7:99, 127.0.0.2", 200),
                                  ("127.0.0.2", "198.51.100.7, 192.0.2.1", 403), ("127.0.0.2", "198.51.100.7, unknown", 403),
                                  ("127.0.0.1", "192.0.2.1", 200)]:
        assert status(gateway, "admin", "/readyz", {"X-Forwarded-For": named}, source) == wanted, named
    with socket.create_connection(("127.0.0.1", gateway.port("admin")), 60, ("127.0.0.3", 0)) as stranger:
        assert stranger.recv(12) == b"HTTP/1.1 403"


def test_a_proxy_header_counts_only_from_a_trusted_proxy(gateway):
    gateway.set("admin", 'trusted_proxies = ["127.0.0.2"]\nproxy_protocol = true\nallow_from = ["127.0.0.1", "2001:db8::/32"]')
    gateway.start()
    header = b"PROXY TCP6 2001:db8::7 2001:db8::1 5000 80\r\n"
    assert status(gateway, "admin", "/readyz", {}, "127.0.0.2", header) == 200
    for source, sent, wanted in [("127.0.0.2", header.replace(b"db8::7", b"db9::7"), b"403"), ("127.0.0.2", b"GET / HTTP/1", b"400"),
                                 ("127.0.0.1", header + b"\r\n", b"400")]:
        with socket.create_connection(("127.0.0.1", gateway.port("admin")), 60, (source, 0)) as connection:
            connection.sendall(sent)
            assert connection.recv(12)[9:] == wanted


@pytest.mark.parametrize("password", ["guess{}", "the same"])
def test_parallel_guesses_stop_at_the_limit_and_lock_out_only_their_client(gateway, gpg, password):
    def attempt(login, client):
        return status(gateway, "naesb", "/naesb", basic(login) | {"X-Forwarded-For": client})
    gateway.set("naesb", 'max_failed_logins = 3\ntrusted_proxies = ["127.0.0.1"]')
    join(gateway, gpg, 'inbound_username = "utility"\ninbound_password = "right"')
    gateway.start()
    with ThreadPoolExecutor(20) as pool:
        statuses = pool.map(lambda number: attempt(f"utility:{password.format(number)}", "192.0.2.1"), range(20))
    assert sorted(statuses) == [401] * 3 + [429] * 17
    assert attempt("utility:right", "192.0.2.1") == 429
    assert attempt("utility:right", "192.0.2.2") not in (401, 429)
    assert attempt("esco68:wrong", "192.0.2.1") == 401


def test_different_wrong_tokens_are_locked_out_of_the_api_and_the_console_and_right_ones_are_not(gateway):
    def attempt(token, path="/api/v1/queues", source="127.0.0.2"):
        return status(gateway, "admin", path, {"Authorization": f"Bearer {token}"}, source)
    gateway.set("admin", "max_failed_logins = 2")
    gateway.start()
    assert [attempt(token) for token in ("old", "old", "old", gateway.token)] == [401, 401, 401, 200]
    assert [attempt("guess", "/"), attempt("another"), attempt("a-third", "/")] == [401, 429, 429]
    assert [attempt(gateway.token), attempt(gateway.token, "/"), attempt("another", source="127.0.0.1")] == [200, 200, 401]
    for host in range(3, 60):
        assert attempt("guess", source=f"127.0.0.{host}") == 401
    log = gateway.log()
    assert log.count("a wrong token was refused") == 29 and log.count("max_failed_logins") == log.count("than are logged") == 1
