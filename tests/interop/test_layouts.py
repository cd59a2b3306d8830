"""A row for each bill and a row for each day, as billing systems export them."""
from datetime import UTC, date, datetime, time, timedelta

import pytest
from spreadsheets import ACCOUNT, as_csv, described, readings, refusal, workbook

# Each day's midnight in New York, and its hours.
SPRING, SUMMER, FALL = "2026-03-08", "2026-07-01", "2026-11-01"
DAYS = {SPRING: (datetime(2026, 3, 8, 5, tzinfo=UTC), 23), SUMMER: (datetime(2026, 7, 1, 4, tzinfo=UTC), 24),
        FALL: (datetime(2026, 11, 1, 4, tzinfo=UTC), 25)}
HE = [f"HE{hour}" for hour in range(1, 25)]
CLOCK = [f"{minutes // 60:02}:{minutes % 60:02}" for minutes in range(0, 1441, 15)]
NUMBERED = [f"Q{number}" for number in range(1, 101)]


def count(first, last):
    return list(range(first, last + 1))


def days(folder, labels, *rows):
    header = ["Account #", "Meter", "Date", "UOM", "Quality", *labels]
    return as_csv(folder / "in.csv", described(header, *([ACCOUNT, "M1", day, "kWh", "A", *values] for day, values in rows)))


def timeline(found, day):
    return [(datetime.fromisoformat(row["start"]), datetime.fromisoformat(row["end"]), row["quantity"])
            for row in found if row["start"].startswith(day)]


