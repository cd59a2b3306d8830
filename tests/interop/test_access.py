"""Users and roles on every route, single sign-on, the end of a token, `user add`, and the audit log."""
import csv
import http.client
import io
import json
import os
import pwd
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

from gateway import histories, until

FOLDERS = '[folder]\ninbox = "../in"\noutbox = "../out"\n'
ACCOUNT = 4242424242
ROLES = ["monitor", "analyst", "operator"]
# All that is open to less than an operator. It is written out here, so that a wider rule has to be meant.
FOR_MONITORS = {"GET /metrics", "GET status", "GET openapi.json"}
FOR_ANALYSTS = {"GET documents", "GET documents/{id}", "GET accounts/{account}/history", "GET requests", "GET requests/{id}",
                "POST validate", "GET lists", "POST lists", "GET lists/{id}", "GET lists/{id}/portfolio", "POST lists/{id}/request",
                "POST lists/{id}/delete", "POST partners/{partner}/requests", "GET accounts", "GET export", "GET requests/template",
                "POST export"}


def token(name):
    return f"{name}-0123456789abcdef"


def user(name, role, more=""):
    return f'\n[[admin.users]]\nname = "{name}"\nrole = "{role}"\ntoken = "{token(name)}"\n{more}\n'


def start(gateway, users="", *wrapper):
    """With a user named after each role, and one history."""
    gateway.config.write_text(gateway.config.read_text() + "".join(user(role, role) for role in ROLES) + users)
    gateway.profile(FOLDERS)
    (gateway.home / "in").mkdir()
    (gateway.home / "in/smith.edi").write_bytes(histories(1, [ACCOUNT]))
    gateway.start(*wrapper)
    gateway.expect("hu", 1)


def call(gateway, name, method, path, body=None, headers=None, source="127.0.0.1"):
    connection = http.client.HTTPConnection("127.0.0.1", gateway.port("admin"), timeout=60, source_address=(source, 0))
    try:
        bearer = {"Authorization": f"Bearer {token(name)}"} if name else {}
        connection.request(method, path if path.startswith("/") else f"/api/v1/{path}", body, bearer | (headers or {}))
        answer = connection.getresponse()
        return answer.status, answer.read().decode(), answer.headers
    finally:
        connection.close()


def reload(gateway):
    before = gateway.log().count("reloaded")
    gateway.process.send_signal(signal.SIGHUP)
    until("the reload", lambda: gateway.log().count("reloaded") > before)


def audit(gateway, query=""):
    return json.loads(gateway.api("GET", f"audit?limit=1000&{query}"))[::-1]


def form_key(page):
    return re.search(r'name="key" value="(\w+)"', page)[1]


def test_every_route_states_a_role_and_refuses_a_lower_one(gateway):
    start(gateway)
    document = json.loads(gateway.api("GET", "documents"))["documents"][0]["id"]
    paths, refused = json.loads(gateway.api("GET", "openapi.json"))["paths"], 0
    for template, method, operation in [(path, method.upper(), it) for path, item in paths.items() for method, it in item.items()]:
        route = f"{method} {template.removeprefix('/api/v1/')}"
        wanted = "monitor" if route in FOR_MONITORS else "analyst" if route in FOR_ANALYSTS else "operator"
        assert operation.get("x-role") == wanted, f"{route} needs a line in src/admin/api/http/rules.rs"
        values = {"partner": "utility", "queue": "hu", "account": str(ACCOUNT), "id": document}
        path = re.sub(r"\{(\w+)\}", lambda name, values=values: values.get(name[1], "x"), template)
        for role in ROLES if method == "GET" else ROLES[:2]:
            status = call(gateway, role, method, path, None if method == "GET" else "{}")[0]
            is_too_low = ROLES.index(role) < ROLES.index(wanted)
            assert status != 401 and (status == 403) == is_too_low, (route, role, status)
            refused += is_too_low
    assert len([it for it in audit(gateway) if "needs the role" in (it["problem"] or "")]) == refused > 50
    assert gateway.depth("hu") == 1


