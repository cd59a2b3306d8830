"""What follows from each answer to a send, and what an operator can do about it."""
import json
import os
import signal
import threading

import pytest
from as2_peer import field, mic
from test_as2_send import received, right_mdn

from gateway import histories, until

RIGHT_AWAY, NEVER = 'first_wait = "1ms"', 'first_wait = "1h"\nlongest_wait = "1h"'


def start(utility, retry, settings=""):
    utility.profile(settings)
    utility.gateway.set("retry", retry)
    utility.gateway.start()
    return utility.gateway


def rows(gateway, route="messages"):
    """Oldest first."""
    return json.loads(gateway.api("GET", route))[::-1]


def states(gateway, route="messages"):
    return [row["state"] for row in rows(gateway, route)]


def ask(gateway, account="1000000001"):
    """Queues an 814, and gives its id."""
    gateway.api("POST", "partners/utility/requests", [{"account": account, "commodity": "electric", "kind": "hu"}])
    return rows(gateway)[-1]["id"]


def test_temporary_answers_are_retried_as_the_same_message_and_a_duplicate_is_delivered(utility):
    answers = [(status, {}, b"") for status in (401, 404, 408, 429, 500, 503)]
    utility.answer = lambda posted: answers.pop() if answers else utility.mdn(posted, "processed/Warning: duplicate-document")
    ask(start(utility, RIGHT_AWAY))
    utility.outbound(received)
    assert utility.posts == [utility.posts[0]] * 7


@pytest.mark.parametrize(("kept", "state"), [(None, "received"), (3, "failed")])
def test_a_200_whose_body_breaks_off_is_not_sent_again(utility, kept, state):
    def answer(posted):
        status, headers, body = right_mdn(utility, posted)
        return status, headers | {"Content-Length": str(len(body) + 5)}, body[:kept]
    utility.answer = answer
    ask(start(utility, RIGHT_AWAY))
    utility.outbound(lambda message: message["state"] == state)
    assert len(utility.posts) == 1


def test_a_503_with_a_huge_page_is_retried(utility):
    utility.answer = lambda posted: (503, {}, bytes(2 << 20)) if len(utility.posts) == 1 else right_mdn(utility, posted)
    ask(start(utility, RIGHT_AWAY))
    utility.outbound(received)
    assert len(utility.posts) == 2


def test_an_unsigned_mdn_needs_no_mic_if_it_was_asked_for(utility):
    utility.answer = lambda posted: utility.mdn(posted, "processed", key="")
    ask(start(utility, RIGHT_AWAY, "mdn_signed = false"))
    utility.outbound(received)
    assert len(utility.posts) == 1


def test_a_message_that_needs_a_person_leaves_the_line(utility):
    wrong = f"processed\r\nReceived-Content-MIC: {mic(b'')}, sha256"
    utility.answer = lambda posted: utility.mdn(posted, wrong) if len(utility.posts) == 1 else right_mdn(utility, posted)
    gateway = start(utility, NEVER, 'cipher = "aes-256-gcm"')
    ask(gateway)
    ask(gateway, "1000000002")
    until("the second message", lambda: states(gateway) == ["failed", "received"])
    assert len(utility.posts) == 2 and "OpenAS2 cannot open GCM" in rows(gateway)[0]["problem"]


def test_a_waiting_message_is_encrypted_for_the_new_certificate_under_its_old_id(utility):
    gateway = start(utility, NEVER)
    ask(gateway)
    utility.outbound(lambda message: message["failures"])
    utility.profile(certificates=("other.crt",))
    gateway.process.send_signal(signal.SIGHUP)
    utility.outbound(lambda message: message["failures"] == 2)
    first, second = utility.posts
    assert field(first.whole, "Message-ID") == field(second.whole, "Message-ID")
    assert utility.verify(utility.decrypt(second.body, "other")) == utility.verify(utility.decrypt(first.body))


