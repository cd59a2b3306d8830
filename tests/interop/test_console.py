"""The console in Chromium: the demo's pages, the actions with their audit entries, and the guards."""
import functools
import http.server
import json
import os
import pwd
import re
import shutil
import signal
import subprocess
import threading
from datetime import date, timedelta
from decimal import Decimal

import pytest
from as2_peer import openssl
from browser import Tab, launch
from playwright.sync_api import sync_playwright
from test_as2_send import right_mdn

from gateway import BINARY, SUPPLIER, UTILITY, free_port, histories, until

FOLDERS = '[folder]\ninbox = "../in"\noutbox = "../out"\n'
SECTIONS = ["/", "/search", "/accounts", "/lists", "/requests", "/messages", "/queues", "/upload", "/partners", "/audit"]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture
def open_tab(browser):
    tabs = []

    def new(origin):
        tabs.append(Tab(browser, origin))
        return tabs[-1]
    yield new
    for tab in tabs:
        tab.context.close()
        assert tab.faults == []


@pytest.fixture(scope="module")
def demo():
    with subprocess.Popen([BINARY, "demo", "--serve"], stdout=subprocess.PIPE, text=True) as process:
        try:
            said = ""
            while "  Config" not in said:
                said += (line := process.stdout.readline())
                assert line, said
            yield re.search(r"Account (?P<account>\d+) has.*URL +(?P<origin>\S+)/\s+Token +(?P<token>\S+)", said, re.DOTALL)
        finally:
            process.send_signal(signal.SIGINT)


@pytest.fixture
def showcase(demo, open_tab):
    tab = open_tab(demo["origin"])
    tab.sign_in(demo["token"])
    return tab


@pytest.fixture
def tab(gateway, open_tab):
    """Signed in to a running gateway whose partner `utility` has folders and a token."""
    (gateway.home / "partner.token").write_text("the-partners-own-token")
    gateway.profile(FOLDERS + '[api]\ntoken_file = "../partner.token"')
    gateway.start()
    tab = open_tab(f"http://127.0.0.1:{gateway.port('admin')}")
    tab.sign_in(gateway.token)
    return tab


def receive(gateway, name, x12):
    """Returns the file's id, once it has been read."""
    (gateway.home / "next").write_bytes(x12)
    (gateway.home / "next").rename(gateway.home / "in" / name)

    def read():
        return [file for file in json.loads(gateway.api("GET", "files"))["files"] if file["name"] == name and file["state"] != "waiting"]
    return until(name, read)[0]["id"]


def interchange(kind, set_id, body):
    isa = f"ISA*00*{'':10}*00*{'':10}*01*{UTILITY:15}*01*{SUPPLIER:15}*261201*0930*U*00401*000000001*0*P*^"
    group = f"GS*{kind}*{UTILITY}*{SUPPLIER}*20261201*0930*1*X*004010"
    return "~\n".join([isa, group, f"ST*{set_id}*0001", *body, f"SE*{len(body) + 2}*0001", "GE*1*1", "IEA*1*000000001", ""]).encode()


def audit(gateway):
    entries = json.loads(gateway.api("GET", "audit"))
    return [(entry["action"], entry["channel"], entry["outcome"]) for entry in reversed(entries)
            if entry["action"] not in ("sign_in", "read", "export", "reload")]


def test_every_kind_of_page_opens_and_fits_a_phone_a_tablet_and_a_desk(showcase, demo):
    page, waiting, seen = showcase.page, [*SECTIONS, f"/accounts/{demo['account']}"], {}
    while waiting:
        path = waiting.pop()
        kind = re.sub(r"(?<=.)/[^?]*|\?.*", lambda part: part[0][0], path)
        if path in seen.setdefault(kind, set()) or len(seen[kind]) >= 3:
            continue
        seen[kind].add(path)
        assert page.goto(path).status == 200, path
        assert page.locator("script, style, [style]").count() == 0, path
        assert not re.search(r"meterpost [a-z]|(by|at) \S+T\d\d:\d\d:\d\dZ", showcase.text()), path
        for width in (360, 800, 1100):
            page.set_viewport_size({"width": width, "height": 800})
            assert not showcase.is_too_wide(), (path, width)
        waiting[:0] = page.evaluate("[...document.querySelectorAll('main a[href^=\"/\"]:not([download])')].map(a => a.getAttribute('href').split('#')[0])")
    assert {"/files/", "/documents/", "/accounts/", "/lists/", "/requests/", "/messages/", "/queues/", "/partners/"} <= seen.keys()


