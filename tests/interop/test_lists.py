"""The analyst's day in Chromium, from a pasted list to a workbook; the portfolio against sums worked out here; uploads."""
import http.client
import io
import json
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from browser import Tab, launch
from playwright.sync_api import sync_playwright
from spreadsheets import as_csv, described, workbook

from gateway import SUPPLIER, UTILITY, Gateway, histories, until

FOLDERS = '[folder]\ninbox = "../in"\noutbox = "../out"\n'
ANALYST = "pricing-0123456789abcdef"
OTHER = "333333333"
HOUR = timedelta(hours=1)
MONTHS = [date(2025, month, 1) for month in range(1, 13)] + [date(2026, 1, 1)]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture
def tab(gateway, browser):
    gateway.config.write_text(f'{gateway.config.read_text()}\n[[admin.users]]\nname = "pricing"\nrole = "analyst"\ntoken = "{ANALYST}"\n')
    tab = Tab(browser, f"http://127.0.0.1:{gateway.port('admin')}")
    yield tab
    tab.context.close()
    assert tab.faults == []


@pytest.fixture
def far_side(tmp_path, gateway):
    """A second gateway, as the utility of the first."""
    site = Gateway(tmp_path / "utility")
    site.config.write_text(site.config.read_text().replace(SUPPLIER, UTILITY))
    gateway.profile(FOLDERS)
    site.profile(f'[folder]\ninbox = "{gateway.home}/out"\noutbox = "{gateway.home}/in"', "esco", SUPPLIER, "esco")
    yield site
    site.kill()


def get(gateway, route):
    return json.loads(gateway.api("GET", route), parse_float=Decimal)


def post(gateway, route, text, token=None):
    connection = http.client.HTTPConnection("127.0.0.1", gateway.port("admin"), timeout=60)
    try:
        connection.request("POST", f"/api/v1/{route}", text.encode(), {"Authorization": f"Bearer {token or gateway.token}"})
        answer = connection.getresponse()
        return answer.status, json.loads(answer.read())
    finally:
        connection.close()


def requested(gateway):
    return sorted(it["account"] for it in get(gateway, "requests?limit=1000"))


def states(tab):
    return dict(re.findall(r"([A-Z][a-z ]+) (\d+)", tab.text(".tiles")))


def fits_every_screen(tab):
    for width in (360, 800, 1360):
        tab.page.set_viewport_size({"width": width, "height": 900})
        assert not tab.is_too_wide(), (tab.page.url, width)


