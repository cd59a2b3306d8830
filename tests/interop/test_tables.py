"""The `hours` table against the readings that made it, its filling against readings that were hidden, and workbooks as
openpyxl reads them."""
import csv
import io
import json
import math
import random
import subprocess
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from gateway import BINARY, ROOT, histories

ZONE = ZoneInfo("America/New_York")
HOUR = timedelta(hours=1)


def parse(x12, *options):
    done = subprocess.run([BINARY, "parse", "-", *options], input=x12, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def rows(x12, table, *options):
    return list(csv.DictReader(io.StringIO(parse(x12, "--format", "csv", "--table", table, *options).decode())))


def intervals(meters, minutes=60):
    """An HIU. Each meter maps the starts of its intervals to kWh."""
    loops = []
    for meter, readings in meters.items():
        first, last = (time.astimezone(ZONE) for time in (min(readings), max(readings) + timedelta(minutes=minutes)))
        loops += ["PTD*PM***OZ*EL", f"DTM*150*{first:%Y%m%d}", f"DTM*151*{last:%Y%m%d}", f"REF*MG*{meter}", "REF*NH*SC2", f"REF*MT*KH{minutes:03}"]
        for start, kwh in readings.items():
            end = (start + timedelta(minutes=minutes)).astimezone(ZONE)
            loops += [f"QTY*QD*{kwh}*KH", f"DTM*582*{end:%Y%m%d*%H%M}*E{'D' if end.dst() else 'S'}"]
    segments = histories(1).decode().replace("*DD~", "*C1~").split("~\r\n")
    body = segments[2:segments.index("PTD*BQ***OZ*EL")] + loops
    return "~\r\n".join([*segments[:2], *body, f"SE*{len(body) + 1}*0001", *segments[-3:]]).encode()


def test_hours_add_up_all_meters_through_the_fall_change_and_are_empty_where_one_lacks_a_reading():
    dice, first = random.Random(1), datetime(2026, 10, 31, 4, tzinfo=UTC)
    meters = {name: {first + at * HOUR / 4: Decimal(dice.randrange(9999)) / 1000 for at in range(4 * 73)} for name in ("A", "B")}
    expected = {first + at * HOUR: sum(own[first + at * HOUR + part * HOUR / 4] for own in meters.values() for part in range(4)) for at in range(73)}
    del meters["B"][first + 30.25 * HOUR]
    expected[first + 30 * HOUR] = None
    found = rows(intervals(meters, 15), "hours")
    assert ",".join(found[0]) == "utility_id,account,commodity,start,end,unit,direction,quantity,quality"
    assert {datetime.fromisoformat(row["start"]): Decimal(row["quantity"]) if row["quantity"] else None for row in found} == expected
    assert [row["start"][11:] for row in found[25:27]] == ["01:00:00-04:00", "01:00:00-05:00"]
    assert [row["quality"] for row in found] == ["actual"] * 30 + ["missing"] + ["actual"] * 42


def load(kind):
    """A year of invented hours. Each day has its weather, and each hour its noise."""
    dice, weather, hours = random.Random(kind), 0.0, {}
    for at in range(8760):
        start = datetime(2025, 1, 1, 5, tzinfo=UTC) + at * HOUR
        local = start.astimezone(ZONE)
        weather = 0.7 * weather + dice.gauss(0, 0.07) if local.hour == 0 else weather
        season = 1 + 0.25 * math.cos((at / 24 - 200) / 365 * 4 * math.pi)
        if kind == "office":
            shape, noise = 40 + 110 * (local.weekday() < 5) * math.exp(-((local.hour - 13) / 5) ** 4), 0.05
        else:
            shape, noise = 0.4 + 0.5 * math.exp(-((local.hour - 7) / 1.5) ** 2) + math.exp(-((local.hour - 19) / 3) ** 2), 0.3
        hours[start] = Decimal(f"{shape * season * (1 + weather) * dice.lognormvariate(0, noise):.3f}")
    return hours


@pytest.mark.parametrize("kind", ["office", "home"])
def test_filling_hidden_readings_has_the_error_that_the_docs_state(kind):
    truth, dice, gaps, at = load(kind), random.Random(2), {1: [], 2: [], 6: [], 24: [], 168: []}, 24
    starts = list(truth)
    while at < len(starts) - 900:
        for length in [1, 2, 6] * 5 + [24, 24, 168]:
            gaps[length].append(starts[at:at + length])
            at += length + dice.randrange(12, 48)
    hidden = {start for own in gaps.values() for gap in own for start in gap}
    found = rows(intervals({"M1": {start: kwh for start, kwh in truth.items() if start not in hidden}}), "hours", "--fill")
    filled = {datetime.fromisoformat(row["start"]): Decimal(row["quantity"]) for row in found}
    assert [row["quality"] for row in found] == ["filled" if start in hidden else "actual" for start in starts]
    assert all(filled[start] == truth[start] for start in truth.keys() - hidden)

    def error(groups):
        return sum(abs(sum(filled[it] - truth[it] for it in group)) for group in groups) / sum(truth[it] for group in groups for it in group)
    cells = [f"{error([[start] for gap in own for start in gap]):.0%}; {error(own):.0%}" for own in gaps.values()]
    assert f"| {kind.title()} | {' | '.join(cells)} |" in (ROOT / "docs/accounts.md").read_text()


def same(cell, text):
    """Whether a workbook's cell is a CSV's."""
    if isinstance(cell.value, datetime):
        offset = cell.number_format.partition('"')[2].strip('"')
        return text == (cell.value.isoformat() + offset if offset else cell.value.date().isoformat())
    if isinstance(cell.value, bool):
        return text == str(cell.value).lower()
    return Decimal(str(cell.value)) == Decimal(text) if isinstance(cell.value, int | float) else (cell.value or "") == text


def test_a_workbook_has_each_table_as_csv_does_with_types_and_a_frozen_header():
    x12 = b"".join((ROOT / name).read_bytes() for name in ("samples/hu.edi", "samples/hiu.edi", "tests/cases/hu-gas-profile.edi"))
    assert openpyxl.load_workbook(io.BytesIO(parse(x12, "--format", "xlsx"))).sheetnames == ["accounts", "months"]
    options = ["--format", "xlsx", "--table", "hours,usage", "--table", "readings,gas_profile"]
    data = parse(x12, *options)
    book = openpyxl.load_workbook(io.BytesIO(data))
    assert book.sheetnames == ["accounts", "months", "hours", "usage", "readings", "gas_profile"]
    for sheet in book:
        expected, (header, *body) = rows(x12, sheet.title), sheet.iter_rows()
        assert (sheet.freeze_panes, [cell.value for cell in header]) == ("A2", list(expected[0]))
        for cells, row in zip(body, expected, strict=True):
            for cell, (name, text) in zip(cells, row.items(), strict=True):
                assert same(cell, text), (sheet.title, name, cell.value, text)
                kind = {"account": str, "utility_id": str, "meter": str, "quantity": int | float, "annual_use": int | float, "start": date}
                assert not text or isinstance(cell.value, kind.get(name, object)), (sheet.title, name)
    assert book["accounts"]["A2"].value == "004417290358"
    assert parse(x12, *options) == data


@pytest.mark.parametrize("text", ["=1+1", "+A1", "@SUM(A1)", "1E5", "<r><t", "a_x0041_b", "{=A1}"])
def test_a_partners_text_stays_text_in_a_workbook(text):
    x12 = histories(1).replace(b"REF*MG*M1", f"REF*MG*{text}".encode())
    assert json.loads(parse(x12))["series"][0]["meter"] == text
    cell = openpyxl.load_workbook(io.BytesIO(parse(x12, "--format", "xlsx", "--table", "usage")))["usage"]["D2"]
    assert (cell.value.replace("_x005F", ""), cell.data_type, cell.number_format) == (text, "s", "@")


@pytest.mark.parametrize(("options", "words"), [(["--fill"], "only the table hours"), (["--table", "hours,months"], "only a workbook")])
def test_options_that_do_not_go_together_are_refused(options, words):
    done = subprocess.run([BINARY, "parse", ROOT / "samples/hu.edi", *options], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (2, "") and words in done.stderr