def test_the_demo_has_a_portfolio(showcase):
    showcase.page.goto("/lists")
    showcase.follow("Portfolio")
    assert showcase.page.locator(".chart").count() == 2 and "Coincident peak" in showcase.text(".tiles")
    assert "Tamarack Valley Electric" in showcase.text(".thirds") and "rejected" in showcase.text(".coverage")


def test_the_overview_leads_to_a_rejected_files_finding_on_its_segment(showcase):
    assert showcase.text("h2").startswith("Needs attention")
    assert "Slate Ridge Power" in showcase.text(".concerns")
    showcase.page.locator(".concerns li", has_text="rejected").get_by_role("link").first.click()
    showcase.page.wait_for_url("**/files/*")
    assert showcase.text(".story strong") == "Received Verified Parsed Acknowledged Delivered"
    assert showcase.text(".story .bad strong") == "Parsed"
    assert showcase.text(".x12 .bad mark").startswith("1,")
    assert "MEA03" in showcase.text(".x12 .bad p")


def test_two_years_of_quarter_hours_are_few_elements_and_add_up_to_the_download(showcase, demo):
    page = showcase.page
    for stop in (".skip", ".brand", "[type=search]"):
        page.keyboard.press("Tab")
        assert page.locator(f"{stop}:focus").count() == 1
    page.keyboard.type(demo["account"])
    with page.expect_navigation():
        page.keyboard.press("Enter")
    showcase.follow(demo["account"])
    assert page.locator(".chart").count() == 3 and page.locator(".chart a").count() == 24
    assert page.locator("*").count() < 1000 and len(page.content()) < 250_000
    assert page.locator(".heat .gap").count() == page.locator(".heat .estimated").count() == 1
    assert "Estimated periods 4" in showcase.text(".tiles") and "Gaps 3" in showcase.text(".tiles")
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    header, *rows = [line.split(",") for line in download.value.path().read_text().splitlines()]
    quantities = [Decimal(row[header.index("quantity")] or 0) for row in rows]
    assert len(rows) > 69_000
    assert f"Usage {sum(quantities).normalize():,f} kWh" in showcase.text(".tiles")
    assert f"Peak load {max(quantities) * 4:,.1f} kW" in showcase.text(".tiles")


def test_a_stuck_delivery_is_retried_and_history_is_asked_for(showcase):
    until("a failing delivery", lambda: showcase.page.goto("/queues/slate-ridge/hu") and "503" in showcase.text())
    showcase.press("Retry all stuck documents")
    assert "will be retried" in showcase.text("[role=status]")
    showcase.page.goto("/requests")
    showcase.page.locator("summary").click()
    showcase.page.locator("details [name=account]").fill("00424242")
    showcase.press("Send the request")
    assert showcase.text("tbody tr:first-child").startswith("00424242 Usage by billing period")
    showcase.page.goto("/audit")
    assert re.match(r".*?Request partners/\S+ .*?admin Console .*? Retry queues/slate-ridge/hu admin Console 127.0.0.1 Done", showcase.text("tbody"))


def test_search_by_each_condition(gateway, tab):
    for path in SECTIONS[:-3]:
        tab.page.goto(path)
        assert tab.text(".empty p"), path
    receive(gateway, "First.edi", histories(71, [501]))
    receive(gateway, "second.edi", histories(72, [502]).replace(b"*870*", b"*8x0*"))
    both, today = ["second.edi", "First.edi"], date.fromisoformat(json.loads(gateway.api("GET", "files"))["files"][0]["received"][:10])
    cases = {"q=501": both[1:], "q=000000072": both[:1], "q=FIRST": both[1:], "state=rejected&name=": both[:1], "partner=utility": both,
             "partner=other": [], "account=501&control=71": both[1:], "account=501&state=rejected": [],
             f"since={today - timedelta(2)}": both, f"until={today - timedelta(2)}": []}
    for query, names in cases.items():
        tab.page.goto(f"/search?{query}")
        assert re.findall(r"\w+\.edi", tab.text("tbody")) == names, query
    for path, status in {"/search?since=soon": 400, "/files/1": 404, "/accounts/9": 404, "/accounts/501?from=9999-12-31": 200}.items():
        assert tab.page.goto(path).status == status and tab.text(".empty strong"), path


