"""No partner reads, writes or speaks for another, and nothing that an operator's tools collect holds a secret or a customer."""
import base64
import json
import re

import paramiko
import pytest
from all_ways import WAYS, call
from as2_peer import disposition, field
from naesb_peer import FORM_1_4, FORM_1_6, curl, status_of
from smtp_peer import MailServer

from gateway import SUPPLIER, UTILITY, histories, until


def depths(gateway, partner):
    rows = json.loads(gateway.api("GET", "queues"))
    return {row["queue"]: row["ready"] + row["leased"] for row in rows if row["partner"] == partner and row["ready"] + row["leased"]}


def request(gateway):
    """Sends the utility an 814, and gives its message."""
    done = gateway.run("request", "utility", "--account", "4242424242", "--commodity", "electric", "--kind", "hu")
    assert done.returncode == 0, done.stderr
    return until("the 814", lambda: next((it for it in json.loads(gateway.api("GET", "messages")) if it["kind"] == "814"), None))


def test_an_interchange_in_anothers_name_or_for_another_reaches_only_the_senders_rejected(gateway, partner, other):
    gateway.start()
    for count, way in enumerate(WAYS, 1):
        other.send(way, histories(count))
        other.send(way, other.histories(count).replace(SUPPLIER.encode(), UTILITY.encode()))
        gateway.expect("rejected", 2 * count, "other")
    assert all(b"TA1*" in answer and b"AK1" not in answer for answer in other.answers(2 * len(WAYS)))
    assert (depths(gateway, "utility"), list(depths(gateway, "other")), list(partner.outbox.iterdir())) == ({}, ["rejected"], [])


def test_a_partners_key_opens_no_other_name(gateway, partner, other, gpg):
    gateway.start()
    forged = partner.as2.send(partner.as2.message(histories(1), key="other"))
    assert disposition(forged) == "processed/error: authentication-failed"
    assert status_of(curl(gateway, FORM_1_4, gpg.seal(histories(1), signer=other.pgp_key))) == "EEDM604"
    with pytest.raises(paramiko.AuthenticationException):
        other.visitor.transport().auth_publickey("utility", paramiko.Ed25519Key.from_private_key_file(str(other.visitor.key)))
    gateway.expect("rejected", 2)
    # Not even an operator's slip can turn these into the utility's data.
    for entry in gateway.lease("rejected"):
        assert gateway.http("POST", f"/api/v1/documents/{entry['id']}/replay")[0] == 409
    assert depths(gateway, "utility") == {"rejected": 2}


def test_a_link_in_a_folder_reads_nothing_of_another(gateway, partner, other):
    gateway.start()
    partner.passes("folder", 1)
    partner.answers(1)
    (other.inbox / "a.edi").symlink_to(next(partner.outbox.iterdir()))
    (other.inbox / "folder").symlink_to(partner.outbox)
    other.passes("folder", 1)
    assert depths(gateway, "other") == {"hu": 1} and partner.answers(1)


def test_numbers_and_ids_that_another_used_first_stop_nothing(gateway, partner, other, gpg):
    gateway.start()
    for sender in (other, partner):
        message = sender.as2.message(sender.histories(1), key=sender.name, message_id="the-same")
        assert disposition(sender.as2.send(message)) == "processed"
        fields = FORM_1_6 | {"from": sender.isa, "refnum": "7"}
        assert status_of(curl(gateway, fields, gpg.seal(sender.histories(2), signer=sender.pgp_key))) == "ok"
        gateway.expect("hu", 2, sender.name)
        assert [entry["findings"] for entry in gateway.lease("hu", sender.name)] == [0, 0]


