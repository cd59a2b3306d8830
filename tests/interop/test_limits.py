"""Each limit on each way in. The daemon and the commands run under a cap on memory and CPU time, and must go on working."""
import contextlib
import gzip
import io
import json
import re
import socket
import subprocess
import zipfile
from pathlib import Path

import pytest
from all_ways import WAYS, call
from as2_peer import disposition, entity
from naesb_peer import FORM_1_4, curl, status_of

from gateway import BINARY, SUPPLIER, UTILITY, histories, until

# The first counts what is reserved, such as threads' stacks, and only stops a runaway. `PEAK` is what is really used.
CAP = ["prlimit", f"--data={2 << 30}", "--cpu=120"]
PEAK = 200 << 20
LOW = 'file_size = "1 MiB"\nset_size = "256 KiB"'


def with_segments(segments, count, number=1):
    """An interchange whose one set ends in `count` more segments, with the right SE01."""
    return histories(number).replace(b"SE*22*", segments + b"SE*%d*" % (22 + count))


def zipped(data):
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as writer:
        writer.writestr("a", data)
    return archive.getvalue()


def nested(data, layers):
    for layer in range(layers):
        data = zipped(data) if layer % 2 else gzip.compress(data)
    return data


def rejections(gateway, partner="utility"):
    return " ".join(entry["problem"] for entry in gateway.lease("rejected", partner))


ENDLESS_SEGMENT = histories(1).replace(b"SAMPLE CUSTOMER", b"A" * 200_000)
PAST_THE_LOW_LIMITS = [
    ("segment_size", ENDLESS_SEGMENT),
    ("set_size", with_segments(b"REF*MG*M2~" * 30_000, 30_000)),
    ("nesting", nested(histories(1), 9)),
    ("file_size", gzip.compress(histories(1) + b" " * (2 << 20))),
    ("file_size", b" " * (1100 << 10) + histories(1)),
]


@pytest.fixture(autouse=True)
def small_and_alive(gateway):
    yield
    if gateway.process:
        assert gateway.process.poll() is None
        assert int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{gateway.process.pid}/status").read_text())[1]) << 10 < PEAK


@pytest.mark.parametrize("way", WAYS)
def test_each_limit_is_named_and_the_next_file_passes(gateway, partner, way):
    gateway.set("limits", LOW)
    gateway.start(*CAP)
    for limit, data in PAST_THE_LOW_LIMITS:
        rejections(gateway)
        if limit not in partner.send(way, data):
            until(f"a rejection that names {limit}", lambda limit=limit: limit in rejections(gateway))
    partner.send(way, nested(histories(2), 8))
    gateway.expect("hu", 1)


def test_the_api_names_each_limit_and_queues_nothing(gateway):
    gateway.set("limits", LOW)
    gateway.profile('[folder]\noutbox = "../out"', "esco", "333333333", "esco")
    gateway.start(*CAP)
    table = b"account,commodity,start,end,quantity,unit\n"
    for limit, data in [*PAST_THE_LOW_LIMITS, ("limit", table + b"1" * 900_000), ("", b'{"unmapped":' + b"[" * 100_000)]:
        status, text = call(gateway, gateway.token, "POST", "/api/v1/partners/esco/messages", data)
        assert status in (413, 422) and limit in text, text
    assert call(gateway, gateway.token, "POST", "/api/v1/queues/esco/hu/ack", b" " * (3 << 20))[0] == 413
    assert json.loads(gateway.api("GET", "messages")) == []


@pytest.mark.parametrize("command", [["parse"], ["validate"], ["ack"], ["build", "--from", UTILITY, "--to", SUPPLIER]], ids=lambda c: c[0])
def test_each_command_names_the_default_limits(tmp_path, command):
    bomb = gzip.compress(histories(1) + b" " * (1 << 20)) + gzip.compress(b" " * (1 << 20)) * 4000
    groups = histories(1).replace(b"IEA", b"GS*PT*AA*BB*20261201*0930*1*X*004010~GE*0*1~" * 100_000 + b"IEA")
    for limit, data in [("segment_size", ENDLESS_SEGMENT), ("nesting", nested(histories(1), 9)), ("500 times", bomb),
                        ("99999 groups", groups), ("file_size", None)]:
        with open(tmp_path / "file", "wb") as file:
            file.write(data or histories(1))
            file.truncate(len(data) if data else 6 << 30)
        done = subprocess.run([*CAP, BINARY, *command, tmp_path / "file"], capture_output=True, text=True, timeout=120, check=False)
        assert done.returncode == 1 and limit in done.stdout + done.stderr, done.stderr[-500:]