def counting(day, per_hour):
    """The day's readings, if the n-th of them is n."""
    (midnight, hours), step = DAYS[day], timedelta(minutes=60 // per_hour)
    return [(midnight + at * step, midnight + (at + 1) * step, str(at + 1)) for at in range(hours * per_hour)]


@pytest.mark.parametrize("labels, day, values", [
    (HE, SUMMER, count(1, 24)),
    (HE[::-1], SUMMER, count(1, 24)[::-1]),
    ([*HE, "HE25"], SUMMER, [*count(1, 24), 0]),
    ([f"Hour {hour}" for hour in range(24)], SUMMER, count(1, 24)),
    (count(1, 24), SUMMER, count(1, 24)),
    (HE, SPRING, [1, 2, None, *count(3, 23)]),
    (HE, SPRING, [1, 2, 0, *count(3, 23)]),
    (HE, SPRING, [1, None, *count(2, 23)]),
    ([*HE, "HE25"], SPRING, count(1, 23)),
    ([*HE, "HE2X"], FALL, [1, 2, *count(4, 25), 3]),
    ([*HE[:2], "HE2", *HE[2:]], FALL, count(1, 25)),
    ([*HE[:2], "HE25", *HE[2:]], FALL, count(1, 25)),
    (CLOCK[1:], SUMMER, count(1, 96)),
    (CLOCK[:-1], SUMMER, count(1, 96)),
    ([*CLOCK[1:-1], "00:00"], SUMMER, count(1, 96)),
    ([f"{hour} Q{quarter}" for hour in HE for quarter in count(1, 4)], SUMMER, count(1, 96)),
    (CLOCK[1:], SPRING, [*count(1, 8), *[None] * 4, *count(9, 92)]),
    (CLOCK[1:], SPRING, [*count(1, 7), *[None] * 4, *count(8, 92)]),
    (NUMBERED, SPRING, count(1, 92)),
    ([*CLOCK[1:], *CLOCK[5:9]], FALL, [*count(1, 8), *count(13, 100), *count(9, 12)]),
    ([*CLOCK[1:8], *CLOCK[4:]], FALL, count(1, 100)),
    ([*CLOCK[:8], *CLOCK[4:-1]], FALL, count(1, 100)),
])
def test_each_reading_of_a_day_is_at_its_true_instant(tmp_path, labels, day, values):
    assert timeline(readings(days(tmp_path, labels, (day, values))), day) == counting(day, len(labels) // 24)


@pytest.mark.parametrize("labels", [[*HE, "HE25"], NUMBERED], ids=["hours", "quarters"])
def test_the_25th_hour_is_placed_by_the_option_or_the_short_day_or_else_with_a_warning(tmp_path, labels):
    hour = len(labels) // 25
    passing = (FALL, count(1, 25 * hour))
    repeated = (FALL, [*count(1, 2 * hour), *count(3 * hour + 1, 25 * hour), *count(2 * hour + 1, 3 * hour)])
    by_clock, by_count = (SPRING, [*count(1, 2 * hour), *[None] * hour, *count(2 * hour + 1, 23 * hour)]), (SPRING, count(1, 23 * hour))
    for rows, options, warning in [([passing], [], "read as the last of the day's 25"), ([passing], ["--extra-hour", "last"], ""),
                                   ([repeated], ["--extra-hour", "repeated"], ""), ([passing, by_count], [], "gap"),
                                   ([repeated, by_clock], [], "read as the one that repeats")]:
        assert timeline(readings(days(tmp_path, labels, *rows), *options, warning=warning), FALL) == counting(FALL, hour)
    assert "--extra-hour" in refusal(days(tmp_path, labels, passing, by_clock, ("2025-03-09", by_count[1])))


@pytest.mark.parametrize("labels, day, values, complaint", [
    (HE, SPRING, count(1, 24), "has 23 hours in New York, and the row has 24"),
    (HE, SPRING, [1, 2, None, *count(3, 22), None], "not clear which one was skipped"),
    (HE, SPRING, [1, 2, 0, *count(3, 22), None], "not clear which one was skipped"),
    ([*HE, "HE25"], FALL, count(1, 24), "has 25 hours in New York, and the row has 24"),
    ([*HE, "HE25"], SUMMER, count(1, 25), "row 2, column HE25: this day has 24 hours"),
    (HE, SUMMER, [*count(1, 6), "n.a.", *count(8, 24)], 'row 2, column HE7: "n.a." is not a number'),
    ([*HE[:6], *HE[7:], "HE25"], SUMMER, count(1, 24), "no column holds the interval that ends at 07:00"),
    (count(1, 31), SUMMER, count(1, 31), "31 columns name intervals"),
])
def test_a_day_that_is_not_clear_is_an_error(tmp_path, labels, day, values, complaint):
    assert complaint in refusal(days(tmp_path, labels, (day, values)))


def test_an_empty_hour_is_sent_as_missing(tmp_path):
    found = readings(days(tmp_path, HE, (SUMMER, [1, None, *count(3, 24)])), warning="column HE2: 1 of the day's 24 intervals")
    assert [row["quality"] for row in found] == ["actual", "missing", *["actual"] * 22]


def test_a_workbook_of_days_has_dates_and_times_for_cells(tmp_path):
    header = ["account", "date", "unit", "quality", *(time(at // 4 % 24, at % 4 * 15) for at in count(1, 96))]
    workbook(Days=described(header, [ACCOUNT, date(2026, 7, 1), "kWh", "E", *count(1, 96)])).save(tmp_path / "in.xlsx")
    assert timeline(readings(tmp_path / "in.xlsx"), SUMMER) == counting(SUMMER, 4)


def test_only_hours_may_leave_their_unit_unsaid(tmp_path):
    table = as_csv(tmp_path / "in.csv", described(["account", "commodity", "date", *HE], [ACCOUNT, "electric", SUMMER, *count(1, 24)]))
    assert {(row["unit"], row["quality"]) for row in readings(table, warning="sent as kWh")} == {("kWh", "actual")}
    as_csv(table, described(["account", "commodity", "date", *CLOCK[1:]], [ACCOUNT, "electric", SUMMER, *count(1, 96)]))
    assert "column unit: the column is missing" in refusal(table)


def test_a_bill_gives_a_reading_for_each_figure(tmp_path):
    header = ["Acct No", "Meter", "From", "To", "Usage (kWh)", "On-Peak kWh", "Off Peak kWh", "Demand kW", "Therms", "Read Type"]
    table = described(header, [ACCOUNT, "M1", "9/17/2026", "10/16/2026", "1,184.5", 684.5, 500, 6.4, None, "A"],
                      [ACCOUNT, "M1", "10/16/2026", "11/17/2026", 1262, None, None, None, None, "e"],
                      ["7", "G1", "9/21/2026", "10/20/2026", None, None, None, None, 104.1, "A"])
    columns = ("commodity", "end", "quantity", "unit", "time_of_use", "quality")
    assert [tuple(row[name] for name in columns) for row in readings(as_csv(tmp_path / "in.csv", table))] == [
        ("electric", "2026-10-16", "1184.5", "kWh", "total", "actual"),
        ("electric", "2026-10-16", "684.5", "kWh", "on_peak", "actual"),
        ("electric", "2026-10-16", "500", "kWh", "off_peak", "actual"),
        ("electric", "2026-10-16", "6.4", "kW_demand", "total", "actual"),
        ("electric", "2026-11-17", "1262", "kWh", "total", "estimated"),
        ("gas", "2026-10-20", "104.1", "therm", "", "actual"),
    ]


def test_a_bill_without_its_use_is_not_sent_in_silence(tmp_path):
    table = described(["account", "meter", "start", "end", "kWh", "kW", "quality"], [ACCOUNT, "M1", SPRING, SUMMER, "n/a", 6, "A"])
    assert len(readings(as_csv(tmp_path / "in.csv", table), warning="row 2: the bill has demand and no use")) == 1


@pytest.mark.parametrize("table", [
    [["account", "Jan", "Feb"], [ACCOUNT, 1, 2]],
    described(["account", "commodity", "Jan", "Feb"], [ACCOUNT, "gas", 1, 2]),
    described(["account", "month", "kWh"], [ACCOUNT, "2026-01", 1]),
    described(["account", "start", "end", "kWh", "Total kWh"], [ACCOUNT, "2026-01-05", "2026-02-05", 1, 1]),
])
def test_any_other_layout_is_told_what_was_expected(tmp_path, table):
    [error] = refusal(as_csv(tmp_path / "in.csv", table)).splitlines()
    assert "for each bill (account, start, end, kWh" in error and "HE1 to HE24" in error