def test_a_replay_after_the_profile_is_fixed_and_a_resend_by_each_way_are_audited(gateway, tab):
    file = receive(gateway, "a.edi", histories(1).replace(UTILITY.encode(), b"999999999"))
    gateway.profile(FOLDERS, isa_id="999999999")
    os.kill(gateway.process.pid, signal.SIGHUP)
    until("the reload", lambda: "reloaded" in gateway.log())
    tab.page.goto(f"/files/{file}")
    assert "the interchange is from 01/999999999" in tab.text(".notice.bad")
    tab.press("Replay")
    gateway.expect("hu", 1)
    until("the replay's page", lambda: tab.page.reload() and "Our 997" in tab.text(".story"))
    assert "MEA*AN*PRQ*870*KH***51 870 kWh · actual · Oct 19, 2026 to Nov 18, 2026" in tab.text(".x12")
    tab.follow("Our 997")
    message = tab.page.url.rsplit("/", 1)[1]
    until("the 997 to leave", lambda: tab.page.reload() and "Resend" in tab.text(".actions"))
    tab.press("Resend")
    gateway.api("POST", f"messages/{message}/resend")
    assert gateway.run("messages", "resend", message).returncode == 0
    assert gateway.http("POST", f"/api/v1/documents/{file}-0/replay")[0] in (404, 409)
    gateway.kill()
    gateway.start()
    resends = [("resend", channel, "done") for channel in ("console", "api", "command_line")]
    assert audit(gateway) == [("replay", "console", "done"), *resends, ("replay", "api", "refused")]
    tab.page.goto("/audit")
    assert re.search(f"Resend messages/{message} [^/]*{pwd.getpwuid(os.geteuid()).pw_name} Command line Done", tab.text("tbody"))


def test_what_needs_attention_is_replayed_canceled_and_dismissed_with_buttons(gateway, tab):
    def listed(*words):
        until(words, lambda: tab.page.goto("/") and all(it in tab.text() for it in words))
    receive(gateway, "a.edi", histories(1).replace(UTILITY.encode(), b"999999999"))
    listed("1 file or set was rejected")
    # What the page did not show is not dismissed with it.
    receive(gateway, "b.edi", histories(2).replace(UTILITY.encode(), b"999999999"))
    tab.press("Dismiss")
    assert "2 files or sets were rejected" in tab.text(".concerns")
    tab.press("Dismiss")
    assert "Nothing needs attention" in tab.text() and gateway.json("status")["attention"] == [] and gateway.depth("rejected") == 2

    receive(gateway, "c.edi", histories(3).replace(UTILITY.encode(), b"999999999"))
    (gateway.home / "blocked").mkdir()
    gateway.profile('[folder]\ninbox = "../in"\noutbox = "../blocked/out"', isa_id="999999999")
    tab.page.goto("/partners/utility")
    tab.press("Reload the config")
    assert "reloaded" in tab.text("[role=status]") and "ISA 01/999999999" in tab.text(".heading")
    shutil.rmtree(gateway.home / "blocked")
    (gateway.home / "blocked").write_text("a file, where the outbox should be")
    listed("3 files or sets were rejected")
    tab.press("Replay")
    gateway.expect("hu", 1)
    listed("1 message is waiting", "Cancel 997 no. 000000004")
    assert "meterpost " not in tab.text() and gateway.run("dismiss", "sending/utility").returncode == 2
    tab.press("Retry 997 no. 000000004")
    listed("Cancel 997 no. 000000004")
    tab.press("Cancel 997 no. 000000004")
    assert (tab.text("h1"), gateway.json("messages")[0]["state"]) == ("Overview", "canceled")
    tab.page.goto("/messages")
    tab.follow("997 no.")
    tab.press("Resend")
    tab.press("Cancel message")
    assert tab.text(".heading .badge") == "Canceled"
    assert [action for action, _, outcome in audit(gateway) if outcome == "done"] == ["dismiss"] * 2 + ["replay"] + ["resend", "cancel"] * 2


