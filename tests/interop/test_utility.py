"""A utility sends only what it may: blocked accounts, lost zeros, dry runs, and the open requests as a table."""
import contextlib
import csv
import http.client
import io
import itertools
import json
from datetime import date

import pytest
from spreadsheets import ACCOUNT, DETAILS, as_csv, described, workbook

from gateway import SUPPLIER, UTILITY, histories, until

# The site keeps the ids that `init` gives it, so the partner has the one that is called UTILITY.
PARTNERS = {"esco": UTILITY, "other": "333333333"}
BILLS = ["account", "meter", "start", "end", "kWh", "kW", "quality"]
numbers = itertools.count(1)


def x12_814(sender, *segments, usage="P"):
    number = next(numbers)
    isa = f"ISA*00*{'':10}*00*{'':10}*01*{sender:15}*01*{SUPPLIER:15}*261201*0930*U*00401*{number:09}*0*{usage}*>"
    return "~".join([isa, f"GS*GE*{sender}*{SUPPLIER}*20261201*0930*{number}*X*004010", "ST*814*0001", *segments,
                     f"SE*{len(segments) + 2}*0001", f"GE*1*{number}", f"IEA*1*{number:09}", ""])


class Utility:
    def __init__(self, gateway, outbox="../{}/out"):
        self.site, self.home = gateway, gateway.home
        for name, isa_id in PARTNERS.items():
            folders = f'[folder]\ninbox = "../{name}/in"\noutbox = "{outbox.format(name)}"\n[outbound]\nfolder = "../{name}/send"'
            gateway.profile(f"testing = true\n{folders}", name, isa_id, "esco")

    def drop(self, folder, name, data):
        (self.home / "staged").write_bytes(data)
        (self.home / folder).mkdir(parents=True, exist_ok=True)
        (self.home / "staged").rename(self.home / folder / name)

    def asked(self, account=ACCOUNT, partner="esco", usage="P"):
        """The id of a new request."""
        reference = f"Q{next(numbers)}"
        parties = [f"N1*SJ*ESCO*1*{PARTNERS[partner]}", f"N1*8S*UTILITY*1*{SUPPLIER}", "N1*8R*NAME"]
        request = x12_814(PARTNERS[partner], f"BGN*13*{reference}*20261201", *parties, "LIN*1*SH*EL*SH*HU", "ASI*7*029",
                          f"REF*12*{account}", usage=usage)
        self.drop(f"{partner}/in", reference, request.encode())
        return until("the request", lambda: [it["id"] for it in self.api("GET", "requests") if it["reference"] == reference])[0]

    def api(self, *call):
        return json.loads(self.site.api(*call))

    def reject(self, request, reason="CAB"):
        return self.api("POST", "requests/reject", {"ids": [request], "reasons": [reason]})[0]

    def accept(self, request):
        return self.api("POST", "requests/accept", {"ids": [request]})[0]

    def post(self, path, query="", partner="esco", route="messages"):
        connection = http.client.HTTPConnection("127.0.0.1", self.site.port("admin"), timeout=60)
        connection.request("POST", f"/api/v1/partners/{partner}/{route}?{query}", path.read_bytes(),
                           {"Authorization": f"Bearer {self.site.token}"})
        answer = connection.getresponse()
        return answer.status, json.load(answer)

    def bills(self, *accounts):
        rows = ([account, "M1", "2026-09-17", "2026-10-16", 104.1, 6, "A"] for account in accounts or [ACCOUNT])
        return as_csv(self.home / "bills.csv", described(BILLS, *rows))

    def is_blocked(self, account=ACCOUNT, partner="esco"):
        status, answer = self.post(self.bills(account), "dry_run=true", partner)
        assert status == 200 or "is blocked" in answer["detail"], answer
        return status == 422

    def histories_queued(self):
        return self.api("GET", "messages?kind=867")


@pytest.fixture
def us(gateway):
    utility = Utility(gateway)
    gateway.start()
    return utility


