"""Webhooks, verified by the reference library of Standard Webhooks."""
import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from gateway import histories, until

OLD, NEW, WRONG = ("whsec_" + base64.b64encode(bytes([byte]) * 32).decode() for byte in (1, 2, 3))


@pytest.fixture
def hook():
    """`answer` gives the status and headers for a body."""
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            server.calls.append((self.path, dict(self.headers), body, time.monotonic()))
            status, headers = server.answer(body)
            self.send_response(status)
            for name, value in {**headers, "Content-Length": "0"}.items():
                self.send_header(name, value)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.calls, server.answer = [], lambda _: (204, {})
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.shutdown()


def deliver(gateway, hook, accounts, rest=""):
    gateway.set("retry", 'first_wait = "50ms"')
    gateway.profile(f'[folder]\ninbox = "../in"\noutbox = "../out"\n[[deliver]]\nqueue = "hu"\n'
                    f'webhook = "http://127.0.0.1:{hook.server_port}/hook"\n{rest}')
    (gateway.home / "in").mkdir()
    (gateway.home / "in/a.edi").write_bytes(histories(1, accounts))
    gateway.start()
    until("a call", lambda: hook.calls)


def test_each_key_verifies_and_documents_come_in_order(gateway, hook):
    deliver(gateway, hook, [1, 2, 3], f'secret = "{OLD} {NEW}"')
    until("an empty queue", lambda: gateway.depth("hu") == 0)
    for secret in (OLD, NEW):
        assert [Webhook(secret).verify(body, headers)["account"] for _, headers, body, _ in hook.calls] == ["1", "2", "3"]
    _, headers, body, _ = hook.calls[0]
    assert gateway.api("GET", f"documents/{headers['Webhook-Id']}") == body
    for secret, text in ((WRONG, body), (NEW, body.replace(b"870", b"871"))):
        with pytest.raises(WebhookVerificationError):
            Webhook(secret).verify(text, headers)


def test_a_retry_keeps_its_id_waits_as_asked_and_follows_no_redirect(gateway, hook):
    answers = iter([(307, {"Location": "/elsewhere"}), (503, {"Retry-After": "1"}), (200, {})])
    hook.answer = lambda _: next(answers)
    deliver(gateway, hook, [1])
    until("an empty queue", lambda: gateway.depth("hu") == 0)
    assert len(hook.calls) == 3
    assert len({(path, headers["Webhook-Id"], body) for path, headers, body, _ in hook.calls}) == 1
    assert hook.calls[2][3] - hook.calls[1][3] >= 1
    assert "Webhook-Signature" not in hook.calls[0][1]


@pytest.mark.parametrize("status", [422, 500])
def test_documents_that_keep_failing_hold_up_no_other(gateway, hook, status):
    hook.answer = lambda body: (status if int(json.loads(body)["account"]) <= 40 else 200, {})
    deliver(gateway, hook, range(1, 46))
    until("the last five", lambda: gateway.depth("hu") == 40)
    assert str(status) in gateway.json("queue", "peek", "utility", "hu", "--stuck")[0]["targets"][0]["problem"]
    hook.answer = lambda _: (200, {})
    gateway.json("queue", "retry")
    until("an empty queue", lambda: gateway.depth("hu") == 0)


def test_retry_after_on_one_document_holds_up_no_other(gateway, hook):
    hook.answer = lambda body: (422, {"Retry-After": "3600"}) if json.loads(body)["account"] == "1" else (200, {})
    deliver(gateway, hook, range(1, 41))
    until("the others", lambda: gateway.depth("hu") == 1)
    assert len(hook.calls) == 40


def test_a_target_that_is_gone_waits_for_an_operator(gateway, hook):
    hook.answer = lambda _: (410, {})
    deliver(gateway, hook, [1, 2, 3], "concurrency = 1")
    assert "queue retry" in until("the problem", lambda: gateway.json("status")["troubles"])[0]["problem"]
    assert len(hook.calls) == 1
    hook.answer = lambda _: (200, {})
    gateway.json("queue", "retry")
    until("an empty queue", lambda: gateway.depth("hu") == 0)
    assert len(hook.calls) == 4