def test_a_partners_page_has_no_secret_and_tests_the_connection(gateway, utility, open_tab):
    utility.profile(via="folder")
    profile = gateway.home / "partners/utility.toml"
    profile.write_text(profile.read_text().replace("[as2]\n", '[as2]\nusername = "us"\npassword = "hush-basic"\n') + f"""
        [api]
        token = "hush-hush-hush-hush"
        [[deliver]]
        queue = "hiu"
        webhook = "http://127.0.0.1:{free_port()}/hush-path?key=hush-query"
        proxy = "http://us:hush-login@127.0.0.1:{free_port()}"
        secret = "whsec_{"hush" * 8}"
    """)
    gateway.start()
    account = "0012-3456-7890-1234-5678"
    receive(gateway, "a.edi", histories(4711, [account]))
    tab = open_tab(f"http://127.0.0.1:{gateway.port('admin')}")
    tab.sign_in(gateway.token, "/partners")
    tab.follow("utility")
    assert "Our next ISA13 000000002 Our next GS06 2 Their highest ISA13 000004711" in tab.text(".facts")
    assert "utility" in tab.text("tbody") and "password (hidden)" in tab.text() and "http://(hidden)@127.0.0.1" in tab.text()
    shown = tab.page.content() + gateway.run("partner", "show", "utility").stdout + gateway.api("GET", "partners/utility").decode()
    assert "hush" not in shown and shown.count("isa_qualifier") >= 3
    for name in gateway.json("partner", "export", "utility")["files"]:
        with tab.page.expect_download() as download:
            tab.page.get_by_role("link", name=name).click()
        assert download.value.path().read_bytes() == (gateway.home / "for-utility" / name).read_bytes()
    tab.press("Test the connection")
    assert "send AS2 Failed the server answers 503" in tab.text()
    utility.answer = lambda posted: right_mdn(utility, posted)
    tab.press("Test the connection")
    assert "MIC AS2 Passed" in tab.text() and "inbox folder Passed" in tab.text() and len(utility.posts) == 2
    assert audit(gateway) == [("test", "console", "done")] * 2

    for path in ("/accounts", "/queues/utility/hu", f"/accounts/{account}"):
        tab.page.goto(path)
        for width in (390, 800, 1360):
            tab.page.set_viewport_size({"width": width, "height": 800})
            lines = tab.page.locator("main").get_by_text(account).first.evaluate("it => it.getClientRects().length")
            assert lines == 1 and not tab.is_too_wide(), (path, width)


def test_a_suppliers_request_is_answered_once(gateway, tab):
    lines = [line for number in (1, 2) for line in (f"LIN*L{number}*SH*EL*SH*HU", "ASI*7*029", f"REF*12*70{number}")]
    receive(gateway, "a.edi", interchange("GE", "814", ["BGN*13*R1*20261201", f"N1*SJ*S*1*{UTILITY}", f"N1*8S*U*1*{SUPPLIER}", *lines]))
    tab.page.goto("/requests")
    tab.follow("701")
    tab.press("Accept")
    assert tab.text(".heading .badge") == "Accepted" and tab.page.locator("main button").count() == 0
    tab.page.goto("/requests")
    tab.follow("702")
    tab.press("Reject")
    assert "needs a text" in tab.text()
    tab.page.go_back()
    tab.page.get_by_label("Reason").select_option("CAB")
    tab.press("Reject")
    assert tab.text(".heading .badge") == "Rejected"
    assert audit(gateway) == [("accept", "console", "done"), ("reject", "console", "refused"), ("reject", "console", "done")]


def test_a_partners_markup_stays_text(gateway, tab):
    markup, account = '<img src=x onerror="alert(1)">', '<b>1/2?"#&'
    file = receive(gateway, f"{markup}.edi", interchange("PT", "867", [
        f"BPT*52*{markup}*20261201*DD", f"N1*8R*{markup}", f"REF*12*{account}", "PTD*BQ***OZ*EL", f"REF*MG*{markup}", "QTY*FL*1",
        "MEA*AN*PRQ*870*KH***51", "DTM*150*20261019", "DTM*151*20261118"]))
    other = receive(gateway, "page.html", histories(2).replace(UTILITY.encode(), b"999999999").replace(b"SAMPLE", markup.encode()))
    for path in (f"/files/{other}", "/search", f"/files/{file}"):
        tab.page.goto(path)
        assert markup in tab.text() and tab.page.locator("main img").count() == 0, path
    tab.follow(account)
    assert tab.text("h1") == f"Account {account}" and markup in tab.text(".heading") and tab.page.locator("main img").count() == 0
    original = tab.context.request.get(f"/files/{other}/download")
    assert (original.headers["content-type"], original.headers["content-disposition"]) == ("application/octet-stream", "attachment")
    assert original.headers["content-security-policy"].startswith("default-src 'none'")