def test_two_hundred_pasted_accounts_go_through_a_utility_to_a_workbook_with_the_867s_totals(gateway, far_side, tab, tmp_path):
    accounts = [f"{4400 + 7 * number:012}" for number in range(200)]
    gateway.start()
    far_side.start()
    tab.sign_in(ANALYST, "/lists")
    pasted = "".join(account + ["\n", ", ", ";", "\t", " "][at % 5] for at, account in enumerate(accounts))
    tab.page.get_by_label("Name", exact=True).fill("Spring <bid>")
    tab.page.get_by_label("Paste the accounts").fill(f"\n4.4E+11\n0044 1729 0358\n{pasted}")
    tab.press("Check and save")
    assert tab.text(".problems td:first-child") == "row 2 row 3" and get(gateway, "lists") == []
    assert tab.page.get_by_label("Paste the accounts").input_value().startswith("\n4.4E+11\n")
    fits_every_screen(tab)
    tab.page.get_by_label("Paste the accounts").fill(pasted)
    tab.press("Check and save")
    assert tab.text("h1") == "Spring <bid>" and states(tab)["Not requested"] == "200" and requested(gateway) == []

    address = tab.page.url
    form = {name: tab.page.locator(f".notice [name={name}]").input_value() for name in ("key", "made")}
    tab.press("Request history")
    assert tab.context.request.post(f"{address}/request", form=form).ok
    assert requested(gateway) == accounts and states(tab)["Waiting"] == "200"
    assert tab.context.request.get(address).headers["refresh"].startswith("10;")
    tab.follow("Pause")

    asked = until("the 814s", lambda: len(found := get(far_side, "requests?limit=1000")) == 200 and found)
    bills = [[it["account"], "M1", MONTHS[at], MONTHS[at + 1], Decimal(int(it["account"]) * (at + 3) % 9973) / 8 + 2000, "actual"]
             for it in asked for at in range(12)]
    done = far_side.run("send", "esco", str(as_csv(tmp_path / "bills.csv", described(["account", "meter", "start", "end", "kWh", "quality"], *bills))))
    assert done.returncode == 0, done.stderr
    gateway.expect("hu", 200)
    sent: dict[str, Decimal] = {}
    for message in get(far_side, "messages"):
        for x12 in far_side.api("GET", f"messages/{message['id']}/content").decode().split("ST*867*")[1:]:
            sent[re.findall(r"REF\*12\*(\d+)", x12)[0]] = sum((Decimal(it) for it in re.findall(r"MEA\*\w+\*PRQ\*([\d.]+)\*KH", x12)), Decimal())
    assert sorted(sent) == accounts and sum(sent.values()) == sum(bill[4] for bill in bills)

    assert "refresh" not in tab.page.goto(address).headers
    assert states(tab) == {"Received": "200", "In doubt": "0", "Rejected": "0", "Overdue": "0", "Waiting": "0"}
    tab.follow("Portfolio")
    assert f"Annual use {sum(sent.values(), Decimal()).normalize():,f} kWh 200 of 200 accounts" in tab.text(".tiles")
    with tab.page.expect_download() as download:
        tab.page.get_by_role("link", name="Workbook").click()
    download.value.save_as(tmp_path / "bid.xlsx")
    book = openpyxl.load_workbook(tmp_path / "bid.xlsx")
    for sheet, column in (("accounts", "annual_use"), ("months", "quantity")):
        header, *rows = book[sheet].values
        totals = dict.fromkeys(accounts, Decimal())
        for row in rows:
            totals[row[header.index("account")]] += Decimal(str(row[header.index(column)]))
        assert totals == sent, sheet

    tab.page.goto(address)
    tab.page.locator("summary").click()
    tab.press("Delete the list")
    assert "No lists yet" in tab.text() and len(requested(gateway)) == 200


def history(account, loops, sender, report="DD", zone=None):
    return [f"BPT*52*R{account}{report}*20260105*{report}", f"N1*SJ*S*1*{SUPPLIER}", f"N1*8S*U*1*{sender}", "N1*8R*NAME", f"REF*12*{account}",
            *([f"REF*SPL*{zone}"] if zone else []), *loops]


def billed(account, each, sender=UTILITY, unit="KH", months=12, rate="SC2", zone=None):
    bills = [it for at in range(12 - months, 12) for it in
             ("QTY*FL*1", f"MEA*AN*PRQ*{each}*{unit}", f"DTM*150*{MONTHS[at]:%Y%m%d}", f"DTM*151*{MONTHS[at + 1]:%Y%m%d}")]
    return history(account, [f"PTD*BQ***OZ*{'EL' if unit == 'KH' else 'GAS'}", "REF*MG*M1", f"REF*NH*{rate}", *bills], sender, zone=zone)


FIRST = datetime(2025, 11, 1, 4, tzinfo=UTC)


def metered(account, hours, minutes=60):
    """`hours` are kWh by their place after FIRST. They run through the night in which the clocks go back."""
    loops = ["PTD*PM***OZ*EL", "DTM*150*20251101", "DTM*151*20251104", "REF*MG*M1", "REF*NH*SC3", f"REF*MT*KH{minutes:03}"]
    for at, kwh in hours.items():
        for part in range(minutes, 61, minutes):
            end = (FIRST + at * HOUR + timedelta(minutes=part)).astimezone(ZoneInfo("America/New_York"))
            loops += [f"QTY*QD*{Decimal(kwh) * minutes / 60}*KH", f"DTM*582*{end:%Y%m%d*%H%M}*E{'D' if end.dst() else 'S'}"]
    return history(account, loops, UTILITY, "C1")