def test_a_monitor_sees_no_customers_data_and_an_analyst_only_usage(gateway):
    start(gateway)
    (gateway.home / "in/jones.edi").write_bytes(histories(2, [ACCOUNT]).replace(b"*111111111      *", b"*4242424242     *"))
    gateway.expect("rejected", 1)
    assert str(ACCOUNT) in call(gateway, "operator", "GET", "status")[1]
    for path in ("status", "/metrics", "/"):
        status, text, _ = call(gateway, "monitor", "GET", path)
        assert status == 200 and "rejected" in text and not re.search(f"{ACCOUNT}|smith|jones|SAMPLE", text), path
    rejected = json.loads(gateway.api("GET", "documents?kind=rejected"))["documents"][0]["id"]
    assert [it["kind"] for it in json.loads(call(gateway, "analyst", "GET", "documents")[1])["documents"]] == ["hu"]
    assert [call(gateway, "analyst", "GET", path)[0] for path in (f"documents/{rejected}", f"/documents/{rejected}/download")] == [404, 404]
    assert "SAMPLE CUSTOMER" not in call(gateway, "analyst", "GET", f"/documents/{rejected}")[1]


def test_the_console_offers_a_role_only_what_it_can_use(gateway):
    start(gateway)
    gateway.api("POST", "partners/utility/requests", [{"account": "77", "commodity": "electric", "kind": "hu"}])
    for role, sections, forms in [("monitor", {""}, set()), ("analyst", {"", "search", "files", "documents", "accounts", "export", "requests", "lists", "upload"},
                                                               {"/requests", "/lists", "/upload/validate"})]:
        waiting, seen, offered = ["/"], set(), set()
        while waiting:
            if (path := waiting.pop()) not in seen and len(seen) < 200:
                seen.add(path)
                status, page, _ = call(gateway, role, "HEAD" if path.endswith(("/download", "/export")) else "GET", path)
                assert status == 200, (role, path)
                offered |= set(re.findall(r'method="post" action="([^"]+)"', page))
                waiting += {link.split("?")[0] for link in re.findall(r'<a [^>]*?href="(/[^"#]*)', page)}
        assert ({path.split("/")[1] for path in seen}, offered) == (sections, forms)
    assert {call(gateway, "analyst", "GET", path)[0] for path in ("/queues", "/messages", "/audit", "/audit/download")} == {403}
    key = form_key(call(gateway, "analyst", "GET", "/requests")[1])
    assert call(gateway, "analyst", "POST", "/queues/utility/hu/retry", f"key={key}")[0] == 403
    assert call(gateway, "analyst", "POST", "/requests", f"key={key}&partner=utility&account=78&commodity=gas&kind=hu")[0] == 303
    assert [(it["user"], it["channel"]) for it in audit(gateway, "action=request")] == [("admin", "api"), ("analyst", "console")]


def test_an_expiry_or_a_reload_ends_sessions_and_waiting_calls(gateway):
    start(gateway, user("withdrawn", "operator") + user("demoted", "operator") + user("brief", "operator", "expires = 2999-01-01"))
    names = ["withdrawn", "demoted", "brief", "operator"]
    cookies = {name: call(gateway, None, "POST", "/sign-in", f"token={token(name)}")[2]["Set-Cookie"].split(";")[0] for name in names}

    def pages():
        return [call(gateway, None, "GET", "/queues", headers={"Cookie": cookies[name]})[0] for name in names]
    assert pages() == [200] * 4 and len(gateway.lease("hu")) == 1
    with ThreadPoolExecutor(4) as pool:
        polls = [pool.submit(call, gateway, name, "POST", "queues/utility/hu/lease?wait=50") for name in names[:3]]
        lasting = pool.submit(call, gateway, "operator", "POST", "queues/utility/hu/lease?wait=50")
        assert pages() == [200] * 4 and not any(poll.done() for poll in polls)
        soon = (datetime.now(UTC) + timedelta(seconds=2)).isoformat()
        text = gateway.config.read_text().replace(user("withdrawn", "operator"), "").replace("2999-01-01", f'"{soon}"')
        gateway.config.write_text(text.replace(user("demoted", "operator"), user("demoted", "analyst")))
        reload(gateway)
        assert [poll.result()[0] for poll in polls] == [401] * 3 and "has expired" in polls[2].result()[1]
        assert pages() == [303, 403, 303, 200]
        (gateway.home / "in/next.edi").write_bytes(histories(2))
        assert [it["attempt"] for it in json.loads(lasting.result()[1])] == [1]
    assert {call(gateway, "brief", "GET", "status")[0] for _ in range(12)} == {401}
    assert [(it["channel"], it["outcome"]) for it in audit(gateway, "action=reload")] == [("signal", "done")]