def test_an_openpgp_bomb_is_stopped_long_before_the_file_size(gateway, partner, gpg):
    gateway.start(*CAP)
    assert b"(past the limit on expansion)*" in curl(gateway, FORM_1_4, gpg.seal(bytes(40 << 20), "--compress-algo", "zlib", "-z", "9"))
    assert "500 times" in until("the rejection", lambda: rejections(gateway))
    assert status_of(curl(gateway, FORM_1_4 | {f"x{n}": "y" for n in range(100)}, gpg.seal(histories(1)))) == "EEDM702"
    assert "limit of 100 fields" in gateway.log()
    partner.passes("naesb", 1)


def test_as2_layers_and_attachments_are_bounded(gateway, partner):
    def related(parts, boundary):
        delimited = b"".join(b"--%s\r\n%s\r\n" % (boundary, part) for part in parts)
        return b"Content-Type: multipart/related; boundary=%s\r\n\r\n%s--%s--\r\n" % (boundary, delimited, boundary)

    def send(content):
        return disposition(partner.as2.send_entity(partner.as2.encrypt(partner.as2.sign(content))))
    gateway.start(*CAP)
    deep = entity(histories(1))
    for layer in range(2000):
        deep = related([deep], b"b%04d" % layer)
    files = [entity(histories(number)) for number in range(1, 102)]
    for limit, content in [("limits.nesting", deep), ("max_attachments", related(files, b"b"))]:
        assert send(content) == "processed/error: unexpected-processing-error"
        until(limit, lambda limit=limit: limit in rejections(gateway))
    assert send(related(files[:100], b"b")) == "processed"
    gateway.expect("hu", 100)


def test_a_million_errors_get_a_thousand_ak3s(gateway, partner):
    gateway.start(*CAP)
    partner.send("folder", with_segments(b"QTY*QD*X~" * 1_000_000, 1_000_000))
    [answer] = partner.answers(1)
    assert answer.count(b"AK3*") == 1000 and b"AK5*R*5~" in answer


@pytest.mark.parametrize("segment", [b"ZZ~", b"PTD*PM~", b"ZZ" + b"*" * 50 + b"1~"], ids=["unknown", "loops", "elements"])
def test_tiny_segments_cannot_multiply_the_set_size(gateway, partner, segment):
    gateway.set("limits", 'set_size = "4 MiB"')
    gateway.start(*CAP)
    count = (3 << 20) // len(segment)
    partner.send("folder", with_segments(segment * count, count))
    assert "set_size" in until("the rejection", lambda: rejections(gateway))
    assert b"AK5*R" in partner.answers(1)[0]


def test_dates_centuries_apart_cost_no_more_than_any_others(gateway, partner):
    gateway.start(*CAP)
    span = "DTM*150*01000101~DTM*151*99991231~"
    stamps = "".join(f"QTY*QD*1*KH~DTM*582*{day}*0015*ED~" for day in ["01000101", "20260101", "99981231"] * 100)
    loops = f"PTD*BQ***OZ*EL~REF*MG*M1~QTY*FL*1~MEA*AN*PRQ*5*KH***51~{span}PTD*PM***OZ*EL~{span}REF*MG*M1~REF*MT*KH015~{stamps}"
    partner.send("folder", with_segments(loops.encode(), loops.count("~")))
    gateway.expect("hiu", 1)
    document = f"documents/{gateway.lease('hiu')[0]['id']}"
    assert "interval-gap" in {finding["code"] for finding in json.loads(gateway.api("GET", document))["findings"]}
    assert gateway.api("GET", f"{document}?format=csv").count(b"\n") == 303
    assert len(gateway.api("GET", "accounts/1/history")) < 1 << 20


@pytest.mark.parametrize("offset", [5 << 30, 1 << 62, (1 << 64) - 1])
def test_a_write_at_a_huge_offset_is_refused(gateway, partner, offset):
    gateway.start(*CAP)
    with partner.visitor.paramiko().open("a.edi", "wb", bufsize=0) as file:
        file.seek(offset)
        with pytest.raises(OSError, match="file_size"):
            file.write(histories(1))
    partner.passes("sftp server", 1)