def receive(gateway, folder, sender, number, sets, kind=("PT", "867")):
    body = [it for at, own in enumerate(sets, 1) for it in (f"ST*{kind[1]}*{at:04}", *own, f"SE*{len(own) + 2}*{at:04}")]
    isa = f"ISA*00*{'':10}*00*{'':10}*01*{sender:15}*01*{SUPPLIER:15}*260105*0930*U*00401*{number:09}*0*P*>"
    group = f"GS*{kind[0]}*{sender}*{SUPPLIER}*20260105*0930*{number}*X*004010"
    (gateway.home / "next").write_text("~".join([isa, group, *body, f"GE*{len(sets)}*{number}", f"IEA*1*{number:09}", ""]))
    (gateway.home / "next").rename(gateway.home / folder / f"{number}.edi")


def covered(coverage):
    return coverage["counted"], {it["reason"]: it["accounts"] for it in coverage["left_out"]}


def test_a_portfolio_has_the_sums_worked_out_by_hand_and_names_what_each_leaves_out(gateway, tab, tmp_path):
    gateway.profile(f'name = "North"\n{FOLDERS}')
    gateway.profile('name = "South"\n[folder]\ninbox = "../in2"\noutbox = "../out2"\n[deadlines]\nrequest = "1s"', "south", OTHER)
    gateway.start()
    rows = [["Account Number", "Utility", "Fuel"], *([str(it), None, None] for it in (11, 12, 13, 14, 15, 21, 22, 23)),
            ["11", "South", None], ["16", "south", None], ["31", None, "gas"], ["32", None, "gas"]]
    workbook(Prospects=rows).save(tmp_path / "list.xlsx")
    tab.sign_in(ANALYST, "/lists")
    tab.page.get_by_label("Name", exact=True).fill("Mixed")
    tab.page.locator("[name=partner]").select_option("utility")
    tab.page.locator("[type=file]").set_input_files(tmp_path / "list.xlsx")
    tab.press("Check and save")
    route = tab.page.url.removeprefix(f"{tab.origin}/")
    with ThreadPoolExecutor(4) as pool:
        assert {it[0] for it in pool.map(lambda _: post(gateway, f"{route}/request", ""), range(4))} == {200}
    assert len(requested(gateway)) == 12

    # Their own peaks add up to 114 kW. Where both have a reading they reach 30 + 25, in the second 1:00 of November 2.
    one = dict.fromkeys(range(73), 10) | {5: 40, 26: 30, 60: 70}
    two = {at: kwh for at, kwh in (dict.fromkeys(range(73), 2) | {26: 25, 40: 44}).items() if at != 60}
    receive(gateway, "in", UTILITY, 1, [
        billed(11, "100.5", zone="J"), billed(12, 200, zone="J", rate="SC9"), billed(13, 50, months=5), billed(99, 7777),
        billed(31, 30, unit="TD"), billed(32, 9, unit="HH"), metered(21, one), metered(22, two, 15), metered(23, dict.fromkeys(range(9), 5))])
    receive(gateway, "in2", OTHER, 1, [billed(11, 1000, OTHER, zone="G")])
    reference = get(gateway, "requests?account=14")[0]["reference"]
    receive(gateway, "in", UTILITY, 2, [[f"BGN*11*X*20260105***{reference}", f"N1*SJ*S*1*{SUPPLIER}", f"N1*8S*U*1*{UTILITY}",
                                         f"LIN*{reference}*SH*EL*SH*HU", "ASI*U*029", "REF*7G*CAB", "REF*12*14"]], ("GE", "814"))
    expected = ["received", "received", "in_doubt", "rejected", "waiting", *["in_doubt"] * 3, "received", "overdue", "received", "received"]
    until("every answer", lambda: [it["state"] for it in get(gateway, route)["accounts"]] == expected)
    gateway.kill()
    gateway.start()

    electric, *gas = get(gateway, f"{route}/portfolio")["parts"]
    assert sorted((it["unit"], it["annual_use"], it["annual_coverage"]["counted"]) for it in gas) == [("ccf", 108, 1), ("therm", 360, 1)]
    assert (electric["unit"], electric["accounts"], electric["annual_use"]) == ("kWh", 10, 1206 + 2400 + 12000)
    assert [[tuple(it.values()) for it in electric[by]] for by in ("by_utility", "by_zone", "by_rate_class")] == [
        [("South", 1, 12000), ("North", 2, 3606)], [("G", 1, 12000), ("J", 2, 3606)], [("SC2", 2, 13206), ("SC9", 1, 2400)]]
    absent = {"rejected: the customer has blocked the account (CAB)": 1, "still waiting for the utility": 1, "overdue": 1}
    assert covered(electric["annual_coverage"]) == (3, absent | {"the history gives no whole and certain year": 4})
    assert covered(electric["months_coverage"]) == (7, absent)
    months = [(Decimal("1300.5"), 3, 3)] * 7 + [(Decimal("1350.5"), 4, 4)] * 5
    months[10] = (Decimal("1350.5") + sum(one.values()) + sum(two.values()) + 45, 7, 4)
    assert [(it["quantity"], it["accounts"], it["whole_accounts"]) for it in electric["months"]] == months
    assert covered(electric["load_coverage"]) == (2, absent | {"no hourly or shorter intervals": 4, "intervals for under 90% of the period": 1})
    load = electric["load"]
    assert load["hours"] == [one[at] + two[at] if at in two else None for at in range(73)]
    assert load["peak"] == {"start": "2025-11-02T06:00:00Z", "quantity": 55} and load["higher_incomplete"]["quantity"] == 70
    filled = get(gateway, f"{route}/portfolio?fill=true")["parts"][0]["load"]
    assert filled["peak"]["start"] == "2025-11-03T16:00:00Z" and filled["peak"]["quantity"] > 70 and filled["estimated"] == [60]

    tab.page.goto(f"/{route}?state=rejected")
    assert tab.text("tbody").startswith("14 ") and "blocked the account (CAB)" in tab.text("tbody")
    fits_every_screen(tab)
    tab.follow("Portfolio")
    assert "15,606 kWh 3 of 10 accounts Coincident peak 55 kW 2 of 10 accounts" in tab.text(".tiles")
    assert "leaves out 7" in tab.text() and "leaves out 1 hour" in tab.text() and "The true peak is higher" in tab.text()
    fits_every_screen(tab)
    with tab.page.expect_download() as download:
        tab.page.get_by_role("link", name="With filled hours").click()
    download.value.save_as(tmp_path / "mixed.xlsx")
    book = openpyxl.load_workbook(tmp_path / "mixed.xlsx")
    header, *found = book["accounts"].values
    assert sorted(row[header.index("account")] for row in found) == sorted(row[0] for row in rows[1:])
    assert book["hours"].max_row == 1 + 73 + 73 + 9

    said = gateway.run("lists", "portfolio", "mixed").stdout
    assert "Annual use: 15606 kWh, from 3 accounts; 7 left out" in said and "Coincident peak: 55 kWh" in said
    assert len(gateway.run("export", "--list", "Mixed", "--table", "accounts").stdout.splitlines()) == 12


