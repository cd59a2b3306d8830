"""Files into the daemon by SFTP and by folder, and the daemon at rest."""
from __future__ import annotations

import contextlib
import os
import statistics
import time
from pathlib import Path

import loads
from database import Postgres
from measure import FOLDERS, cpu_seconds, memory, row, site, timed
from ssh_peers import Sshd, Visitor

from gateway import Gateway, until


def sftp(work: Path) -> None:
    file = loads.write(work / "large.edi", "hiu", 333)
    size, ours, theirs = file.stat().st_size / 1e6, [], []
    os.sync()
    for attempt in range(3):
        with site() as gateway:
            visitor = Visitor(gateway, gateway.home)
            gateway.profile(visitor.login)
            gateway.start()
            ours.append(size / timed(*visitor.command("sftp"), "-b", "-", "127.0.0.1", given=f"put {file} /inbox/\n").seconds)
            gateway.expect("hiu", 333)
            peak = memory(gateway)
        with contextlib.closing(Sshd(work / f"sshd{attempt}")) as server:
            server.start()
            options = ["-F", "none", "-oStrictHostKeyChecking=no", "-oUserKnownHostsFile=/dev/null", "-i", f"{server.home}/client", "-P", str(server.port)]
            theirs.append(size / timed("sftp", *options, "-b", "-", "127.0.0.1", given=f"put -f {file} in/\n").seconds)
            assert (server.home / "in/large.edi").stat().st_size == file.stat().st_size
            (server.home / "in/large.edi").unlink()
        os.sync()
    row("SFTP, a 1 GB upload, synced", f"{max(ours):.0f} MB/s, {peak:.0f} MiB", f"OpenSSH `sshd`: {max(theirs):.0f} MB/s", max(ours) / max(theirs))


def round_trip(gateway: Gateway, number: int, partner: str = "") -> float:
    """Seconds from a small file's landing to its 997."""
    out = gateway.home / f"{partner}out"
    out.mkdir(exist_ok=True)
    loads.write(gateway.home / "staged", "hu", 1, number).rename(gateway.home / f"{partner}in/{number}.edi")
    began = time.perf_counter()
    while not (answers := [name for name in os.listdir(out) if name[0] != "."]):
        assert time.perf_counter() - began < 60, "no 997"
        time.sleep(0.0002)
    seconds = time.perf_counter() - began
    assert f"AK1*PT*{number}~" in (out / answers[0]).read_text()
    (out / answers[0]).unlink()
    return seconds


def syncs_alone(folder: Path, number: int) -> float:
    """Two appends to a journal, then a new file with its folder: what a file and its 997 need."""
    began = time.perf_counter()
    for name in ("journal", "journal", f"answer{number}"):
        with open(folder / name, "ab", buffering=0) as file:
            file.write(bytes(2000))
            os.fsync(file.fileno())
    descriptor = os.open(folder, os.O_RDONLY)
    os.fsync(descriptor)
    os.close(descriptor)
    return time.perf_counter() - began


def latency(work: Path) -> None:
    with site() as gateway:
        gateway.start()
        ours = statistics.median(round_trip(gateway, number) for number in range(1, 201)) * 1000
    syncs = statistics.median(syncs_alone(work, number) for number in range(200)) * 1000
    row("A small file, from landing in a folder to its 997", f"median {ours:.1f} ms", f"its four syncs alone: {syncs:.1f} ms", syncs / ours)


def folder(work: Path) -> None:
    """A 1 GB file through the daemon, while another partner's small files pass."""
    with contextlib.closing(Postgres()) as server:
        for title, kind, accounts, database in (("HIU", "hiu", 333, ""), ("HU", "hu", 540_000, ""), ("HIU on PostgreSQL", "hiu", 333, server.database())):
            with site(database=database) as gateway:
                gateway.profile(FOLDERS.replace("../", "../other-"), name="other")
                gateway.start()
                loads.write(work / "large.edi", kind, accounts).rename(gateway.home / "in/large.edi")
                began, waits = time.perf_counter(), list[float]()
                while not list(gateway.home.glob("out/997*")) and time.perf_counter() - began < 600:
                    waits.append(round_trip(gateway, len(waits) + 1, "other-"))
                    time.sleep(0.1)
                seconds = time.perf_counter() - began
                gateway.expect(kind, accounts)
                row(f"1 GB of {title} from a folder to its 997", f"{seconds:.1f} s, {memory(gateway):.0f} MiB; "
                    f"another partner's files meanwhile: median {statistics.median(waits) * 1000:.0f} ms")


def idle(_: Path, partners: int = 100) -> None:
    with site() as gateway:
        for place in range(1, partners):
            gateway.profile(FOLDERS.replace("../", f"../{place}-") + f'[as2]\nid = "{place}"\ncertificates = ["../config/as2.crt"]', name=f"p{place}")
        gateway.start()
        until("the inboxes", (gateway.home / "in").exists)
        round_trip(gateway, 1)
        before = cpu_seconds(gateway)
        time.sleep(20)
        row(f"Idle, with {partners} partners", f"{memory(gateway, 'VmRSS'):.0f} MiB, {(cpu_seconds(gateway) - before) / 20:.1%} of a core")
