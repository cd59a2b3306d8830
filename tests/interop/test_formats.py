"""Parquet by DuckDB, and Green Button by greenbutton-objects, against the CSV of the same input."""
import csv
import io
import os
import pty
import select
import subprocess
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import duckdb
import pytest
from greenbutton_objects.parse import parse_feed

from gateway import BINARY, ROOT

CASES = sorted((ROOT / "tests/cases").glob("*.edi")) + sorted((ROOT / "samples").glob("*.edi"))
NEW_YORK = ZoneInfo("America/New_York")
ESPI = {"": "http://naesb.org/espi", "atom": "http://www.w3.org/2005/Atom"}
# What each unit of use is in ESPI: the code of a unit, and how many of those.
USE = {"kWh": (72, 1000), "MWh": (72, 10**6), "kVARh": (73, 1000), "therm": (169, 1), "ccf": (119, 100), "mcf": (119, 1000)}
LOOPS = ["IA", "PM", "BO", "SU", "BQ", "BC"]
# Where `csv_use` is too simple: the first of two overlapping bills, an hour that the clock skipped, a meter to subtract.
USE_OF = {"hu-period-overlap": {(72, 1): 1_965_000}, "time-nonexistent": {(72, 1): 20_000}, "uig": {(119, 1): -1500}}
FLOWS = {"delivered": 1, "received": 19}


def parse(*arguments):
    done = subprocess.run([BINARY, "parse", *map(str, arguments)], capture_output=True, timeout=300, check=False)
    assert done.returncode in (0, 1), done.stderr
    return done.stdout


def table(*arguments):
    return list(csv.DictReader(io.StringIO(parse(*arguments, "--format", "csv").decode(), newline="")))


def bare_set(path, account, *loops, beginning="52*R1*20261201*DD"):
    body = f"ST*867*0001~BPT*{beginning}~N1*8S**1*111111111~N1*8R*JANE ROE~REF*12*{account}~{''.join(loops)}"
    path.write_text(f"{body}SE*{body.count('~') + 1}*0001~")
    return path


def bill(loop, *measures, meter="", dates=("20260114", "20260115")):
    meter = meter and f"REF*MG*{meter}~"
    measures = "".join(f"MEA*AN*PRQ*{quantity}*KH***{time}~" for quantity, time in measures)
    return f"PTD*{loop}***OZ*EL~{meter}QTY*FL*1~{measures}DTM*150*{dates[0]}~DTM*151*{dates[1]}~"


def intervals(meter, quantities, minutes=60):
    start = datetime(2026, 1, 14, tzinfo=NEW_YORK)
    ends = (start + timedelta(minutes=minutes * (at + 1)) for at in range(len(quantities)))
    readings = "".join(f"QTY*QD*{quantity}*KH~DTM*582*{end:%Y%m%d*%H%M}*ES~" for quantity, end in zip(quantities, ends))
    return f"PTD*PM***OZ*EL~REF*MG*{meter}~REF*MT*KH{minutes:03}~{readings}"


def typed(cell, kind):
    """A CSV cell as DuckDB gives the same value."""
    if cell == "":
        return None
    if kind == "TIMESTAMP WITH TIME ZONE":
        moment = datetime.fromisoformat(cell)
        return moment.replace(tzinfo=moment.tzinfo or NEW_YORK).astimezone(UTC)
    if kind == "VARCHAR":
        return cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell
    return {"DECIMAL(38,18)": Decimal, "BIGINT": int, "DATE": date.fromisoformat, "BOOLEAN": "true".__eq__}[kind](cell)


def assert_parquet_is_the_csv(file, *arguments):
    file.write_bytes(parse(*arguments, "--format", "parquet"))
    rows = table(*arguments)
    for row in rows:
        if "interval_minutes" in row:
            row |= {"start_date": row["start"][:10], "end_date": row["end"][:10]}
    duckdb.execute("SET TimeZone = 'UTC'")
    read = duckdb.read_parquet(str(file))
    assert all(list(row) == read.columns for row in rows)
    kinds = [str(kind) for kind in read.types]
    assert read.fetchall() == [tuple(map(typed, row.values(), kinds)) for row in rows]
    return dict(zip(read.columns, kinds)), len(rows)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.stem)
def test_duckdb_agrees_with_the_csv(case, tmp_path):
    kinds, _ = assert_parquet_is_the_csv(tmp_path / "out.parquet", case)
    assert [kinds[name] for name in ("quantity", "start", "start_date")] == ["DECIMAL(38,18)", "TIMESTAMP WITH TIME ZONE", "DATE"]


@pytest.mark.parametrize("name", ["readings", "accounts", "gas_profile", "usage", "months"])
def test_duckdb_agrees_on_every_table_of_all_cases_together(name, tmp_path):
    _, rows = assert_parquet_is_the_csv(tmp_path / "out.parquet", *CASES, "--table", name)
    assert rows >= 24


def test_row_groups_are_bounded_and_in_order(tmp_path):
    count, file = 140_000, tmp_path / "out.parquet"
    source = bare_set(tmp_path / "long.edi", "1", intervals("A", [f"{at}.5" for at in range(count)], minutes=5))
    parse(source, "--format", "parquet", "-o", file)
    groups = duckdb.sql(f"SELECT DISTINCT row_group_id, row_group_num_rows FROM parquet_metadata('{file}') ORDER BY 1").fetchall()
    assert groups == [(0, 131_072), (1, count - 131_072)]
    right = f"SELECT count(*) FROM read_parquet('{file}', file_row_number = true) WHERE quantity = file_row_number + 0.5 AND account = '1'"
    assert duckdb.sql(right).fetchall() == [(count,)]


