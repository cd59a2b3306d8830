"""Tables as spreadsheets and billing systems write them, and the readings that `build` makes of them."""
from __future__ import annotations

import csv
import io
import json
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import openpyxl

from gateway import BINARY, SUPPLIER, UTILITY

ACCOUNT = "004410087231"
DETAILS = {"customer": "A & B <BAKERY", "tax_district": "8005", "rate_class": "SC2", "load_profile": "P12",
           "supply": "utility", "tax_exempt": False, "settlement": "hourly"}
Rows = Iterable[Iterable[Any]]


def described(header: list[Any], *rows: list[Any]) -> list[list[Any]]:
    """The table with all that the guide requires of an account, as further columns."""
    return [[*header, *DETAILS], *([*row, *[None] * (len(header) - len(row)), *DETAILS.values()] for row in rows)]


def as_csv(path: Path, rows: Rows) -> Path:
    with path.open("w", newline="") as out:
        csv.writer(out).writerows(rows)
    return path


def workbook(**sheets: Rows) -> openpyxl.Workbook:
    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    return book


def build(path: Path, *options: str | Path) -> subprocess.CompletedProcess[str]:
    command: list[str | Path] = [BINARY, "build", path.name, "--from", UTILITY, "--to", SUPPLIER, *options]
    return subprocess.run(command, cwd=path.parent, capture_output=True, text=True, timeout=60, check=False)


def parse(edi: str, *options: str) -> str:
    return subprocess.run([BINARY, "parse", "-", *options], input=edi, capture_output=True, text=True, timeout=60, check=True).stdout


def readings(path: Path, *options: str | Path, warning: str = "") -> list[dict[str, str]]:
    done = build(path, *options)
    assert done.returncode == 0 and (warning in done.stderr if warning else not done.stderr), done.stderr
    return list(csv.DictReader(io.StringIO(parse(done.stdout, "--format", "csv"))))


def record(path: Path, *options: str | Path) -> Any:
    done = build(path, "--strict", *options)
    assert done.returncode == 0, done.stderr
    return json.loads(parse(done.stdout))


def refusal(path: Path, *options: str | Path) -> str:
    done = build(path, *options)
    assert (done.returncode, done.stdout) == (1, ""), done.stderr
    return done.stderr