def test_only_the_addressee_settles_a_message_or_a_request(gateway, partner, other):
    partner.as2.answer = lambda _: (200, {}, b"")
    partner.profile({"": {"send_via": "as2"}, "as2": {"url": f"{partner.as2.url}/as2", "mdn": "async"}})
    gateway.start()
    message = f"messages/{request(gateway)['id']}"

    def states():
        return json.loads(gateway.api("GET", message))["state"], json.loads(gateway.api("GET", "requests"))[0]["state"]
    until("the POST", lambda: states()[0] == "sent")
    before, [posted] = states(), partner.as2.posts
    (gateway.home / "814.edi").write_bytes(gateway.api("GET", f"{message}/content"))
    acknowledgment, history = gateway.run("ack", "814.edi").stdout.encode(), histories(2, [4242424242])
    mic = field(partner.as2.open(posted)[1].content, "Received-Content-MIC")

    _, headers, mdn = other.as2.mdn(posted, f"processed\r\nReceived-Content-MIC: {mic}", key="other")
    assert [other.as2.post(headers | {"AS2-From": name}, mdn)[0] for name in ("other", "utility")] == [400, 400]
    for data, queue in [(acknowledgment, "other"), (history, "hu")]:
        other.send("folder", data.replace(UTILITY.encode(), other.isa.encode(), 2))
        gateway.expect(queue, 1, "other")
    assert states() == before

    partner.send("folder", acknowledgment + history)
    until("the same from the utility to count", lambda: all(now != then for now, then in zip(states(), before)))


def test_a_token_reaches_nothing_of_another_on_any_route(gateway, partner, other):
    gateway.start()
    partner.send("as2", histories(1, [4242424242, 4242424243]))
    gateway.expect("hu", 2)
    partner.answers(1)
    message = request(gateway)["id"]
    partner.answers(2)
    other.send("folder", histories(1).replace(UTILITY.encode(), other.isa.encode()))
    gateway.expect("hu", 1, "other")
    document = json.loads(gateway.api("POST", "queues/utility/hu/lease?max=1&seconds=600"))[0]["id"]
    file = document.split("-")[0]
    made = call(gateway, gateway.token, "POST", "/api/v1/lists?name=ours&partner=utility&commodity=electric&kind=hu", b"4242424242\n")[1]
    ids = {"documents": document, "files": file, "evidence": file, "messages": message, "lists": json.loads(made)["id"],
           "requests": json.loads(gateway.api("GET", "requests"))[0]["id"]}
    private = [*ids.values(), "424242424", UTILITY]
    body = json.dumps({"ids": [document]}).encode()

    def state():
        return [gateway.api("GET", route) for route in ("queues/utility/hu", "requests", f"messages/{message}")]
    until("the 814 to leave", lambda: b'"sent"' in state()[2])
    before, paths = state(), json.loads(gateway.api("GET", "openapi.json"))["paths"]
    assert len(paths) > 20
    for template, method, operation in [(path, method.upper(), it) for path, item in paths.items() for method, it in item.items()]:
        values = {"queue": "hu", "account": "4242424242", "id": ids.get(template.removeprefix("/api/v1/").split("/")[0])}
        path, given = template.format(partner="utility", **values), body if method == "POST" else None
        assert [call(gateway, token, method, path, given)[0] for token in (None, other.token[:-1])] == [401, 401], path
        if method == "GET":
            assert gateway.http(method, path)[0] == 200, path
        filters = [it["name"] for it in operation.get("parameters", []) if it["in"] == "query"]
        queries = [f"{path}?{name}={value}" for name, value in [("partner", "utility"), ("sender", "utility"), ("account", "4242424242")]
                   if name in filters]
        for url in {path, template.format(partner="other", **values), *queries}:
            status, text = call(gateway, other.token, method, url, given)
            if status == 200 and "openapi" not in url:
                values_only = re.sub(r'"utility\w*":|"supply":"utility"|(?m:^account,commodity,.*)', "", text)
                assert not [word for word in [*private, "utility"] if word in values_only], url
            if not operation["x-partners"]:
                assert status == 403, url
            elif url == path != template:
                assert status == 404, url
    assert state() == before
    assert call(gateway, partner.token, "GET", f"/api/v1/documents/{document}")[0] == 200


