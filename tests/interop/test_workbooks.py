"""Workbooks that openpyxl and XlsxWriter write, as input."""
import csv
import zipfile
from datetime import UTC, date, datetime, timedelta

import pytest
import xlsxwriter
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from spreadsheets import ACCOUNT, DETAILS, as_csv, build, described, readings, record, refusal, workbook

from gateway import ROOT

HEADER = ["account", "commodity", "meter", "start", "end", "quantity", "unit", "quality"]
BILL = [ACCOUNT, "gas", "G1", date(2026, 9, 21), date(2026, 10, 20), 104.1, "therm", "A"]
NEW_YORK_SUMMER = timedelta(hours=-4)


def saved(book, folder):
    book.save(folder / "in.xlsx")
    return folder / "in.xlsx"


def rewritten(path, change):
    """The workbook with each part passed through `change`."""
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name, data in parts.items():
            new.writestr(name, change(name, data))
    return path


def by_xlsxwriter(path, rows, **options):
    with xlsxwriter.Workbook(path, {"default_date_format": "m/d/yy h:mm", **options}) as book:
        sheet = book.add_worksheet("Usage")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return path


def test_the_samples_give_the_same_sets_from_one_workbook_as_from_csv(tmp_path):
    tables = {name: list(csv.reader((ROOT / f"samples/{name}.csv").read_text().splitlines())) for name in ("accounts", "readings")}
    book = workbook(Cover=[["December's run"]], Accounts=tables["accounts"], Sheet1=[["Usage"], [], *tables["readings"]], Old=tables["readings"])
    book["Old"].sheet_state = "hidden"
    path, expected = saved(book, tmp_path), readings(ROOT / "samples/readings.csv", "--accounts", "accounts.csv")
    assert len(expected) == 10
    assert readings(path) == readings(ROOT / "samples/readings.csv", "--accounts", path) == expected

    book["Old"].sheet_state = "visible"
    assert '2 sheets hold such a table ("Sheet1", "Old")' in refusal(saved(book, tmp_path))


@pytest.mark.parametrize("writer", ["openpyxl", "openpyxl 1904", "openpyxl iso", "xlsxwriter", "xlsxwriter 1904", "xlsxwriter inline"])
def test_times_are_exact_in_each_date_system(tmp_path, writer):
    starts = [datetime(2026, 7, 1, 4, tzinfo=UTC) + timedelta(minutes=5 * at) for at in range(289)]
    clock = [(start + NEW_YORK_SUMMER).replace(tzinfo=None) for start in starts]
    rows = described(HEADER, *([ACCOUNT, "electric", 77, clock[at], clock[at + 1], at / 10, "kWh", "E"] for at in range(288)))
    if writer.startswith("openpyxl"):
        book = workbook(Usage=rows)
        book.iso_dates = "iso" in writer
        book.epoch = CALENDAR_MAC_1904 if "1904" in writer else book.epoch
        path = saved(book, tmp_path)
    else:
        path = by_xlsxwriter(tmp_path / "in.xlsx", rows, date_1904="1904" in writer, constant_memory="inline" in writer)
    found = [(datetime.fromisoformat(row["start"]), row["quantity"], row["quality"]) for row in readings(path)]
    assert found == [(starts[at], f"{at / 10:g}", "estimated") for at in range(288)]


def test_numbers_read_as_they_are_shown_whatever_the_decimal_mark(tmp_path):
    book = workbook(Usage=described([*HEADER, "zip"], [int(ACCOUNT), *BILL[1:], 6390]))
    book["Usage"]["A2"].number_format, book["Usage"]["I2"].number_format = "0" * 12, "00000"
    path = rewritten(saved(book, tmp_path), lambda _, data: data.replace(b">104.1<", b">104.09999999999999<"))
    found = record(path, "--decimal-mark", "comma")
    assert (found["account"], found["customer"]["postal_code"], found["customer"]["name"]) == (ACCOUNT, "06390", DETAILS["customer"])
    assert [(row["start"], row["quantity"]) for row in readings(path)] == [("2026-09-21", "104.1")]


