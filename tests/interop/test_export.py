"""`export` and the accounts list: against `parse` on the same files, and as the store and the config change."""
import contextlib
import csv
import io
import json
import os
import signal
from decimal import Decimal

import openpyxl
import pytest
from browser import Tab, launch
from database import Postgres
from playwright.sync_api import sync_playwright

from gateway import ROOT, UTILITY, Gateway, histories, until

FOLDERS = '[folder]\ninbox = "../in"\noutbox = "../out"\n'


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def receive(gateway, *files):
    """Waits until each has been read."""
    for x12 in files:
        name = f"{os.urandom(6).hex()}.edi"
        (gateway.home / "next").write_bytes(x12)
        (gateway.home / "next").rename(gateway.home / "in" / name)
        until(name, lambda name=name: any(file["state"] != "waiting" for file in json.loads(gateway.api("GET", f"files?name={name}"))["files"]))


def year(number, account, customer="SAMPLE CUSTOMER", zone="J", kwh=100, previous="", utility=UTILITY):
    """Twelve bills of `kwh` each, from the 15th to the 15th."""
    days = [f"{2025 + (month + 10) // 12}{(month + 10) % 12 + 1:02}15" for month in range(13)]
    bills = [f"QTY*FL*1~MEA*AN*PRQ*{kwh}*KH***51~DTM*150*{days[at]}~DTM*151*{days[at + 1]}~" for at in range(12)]
    text = histories(number, [account]).decode().replace("\r\n", "").replace(f"*R{account}*", f"*R{number}*")
    text = text.replace("QTY*FL*1~MEA*AN*PRQ*870*KH***51~DTM*150*20261019~DTM*151*20261118~", "".join(bills))
    text = text.replace(f"REF*12*{account}~", f"REF*12*{account}~REF*SPL*{zone}~" + (f"REF*45*{previous}~" if previous else ""))
    text = text.replace("SAMPLE CUSTOMER", customer).replace(f"UTILITY*1*{UTILITY}", f"UTILITY*1*{utility}")
    return text.replace("SE*22*", f"SE*{text.count('~') - 4}*").encode()


def listed(gateway, query=""):
    page = json.loads(gateway.api("GET", f"accounts?wait=60&{query}"))
    assert page["complete"] and page["uncounted_documents"] == 0
    return page["accounts"]


def uses(gateway, query="sort=account"):
    return [(row["account"], row["annual_use"]) for row in listed(gateway, query)]


@pytest.fixture
def site(gateway):
    gateway.profile(FOLDERS)
    gateway.start()
    return gateway


def test_export_and_the_list_equal_parse_for_every_case_of_the_resolver(site):
    """Each case gets a number and control numbers of its own, so that the gateway has nothing to add."""
    folder, number = site.home / "cases", 0
    folder.mkdir()
    for case, path in enumerate(sorted((ROOT / "tests/accounts").glob("*.edi"))):
        text = path.read_text()
        if f"*{UTILITY}      *" not in text[:106]:
            continue
        lines = []
        for line in text.splitlines():
            cells = line.removesuffix("~").split("*")
            number += cells[0] == "ISA"
            for at in {"ISA": [13], "IEA": [2]}.get(cells[0], []):
                cells[at] = f"{number:09}"
            for at in [2, 9] if cells[0] == "BPT" else [2] if cells[:2] in (["REF", "12"], ["REF", "45"]) else []:
                cells[at:at + 1] = [cell and f"{case:02}{cell}" for cell in cells[at:at + 1]]
            lines.append("*".join(cells) + "~\n")
        (folder / path.name).write_text("".join(lines))
    files = sorted(folder.iterdir())
    assert len(files) > 30
    receive(site, b"".join(path.read_bytes() for path in files))
    for name in ("accounts", "months", "usage", "hours"):
        exported, parsed = (site.run(*command, "--format", "csv", "--table", name) for command in (["export"], ["parse", "cases"]))
        assert exported.returncode == 0, exported.stderr
        assert exported.stdout == parsed.stdout, name
        assert site.api("GET", f"export?format=csv&table={name}").decode() == parsed.stdout
    columns = ["account", "utility_id", "zone", "annual_use", "peak_demand_kw", "capacity_tag_kw", "notes"]
    sheets = [json.loads(line) for line in site.run("parse", "cases", "--table", "accounts").stdout.splitlines()]
    found, expected = ([json.dumps([row[name] for name in columns]) for row in rows] for rows in (listed(site, "limit=1000"), sheets))
    assert sorted(found) == sorted(row for row in expected if "only test data" not in row)