def after(previous, segments):
    return [*segments[:5], f"REF*45*{previous}", *segments[5:]]


def saved(gateway, *accounts):
    status, made = post(gateway, f"lists?name={'+'.join(accounts)}&commodity=electric&kind=hu", "\n".join(accounts))
    assert status < 300, made
    return made["id"]


def progress(gateway, made):
    return [(it["state"], it["annual_use"]) for it in get(gateway, f"lists/{made}")["accounts"]]


def annual(gateway, made):
    """The portfolio's annual use, which the workbook must have too, and its coverage."""
    (part,) = get(gateway, f"lists/{made}/portfolio")["parts"]
    book = openpyxl.load_workbook(io.BytesIO(gateway.api("GET", f"export?list={made}&format=xlsx")))
    header, *rows = book["accounts"].values
    assert sum(Decimal(str(row[header.index("annual_use")] or 0)) for row in rows) == (part["annual_use"] or 0)
    return part["annual_use"], *covered(part["annual_coverage"])


def test_a_split_number_is_left_out_and_a_renumbered_account_counts_under_its_current_number(gateway):
    gateway.profile(FOLDERS)
    gateway.start()
    receive(gateway, "in", UTILITY, 1, [
        after(13, billed(11, 60)), after(13, billed(12, 70)),
        billed(35, 100), after(35, billed(36, 30)), after(35, billed(37, 70)),
        billed(41, 50), after(41, billed(42, 55))])
    gateway.expect("hu", 7)
    split, doubt = {"split into several accounts with new numbers": 1}, ("in_doubt", None)

    made = saved(gateway, "13", "11", "12")
    assert progress(gateway, made) == [doubt, ("received", 720), ("received", 840)]
    assert annual(gateway, made) == (1560, 2, split)
    assert progress(gateway, saved(gateway, "13", "12")) == [doubt, ("received", 840)]

    made = saved(gateway, "35", "36", "37")
    assert progress(gateway, made) == [doubt, ("received", 360), ("received", 840)]
    assert "it was split" in get(gateway, f"lists/{made}")["accounts"][0]["reason"]
    assert annual(gateway, made) == (1200, 2, split)

    made = saved(gateway, "41", "42")
    assert progress(gateway, made) == [doubt, ("received", 660)]
    assert annual(gateway, made) == (660, 1, {"counted under another number in the list": 1})


