"""Monthly accounts into the supplier's own database."""
from __future__ import annotations

import contextlib
import signal
import time
from pathlib import Path

import loads
from database import Postgres
from measure import FOLDERS, memory, row, site

from gateway import until


def accounts(work: Path, count: int = 50_000) -> None:
    """From a full queue to an empty one, into all three tables."""
    with contextlib.closing(Postgres()) as server:
        for store in ("sled", "PostgreSQL"):
            url = server.database()
            with site(database=server.database() if store == "PostgreSQL" else "") as gateway:
                gateway.start()
                loads.write(work / "large.edi", "hu", count).rename(gateway.home / "in/large.edi")
                gateway.expect("hu", count)
                gateway.profile(f'{FOLDERS}[[deliver]]\nqueue = "hu"\ndatabase = "{url}"')
                assert gateway.process
                began = time.perf_counter()
                gateway.process.send_signal(signal.SIGHUP)
                until("an empty queue", lambda: gateway.depth("hu") == 0, 900)
                seconds = time.perf_counter() - began
                assert server.sql("SELECT count(*) FROM usage", url) == str(24 * count)
                row(f"HU into a database's three tables, with the store on {store}", f"{count / seconds:,.0f} accounts a second, {memory(gateway):.0f} MiB")