def test_a_selection_gives_what_it_can_and_names_the_rest(site):
    receive(site, year(1, 1001), year(2, 2002, zone="A", kwh=7, previous=1001), year(3, 3003), year(4, 4004), year(5, 4004, utility="333"),
            year(6, 5005, previous=9), year(7, 6006, previous=9))

    def exported(*options):
        done = site.run("export", "--format", "csv", "--table", "accounts", *options)
        return done.returncode, [(row["account"], row["annual_use"]) for row in table(done.stdout)], done.stderr
    assert exported("--zone", "a") == (0, [("2002", "84")], "")
    assert exported("--account", "1001,2002", "--account", "30-03") == (0, [("2002", "84"), ("3003", "1200")], "")
    assert exported("--utility", "333", "--account", "4004") == (0, [("4004", "1200")], "")
    assert len(exported("--partner", "utility")[1]) == 6 and exported("--partner", "utilty")[0] == 2
    (site.home / "list.csv").write_text("\ufeffName,Account\nA,3003\nB,777\nC,4004\nD,9\n")
    status, found, said = exported("--accounts", "list.csv")
    assert (status, found) == (1, [("777", ""), ("9", ""), ("3003", "1200"), ("4004", "")])
    assert "777 is left out: no usage" in said and "utility=333" in said and "9 is left out: several accounts" in said

    status, body = site.http("GET", "/api/v1/export?format=csv&table=months&account=3003,777")
    assert status == 409 and "Account 777: no usage" in json.loads(body)["detail"]
    months = table(site.api("POST", "export?format=csv&table=months&skip=true", {"accounts": ["3003", "777"]}).decode())
    assert sum(Decimal(row["quantity"]) for row in months) == 1200
    book = openpyxl.load_workbook(io.BytesIO(site.api("GET", "export?format=xlsx&account=3003,777")))
    assert [(row[0], row[16], row[23]) for row in book["accounts"].values][1:] == [
        ("777", None, "No figures: no usage has been received for this account."), ("3003", 1200, None)]
    assert [json.loads(line)["account"] for line in site.api("GET", "export?account=2002").splitlines()] == ["1001", "2002"]
    assert site.api("GET", "export?format=greenbutton").count(b"customerAgreement>") == 2 * 6
    entries = json.loads(site.api("GET", "audit?action=export"))
    assert [entry["detail"] for entry in entries if "skip" in entry["detail"]] == ["format=csv table=months skip=true 2 listed: 3003,777"]
    site.kill()
    assert exported("--zone", "A") == (0, [("2002", "84")], "")


def test_a_split_account_whose_parts_repeat_its_use_has_a_note_and_a_warning_everywhere(site):
    def next_year(text):
        return text.replace(b"*150*2026", b"*150*2027").replace(b"*151*2026", b"*151*2027").replace(b"*2025", b"*2026")

    # 10 is repeated by 11, in a set that does not name it, and by 13, which 12 became. The parts of 20 begin where it ends.
    sets = [year(1, 10), next_year(year(2, 11, previous=10)), year(3, 11), year(4, 12, previous=10), year(5, 13, previous=12),
            year(6, 20), next_year(year(7, 21, previous=20)), next_year(year(8, 22, previous=20))]
    receive(site, b"".join(sets))
    (site.home / "all.edi").write_bytes(b"".join(sets))
    note = "this account was split, and use from 2025-11-15 to 2026-11-15 is also reported under 11, 13, so a sum"
    for command in (["parse", "all.edi"], ["export"]):
        rows = [json.loads(line) for line in site.run(*command, "--table", "accounts").stdout.splitlines()]
        assert [(row["account"], row["total_use"]) for row in rows if "split" in (row["notes"] or "")] == [("10", 1200)]
        assert note in rows[0]["notes"]
        [warning] = [line for line in site.run(*command, "--table", "months").stderr.splitlines() if "split" in line]
        assert warning.startswith(f"warning: account 10: {note}")
    assert note in site.api("GET", "accounts/10/history?format=csv&table=accounts").decode()
    assert b"split" not in site.api("GET", "accounts/20/history?format=csv&table=accounts")
    assert note in listed(site, "q=10")[0]["notes"]


def test_a_damaged_file_costs_only_its_own_accounts(site):
    receive(site, histories(1, range(1, 2001)), year(2, 9009))
    (archived,) = [path for path in (site.home / "data/archive/files").rglob("*") if path.is_file()]
    sound = archived.read_bytes()
    archived.write_bytes(sound[:-20] + bytes(20))
    done = site.run("export", "--format", "csv", "--table", "accounts")
    rows = table(done.stdout)
    lost = [row["account"] for row in rows if row["notes"].startswith("No figures: document")]
    assert (done.returncode, len(rows), done.stderr.count("is left out")) == (1, 2001, len(lost))
    assert "2000" in lost and "1" not in lost and rows[-1]["annual_use"] == "1200"
    assert listed(site, "q=2000")[0]["notes"].startswith("No figures")
    archived.write_bytes(sound)
    assert listed(site, "q=2000")[0]["customer"] == "SAMPLE CUSTOMER"


