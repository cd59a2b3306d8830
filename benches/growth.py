"""Each kind of size at its usual value and at ten times that. The ratio is of the times: 10 is linear."""
from __future__ import annotations

import contextlib
import json
import os
import statistics
import time
from pathlib import Path

import files
import loads
from database import Postgres
from measure import Run, memory, row, site

from gateway import Gateway, until


def through_inbox(count: int, kind: str, accounts: int, days: int) -> Run:
    with site() as gateway:
        (gateway.home / "out").mkdir()
        (gateway.home / "waiting").mkdir()
        waiting = [loads.write(gateway.home / f"waiting/{number}.edi", kind, accounts, number, days) for number in range(1, count + 1)]
        gateway.start()
        began = time.perf_counter()
        for file in waiting:
            file.rename(gateway.home / "in" / file.name)
        until("every set", lambda: gateway.depth(kind) == count * accounts, 600)
        until("every 997", lambda: sum(name[0] != "." for name in os.listdir(gateway.home / "out")) == count, 600)
        return Run(time.perf_counter() - began, memory(gateway))


def sizes(work: Path) -> None:
    for title, usual, tenfold in (("10,000 and 100,000 accounts in a file", (1, "hu", 10_000, 730), (1, "hu", 100_000, 730)),
                                  ("70,080 and 700,800 readings in a set", (1, "hiu", 1, 730), (1, "hiu", 1, 7300)),
                                  ("1,000 and 10,000 files in an inbox", (1000, "hu", 1, 730), (10_000, "hu", 1, 730))):
        small, large = through_inbox(*usual), through_inbox(*tenfold)
        row(title, f"{small.seconds:.2f} s, {small.mib:.0f} MiB", f"{large.seconds:.2f} s, {large.mib:.0f} MiB", large.seconds / small.seconds)
    files.idle(work, 1000)


def costs(work: Path) -> None:
    """What two years of one account's history take, on each engine."""
    with contextlib.closing(Postgres()) as server:
        for kind, accounts in (("hu", 50_000), ("hiu", 100)):
            for url in ("", server.database()):
                with site(database=url) as gateway:
                    gateway.start()
                    loads.write(work / "load.edi", kind, accounts).rename(gateway.home / "in/load.edi")
                    began = time.perf_counter()
                    until("the 997", lambda: list(gateway.home.glob("out/997*")), 900)
                    seconds = time.perf_counter() - began
                    gateway.expect(kind, accounts)
                    size = (int(server.sql("SELECT pg_database_size(current_database())", url)) if url
                            else sum(file.stat().st_size for file in gateway.home.glob("data/*/**/*")))
                row(f"{accounts:,} accounts of {kind} on {'PostgreSQL' if url else 'sled'}",
                    f"{accounts / seconds:.0f} a second, {size / accounts / 1000:.1f} KB each")


def lease_ms(gateway: Gateway) -> float:
    times = []
    for _ in range(50):
        began = time.perf_counter()
        leased = json.loads(gateway.api("POST", "queues/utility/hu/lease?max=10"))
        times.append(time.perf_counter() - began)
        assert len(leased) == 10
        gateway.api("POST", "queues/utility/hu/ack", {"ids": [entry["id"] for entry in leased]})
    return statistics.median(times) * 1000


def documents(work: Path) -> None:
    """A store that grows to a million documents of one month each."""
    with site() as gateway:
        gateway.start()
        stored = 0
        for number, total in enumerate((1000, 100_000, 1_000_000), 1):
            loads.write(work / "more.edi", "hu", total - stored, number, days=30).rename(gateway.home / "in/more.edi")
            until("the documents", lambda count=number: len(list(gateway.home.glob("out/997*"))) == count, 900)  # type: ignore[misc]
            stored, lease = total, lease_ms(gateway)
            assert gateway.process
            gateway.process.terminate()
            gateway.process.wait()
            began = time.perf_counter()
            gateway.start()
            ready = time.perf_counter() - began
            archive, index = (sum(file.stat().st_size for file in gateway.home.glob(f"data/{part}/**/*")) / 1e6 for part in ("archive", "index"))
            row(f"{total:,} documents stored and queued", f"a lease of 10 in {lease:.1f} ms; ready in {ready:.2f} s, {memory(gateway):.0f} MiB; "
                f"archive {archive:.0f} MB, index {index:.0f} MB")


def power_cut(work: Path) -> None:
    """The daemon is killed as its last file is answered, and its store leaves the page cache."""
    with site() as gateway:
        gateway.start()
        for number in range(1, 9):
            loads.write(work / "more.edi", "hu", 100_000, number, days=30).rename(gateway.home / "in/more.edi")
            until("the documents", lambda count=number: len(list(gateway.home.glob("out/997*"))) == count, 900)  # type: ignore[misc]
            if number not in (1, 4, 8):
                continue
            gateway.kill()
            for file in filter(Path.is_file, gateway.home.glob("data/**/*")):
                with open(file, "rb") as opened:
                    os.fsync(opened.fileno())
                    os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            # This is how a release with store format 1 knows of a power cut. A later one starts alike after any crash.
            (gateway.home / "data/index/open").write_text("another boot")
            began = time.perf_counter()
            gateway.start()
            row(f"Ready after a power cut, with {number * 100_000:,} documents", f"{time.perf_counter() - began:.2f} s")
            gateway.expect("hu", number * 100_000)