@pytest.mark.parametrize("cell, value, shown, complaint", [
    ("A2", 4410087231123456, "0", "digits may be lost"),
    ("A2", 4410000000, "0.00E+00", "digits may be lost"),
    ("A2", "4.41E+09", "@", "digits are lost"),
    ("K2", date(2026, 2, 1), "d-mmm", "turned into a date"),
    ("F2", "#N/A", "General", "holds the error #N/A"),
    ("F2", "=1+2", "General", "has not been calculated"),
    ("D2", 46286, "General", "format the column as dates"),
])
def test_a_cell_that_has_lost_its_value_is_one_error_with_its_sheet_and_cell(tmp_path, cell, value, shown, complaint):
    book = workbook(Usage=described(HEADER, BILL))
    book["Usage"][cell] = value
    book["Usage"][cell].number_format = shown
    [error] = refusal(saved(book, tmp_path)).splitlines()
    assert error.startswith(f'error: in.xlsx: sheet "Usage", cell {cell}, column ') and complaint in error


def test_a_formula_counts_only_with_a_calculated_value(tmp_path):
    path = by_xlsxwriter(tmp_path / "in.xlsx", described(HEADER, [*BILL[:5], "=100+4", *BILL[6:]]))
    assert "cell F2, column quantity: the cell's formula has not been calculated" in refusal(path)
    assert readings(rewritten(path, lambda _, data: data.replace(b"</f><v>0<", b"</f><v>104<")))[0]["quantity"] == "104"


def test_merged_rows_are_refused(tmp_path):
    book = workbook(Usage=described(HEADER, BILL, BILL))
    book["Usage"].merge_cells("C2:C3")
    assert "cell C2, column meter: the cell is merged" in refusal(saved(book, tmp_path))


@pytest.mark.parametrize("part, old, new, complaint", [
    ("sheet1.xml", b"<sheetData>", lambda: b"<sheetData>" + b"<row/>" * (8 << 20), "expands to over"),
    ("sharedStrings.xml", b"</sst>", lambda: b"<si/>" * (8 << 20) + b"</sst>", "expands to over"),
    ("sharedStrings.xml", b"therm", lambda: b"x" * (2 << 20), "over 1 MiB"),
    ("sheet1.xml", b"</sheetData>", lambda: b'<row><c r="XFD1048576"><v>1</v></c></row></sheetData>', "XFD1048576 is beyond"),
    ("sheet1.xml", b"</sheetData>", lambda: b'<row r="9999999999"><c><v>1</v></c></row></sheetData>', "over 1048576 rows"),
    ("sheet1.xml", b"</sheetData>", lambda: b'<row><c r="A1"><v>1</v></c></row></sheetData>', "out of order"),
    ("sheet1.xml", b"</worksheet>", lambda: b"", "damaged"),
])
def test_a_workbook_past_the_limits_or_damaged_is_refused(tmp_path, part, old, new, complaint):
    path = by_xlsxwriter(tmp_path / "in.xlsx", described(HEADER, BILL))
    assert complaint in refusal(rewritten(path, lambda name, data: data.replace(old, new()) if name.endswith(part) else data))


def test_one_long_text_shared_by_many_cells_is_refused(tmp_path):
    assert "expands to over" in refusal(by_xlsxwriter(tmp_path / "in.xlsx", [HEADER, *[["1" * 30_000]] * 2000]))


def test_a_stated_size_alone_costs_nothing(tmp_path):
    path = by_xlsxwriter(tmp_path / "in.xlsx", described(HEADER, BILL))
    assert len(readings(rewritten(path, lambda _, data: data.replace(b'ref="A1:O2"', b'ref="A1:XFD1048576"')))) == 1


def test_other_spreadsheets_are_told_what_to_do(tmp_path):
    (tmp_path / "old.xls").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(4096))
    assert "save it as .xlsx without a password" in refusal(tmp_path / "old.xls")
    with zipfile.ZipFile(tmp_path / "in.ods", "w") as ods:
        ods.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        ods.writestr("content.xml", "<x/>")
    assert "save it as .xlsx" in refusal(tmp_path / "in.ods")
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        archive.write(as_csv(tmp_path / "in.csv", described(HEADER, BILL)), "in.csv")
    assert build(tmp_path / "in.zip").returncode == 0
