"""Many accounts into the queue and out of it, and the disk that they take."""
from __future__ import annotations

import time
from pathlib import Path

import loads
from measure import memory, row, site, timed

from gateway import BINARY, Gateway, until


def monthly(work: Path, accounts: int = 50_000) -> None:
    file = loads.write(work / "monthly.edi", "hu", accounts)
    parse = min(timed(BINARY, "parse", file, "--format", "csv").seconds for _ in range(3))
    with site() as gateway:
        gateway.start()
        until("the inbox", (gateway.home / "in").exists)
        began = time.perf_counter()
        file.rename(gateway.home / "in/monthly.edi")
        gateway.expect("hu", accounts)
        intake = time.perf_counter() - began
        beside = f"`parse` to CSV: {parse:.2f} s"
        row(f"{accounts:,} HU accounts from the inbox to the queue", f"{intake:.2f} s, {memory(gateway):.0f} MiB", beside, parse / intake)
        pull = timed("env", "-C", gateway.home, BINARY, "queue", "pull", "utility", "hu", "--format", "csv").seconds
        assert gateway.depth("hu") == 0
        row("`queue pull` of them as CSV", f"{pull:.2f} s, {memory(gateway):.0f} MiB", beside, parse / pull)


def used(gateway: Gateway) -> int:
    return sum(file.stat().st_blocks * 512 for file in (gateway.home / "data").rglob("*") if file.is_file())


def disk(work: Path) -> None:
    for title, kind, count, accounts, days in (("HIU in one file", "hiu", 1, 33, 730), ("HIU in 800 files", "hiu", 800, 1, 30),
                                               ("HU in one file", "hu", 1, 50_000, 730)):
        waiting = [loads.write(work / f"{number}.edi", kind, accounts, number, days) for number in range(1, count + 1)]
        size = sum(file.stat().st_size for file in waiting)
        with site() as gateway:
            gateway.start()
            until("the inbox", (gateway.home / "in").exists)
            before = used(gateway)
            for file in waiting:
                file.rename(gateway.home / "in" / file.name)
            gateway.expect(kind, count * accounts)
            row(f"Disk for each byte of {size / 1e6:.0f} MB of {title}, with rows and index", f"{(used(gateway) - before) / size:.2f}")
