"""The commands that need no daemon, beside two other X12 readers."""
from __future__ import annotations

import csv
import io
import json
import os
import re
import subprocess
from decimal import Decimal
from pathlib import Path

import loads
from measure import Run, in_turns, output, row, timed

from gateway import BINARY, ROOT, SUPPLIER, UTILITY

PEERS = ROOT / "target/bench-peers/release/examples/peers"
TABLES = ("accounts", "usage", "months")


def interval_total(edi: bytes) -> Decimal:
    return sum((Decimal(it.decode()) for it in re.findall(rb"QTY\*QD\*([\d.]+)", edi)), Decimal())


def speed(work: Path) -> None:
    subprocess.run(["cargo", "build", "-q", "--release", "--locked", "--examples", "--target-dir", PEERS.parents[2]],
                   cwd=ROOT / "benches/peers", check=True)
    hiu, hu = loads.write(work / "hiu.edi", "hiu", 33), loads.write(work / "hu.edi", "hu", 10_000)

    total = interval_total(hiu.read_bytes())
    rows = csv.reader(io.TextIOWrapper(io.BytesIO(output(BINARY, "parse", hiu, "--format", "csv"))))
    assert next(rows)[7] == "quantity" and sum(Decimal(cells[7]) for cells in rows) == total
    records = [json.loads(line) for line in output(BINARY, "parse", hu).splitlines()]
    assert len(records) == 10_000 and not any(record.get("findings") for record in records)
    assert (output(PEERS, "edi", hiu), output(PEERS, "edi", hu)) == (b"33 sets\n", b"10000 sets\n")

    def compare(title: str, file: Path, ours: Run, peer: str, theirs: Run) -> None:
        size = file.stat().st_size / 1e6
        row(title, f"{size / ours.seconds:.0f} MB/s, {ours.mib:.0f} MiB", f"{peer}: {size / theirs.seconds:.0f} MB/s, {theirs.mib:.0f} MiB",
            theirs.seconds / ours.seconds)

    formats = ("csv", "json", "parquet")
    edi, split, validate, *parsed = in_turns([PEERS, "edi", hiu], [PEERS, "split", hiu], [BINARY, "validate", hiu],
                                             *([str(BINARY), "parse", str(hiu), "--format", name] for name in formats))
    compare("`validate` 100 MB of HIU", hiu, validate, "`edi`", edi)
    compare("The same", hiu, validate, "`x12-stream-parser`", split)
    for name, run in zip(formats, parsed):
        compare(f"`parse` it to {name}", hiu, run, "`edi`", edi)
    edi, run = in_turns([PEERS, "edi", hu], [BINARY, "parse", hu])
    compare("10,000 HU accounts to json", hu, run, "`edi`", edi)


def tables(work: Path) -> None:
    hiu = loads.write(work / "hiu.edi", "hiu", 33)
    readings, *runs = in_turns(*([BINARY, "parse", str(hiu), "--format", "csv", "--table", name] for name in ("readings", *TABLES)))
    for name, run in zip(TABLES, runs):
        row(f"`{name}` of 100 MB of HIU", f"{run.seconds:.2f} s, {run.mib:.0f} MiB", f"`readings`: {readings.seconds:.2f} s",
            readings.seconds / run.seconds)


def building(work: Path, accounts: int = 33) -> None:
    hiu = loads.write(work / "hiu.edi", "hiu", accounts)
    edi, details = hiu.read_bytes(), work / "accounts.csv"
    details.write_text("account,customer,tax_district,rate_class,supply,tax_exempt,settlement\n" + "".join(
        f"{account.decode()},SAMPLE CUSTOMER,8005,SC2,utility,no,hourly\n" for account in re.findall(rb"REF\*12\*(\d+)", edi)))
    expected, commands = (edi.count(b"QTY*QD*"), interval_total(edi)), {}
    for name, options in (("json", []), ("csv", ["--accounts", str(details)])):
        source = work / f"hiu.{name}"
        output(BINARY, "parse", hiu, "--format", name, "-o", source)
        commands[name] = [str(BINARY), "build", str(source), "--from", UTILITY, "--to", SUPPLIER, "--strict", *options]
        built = output(*commands[name])
        assert (built.count(b"QTY*QD*"), interval_total(built)) == expected
    os.sync()
    parsed, *runs = in_turns([BINARY, "parse", hiu], *commands.values())
    for name, run in zip(commands, runs):
        row(f"`build` 100 MB of HIU from {name}", f"{run.seconds:.2f} s, {run.mib:.0f} MiB",
            f"`parse` to json: {parsed.seconds:.2f} s", parsed.seconds / run.seconds)


def large(work: Path) -> None:
    file = loads.write(work / "large.edi", "hiu", 333)
    for name in ("csv", "json", "parquet", "greenbutton"):
        run = timed(BINARY, "parse", file, "--format", name)
        row(f"`parse` 1 GB of HIU to {name}", f"{run.seconds:.1f} s, {run.mib:.0f} MiB")
    for name in TABLES:
        run = timed(BINARY, "parse", file, "--format", "csv", "--table", name)
        row(f"`{name}` of 1 GB of HIU", f"{run.seconds:.1f} s, {run.mib:.0f} MiB")
    output(BINARY, "parse", file, "-o", work / "large.json")
    run = timed(BINARY, "build", work / "large.json", "--from", UTILITY, "--to", SUPPLIER)
    row("`build` that 1 GB again from its records", f"{run.seconds:.1f} s, {run.mib:.0f} MiB")