def test_a_blocked_account_stops_the_file_in_every_form_and_on_every_path(us):
    us.reject(us.asked())
    table, book, edi, records = us.bills("7", ACCOUNT), us.home / "in.xlsx", us.home / "in.edi", us.home / "in.json"
    workbook(Bills=csv.reader(table.read_text().splitlines())).save(book)
    edi.write_bytes(histories(1, ["7", ACCOUNT]))
    records.write_text(us.site.run("parse", "in.edi").stdout)
    for path, place in [(table, "row 3, column account"), (book, 'sheet "Bills", cell A3'), (edi, "line 25"), (records, "line 2")]:
        done, (status, answer) = us.site.run("send", "esco", path.name), us.post(path)
        assert (done.returncode, status) == (1, 422)
        assert place in done.stderr and f'account "{ACCOUNT}" is blocked for esco: we answered CAB' in answer["detail"]
        us.drop("esco/send", path.name, path.read_bytes())
    for path in (table, book, edi, records):
        assert "is blocked" in until(path.name, lambda path=path: next(us.home.glob(f"esco/send/failed/{path.name}.*"), None)).read_text()
    assert us.is_blocked(ACCOUNT.lstrip("0"))
    edi.write_bytes(histories(1, [9]).replace(b"REF*12*9", b"REF*12*9~REF*45*" + ACCOUNT.encode()).replace(b"SE*22", b"SE*23"))
    assert "is blocked" in us.post(edi)[1]["detail"]
    assert us.histories_queued() == []

    assert us.post(book, partner="other")[0] == 202
    assert "it is sent by force" in us.site.run("send", "esco", book.name, "--force").stderr
    assert us.post(us.bills(), "force=true")[0] == 202
    forced = [entry["channel"] for entry in us.api("GET", "audit") if f"by force (1): {ACCOUNT}" in (entry["detail"] or "")]
    assert forced == ["api", "command_line"] and us.is_blocked()


def test_only_a_later_acceptance_of_that_account_lifts_a_block(us):
    us.reject(us.asked(), "HUU")
    assert not us.is_blocked()
    us.reject(us.asked(), "HUR")
    us.reject(us.asked(), "A91")
    us.accept(us.asked(usage="T"))
    us.accept(us.asked(partner="other"))
    again, free = us.asked(), us.asked("7")
    done = us.site.run("requests", "accept", "--all", "--json")
    assert [it["id"] for it in json.loads(done.stdout)] == [free] and again in done.stderr
    assert us.is_blocked() and not us.is_blocked(partner="other")
    us.accept(again)
    assert not us.is_blocked()


def test_canceled_ready_made_and_resent_messages_count_as_they_should(gateway):
    us = Utility(gateway, "/dev/null/unreachable")
    gateway.start()
    history = us.post(us.bills())[1]["messages"][0]["id"]
    response = us.home / "response.edi"
    response.write_text(x12_814(UTILITY, "BGN*11*A1*20261202***Q0", "LIN*1*SH*EL*SH*CE", "ASI*WQ*021", f"REF*12*{ACCOUNT}",
                                "LIN*2*SH*EL*SH*HU", "ASI*U*029", "REF*7G*CAB", f"REF*12*{ACCOUNT}"))
    (us.home / "both.edi").write_bytes(response.read_bytes() + histories(1, [ACCOUNT]))
    assert "earlier in this file" in us.post(us.home / "both.edi")[1]["detail"] and not us.is_blocked()
    rejection = us.post(response)[1]["messages"][0]["id"]
    assert us.is_blocked()
    assert "is blocked" in gateway.run("messages", "resend", history).stderr
    assert gateway.run("messages", "resend", history, "--force").returncode == 0
    assert any("by force (1)" in (entry["detail"] or "") for entry in us.api("GET", "audit") if entry["action"] == "resend")

    acceptance = us.accept(us.asked())["message"]
    for verb, message, is_blocked in [("cancel", acceptance, True), ("cancel", rejection, False), ("resend", rejection, True),
                                      ("resend", acceptance, False)]:
        us.api("POST", f"messages/{message}/{verb}")
        assert us.is_blocked() == is_blocked, (verb, message)