def test_only_a_trusted_proxy_signs_a_user_on(gateway):
    gateway.set("admin", 'trusted_proxies = ["127.0.0.2"]\nuser_header = "X-Forwarded-Email"')
    start(gateway, '\n[[admin.users]]\nname = "pat@example.com"\nrole = "analyst"\n')

    def proxied(name, method, path, body=None, source="127.0.0.2", **more):
        return call(gateway, None, method, path, body, {"X-Forwarded-Email": name, "X-Forwarded-For": "192.0.2.7", **more}, source)
    assert [proxied("Pat@Example.com", "GET", path)[0] for path in ("/accounts", "documents", "/queues", "audit")] == [200, 200, 403, 403]
    assert [proxied("pat@example.com", "GET", path, source="127.0.0.1")[0] for path in ("/accounts", "documents")] == [303, 401]
    assert call(gateway, None, "GET", "status", headers={"X-Forwarded-Email": "operator", "X-Forwarded-For": "127.0.0.2"})[0] == 401
    assert [proxied(name, "GET", path)[0] for name in ("eve@example.com", "admin") for path in ("/", "status")] == [403] * 4
    assert proxied("operator", "GET", "status", **{"x-forwarded-email": "pat@example.com"})[0] == 403

    own, other = (form_key(proxied(name, "GET", "/requests")[1]) for name in ("pat@example.com", "operator"))
    gateway.kill()
    gateway.start()
    form, elsewhere = "partner=utility&account=78&commodity=gas&kind=hu", {"Origin": "https://example.net"}
    attempts = [("", {}), (other, {}), (own, elsewhere), (own, {"Sec-Fetch-Site": "same-site"}), (own, {})]
    assert [proxied("pat@example.com", "POST", "/requests", f"{form}&key={key}", **more)[0] for key, more in attempts] == [403] * 4 + [303]
    assert proxied("operator", "POST", "queues/utility/hu/retry", "{}", **elsewhere)[0] == 401
    assert [(it["user"], it["address"]) for it in audit(gateway, "action=request")] == [("pat@example.com", "192.0.2.7")]


def test_user_add_makes_a_private_token_and_keeps_the_config_valid(gateway):
    added = gateway.json("user", "add", 'Pat "P" ../Doe', "--role", "analyst", "--expires", "2999-12-31")
    file, config = gateway.home / added["token_file"], gateway.config.read_text()
    assert (file.parent, file.stat().st_mode & 0o777, file.read_text().strip()) == (gateway.config.parent, 0o600, added["token"])
    files = set(file.parent.iterdir())
    for wrong in (['pat "p" ../doe'], ["admin"], ["new", "--expires", "2020-01-01"], ["new", "--expires", "soon"], ["new", "--no-token"]):
        assert gateway.run("user", "add", *wrong, "--role", "monitor").returncode == 2, wrong
    assert (gateway.config.read_text(), set(file.parent.iterdir())) == (config, files)

    # The shared token can go once there is a user.
    gateway.config.write_text(config.replace('token_file = "admin.token"', ""))
    gateway.start()
    assert gateway.http("GET", "/api/v1/status")[0] == 401
    gateway.token = added["token"]
    assert [gateway.http("GET", f"/api/v1/{route}")[0] for route in ("documents", "users")] == [200, 403]
    assert [(it["role"], it["expires"]) for it in gateway.json("user", "list")] == [("analyst", "3000-01-01T05:00:00Z")]

    inline = re.sub(r"\n\[admin\].*", "", config, flags=re.DOTALL)
    gateway.config.write_text(inline := 'admin = { listen = "127.0.0.1:1", token_file = "admin.token" }\n' + inline)
    assert "was not added" in gateway.run("user", "add", "new", "--role", "monitor").stderr
    assert (gateway.config.read_text(), set(file.parent.iterdir())) == (inline, files)
    gateway.config.write_text(config + user("one", "monitor") + user("ONE", "boss").replace(token("ONE"), token("one")))
    said = gateway.run("check")
    assert all(words in said.stdout + said.stderr for words in ("name of an earlier user", "also the token of one", "must be one of monitor"))