def test_a_cancellation_frees_the_line_at_once_and_a_resend_undoes_it(utility):
    gateway = start(utility, NEVER)
    first = ask(gateway)
    utility.outbound(lambda message: message["failures"])
    utility.answer = lambda posted: right_mdn(utility, posted)
    second = ask(gateway, "1000000002")
    assert [row["state"] for row in gateway.json("messages", "cancel", first, first)] == ["canceled"] * 2
    until("the second message", lambda: states(gateway) == ["canceled", "received"])
    assert len(utility.posts) == 2
    assert [(row["state"], row["reason"]) for row in rows(gateway, "requests")] == [("rejected", "our 814 was canceled"), ("sent", None)]
    assert gateway.http("POST", f"/api/v1/messages/{second}/cancel")[0] == 409
    assert [row["outcome"] for row in rows(gateway, "audit") if row["action"] == "cancel"] == ["done", "done", "refused"]
    gateway.json("messages", "resend", first)
    until("the resend", lambda: states(gateway) == ["received"] * 2)
    assert states(gateway, "requests") == ["sent"] * 2


def test_a_message_in_flight_is_not_canceled(utility):
    release = threading.Event()
    utility.answer = lambda posted: release.wait(60) and right_mdn(utility, posted)
    gateway = start(utility, NEVER)
    message = ask(gateway)
    until("the POST", lambda: utility.posts)
    refused = gateway.run("messages", "cancel", message)
    release.set()
    assert refused.returncode and "being sent right now" in refused.stderr
    utility.outbound(received)


def test_canceling_clears_what_a_removed_partner_left(utility):
    gateway = start(utility, NEVER)
    message = ask(gateway)
    utility.outbound(lambda it: it["failures"])
    gateway.kill()
    (gateway.home / "partners/utility.toml").unlink()
    gateway.start()
    until("the problem", lambda: gateway.json("status")["troubles"])
    gateway.json("messages", "cancel", message)
    assert not gateway.json("status")["troubles"] and states(gateway) == ["canceled"]


def test_an_earlier_sendings_mdn_settles_no_resend(utility):
    utility.answer = lambda _: (200, {}, b"")
    gateway = start(utility, NEVER, 'mdn = "async"')
    message = ask(gateway)
    until("the first sending", lambda: states(gateway) == ["sent"])
    gateway.json("messages", "resend", message)
    until("the second sending", lambda: states(gateway) == ["sent"])
    for posted, state in zip(utility.posts, ("sent", "received"), strict=True):
        assert (utility.post(*right_mdn(utility, posted)[1:])[0], states(gateway)) == (200, [state])


def test_a_missing_mdn_repeats_the_message_as_often_as_the_profile_says(utility):
    utility.answer = lambda _: (200, {}, b"")
    gateway = start(utility, NEVER, 'mdn = "async"\nmdn_timeout = "1ms"\nmdn_resends = 2')
    ask(gateway)
    utility.outbound(lambda message: message["state"] == "overdue")
    assert utility.posts == [utility.posts[0]] * 3
    utility.post(*right_mdn(utility, utility.posts[0])[1:])
    assert states(gateway) == ["received"]


def test_an_outbox_that_cannot_be_listed_takes_a_file_once(gateway):
    gateway.profile('[folder]\ninbox = "../in"\noutbox = "../out"')
    (gateway.home / "out").mkdir(0o300)
    (gateway.home / "in").mkdir()
    (gateway.home / "in/a.edi").write_bytes(histories(1))
    # Root would list it regardless.
    gateway.start(*["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.getuid() == 0 else [])
    [message] = until("an attempt", lambda: [it for it in rows(gateway) if it["state"] != "queued" or it["failures"]])
    (gateway.home / "out").chmod(0o700)
    assert (message["state"], message["failures"], len(os.listdir(gateway.home / "out"))) == ("sent", 0, 1)


@pytest.mark.parametrize("status", [400, 403, 413])
def test_a_refusal_of_the_message_waits_for_a_person(utility, status):
    utility.answer = lambda _: (status, {}, b"")
    ask(start(utility, RIGHT_AWAY))
    assert str(status) in utility.outbound(lambda message: message["state"] == "failed")["problem"]
    assert len(utility.posts) == 1