@pytest.mark.parametrize("is_collected", [False, True])
def test_a_block_stops_the_history_that_is_still_queued(gateway, visitor, is_collected):
    def has_left():
        """The accounts of the 867s that the supplier can get."""
        if not is_collected:
            return sorted(file.read_text().split("REF*12*")[1].split("~")[0] for file in us.home.glob("closed/esco/867*.edi"))
        found = []
        with visitor.paramiko() as client:
            for name in filter(lambda name: name.startswith("867"), client.listdir("/outbox")):
                with contextlib.suppress(FileNotFoundError), client.open(f"/outbox/{name}") as file:
                    found.append(file.read().decode().split("REF*12*")[1].split("~")[0])
        return sorted(found)

    (gateway.home / "partners/utility.toml").unlink()
    us = Utility(gateway, "../closed/{}")
    (us.home / "closed").touch()
    if is_collected:
        gateway.profile(f'send_via = "sftp"\n{visitor.login}\nuser = "utility"\n[folder]\ninbox = "../esco/in"', "esco", UTILITY, "esco")
    gateway.start()
    blocked, _ = (us.post(us.bills(account))[1]["messages"][0]["id"] for account in (ACCOUNT, "7"))
    us.reject(us.asked())
    (us.home / "closed").unlink()
    us.api("POST", "reload")
    assert until("the other history", has_left) == ["7"]
    assert "we answered CAB" in gateway.run("status").stdout
    assert gateway.run("messages", "resend", blocked, "--force").returncode == 0
    until("the forced history", lambda: has_left() == sorted([ACCOUNT, "7"]))


def test_another_spelling_of_dry_run_sends_nothing(us):
    assert [us.post(us.bills(), f"{name}=true")[0] for name in ("dry-run", "dryrun", "dryRun")] == [200] * 3
    assert us.histories_queued() == us.api("GET", "audit?action=remove-target") == []


def test_a_dry_run_of_history_requests_is_refused(us):
    (us.home / "accounts.txt").write_text(f"{ACCOUNT}\n")
    status, answer = us.post(us.home / "accounts.txt", "commodity=electric&kind=hu&dry_run=true", route="requests")
    assert (status, answer["detail"]) == (400, "history requests have no dry run, so nothing was sent")
    assert us.api("GET", "requests") == []


def test_history_requests_ignore_the_options_of_sending(gateway):
    gateway.profile('[folder]\ninbox = "../in"\noutbox = "../out"')
    gateway.start()
    queries = ("force=1", "dry_run=0", "dry_run=False", "dry_run=1", "dry-run=true&force=1")
    answers = [gateway.http("POST", f"/api/v1/partners/utility/requests?commodity=electric&kind=hu&{query}", [{"account": f"12345678{number}"}])
               for number, query in enumerate(queries)]
    assert [status for status, _ in answers] == [202, 202, 202, 400, 400]


def post_text(us, text, query=""):
    (us.home / "made.edi").write_text(text)
    return us.post(us.home / "made.edi", query)


@pytest.mark.parametrize("purpose", ["00", "05", "07"])
def test_an_867_that_is_not_marked_as_history_warns_of_a_block(us, purpose):
    us.reject(us.asked())
    status, answer = post_text(us, histories(1, ["7", ACCOUNT]).decode().replace("BPT*52", f"BPT*{purpose}"))
    assert status == 202, answer
    [warning] = [it for it in answer["warnings"] if "is blocked" in it]
    assert warning.startswith("line 25") and f'account "{ACCOUNT}" is blocked for esco: we answered CAB' in warning


def test_a_rejection_stops_the_history_before_it_in_its_file(us):
    def response(*answer):
        return x12_814(UTILITY, "BGN*11*A1*20261202***Q0", "LIN*1*SH*EL*SH*HU", *answer, f"REF*12*{ACCOUNT}")
    history = histories(1, [ACCOUNT]).decode()
    for code in ("CAB", "HUR"):
        status, answer = post_text(us, history + response("ASI*U*029", f"REF*7G*{code}"))
        assert status == 422 and f"we answered {code}" in answer["detail"] and "later in this file" in answer["detail"]
    assert us.histories_queued() == []
    assert post_text(us, response("ASI*U*029", "REF*7G*CAB") + response("ASI*WQ*029") + history)[0] == 202


def test_every_account_number_in_a_set_is_checked_against_the_blocks(us):
    us.reject(us.asked())
    for more in ([f"REF*12*{ACCOUNT}"], ["REF*45*8", f"REF*45*{ACCOUNT}"]):
        text = histories(1, [9]).decode().replace("REF*12*9", "~".join(["REF*12*9", *more])).replace("SE*22", f"SE*{22 + len(more)}")
        status, answer = post_text(us, text)
        assert status == 422 and "is blocked" in answer["detail"] and ACCOUNT in answer["detail"], answer
    assert us.histories_queued() == []


def test_a_template_goes_only_to_the_partner_that_asked(us):
    bill = [ACCOUNT, "M1", "2026-09-17", "2026-10-16", 104.1, 6, "A"]
    for column, value in [("requested_by", "esco"), ("request_id", us.asked())]:
        table = as_csv(us.home / "filled.csv", described([*BILLS, column], [*bill, value]))
        status, answer = us.post(table, "force=true", "other")
        assert status == 422 and f"row 2, column {column}: the row answers a request of esco, not of other" in answer["detail"]
        assert us.post(table, "dry_run=true")[0] == 200
    assert us.histories_queued() == []