def test_the_list_sorts_filters_and_follows_new_documents_a_new_guide_and_retention(site):
    receive(site, year(1, 1001, "ACME BAKERY", kwh=9), year(2, 2002, "Zenith Labs", "A", 1000), histories(3, [3003]))
    assert uses(site, "") == [("3003", None), ("2002", 12000), ("1001", 108)]
    for query, accounts in {"sort=annual_use": "213", "sort=annual_use&order=asc": "123", "sort=customer&offset=1&limit=1": "3", "zone=A": "2",
                            "q=bakery+acme": "1", "q=20-02": "2", "notes=true": "3", "min_annual_use=109": "2", "commodity=gas": ""}.items():
        assert "".join(account[0] for account, _ in uses(site, query)) == accounts, query
    assert [row["account"] for row in site.json("accounts", "zenith")["accounts"]] == ["2002"]

    receive(site, year(4, 4004, kwh=5, previous=1001))
    assert uses(site) == [("2002", 12000), ("3003", None), ("4004", 60)]
    assert uses(site, "q=1001") == [("4004", 60)]

    site.profile("testing = true\n" + FOLDERS)
    os.kill(site.process.pid, signal.SIGHUP)
    until("the reload", lambda: "reloaded" in site.log())
    receive(site, year(5, 5005).replace(b"*P*>", b"*T*>"))
    assert uses(site)[-1] == ("5005", 1200)
    site.profile(FOLDERS)
    site.set("retention", 'keep = "1s"')
    os.kill(site.process.pid, signal.SIGHUP)
    until("test data to leave the list", lambda: len(uses(site)) == 3)

    ids = [entry["id"] for entry in site.lease("hu")]
    site.api("POST", "queues/utility/hu/ack", {"ids": ids[1:4]})
    # 4004 restates 1001, which still waits.
    until("retention", lambda: uses(site) == [("4004", 60)])
    site.api("POST", "queues/utility/hu/ack", {"ids": ids[:1]})
    until("both numbers to go", lambda: uses(site) == [])


def test_a_second_node_lists_and_exports_what_the_first_received(gateway, tmp_path):
    with contextlib.closing(Postgres()) as server:
        second, url = Gateway(tmp_path / "second"), server.database()
        try:
            for node in (gateway, second):
                node.profile(FOLDERS if node is gateway else "")
                node.set("store", f'url = "{url}"')
                node.start()
            receive(gateway, histories(1, range(1, 41)), year(2, 7))
            assert uses(second, "sort=annual_use&limit=1") == [("7", 1200)]
            receive(gateway, year(3, 7, kwh=1))
            assert uses(second, "sort=annual_use&limit=1") == [("7", 12)]
            assert len(table(second.api("GET", "export?format=csv&table=accounts").decode())) == 40
        finally:
            second.kill()
            gateway.kill()


def test_the_console_sorts_searches_and_charts_calendar_months(site):
    receive(site, year(1, 100200300400500, "ACME <B BAKERY", kwh=310), year(2, 2002, "Zenith Labs", "A", 1000), histories(3, [3003]))
    listed(site)
    with sync_playwright() as playwright:
        tab = Tab(launch(playwright), f"http://127.0.0.1:{site.port('admin')}")
        tab.sign_in(site.token, "/accounts")
        for expected in ("2002 100200300400500 3003", "100200300400500 2002 3003"):
            tab.follow("Annual use")
            assert tab.text("tbody .unbroken") == expected
        for width in (1360, 1100, 800, 390):
            tab.page.set_viewport_size({"width": width, "height": 800})
            assert not tab.is_too_wide(), width
            assert tab.page.evaluate("[...document.querySelectorAll('.unbroken')].every(it => it.getClientRects().length == 1)")
        tab.page.get_by_label("Zone").select_option("A")
        tab.press("Show")
        assert tab.text("tbody").startswith("2002 Electric Zenith Labs EXAMPLE UTILITY A 12,000 kWh")
        with tab.page.expect_download() as download:
            tab.page.get_by_role("link", name="Workbook").click()
        assert [row[0] for row in openpyxl.load_workbook(io.BytesIO(download.value.path().read_bytes()))["accounts"].values] == ["account", "2002"]
        for words in ("acme bakery", "100-200-300-400-500", "300-400"):
            tab.page.goto(f"/search?q={words}")
            assert tab.text("tbody .unbroken") == "100200300400500", words
        tab.follow("100200300400500")
        # 16 of the first bill's 30 days, and 14 of the last one's 31.
        titles = tab.page.locator(".chart a title").all_text_contents()
        assert (len(titles), titles[0], titles[-1]) == (13, "November 2025: 165.333 kWh", "November 2026: 140 kWh")
        assert tab.faults == []