def feed(*files):
    return parse_feed(io.BytesIO(parse(*files, "--format", "greenbutton")))


def feed_use(points):
    """By unit and flow. The reader's own `value` is a float, so the exact sum is taken beside it."""
    use = Counter()
    for series in (series for point in points for series in point.meterReadings):
        kind, readings = series.readingType, list(series.intervalReadings)
        exact = sum(Decimal(reading._value).scaleb(kind.powerOfTenMultiplier) for reading in readings)
        assert sum(reading.value for reading in readings) == pytest.approx(float(exact))
        if kind.accumulationBehaviour.name == "deltaData":
            use[kind.uom.value, kind.flowDirection.value] += exact
    return use


def csv_use(rows):
    """As a careful user adds it up: one kind of loop and what is unmetered, totals without their parts, and no repeats."""
    rows = [row for row in rows if row["quantity"] and row["unit"] in USE and row["purpose"] != "cancellation"]
    loops = {(row["account"], row["loop"]) for row in rows}
    counted = {account: min((loop for its, loop in loops if its == account), key=LOOPS.index) for account, _ in loops}
    places = {}
    for row in (row for row in rows if row["loop"] in (counted[row["account"]], "BC")):
        place = tuple(row[name] for name in ("account", "loop", "meter", "start", "end", "unit", "direction"))
        places.setdefault(place, {}).setdefault(row["time_of_use"], Decimal(row["quantity"]))
    use = Counter()
    for (*_, unit, direction), times in places.items():
        use[USE[unit][0], FLOWS[direction]] += times.get("total", sum(times.values())) * USE[unit][1]
    return use


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.stem)
def test_an_independent_reader_sums_green_button_to_the_energy_of_the_csv(case):
    assert feed_use(feed(case)) == (USE_OF.get(case.stem) or csv_use(table(case)))


@pytest.mark.parametrize(
    ("loops", "kwh"),
    [
        ([bill("BO", (10, 51)), bill("BQ", (4, 51), meter="A"), bill("BQ", (6, 51), meter="B")], [10]),
        ([bill("BQ", (4, 41), (6, 42), (10, 51), meter="A")], [10]),
        ([bill("BQ", (4, 41), (6, 42), meter="A")], [4, 6]),
        ([bill("BO", (24, 51)), intervals("A", [1] * 24)], [1] * 24),
        ([bill("BO", (24, 51)), intervals("A", [1] * 23)], [24]),
    ],
)
def test_green_button_holds_each_quantity_once(loops, kwh, tmp_path):
    source = bare_set(tmp_path / "1.edi", "1", *loops)
    again = bare_set(tmp_path / "2.edi", "1", *loops, beginning="52*R2*20261202*DD")
    for points in (feed(source), feed(source, again)):
        values = [reading.value for point in points for series in point.meterReadings for reading in series.intervalReadings]
        assert sorted(values) == [1000 * each for each in kwh]


def test_green_button_keeps_every_digit_in_values_of_48_bits(tmp_path):
    quantities = ["999999999999999", "-.000000000000001", "1234567.89012345", "0"]
    source = bare_set(tmp_path / "1.edi", "1", intervals("A", quantities))
    found = Counter()
    for series in feed(source)[0].meterReadings:
        for reading in series.intervalReadings:
            assert abs(reading._value) < 2**47
            found[reading.timePeriod.start] += Decimal(reading._value).scaleb(series.readingType.powerOfTenMultiplier - 3)
    assert [found[start] for start in sorted(found)] == [Decimal(quantity) for quantity in quantities]


@pytest.mark.parametrize("ends", [("20260301", "20260401"), ("20260228", "20260331")])
def test_billing_periods_meet_whether_or_not_their_end_date_is_theirs(ends, tmp_path):
    bills = [bill("BQ", (1, 51), meter="A", dates=dates) for dates in zip(("20260201", "20260301"), ends)]
    [series] = feed(bare_set(tmp_path / "1.edi", "1", *bills))[0].meterReadings
    periods = [(it.timePeriod.start, it.timePeriod.start + it.timePeriod.duration) for it in series.intervalReadings]
    assert periods == [tuple(datetime(2026, month + step, 1, tzinfo=NEW_YORK) for step in (0, 1)) for month in (2, 3)]


def test_green_button_keeps_text_as_text_and_says_what_it_left_out(tmp_path):
    pulses = bill("BQ", (5, 51), meter="B").replace("*KH*", "*1N*")
    source = bare_set(tmp_path / "1.edi", "<a>&amp;]]>", bill("BQ", (1, 51), meter='"\x01'), pulses)
    root = ElementTree.fromstring(parse(source, "--format", "greenbutton"))
    assert [root.findtext(f".//{name}", namespaces=ESPI) for name in ("customerAgreement", "name")] == ["<a>&amp;]]>", '"\ufffd']
    assert root.findtext(".//atom:summary", namespaces=ESPI).endswith(": 1")
    assert [field.text for field in root.find(".//LocalTimeParameters", ESPI)] == ["B40E2000", "3600", "360E2000", "-18000"]


def test_a_terminal_shows_progress():
    screen, terminal = pty.openpty()
    # The output overfills its pipe, so the command lasts until the bar has been drawn.
    command = [BINARY, "parse", *[ROOT / "samples/hiu.edi"] * 50]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        shown = b""
        while b" left" not in shown:
            assert select.select([screen], [], [], 60)[0], shown
            shown += os.read(screen, 65536)
        process.stdout.read()
    assert process.returncode == 0
    os.close(screen)
    os.close(terminal)