def test_a_block_outlives_retention(us):
    us.reject(us.asked())
    us.site.kill()
    us.site.set("retention", 'keep = "1ms"')
    us.site.start()
    until("the request's removal", lambda: us.api("GET", "requests") == [])
    assert us.is_blocked()


def test_lost_zeros_are_an_error_and_unrequested_history_a_warning(us):
    us.asked()
    status, answer = us.post(us.bills(ACCOUNT.lstrip("0")), "force=true")
    assert status == 422 and f'row 2, column account: account "4410087231" differs only by leading zeros from "{ACCOUNT}"' in answer["detail"]
    assert us.post(us.bills(ACCOUNT, "7"))[1]["warnings"] == ['row 3, column account: esco has not requested this history of account "7"']
    table = as_csv(us.home / "zip.csv", described([*BILLS, "zip"], [ACCOUNT, "M1", "2026-09-17", "2026-10-16", 1, 1, "A", 6390]))
    [warning] = us.post(table)[1]["warnings"]
    assert warning.startswith("row 2, column postal_code: the ZIP code has too few digits")


def test_the_open_requests_go_back_into_send_and_a_dry_run_changes_nothing(us):
    requests = [us.asked(), us.asked("0007")]
    us.reject(us.asked("8"), "HUU")
    us.asked("9", "other")
    template = us.site.run("requests", "--format", "csv", "--partner", "esco").stdout
    rows, path = list(csv.DictReader(io.StringIO(template))), us.home / "filled.xlsx"
    assert [(row["account"], row["request_id"]) for row in rows] == [("0007", requests[1]), (ACCOUNT, requests[0])]
    for row in rows:
        row.update(DETAILS)
    rows[0].update(meter="M1", start=date(2026, 9, 17), end=date(2026, 10, 16), quantity=104.1, unit="kWh", quality="A", time_of_use="total")
    workbook(Sheet=[rows[0], *(row.values() for row in rows)]).save(path)
    assert "cell F3, column quantity: the value is missing" in us.post(path)[1]["detail"]

    rows[1] = {**rows[0], "account": ACCOUNT, "quantity": 7}
    workbook(Sheet=[rows[0], *(row.values() for row in rows)]).save(path)
    until("three 997s and a response", lambda: len(us.api("GET", "messages?partner=esco")) == 4)
    preview = us.site.json("send", "esco", path.name, "--dry-run", "--idempotency-key", "K")
    assert (preview["sets"], preview["interchanges"], preview["warnings"]) == (2, 1, [])
    assert [(it["account"], it["total_use"], it["end"], it["requests"]) for it in preview["listed"]] == [
        ("0007", "104.1", "2026-10-16", [requests[1]]), (ACCOUNT, "7", "2026-10-16", [requests[0]])]
    assert "104.1 kWh" in us.site.run("send", "esco", path.name, "--dry-run").stdout and us.histories_queued() == []

    queued = us.site.json("send", "esco", path.name, "--idempotency-key", "K")
    assert (queued["repeat"], queued["warnings"], queued["messages"][0]["control"]) == (False, [], 5)
    assert us.site.json("send", "esco", path.name, "--dry-run", "--idempotency-key", "K")["repeat"]
    assert [row["account"] for row in csv.DictReader(io.StringIO(us.site.api("GET", "requests/template").decode()))] == ["9"]


def test_requests_are_read_from_a_workbook_and_checked_for_length(gateway):
    gateway.profile('[folder]\ninbox = "../in"\noutbox = "../out"\n[guide]\naccount_digits = 4')
    book = workbook(List=[["account", "commodity", "kind"], [42, "gas", "hu"], [7, "gas", "gp"]])
    book.save(gateway.home / "in.xlsx")
    errors = gateway.run("request", "utility", "--file", "in.xlsx").stderr
    assert 'cell A2, column account: account "42" has a length of 2' in errors and "cell A3" in errors
    book["List"]["A2"].number_format = book["List"]["A3"].number_format = "0000"
    book.save(gateway.home / "in.xlsx")
    assert gateway.json("request", "utility", "--file", "in.xlsx")["sets"] == 2
    assert {request["account"] for request in gateway.json("requests")} == {"0042", "0007"}
