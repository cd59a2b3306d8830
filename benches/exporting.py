"""A store of 100,000 monthly accounts: its export while files arrive, and the accounts list."""
from __future__ import annotations

import json
import threading
import time
from pathlib import Path

import loads
from measure import memory, row, site, timed

from gateway import BINARY, Gateway, until

ACCOUNTS = 100_000


def keep_sending(gateway: Gateway, done: threading.Event) -> None:
    """Twenty files a second, for a minute at most."""
    for number in range(2, 1200):
        if done.wait(0.05):
            return
        loads.write(gateway.home / "next.edi", "hu", 1, number).rename(gateway.home / f"in/{number}.edi")


def seconds_for(gateway: Gateway, query: str) -> float:
    began = time.perf_counter()
    assert json.loads(gateway.api("GET", f"accounts?wait=60&limit=50&{query}"))["complete"]
    return time.perf_counter() - began


def accounts(work: Path) -> None:
    with site() as gateway:
        gateway.start()
        loads.write(work / "load.edi", "hu", ACCOUNTS).rename(gateway.home / "in/load.edi")
        until("the 997", lambda: list(gateway.home.glob("out/997*")), 900)
        # A new process, so that the peak is the export's.
        assert gateway.process
        gateway.process.terminate()
        gateway.process.wait()
        gateway.start()
        done = threading.Event()
        sender = threading.Thread(target=keep_sending, args=(gateway, done))
        sender.start()
        try:
            run = timed(BINARY, "export", "--config", gateway.config, "--format", "csv", "--table", "accounts", "-o", work / "accounts.csv")
        finally:
            done.set()
            sender.join()
        assert (work / "accounts.csv").read_text().count("\n") > ACCOUNTS
        row(f"`export` of `accounts` for {ACCOUNTS:,} HU accounts, while files arrive", f"{run.seconds:.1f} s, {memory(gateway):.0f} MiB")
        first = seconds_for(gateway, "")
        slowest = max(seconds_for(gateway, query) for query in ("", "sort=annual_use", "sort=customer&offset=50000", "q=sample", "q=0099-999"))
        row("Their list: counted after a start; the slowest page, sorted or searched", f"{first:.1f} s; {slowest:.2f} s")