def test_one_byte_at_a_far_offset_puts_no_gigabytes_in_the_archive(gateway, partner):
    gateway.set("", 'incomplete_after = "1s"')
    gateway.start(*CAP)
    with partner.visitor.paramiko().open("a.edi", "wb", bufsize=0) as file:
        file.write(b"ISA")
        file.seek(1 << 30)
        file.write(b"x")
    [entry] = until("the rejection", lambda: gateway.lease("rejected"))
    assert "from offset 3 never arrived" in entry["problem"]
    assert gateway.api("GET", f"documents/{entry['id']}?format=x12") == b"ISA"


def begin_post(gateway, listener):
    """A connection that has promised a body and sent none of it."""
    path = "/api/v1/partners/utility/messages" if listener == "admin" else f"/{listener}"
    login = f"Authorization: Bearer {gateway.token}" if listener == "admin" else "AS2-From: utility\r\nAS2-To: EXAMPLE-ESCO"
    connection = socket.create_connection(("127.0.0.1", gateway.port(listener)), timeout=60)
    connection.sendall(f"POST {path} HTTP/1.1\r\nHost: gateway\r\n{login}\r\nContent-Length: 1000000\r\n\r\n".encode())
    return connection


@pytest.mark.parametrize("listener", ["as2", "naesb", "admin"])
def test_a_body_that_trickles_is_cut_off(gateway, partner, listener):
    gateway.set(listener, 'idle_timeout = "2s"')
    gateway.start(*CAP)
    with begin_post(gateway, listener) as connection:
        connection.setblocking(False)

        def trickle():
            with contextlib.suppress(BlockingIOError):
                return connection.recv(1000)
            connection.send(b"x")
        assert until("the refusal", trickle).startswith(b"HTTP/1.1 400")


@pytest.mark.parametrize("listener", ["as2", "naesb", "admin"])
def test_one_address_cannot_take_every_connection(gateway, partner, listener):
    def get(source):
        with socket.create_connection(("127.0.0.1", gateway.port(listener)), timeout=60, source_address=(source, 0)) as connection:
            connection.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
            return connection.recv(1000)
    gateway.start(*CAP)
    with contextlib.ExitStack() as held:
        for _ in range(128):
            held.enter_context(begin_post(gateway, listener))
        until("the refusal", lambda: b"max_connections_per_address (128)" in get("127.0.0.1") or not held.enter_context(begin_post(gateway, listener)))
        assert b" 503 " not in get("127.0.0.2")
    until("a free slot", lambda: b" 503 " not in get("127.0.0.1"))


def test_a_partner_that_hangs_everywhere_harms_no_other(gateway, partner, other):
    with contextlib.ExitStack() as held:
        port = held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
        partner.profile({"": {"send_via": "as2"}, "as2": {"url": f"http://127.0.0.1:{port}/as2", "timeout": "1h"},
                         "sftp.remote": {"port": port, "timeout": "1h"}})
        gateway.start(*CAP)
        partner.send("folder", b"".join(histories(number) for number in range(1, 51)))
        gateway.expect("hu", 50)
        for listener in ["as2", "naesb", "admin"] * 30:
            held.enter_context(begin_post(gateway, listener))
        held.enter_context(partner.visitor.paramiko().open("a.edi", "wb", bufsize=0)).write(b"ISA")
        held.enter_context(open(partner.inbox / "a.edi", "wb", buffering=0)).write(b"ISA")
        for number, way in enumerate(WAYS, 1):
            other.passes(way, number)
        other.answers(len(WAYS))


@pytest.mark.parametrize("replies", ["with the same file", "with a 997"])
def test_a_partner_that_answers_every_answer_is_not_answered_for_ever(gateway, partner, replies):
    def turned(answer):
        ours, theirs = SUPPLIER.encode(), UTILITY.encode()
        return theirs.join(part.replace(theirs, ours) for part in answer.split(ours))
    gateway.start(*CAP)
    partner.send("folder", histories(1))
    # Our own 997 has the wrong sender, and so gets a TA1. That one gets nothing.
    reply, queues = (turned, ["other"]) if replies == "with a 997" else (bytes, ["rejected", "other"])
    for count, queue in enumerate(queues, 1):
        partner.send("folder", reply(partner.answers(count)[-1]))
        gateway.expect(queue, 1)
    partner.passes("folder", 2)
    assert b"AK1*PT*2~" in partner.answers(len(queues) + 1)[-1]


def test_a_flood_of_tiny_files_whose_answers_nobody_takes(gateway, partner, other):
    partner.profile({"": {"send_via": "sftp"}})
    gateway.start(*CAP)
    for number in range(1, 1001):
        partner.send("folder", histories(number))
    other.passes("as2", 1)
    until("the flood's end", lambda: gateway.depth("hu") == 1000, seconds=300)