def test_an_867_with_hyphens_reaches_its_row_and_a_canceled_history_says_so(gateway):
    gateway.profile(FOLDERS)
    gateway.start()
    made = saved(gateway, "001-000-0010")
    assert post(gateway, f"lists/{made}/request", "")[0] == 200
    cancellation = ["BPT*01*CX*20260106*DD*****R8DD", *billed(8, 800)[1:]]
    receive(gateway, "in", UTILITY, 1, [billed("001-000-0010", 10), billed(8, 800), cancellation])
    until("the request to be fulfilled", lambda: progress(gateway, made) == [("received", 120)])
    assert annual(gateway, made) == (120, 1, {})

    made = saved(gateway, "8")
    until("the cancellation", lambda: progress(gateway, made) == [("in_doubt", None)])
    assert get(gateway, f"lists/{made}")["accounts"][0]["reason"].startswith("the utility canceled the history")


def test_a_pasted_hyphen_joins_groups_but_not_whole_numbers(gateway):
    gateway.profile(FOLDERS)
    gateway.start()
    for route in ("partners/utility/requests?", "lists?name=a&"):
        for form in ("%s", "account\n%s\n", '[{"account": "%s"}]'):
            status, problem = post(gateway, f"{route}commodity=gas&kind=hu", form % "0010000001-0010000002")
            assert status == 422 and "remove the hyphen" in json.dumps(problem)
    for text in ("11-2233-4455-6677-8", '[{"account": "12345-6789012"}]'):
        assert post(gateway, "partners/utility/requests?commodity=gas&kind=hu", text)[0] < 300
    assert requested(gateway) == ["112233445566778", "123456789012"]


