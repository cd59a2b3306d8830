"""The archive: damaged documents, pulling many at once, fingerprints, and evidence."""
import contextlib
import io
import json
import os
import signal
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from as2_peer import disposition, entity
from database import Postgres

from gateway import BINARY, Gateway, histories, until

FOLDERS = '[folder]\ninbox = "../in"\noutbox = "../out"\n'
ACCOUNTS = range(1, 801)
SMALL = 256 << 10


def receive(gateway, data, name="a.edi"):
    (gateway.home / "in").mkdir(exist_ok=True)
    (gateway.home / "staged").write_bytes(data)
    (gateway.home / "staged").rename(gateway.home / "in" / name)


def started(gateway, accounts=ACCOUNTS):
    gateway.profile(FOLDERS)
    receive(gateway, histories(1, accounts))
    gateway.start()
    gateway.expect("hu", len(accounts))


def flip(gateway):
    """One bit in the middle of the only large file. Doing it again repairs the file."""
    (file,) = (gateway.home / "data/archive/files").iterdir()
    stored = bytearray(file.read_bytes())
    stored[len(stored) // 2] ^= 1
    file.write_bytes(stored)
    return file.name


def pull(gateway, query):
    body, pulled = io.BytesIO(gateway.api("POST", f"queues/utility/hu/pull?{query}")), []
    while line := body.readline():
        entry = json.loads(line)
        pulled.append((entry, body.read(entry["length"])))
    return pulled


def stuck(gateway):
    return json.loads(gateway.api("GET", "queues/utility/hu?stuck=true&limit=1000"))


def accounts_in(table):
    return [int(line.split(",")[0]) for line in table.splitlines()[1:]]


def test_a_pull_gives_what_each_fetch_gives_and_acks_nothing(gateway):
    started(gateway, range(1, 10))
    for form in ("json", "csv", "x12"):
        pulled = pull(gateway, f"max=3&format={form}")
        assert len(pulled) == 3
        for entry, content in pulled:
            assert content == gateway.api("GET", f"documents/{entry['id']}?format={form}")
            assert entry["account"].encode() in content and (entry["attempt"], entry["error"]) == (1, None)
    assert pull(gateway, "max=3") == [] and gateway.depth("hu") == 9
    gateway.api("POST", "queues/utility/hu/release", {"ids": [entry["id"] for entry, _ in pulled]})
    assert pull(gateway, "format=x12&brief=true") == [
        ({"id": entry["id"], "attempt": 2, "length": len(content), "error": None, "damaged": False}, content) for entry, content in pulled]


@contextlib.contextmanager
def stalled_pull(gateway):
    """Its output is more than a pipe holds, so it waits for its reader."""
    started(gateway)
    with subprocess.Popen([BINARY, "queue", "pull", "utility", "hu"], cwd=gateway.home, bufsize=0, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE) as process:
        assert process.stdout.read(1) == b"{"
        yield process


def test_an_interrupted_pull_acks_what_it_wrote_and_gives_back_the_rest(gateway):
    with stalled_pull(gateway) as process:
        process.send_signal(signal.SIGTERM)
        first, errors = process.communicate()
    assert process.returncode == 2 and b"interrupted; pulled %d document" % first.count(b"\n") in errors
    both = "{" + first.decode() + gateway.run("queue", "pull", "utility", "hu").stdout
    assert [int(json.loads(line)["account"]) for line in both.splitlines()] == list(ACCOUNTS)


def test_a_pull_acks_what_it_wrote_after_the_daemon_is_gone(gateway):
    with stalled_pull(gateway) as process:
        gateway.kill()
        written = process.communicate()[0].count(b"\n")
    gateway.start()
    assert process.returncode == 2 and written > 0 and gateway.depth("hu") == len(ACCOUNTS) - written


def test_a_pull_whose_reader_leaves_fails(gateway):
    with stalled_pull(gateway) as process:
        process.stdout.close()
        errors = process.stderr.read()
    assert process.returncode == 2 and b"pulled %d document" % (len(ACCOUNTS) - gateway.depth("hu")) in errors


def test_an_output_that_fails_loses_nothing(gateway):
    gateway.set("retry", "max_attempts = 1")
    started(gateway, range(1, 101))
    with open("/dev/full", "wb") as full:
        done = subprocess.run([BINARY, "queue", "pull", "utility", "hu"], cwd=gateway.home, stdout=full, stderr=subprocess.PIPE, check=False)
    assert done.returncode == 2 and b"No space left" in done.stderr
    assert accounts_in(gateway.run("queue", "pull", "utility", "hu", "--format", "csv").stdout) == list(range(1, 101))
    assert gateway.depth("hu") == 0


def test_a_damaged_block_parks_its_documents_and_no_others(gateway):
    started(gateway)
    name = flip(gateway)
    done = gateway.run("queue", "pull", "utility", "hu", "--format", "csv")
    parked = stuck(gateway)
    lost = [int(entry["account"]) for entry in parked]
    assert done.returncode == 1 and 0 < len(lost) < 200 and parked[0]["id"] in done.stderr
    assert accounts_in(done.stdout) == [account for account in ACCOUNTS if account not in lost]
    assert all(entry["state"] == "parked" and f"{name} is damaged" in entry["damage"] for entry in parked)
    assert parked[0]["id"] in gateway.run("status").stdout
    for route in (f"documents/{parked[0]['id']}?format=x12", f"accounts/{lost[0]}/history"):
        status, body = gateway.http("GET", f"/api/v1/{route}")
        assert status == 500 and f"{parked[0]['id']} cannot be read".encode() in body, route

    flip(gateway)
    gateway.json("queue", "retry")
    assert accounts_in(gateway.run("queue", "pull", "utility", "hu", "--format", "csv").stdout) == lost


@pytest.mark.parametrize("envelope", [1, 2])
def test_a_resend_replaces_the_damaged_documents_and_no_others(gateway, envelope):
    started(gateway)
    flip(gateway)
    gateway.run("queue", "pull", "utility", "hu", "--format", "csv")
    given_up, *parked = stuck(gateway)
    gateway.api("POST", "queues/utility/hu/ack", {"ids": [given_up["id"]]})
    for number in (2, 3):
        receive(gateway, histories(envelope, ACCOUNTS))
        until("the 997", lambda number=number: len(list(gateway.home.glob("out/997*"))) == number)
    pulled = pull(gateway, "max=1000")
    assert [(it["account"], it["fingerprint"], it["error"]) for it, _ in pulled] == [(it["account"], it["fingerprint"], None) for it in parked]
    assert parked and stuck(gateway) == []
    assert len(json.loads(gateway.api("GET", f"documents?account={given_up['account']}"))["documents"]) == 1
    exported = gateway.run("export", "--format", "csv")
    assert (exported.returncode, sorted(accounts_in(exported.stdout))) == (0, list(ACCOUNTS))


def test_a_target_parks_a_damaged_document_at_once_and_gets_the_rest(gateway):
    calls = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            calls.append((json.loads(self.rfile.read(int(self.headers["Content-Length"])))["account"], self.headers["Meterpost-Fingerprint"]))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    # Ten sets, of which each fills most of a block.
    padding = b"".join(b"REF*ZZ*%s~\r\n" % os.urandom(2).hex().encode() for _ in range(3000))
    gateway.profile(FOLDERS)
    receive(gateway, histories(1, range(1, 11)).replace(b"PTD*BQ", padding + b"PTD*BQ").replace(b"SE*22*", b"SE*3022*"))
    gateway.start()
    gateway.expect("hu", 10)
    fingerprints = {entry["account"]: entry["fingerprint"] for entry in json.loads(gateway.api("GET", "queues/utility/hu"))}
    gateway.kill()
    name = flip(gateway)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        gateway.profile(f'{FOLDERS}[[deliver]]\nqueue = "hu"\nwebhook = "http://127.0.0.1:{server.server_port}/"')
        gateway.start()
        until("each to arrive or be parked", lambda: len(calls) + len(stuck(gateway)) == 10)
        server.shutdown()
    parked = stuck(gateway)
    assert 0 < len(parked) <= 3
    assert all(it["state"] == "parked" and f"{name} is damaged" in it["problem"] for entry in parked for it in entry["targets"])
    assert dict(calls) | {entry["account"]: entry["fingerprint"] for entry in parked} == fingerprints


def test_a_fingerprint_follows_the_content_and_not_the_envelope(gateway, tmp_path):
    def fingerprints(site, number, accounts, layout):
        site.profile(FOLDERS)
        sets = histories(number, accounts).replace(b"REF*12*3~", b"REF*12*3~\r\nBAD~").replace(b"~\r\n", layout)
        receive(site, sets)
        site.start()
        site.expect("hu", 2)
        site.expect("rejected", 1)
        found = {entry["account"]: entry["fingerprint"] for entry in site.lease("hu")}
        return found | {"rejected": site.lease("rejected")[0]["fingerprint"]}

    first, restored = fingerprints(gateway, 1, [1, 2, 3], b"~\r\n"), Gateway(tmp_path / "restored")
    try:
        assert fingerprints(restored, 7, [3, 2, 1], b"!") == first
    finally:
        restored.kill()
    assert len(set(first.values())) == 3 and all(len(it) == 32 for it in first.values())
    receive(gateway, histories(2, [1]).replace(b"*870*", b"*871*"), "b.edi")
    gateway.expect("hu", 3)
    assert gateway.lease("hu")[0]["fingerprint"] not in first.values()


def test_test_data_has_another_fingerprint_than_production(gateway):
    gateway.profile(FOLDERS)
    for number, usage in enumerate((b"*0*T*>", b"*0*P*>"), 1):
        sets = histories(number, [1, 3]).replace(b"REF*12*3~", b"REF*12*3~\r\nBAD~")
        receive(gateway, sets.replace(b"*0*P*>", usage), f"{number}.edi")
    gateway.start()
    for queue, count in (("test", 1), ("hu", 1), ("rejected", 2)):
        gateway.expect(queue, count)
    found = {entry["fingerprint"] for queue in ("test", "hu", "rejected") for entry in gateway.lease(queue)}
    assert len(found) == 4 and all(len(it) == 32 for it in found)


def test_a_set_that_was_tested_is_new_in_production(gateway):
    gateway.profile(f"testing = true\n{FOLDERS}")
    receive(gateway, (histories(1, [1]) + histories(2, [1])).replace(b"*0*P*>", b"*0*T*>") + histories(1, [1]))
    gateway.start()
    gateway.expect("hu", 2)
    tested, real = gateway.lease("hu")
    assert tested["fingerprint"] != real["fingerprint"] and len(tested["fingerprint"]) == 32
    assert b"reference-reused" not in gateway.api("GET", f"documents/{real['id']}")


def test_an_as2_message_takes_no_room_beside_its_file_and_comes_back_exactly(utility):
    gateway = utility.gateway
    utility.profile("require_encrypted = false", via="folder")
    gateway.start()
    # OpenSSL cuts what it streams into pieces. A compressed message holds no copy of its file.
    forms = [("-aes256",), ("-aes128", "-stream"), ("-des3",), ("-aes-256-gcm", "-stream"), {"encrypt": False}, {}, {"compress": True}]
    for number, form in enumerate(forms, 1):
        payload = histories(number) + b" " * (SMALL + number)
        if isinstance(form, dict):
            message = utility.message(payload, **form)
            body = message.content
            assert disposition(utility.send(message)) == "processed"
        else:
            whole = utility.encrypt(utility.sign(entity(payload), "-crlfeol"), *form)
            body = whole.split(b"\r\n\r\n", 1)[1]
            assert disposition(utility.send_entity(whole)) == "processed"
        file = json.loads(gateway.api("GET", "files"))["files"][0]["id"]
        assert gateway.api("GET", f"evidence/{file}/message").split(b"\r\n\r\n", 1)[1] == body, form
        assert gateway.run("evidence", file).returncode == 0, form
        assert len(list((gateway.home / "data/archive/files").iterdir())) == number, form


def test_a_damaged_message_fails_and_holds_up_no_other(gateway):
    gateway.set("retry", 'first_wait = "1h"')
    gateway.profile('[folder]\noutbox = "../out"')
    records = json.loads(subprocess.run([BINARY, "parse", "-"], input=histories(1), capture_output=True, check=True).stdout)
    periods = json.dumps(records).replace('"R1"', '"REFERENCE"')
    for name, count in (("large", 900), ("small", 1)):
        (gateway.home / f"{name}.json").write_text("".join(periods.replace("REFERENCE", f"{name}{n}") + "\n" for n in range(count)))
        gateway.json("send", "utility", f"{name}.json")
    name = flip(gateway)
    gateway.start()
    until("the later message", lambda: list(gateway.home.glob("out/867*")))
    (sent,) = gateway.home.glob("out/867*")
    first = json.loads(gateway.api("GET", "messages"))[-1]
    assert b"small0" in sent.read_bytes() and first["state"] == "failed" and f"{name} is damaged" in first["problem"]


def test_a_damaged_chunk_in_postgresql_parks_its_documents_and_no_others(gateway):
    with contextlib.closing(Postgres()) as server:
        url = server.database()
        gateway.set("store", f'url = "{url}"')
        started(gateway)
        flipped = "set_bit(bytes, length(bytes) * 4, 1 - get_bit(bytes, length(bytes) * 4))"
        server.sql(f"UPDATE meterpost_chunks SET bytes = {flipped}", url)
        done = gateway.run("queue", "pull", "utility", "hu", "--format", "csv")
        lost = [int(entry["account"]) for entry in stuck(gateway)]
        assert done.returncode == 1 and 0 < len(lost) < 200 and "in the database is damaged" in done.stderr
        assert accounts_in(done.stdout) == [account for account in ACCOUNTS if account not in lost]
        gateway.kill()
