"""Small messages that share a transaction or a sync must still fare each on its own."""
import contextlib
import http.client
import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from as2_peer import disposition, entity, field, mic
from naesb_peer import FORM_1_4, form, status_of

from gateway import histories, until

FOLDERS = '[folder]\ninbox = "../in"\noutbox = "../out"'


def post_form(gateway, body):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", gateway.port("naesb"), timeout=60)) as connection:
        connection.request("POST", "/naesb", body, {"Content-Type": "multipart/form-data; boundary=form"})
        return connection.getresponse().read()


@pytest.mark.parametrize("engine", ["local", "postgres"])
def test_each_of_many_requests_at_once_gets_its_own_answer(request, gateway, partner, other, engine):
    if engine == "postgres":
        gateway.set("store", f'url = "{request.getfixturevalue("url")}"')

    def as2(sender, number, key):
        part = entity(sender.histories(number))
        body = sender.as2.encrypt(sender.as2.sign(part, key=key)).partition(b"\r\n\r\n")[2]
        headers = sender.as2.headers("application/pkcs7-mime")
        return lambda: (sender.as2.post(headers, body)[1], headers["Message-ID"], mic(part))

    def naesb(sender, number, padding=0):
        sealed = sender.gpg.seal(sender.histories(number) + b" " * padding, signer=sender.pgp_key)
        body = form(FORM_1_4 | {"from": sender.isa, "refnum": str(number)}, sealed)
        return lambda: status_of(post_form(gateway, body))

    sound = [as2(sender, number, sender.name) for number in range(1, 5) for sender in (partner, other)]
    forged = as2(partner, 5, "other")
    # The last is small, and too large for memory once it is opened.
    files = [naesb(partner, 6), naesb(other, 6), naesb(partner, 7, 300_000)]
    gateway.start()
    with ThreadPoolExecutor(24) as clients:
        answers = list(clients.map(lambda post: post(), [*sound, *sound, forged, *files, *files]))

    for (first, message_id, wanted), (again, *_) in zip(answers[:8], answers[8:16]):
        assert (disposition(first), field(first, "Original-Message-ID")) == ("processed", message_id)
        assert wanted.encode() in first and field(again, "Message-ID") == field(first, "Message-ID")
    assert disposition(answers[16][0]) == "processed/error: authentication-failed"
    assert [sorted(pair) for pair in zip(answers[17:20], answers[20:])] == [["EEDM121", "ok"]] * 3
    for sender, numbers in ((partner, [1, 2, 3, 4, 6, 7]), (other, [1, 2, 3, 4, 6])):
        assert sorted(int(re.findall(rb"AK1\*PT\*(\d+)", answer)[0]) for answer in sender.answers(len(numbers))) == numbers
        gateway.expect("hu", len(numbers), sender.name)


def test_997s_that_leave_together_are_each_on_disk_before_they_count_as_sent(gateway):
    gateway.profile(FOLDERS)
    (gateway.home / "in").mkdir(exist_ok=True)
    (gateway.home / "in/all.edi").write_bytes(b"".join(histories(number) for number in range(1, 21)))
    trace = gateway.home / "trace"
    gateway.start("strace", "-f", "-y", "-z", "-s", "300", "-e", "trace=write,fsync,rename,renameat,renameat2", "-o", str(trace))
    try:
        until("every 997", lambda: gateway.log().count(" sent ") == 20)
    finally:
        os.kill(int(Path(f"/proc/{gateway.process.pid}/task/{gateway.process.pid}/children").read_text()), signal.SIGTERM)
        gateway.process.wait()
    calls, folder_sync = trace.read_text(), r"fsync\(\d+<\S+/out>"
    names = [re.escape(file.name) for file in (gateway.home / "out").iterdir()]
    assert len(names) == 20 > len(re.findall(folder_sync, calls))
    for name in names:
        at = 0
        for step in (rf"write\(\d+<\S+/\.{name}", rf"fsync\(\d+<\S+/\.{name}", rf"rename.*/{name}", folder_sync, rf" sent .*{name}"):
            found = re.compile(step).search(calls, at)
            assert found, step
            at = found.end()