def test_two_numbers_are_never_sent_as_one(gateway, tab):
    gateway.profile(FOLDERS + '[api]\ntoken = "the-partners-own-token"')
    gateway.start()
    tab.sign_in(ANALYST, "/requests")
    for pasted, outcome in [("1001 1002", "could be one number or several"), ("4,410,087,231", "written as a number"),
                            ("100001 100-002\n100003,100004;100005\t100006", "on its way")]:
        tab.page.goto("/requests")
        tab.page.locator("summary").click()
        tab.page.locator("details [name=account]").fill(pasted)
        tab.press("Send the request")
        assert outcome in tab.text()
    for text in ('[{"account": "200001 200002"}]', "account\n200001 200002", 'account\n"200001\n200002"', "account\n200001,200002", "200001\tJoe"):
        for route in ("partners/utility/requests?", "lists?name=a&"):
            assert post(gateway, f"{route}commodity=gas&kind=hu", text)[0] == 422, text
    assert requested(gateway) == [f"10000{it}" for it in range(1, 7)]

    first, again, other = (post(gateway, "lists?name=A&commodity=gas&kind=hu", text) for text in ("7,7,8", "7\n8", "9"))
    assert (first[1]["accounts"], len(first[1]["warnings"]), again, other[0]) == (2, 1, first, 409)
    assert post(gateway, f"export?list={first[1]['id']}", '{"accounts": []}', "the-partners-own-token")[0] == 400
    gateway.kill()
    (gateway.home / "b.txt").write_text("5\n6\n")
    assert gateway.json("lists", "add", "B", "b.txt", "--commodity", "gas", "--kind", "gp")["accounts"] == 2
    assert gateway.json("lists", "request", "b")["requested"] and gateway.json("lists", "delete", "A")
    assert [it["name"] for it in gateway.json("lists")] == ["B"]
    assert [it["state"] for it in gateway.json("lists", "show", "B")["accounts"]] == ["waiting"] * 2


def test_an_upload_is_validated_at_its_places_and_sent_only_as_its_dry_run_showed_it(gateway, tab, tmp_path):
    gateway.profile(FOLDERS, role="esco")
    gateway.start()
    (path := tmp_path / "<b>.edi").write_bytes(histories(1).replace(b"*870*", b"*8<b>0*"))
    tab.sign_in(ANALYST, "/upload")
    assert "Send a file" not in tab.text()
    tab.page.locator("[type=file]").set_input_files(path)
    tab.press("Validate")
    assert tab.text("h1") == "<b>.edi" and tab.text(".x12 .bad mark").startswith("8<b") and "Error at line 15, column 12" in tab.text()
    fits_every_screen(tab)
    by_command = [json.loads(line) for line in gateway.run("validate", str(path), "--format", "json").stdout.splitlines()]
    assert tab.text(".position") == " ".join(str(it["line"]) for it in by_command)

    tab.press("Sign out")
    tab.sign_in(gateway.token)

    def dry_run(path):
        tab.page.goto("/upload")
        form = tab.page.locator('form[action="/upload/dry-run"]')
        form.locator("[name=file]").set_input_files(path)
        form.locator("[name=partner]").select_option("utility")
        tab.press("Show the dry run")

    def bills(kwh):
        return described(["account", "meter", "start", "end", "kWh", "quality"], ["0042", "M1", MONTHS[0], MONTHS[1], kwh, "actual"])
    dry_run(as_csv(tmp_path / "bills.csv", bills("many")))
    assert "row 2" in tab.text(".problems") and tab.page.get_by_role("button", name="Send it").count() == 0
    (tmp_path / "large.csv").write_bytes(b"x" * (17 << 20))
    dry_run(tmp_path / "large.csv")
    assert "takes up to 16 MiB" in tab.text()
    workbook(Bills=bills(1234.5)).save(tmp_path / "bills.xlsx")
    dry_run(tmp_path / "bills.xlsx")
    assert "1,234.5 kWh" in tab.text() and get(gateway, "messages") == []
    fits_every_screen(tab)
    workbook(Bills=bills(999)).save(tmp_path / "bills.xlsx")
    form = {it.get_attribute("name"): it.input_value() for it in tab.page.locator(".notice input").all()}
    tab.press("Send it")
    assert "on its way" in tab.text() and tab.context.request.post("/upload/send", multipart=form).ok
    (message,) = get(gateway, "messages")
    assert b"*1234.5*KH" in gateway.api("GET", f"messages/{message['id']}/content")