def test_the_audit_log_has_one_entry_for_a_call_and_is_exported_safely(gateway):
    start(gateway, user("=cmd", "analyst"))
    assert call(gateway, "=cmd", "GET", f"accounts/{ACCOUNT}/history?format=csv")[0] == 200
    assert call(gateway, "analyst", "GET", "/search?q=Sample+Customer")[0] == 200
    assert call(gateway, "analyst", "GET", "accounts/9/history")[0] == 404
    assert [len(gateway.lease("hu")) for _ in range(2)] == [1, 0]
    (gateway.home / "usage.edi").write_bytes(histories(5))
    gateway.run("send", "utility", "usage.edi")
    local = pwd.getpwuid(os.geteuid()).pw_name
    assert [(it["user"].split(" as ")[-1], it["channel"], it["action"], it["subject"]) for it in audit(gateway)] == [
        ("=cmd", "api", "export", f"accounts/{ACCOUNT}/history"), ("analyst", "console", "read", "search"),
        ("admin", "api", "read", "queues/utility/hu/lease"), (local, "command_line", "send", "partners/utility")]
    assert [it["action"] for it in gateway.json("audit", "--user", local)] == ["send"]
    assert audit(gateway, "until=2001-01-01") == audit(gateway, "since=2999-01-01") == []

    # More than one batch of the export, and a clean stop loses none.
    connection = http.client.HTTPConnection("127.0.0.1", gateway.port("admin"), timeout=60)
    for _ in range(1000):
        connection.request("GET", "/api/v1/files?limit=1", None, {"Authorization": f"Bearer {gateway.token}"})
        connection.getresponse().read()
    connection.close()
    gateway.process.terminate()
    gateway.process.wait()
    entries, text = json.loads(gateway.run("audit", "--format", "json").stdout), gateway.run("audit", "--format", "csv").stdout
    rows = list(csv.DictReader(io.StringIO(text)))
    assert len(entries) == 1004 and [row["id"] for row in rows[-1004:]] == [entry["id"] for entry in entries]
    assert (rows[-1]["user"], rows[-1]["detail"], rows[-1]["at"][-6:-3] in ("-04", "-05")) == ("'=cmd", "format=csv", True)
    assert "Sample" not in text and ("export", "audit/export") in [(row["action"], row["subject"]) for row in rows[:2]]


def test_reads_work_on_a_full_disk_and_are_audited_when_there_is_room(gateway):
    (gateway.home / "data").mkdir()
    start(gateway, "", "unshare", "--map-root-user", "--mount", "sh", "-c", 'mount -t tmpfs -o size=64m disk data && exec "$@"', "sh")
    filler = Path(f"/proc/{gateway.process.pid}/root{gateway.home}/data/filler")
    assert subprocess.run(["dd", "if=/dev/zero", f"of={filler}", "bs=64k", "count=2000"], capture_output=True, check=False).returncode
    (gateway.home / "in/large.edi").write_bytes(histories(2, range(100, 1600)))
    until("the store to fail", lambda: gateway.http("GET", "/readyz")[0] == 503)
    assert [call(gateway, "analyst", "GET", f"accounts/{ACCOUNT}/history")[0] for _ in range(3)] == [200] * 3
    assert gateway.http("GET", "/api/v1/audit")[0] == 200
    filler.unlink()
    until("the entries", lambda: len(audit(gateway, "user=analyst")) == 3)