def test_only_a_user_gets_in_and_signing_out_ends_the_session(gateway, tab, open_tab):
    [cookie], stranger = tab.context.cookies(), open_tab(tab.origin)
    assert (cookie["httpOnly"], cookie["sameSite"]) == (True, "Lax") and gateway.token not in cookie["value"]
    assert tab.context.request.get("/api/v1/status").status == 401
    for token, status, words in (("wrong", 401, "not this gateway's"), ("the-partners-own-token", 403, "a partner's token")):
        assert stranger.context.request.get("/", headers={"Authorization": f"Bearer {token}"}).status == status
        stranger.sign_in(token)
        assert words in stranger.text("[role=alert]") and stranger.context.cookies() == []
    assert b"<h1>Overview</h1>" in gateway.http("GET", "/")[1]
    for path in (*SECTIONS, "/accounts/1/download", "/files/00000000000001/download"):
        assert stranger.context.request.get(path, max_redirects=0).headers["location"].startswith("/sign-in"), path
    for wanted, reached in (("/audit?before=", "/audit?before="), ("/sign-in?next=//127.0.0.1/", "/")):
        stranger.sign_in(gateway.token, wanted)
        assert stranger.page.url == tab.origin + reached

    tab.press("Sign out")
    assert tab.context.cookies() == []
    tab.context.add_cookies([cookie])
    tab.page.goto("/")
    assert tab.text("h1") == "Sign in"


def test_a_form_from_another_site_or_session_does_nothing(gateway, tab, open_tab, tmp_path):
    action, other = f"{tab.origin}/queues/utility/hu/retry", open_tab(tab.origin)
    other.sign_in(gateway.token)
    own_key, other_key = (it.page.locator("[name=key]").first.input_value() for it in (tab, other))
    for form in ({}, {"key": other_key}):
        assert tab.context.request.post(action, form=form).status == 403

    # Another port of the same host is sent the cookie, and this page even has the key.
    (tmp_path / "index.html").write_text(f'<form method="post" action="{action}"><input name="key" value="{own_key}"><button>Go</button></form>')
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        elsewhere, page = f"http://127.0.0.1:{server.server_port}", tab.context.new_page()
        page.goto(elsewhere)
        with page.expect_navigation() as forged:
            page.get_by_role("button").click()
        server.shutdown()
    assert forged.value.status == 403
    assert tab.context.request.post(action, form={"key": own_key}, headers={"Origin": elsewhere}).status == 403
    assert audit(gateway) == []
    assert tab.context.request.post(action, form={"key": own_key}, headers={"Origin": tab.origin}).status == 200
    assert audit(gateway) == [("retry", "console", "done")]


def test_over_tls_the_cookie_is_secure_and_a_new_token_ends_it(gateway, tab, open_tab):
    openssl(gateway.config.parent, *["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", "tls.key", "-out", "tls.crt", "-subj", "/CN=127.0.0.1"])
    gateway.set("admin", 'tls_certificate = "tls.crt"\ntls_private_key = "tls.key"')
    os.kill(gateway.process.pid, signal.SIGHUP)
    until("the reload", lambda: "reloaded" in gateway.log())
    secure = open_tab(tab.origin.replace("http:", "https:"))
    secure.sign_in(gateway.token)
    assert [(cookie["name"], cookie["secure"]) for cookie in secure.context.cookies()] == [("__Host-meterpost", True)]
    assert secure.text("h1") == "Overview"
    (gateway.home / "config/admin.token").write_text("another-token-from-now-on")
    os.kill(gateway.process.pid, signal.SIGHUP)
    until("the session's end", lambda: secure.page.reload() and secure.text("h1") == "Sign in")