def test_logs_alerts_and_metrics_hold_no_secret_and_no_customer(gateway, partner, other, gpg, request):
    mail = MailServer()
    mail.start()
    request.addfinalizer(mail.stop)
    gateway.set("alerts", 'to = "ops@example.com"\ngather = "200ms"\npause = "200ms"')
    gateway.set("alerts.smtp", f'host = "127.0.0.1"\nport = {mail.port}\nfrom = "edi@example.com"\nsecurity = "none"')
    secrets = ["hush-inbound", "hush-outbound", "hush-query", "hush-path", "hush-sftp", "hush-typed", "hush-proxy"]
    gateway.set("log", 'level = "debug"')
    gateway.set("", 'incomplete_after = "1s"')
    other.profile({
        "": {"send_via": "as2"},
        "as2": {"url": f"{other.as2.url}/hush-path?key=hush-query", "username": "us", "password": "hush-outbound",
                "proxy": other.as2.url.replace("//", "//us:hush-proxy@"), "inbound_username": "them", "inbound_password": "hush-inbound"},
        "sftp.remote": {"user": "nobody-here", "password": "hush-sftp"}})
    gateway.start()
    other.passes("folder", 1)
    for password in ("hush-inbound", "hush-typed"):
        login = {"Authorization": "Basic " + base64.b64encode(f"them:{password}".encode()).decode()}
        other.as2.post(other.as2.headers("text/plain") | login, b"N1*8R*ZEBEDEE QUUX~")
        secrets.append(login["Authorization"].split()[1])
    with pytest.raises(paramiko.AuthenticationException):
        other.visitor.transport().auth_password("other", "hush-typed", fallback=False)
    assert call(gateway, "hush-typed", "GET", "/api/v1/queues")[0] == 401

    customer = b"ZEBEDEE QUUX~\r\nN3*77 XANADU LANE~\r\nN4*YONDERVILLE"
    sound = histories(1).replace(b"SAMPLE CUSTOMER~\r\nN4*FLUSHING", customer).replace(b"SE*22", b"SE*23")
    broken = [sound.replace(old, new) for old, new in [
        (b"QUUX", b"QUUX" * 40), (b"*ZEBEDEE", b"~ZEBEDEE"), (b"*ZEBEDEE", b"***ZEBEDEE"), (b"N1*8R*", b"N1*"), (b" XANADU", b"~XANADU"),
        (b"N4*", b"N4**"), (b"N1*8R", b"SE*5*0001~N1*8R"), (b"N1*8R*", b"GS*"), (b"N1*8R*", b"QTY*QD*"), (b"N3*", b"DTM*150*"),
        (b"*>~", b"*>|"), (b"ISA*", b"XYZ*"), (b"GS*", b"GS|"), (b"ST*867*0001~", b""), (b"N1*8R*", b"ST*867*")]]
    cut = [sound[:sound.index(b"QUUX")], sound[sound.index(b"ZEBEDEE"):], sound[:sound.index(b"*8R")] + b"\xff" + sound]
    for number, data in enumerate([sound, *broken, *cut], 1):
        partner.send("folder", data.replace(b"000000001", b"%09d" % number))
    for way in WAYS:
        partner.send(way, b"ZEBEDEE QUUX, 77 XANADU LANE, YONDERVILLE\n")
    partner.as2.post(partner.as2.headers("application/edi-x12"), sound)
    curl(gateway, FORM_1_4, sound)
    client = partner.visitor.paramiko()
    until("every file", lambda: not [*partner.inbox.iterdir(), *partner.sshd.files("out"), *client.listdir("/inbox")])
    partner.passes("folder", 99)
    until("the failed send", lambda: "not sent" in gateway.log())

    keys = [line for name in ("as2.key", "pgp-secret.asc") for line in (gateway.home / "config" / name).read_text().split() if len(line) > 60]
    private = re.compile("|".join(map(re.escape, [*secrets, *keys, gateway.token, other.token, "ZEBEDEE", "XANADU", "YONDERVILLE"])))
    status, metrics = gateway.http("GET", "/metrics")
    assert status == 200 and "rejected" in gateway.log()
    collected = [gateway.log(), metrics.decode(), gateway.api("GET", "status").decode(), gateway.run("status").stdout]
    mail.expect("rejected")
    collected += [letter["Subject"] + letter.get_content() for letter in mail.to()]
    assert [line for text in collected for line in text.splitlines() if private.search(line)] == []
