"""The commands that need no daemon, beside two other X12 readers."""
from __future__ import annotations

import csv
import io
import json
import re
import subprocess
from decimal import Decimal
from pathlib import Path

import loads
from measure import Run, output, row, timed

from gateway import BINARY, ROOT, SUPPLIER, UTILITY

PEERS = ROOT / "target/bench-peers/release/examples/peers"


def speed(work: Path) -> None:
    subprocess.run(["cargo", "build", "-q", "--release", "--locked", "--examples", "--target-dir", PEERS.parents[2]],
                   cwd=ROOT / "benches/peers", check=True)
    hiu, hu = loads.write(work / "hiu.edi", "hiu", 33), loads.write(work / "hu.edi", "hu", 10_000)

    total = sum(Decimal(it.decode()) for it in re.findall(rb"QTY\*QD\*([\d.]+)", hiu.read_bytes()))
    rows = csv.reader(io.TextIOWrapper(io.BytesIO(output(BINARY, "parse", hiu, "--format", "csv"))))
    assert next(rows)[7] == "quantity" and sum(Decimal(cells[7]) for cells in rows) == total
    records = [json.loads(line) for line in output(BINARY, "parse", hu).splitlines()]
    assert len(records) == 10_000 and not any(record.get("findings") for record in records)
    assert (output(PEERS, "edi", hiu), output(PEERS, "edi", hu)) == (b"33 sets\n", b"10000 sets\n")

    def compare(title: str, file: Path, peer: str, theirs: Run, *arguments: str) -> None:
        ours, size = timed(BINARY, arguments[0], file, *arguments[1:]), file.stat().st_size / 1e6
        row(title, f"{size / ours.seconds:.0f} MB/s, {ours.mib:.0f} MiB", f"{peer}: {size / theirs.seconds:.0f} MB/s, {theirs.mib:.0f} MiB",
            theirs.seconds / ours.seconds)

    edi = timed(PEERS, "edi", hiu, runs=3)
    compare("`validate` 100 MB of HIU", hiu, "`edi`", edi, "validate")
    compare("The same", hiu, "`x12-stream-parser`", timed(PEERS, "split", hiu), "validate")
    for name in ("csv", "json", "parquet"):
        compare(f"`parse` it to {name}", hiu, "`edi`", edi, "parse", "--format", name)
    compare("10,000 HU accounts to json", hu, "`edi`", timed(PEERS, "edi", hu), "parse")


def large(work: Path) -> None:
    file = loads.write(work / "large.edi", "hiu", 333)
    for name in ("csv", "json", "parquet", "greenbutton"):
        run = timed(BINARY, "parse", file, "--format", name, runs=1)
        row(f"`parse` 1 GB of HIU to {name}", f"{run.seconds:.1f} s, {run.mib:.0f} MiB")
    output(BINARY, "parse", file, "-o", work / "large.json")
    run = timed(BINARY, "build", work / "large.json", "--from", UTILITY, "--to", SUPPLIER, runs=1)
    row("`build` that 1 GB again from its records", f"{run.seconds:.1f} s, {run.mib:.0f} MiB")
