"""Kills, power cuts and a full disk."""
import contextlib
import os
import re
import signal
import subprocess
from pathlib import Path

import kills

from gateway import BINARY, histories, until


def test_random_kills_lose_and_double_nothing():
    assert "sets delivered once" in kills.weather(kills=15, seed=7)


def test_nothing_is_confirmed_or_sent_before_it_is_synced(gateway, utility):
    """A power cut keeps only what was synced, so the order of the system calls shows what one could lose."""
    utility.profile(via="folder")
    trace = gateway.home / "trace"
    calls = "pwrite64,write,writev,sendto,sendmsg,fsync,fdatasync,rename,renameat,renameat2,unlink,unlinkat"
    gateway.start("strace", "-f", "-y", "-z", "-s", "100000", "-e", f"trace={calls}", "-o", str(trace))
    out = gateway.home / "out"
    try:
        assert b"processed" in utility.send(utility.message(histories(1)))
        until("the first 997", lambda: list(out.glob("997*")))
        (gateway.home / "staged").write_bytes(histories(2) + b" " * 300_000)
        (gateway.home / "staged").rename(gateway.home / "in/large.edi")
        until("the second 997", lambda: [it["state"] for it in gateway.json("messages")] == ["sent", "sent"])
    finally:
        os.kill(int(Path(f"/proc/{gateway.process.pid}/task/{gateway.process.pid}/children").read_text()), signal.SIGTERM)
        gateway.process.wait()
    lines = trace.read_text().splitlines()

    def in_order(*patterns):
        """The first line that matches the last pattern comes after lines that match the others."""
        end = next(at for at, line in enumerate(lines) if re.search(patterns[-1], line))
        rest = iter(lines[:end + 1])
        return [pattern for pattern in patterns if not any(re.search(pattern, line) for line in rest)] == []

    journal = r"\(\d+<\S+/journal/\d+\.log>"
    synced = "fdatasync" + journal
    assert in_order(r"fsync\(\d+<\S+/archive/journal>", "pwrite64" + journal + r'.*via\\":\\"as2', synced, r"socket:.*disposition-notification")
    assert in_order(r"fsync\(\d+<\S+/data/tmp/", r"rename.*/archive/files/", r"fsync\(\d+<\S+/archive/files>",
                    "pwrite64" + journal + ".*large.edi", synced, r"unlink.*/in/large.edi")
    assert in_order("pwrite64" + journal + r'.*kind\\":\\"997', synced, r"fsync\(\d+<\S+/out/\.997", r"rename.*/out/997",
                    r"fsync\(\d+<\S+/out>", "pwrite64" + journal + r'.*state\\":\\"sent')


def test_a_full_disk_confirms_nothing_and_the_gateway_recovers(gateway, utility):
    utility.profile(via="folder")
    (gateway.home / "data").mkdir()
    gateway.start("unshare", "--map-root-user", "--mount", "sh", "-c", 'mount -t tmpfs -o size=16m disk data && exec "$@"', "sh")
    filler = Path(f"/proc/{gateway.process.pid}/root{gateway.home}/data/filler")
    assert b"processed" in utility.send(utility.message(histories(1)))
    gateway.expect("hu", 1)
    assert subprocess.run(["dd", "if=/dev/zero", f"of={filler}", "bs=4k", "count=5000"], capture_output=True, check=False).returncode

    messages = [utility.message(histories(2, range(100, 140))), utility.message(histories(3, range(1000, 1600)))]
    for message in messages:
        assert message.mic not in utility.post(message.headers, message.content)[1]
    (gateway.home / "in/4.edi").write_bytes(histories(4, range(200, 240)))
    status, why = gateway.http("GET", "/readyz")
    assert status == 503 and b"No space left" in why
    until("a try at the folder's file", lambda: "cannot take" in gateway.log())
    assert (gateway.home / "in/4.edi").exists()

    filler.unlink()
    until("/readyz", lambda: gateway.http("GET", "/readyz")[0] == 200)
    for message in messages:
        assert message.mic in utility.send(message)
    gateway.expect("hu", 681)


def test_a_clock_that_is_set_back_keeps_the_order_and_repeats_no_id(gateway):
    gateway.profile('[folder]\ninbox = "../in"\noutbox = "../out"')
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    for number, shift in enumerate(["+400d", "-400d", "+0d"], 1):
        gateway.start("env", f"LD_PRELOAD={library}", f"FAKETIME={shift}", "DONT_FAKE_MONOTONIC=1", "NO_FAKE_STAT=1")
        (gateway.home / f"in/{number}.edi").write_bytes(histories(number))
        until("the 997", lambda count=number: len(list(gateway.home.glob("out/997*"))) == count)
        gateway.kill()
    gateway.start()
    leased = gateway.lease("hu")
    assert [entry["account"] for entry in leased] == ["1", "2", "3"]
    assert leased[1]["received"] < leased[2]["received"] < leased[0]["received"], f"{BINARY} did not see the shifted clock"


def test_an_inbox_that_is_deleted_and_made_again_is_watched_again(gateway):
    gateway.profile('[folder]\ninbox = "../in"\noutbox = "../out"')
    gateway.start()
    inbox, descriptors = gateway.home / "in", Path(f"/proc/{gateway.process.pid}/fdinfo")

    def is_watched():
        with contextlib.suppress(FileNotFoundError):
            return any(f" ino:{inbox.stat().st_ino:x} " in file.read_text() for file in descriptors.iterdir())
    until("the watch", is_watched)
    inbox.rmdir()
    inbox.mkdir(exist_ok=True)
    gateway.process.send_signal(signal.SIGHUP)
    until("the new watch", is_watched)
