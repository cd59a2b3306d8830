"""Requests that prove nothing about their sender: what they may queue, hold and say."""
import base64
import contextlib
import json
import select
import socket

import pytest
from as2_peer import SUPPLIER_ID, disposition, entity
from naesb_peer import FORM_1_4, curl, status_of
from smtp_peer import MailServer

from gateway import histories, until

LOGIN = 'username = "us"\npassword = "secret"\n'
MIB = 1 << 20


def asking_at(utility, path):
    return utility.headers("application/edi-x12") | {"Receipt-Delivery-Option": utility.url + path}


def test_a_refusal_is_posted_only_to_a_sender_that_signed(utility):
    utility.profile(LOGIN, via="folder")
    utility.answer = lambda _: (200, {}, b"")
    utility.gateway.start()
    assert "insufficient" in disposition(utility.post(asking_at(utility, "/wrong"), b"x")[1])
    assert json.loads(utility.gateway.api("GET", "messages")) == []
    assert utility.send(utility.message(histories(1), encrypt=False, mdn_mode="ASYNC")).endswith(b"\r\n\r\n")
    [posted] = until("the MDN", lambda: utility.posts)
    assert posted.path == "/mdn" and "insufficient" in disposition(posted.whole)


def test_a_login_proves_the_sender_and_wrong_ones_are_stored_once(utility):
    utility.profile('inbound_username = "them"\ninbound_password = "open"', via="folder")
    utility.answer = lambda _: (200, {}, b"")
    utility.gateway.start()
    assert {utility.post(asking_at(utility, "/mdn"), b"x")[0] for _ in range(20)} == {401}
    assert [trouble["count"] for trouble in utility.gateway.json("status")["troubles"]] == [1]
    utility.post(asking_at(utility, "/mdn") | {"Authorization": "Basic " + base64.b64encode(b"them:open").decode()}, b"x")
    assert until("the MDN", lambda: utility.posts)[0].path == "/mdn"


def test_an_unsigned_message_draws_our_login_only_to_a_listed_path(utility):
    utility.profile(f'{LOGIN}require_signed = false\nrequire_encrypted = false\nallow_mdn_urls = ["{utility.url}/mdn"]', via="folder")
    utility.answer = lambda _: (200, {}, b"")
    utility.gateway.start()
    assert disposition(utility.post(asking_at(utility, "/wrong"), histories(1))[1]) == "processed"
    utility.post(asking_at(utility, "/mdn"), histories(2))
    assert [posted.path for posted in until("the MDN", lambda: utility.posts)] == ["/mdn"]


def test_no_alert_quotes_a_stranger(gateway, partner):
    mail = MailServer()
    with contextlib.ExitStack() as stack:
        mail.start()
        stack.callback(mail.stop)
        gateway.set("alerts", 'to = "ops@example.com"\ngather = "200ms"\npause = "200ms"\nmin_free_disk = "1"')
        gateway.set("alerts.smtp", f'host = "127.0.0.1"\nport = {mail.port}\nfrom = "edi@example.com"\nsecurity = "none"')
        gateway.start()
        partner.as2.post(partner.as2.headers("text/plain") | {"Message-ID": "<CALL-ME>", "AS2-To": "CALL-ME"}, b"x")
        gateway.expect("rejected", 1)
        assert "CALL-ME" not in mail.expect("Needs attention").get_content()
    assert "CALL-ME" not in json.dumps(gateway.json("status")["attention"])
    assert "CALL-ME" in gateway.run("status").stdout


@pytest.mark.parametrize("stalled, size", [(8, 15 * MIB), (100, 100_000)], ids=["disk", "memory"])
def test_stalled_bodies_are_bounded_together_and_a_partner_still_passes(gateway, partner, gpg, stalled, size):
    gateway.set("limits", 'file_size = "16 MiB"')
    gateway.start()
    with contextlib.ExitStack() as held:
        connections = []
        for listener in ["as2", "naesb"] * (stalled // 2):
            connections.append(held.enter_context(socket.create_connection(("127.0.0.1", gateway.port(listener)), timeout=60)))
            head = f"POST /{listener} HTTP/1.1\r\nHost: x\r\nAS2-From: utility\r\nAS2-To: {SUPPLIER_ID}\r\nContent-Length: {16 * MIB}\r\n\r\n"
            connections[-1].sendall(head.encode() + bytes(size))
        if size > MIB:
            until("the oldest to be dropped", lambda: len(select.select(connections, [], [], 0)[0]) == stalled - 2)
            assert connections[0].recv(100).startswith(b"HTTP/1.1 503")
        part = entity(histories(1) + b" " * size)
        assert disposition(partner.as2.send_entity(partner.as2.encrypt(partner.as2.sign(part)))) == "processed"
        assert status_of(curl(gateway, FORM_1_4, gpg.seal(histories(2)))) == "ok"
        gateway.expect("hu", 2)
