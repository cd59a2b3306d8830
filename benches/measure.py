"""Timing whole processes, and printing the results as rows of a Markdown table."""
from __future__ import annotations

import contextlib
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from gateway import Gateway

FOLDERS = '[folder]\ninbox = "../in"\noutbox = "../out"\n'


@dataclass
class Run:
    seconds: float
    mib: float


def timed(*command: str | Path, given: str = "") -> Run:
    """One run, with the output discarded."""
    began = time.perf_counter()
    done = subprocess.run(["/usr/bin/time", "-f", "%M", *command], input=given.encode(), stdout=subprocess.DEVNULL,
                          stderr=subprocess.PIPE, check=False)
    assert done.returncode == 0, done.stderr
    return Run(time.perf_counter() - began, int(done.stderr.split()[-1]) / 1024)


def in_turns(*commands: Sequence[str | Path]) -> list[Run]:
    """Each one's fastest of nine runs, and its highest peak. They take turns, because a shared machine's speed drifts."""
    rounds = [[timed(*command) for command in commands] for _ in range(9)]
    return [Run(min(run.seconds for run in runs), max(run.mib for run in runs)) for runs in zip(*rounds)]


def output(*command: str | Path) -> bytes:
    return subprocess.run(command, check=True, capture_output=True).stdout


@contextlib.contextmanager
def site(profile: str = FOLDERS, database: str = "") -> Iterator[Gateway]:
    """A gateway with the partner `utility`, not yet started."""
    with tempfile.TemporaryDirectory() as home:
        gateway = Gateway(Path(home) / "site")
        gateway.profile(profile)
        gateway.set("store", f'url = "{database}"' if database else "")
        try:
            yield gateway
        finally:
            gateway.kill()


def memory(gateway: Gateway, field: str = "VmHWM") -> float:
    """The daemon's peak resident memory in MiB, or with `VmRSS` its present one."""
    assert gateway.process
    found = re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{gateway.process.pid}/status").read_text())
    return int(found[0]) / 1024


def cpu_seconds(gateway: Gateway) -> float:
    assert gateway.process
    fields = Path(f"/proc/{gateway.process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def row(work: str, ours: str, peer: str = "", ratio: float | None = None) -> None:
    print(f"| {work} | {ours} | {peer} | {f'{ratio:.2f}' if ratio else ''} |", flush=True)
