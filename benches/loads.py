"""Clean interchanges of any size, from the utility to the supplier. All data is invented, and the same in every run."""
from __future__ import annotations

import functools
import itertools
import random
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from gateway import SUPPLIER, UTILITY

ZONE = ZoneInfo("America/New_York")
DETAILS = "PTD*FG***OZ*EL~\nREF*0N*U~\nREF*TX*N~\nREF*TDT*H~\nQTY*9N*1~\nREF*MG*M1~\n"


def periods(days: int) -> Iterator[tuple[date, date, str]]:
    months = max(1, days // 30)
    for start, end in itertools.pairwise(date(2024, 11, 18) + timedelta(days * month // months) for month in range(months + 1)):
        yield start, end, f"DTM*150*{start:%Y%m%d}~\nDTM*151*{end:%Y%m%d}~\n"


@functools.cache
def loops(kind: str, days: int, variant: int) -> str:
    """The PTD loops of one account: a reading a month for `hu`, one each quarter hour for `hiu`."""
    rng = random.Random(variant)
    if kind == "hu":
        months = "".join(f"QTY*FL*1~\nMEA*AN*PRQ*{rng.randrange(2000)}*KH***51~\n{dates}" for *_, dates in periods(days))
        return f"PTD*BQ***OZ*EL~\nREF*MG*M1~\nREF*NH*SC2~\nREF*LO*P12~\n{months}{DETAILS}"
    parts = [DETAILS]
    for start, end, dates in periods(days):
        parts.append(f"PTD*PM***OZ*EL~\n{dates}REF*MG*M1~\nREF*NH*SC2~\nREF*MT*KH015~\n")
        now, last = (datetime.combine(day, time(), ZONE).astimezone(UTC) for day in (start, end))
        while (now := now + timedelta(minutes=15)) <= last:
            shown = now.astimezone(ZONE)
            parts.append(f"QTY*QD*{rng.uniform(0, 10):.3f}*KH~\nDTM*582*{shown:%Y%m%d*%H%M}*E{'D' if shown.dst() else 'S'}~\n")
    return "".join(parts)


def interchange(kind: str, accounts: int, number: int = 1, days: int = 730) -> Iterator[bytes]:
    """Two years of `hiu` are 70,080 readings and 3 MB an account; two years of `hu` are 24 readings and 2 KB."""
    yield (f"ISA*00*{'':10}*00*{'':10}*01*{UTILITY:15}*01*{SUPPLIER:15}*261201*0930*U*00401*{number:09}*0*P*>~\n"
           f"GS*PT*{UTILITY}*{SUPPLIER}*20261201*0930*{number}*X*004010~\n").encode()
    for place in range(1, accounts + 1):
        account = f"{number:08}{place:07}"
        body = (f"ST*867*{place:04}~\nBPT*52*R{account}*20261201*{'DD' if kind == 'hu' else 'C1'}~\n"
                f"N1*SJ*EXAMPLE ENERGY*1*{SUPPLIER}~\nN1*8S*EXAMPLE UTILITY*1*{UTILITY}~\nN1*8R*SAMPLE CUSTOMER~\n"
                f"N4*FLUSHING*NY*11355**TX*8005~\nREF*12*{account}~\n{loops(kind, days, place % (97 if kind == 'hu' else 3))}")
        yield f"{body}SE*{body.count('~') + 1}*{place:04}~\n".encode()
    yield f"GE*{accounts}*{number}~\nIEA*1*{number:09}~\n".encode()


def write(path: Path, kind: str, accounts: int, number: int = 1, days: int = 730) -> Path:
    with open(path, "wb") as file:
        file.writelines(interchange(kind, accounts, number, days))
    return path
