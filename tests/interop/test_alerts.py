"""What needs attention, and the mails about it, against aiosmtpd."""
import shutil
import signal

import pytest
from as2_peer import openssl
from database import Postgres
from smtp_peer import MailServer

from gateway import Gateway, histories, until

FOLDERS = '[folder]\ninbox = "../in/{0}"\noutbox = "../out/{0}"\n'
pytestmark = pytest.mark.filterwarnings("ignore:Requiring AUTH", "ignore:Session.login_data")


@pytest.fixture
def server():
    mail = MailServer()
    yield mail
    mail.stop()


@pytest.fixture(scope="module")
def smtp_keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("smtp")
    command = "req -x509 -newkey rsa:2048 -nodes -keyout smtp.key -out smtp.crt -subj /CN=smtp -addext subjectAltName=IP:127.0.0.1"
    openssl(folder, *command.split())
    return folder


def configure(gateway, server, smtp='security = "none"', **settings):
    settings = {"to": "ops@example.com", "gather": "200ms", "pause": "200ms", "min_free_disk": "1"} | settings
    gateway.set("alerts", "\n".join(f"{key} = {value!r}" for key, value in settings.items()))
    gateway.set("alerts.smtp", f'host = "127.0.0.1"\nport = {server.port}\nfrom = "EDI <edi@example.com>"\n{smtp}')
    gateway.set("retry", 'first_wait = "100ms"\nlongest_wait = "200ms"')
    gateway.profile(FOLDERS.format("utility"))


def drop(gateway, name, data, partner="utility"):
    inbox = gateway.home / "in" / partner
    inbox.mkdir(parents=True, exist_ok=True)
    (inbox / ".new").write_bytes(data)
    (inbox / ".new").rename(inbox / name)


def unreadable(number):
    """An interchange whose one set is rejected, and whose customer's name is in error too."""
    return histories(number).replace(b"*870*", b"*8x0*").replace(b"SAMPLE CUSTOMER", b"SAMPLE CUSTOMER" * 5)


def empty_rejected(gateway):
    gateway.api("POST", "queues/utility/rejected/ack", {"ids": [entry["id"] for entry in gateway.lease("rejected")]})


def keys(gateway):
    return [concern["key"] for concern in gateway.json("status")["attention"]]


def test_rejections_are_gathered_and_the_recovery_is_announced(gateway, server):
    configure(gateway, server)
    for number in (1, 2, 3):
        drop(gateway, f"{number}.edi", unreadable(number))
    gateway.start()
    gateway.expect("rejected", 3)
    server.start()
    mail = server.expect("3 files or sets were rejected")
    assert mail["Subject"] == "[Example Energy] Needs attention: utility: 3 files or sets were rejected"
    assert (mail["Auto-Submitted"], bool(mail["Message-ID"]), bool(mail["Date"])) == ("auto-generated", True, True)
    text = mail.get_content()
    assert "MEA03" in text and "meterpost queue replay --rejected utility" in text
    assert "SAMPLE" not in text and "FLUSHING" not in text and gateway.token not in text

    drop(gateway, "4.edi", unreadable(4))
    server.expect("Worse: utility: 4 files")
    empty_rejected(gateway)
    server.expect("Resolved: utility")
    assert (len(server.mails), keys(gateway)) == (3, [])


def test_the_pause_holds_repeats_back_but_not_what_is_critical(gateway, server):
    configure(gateway, server, pause="1h")
    server.start()
    gateway.start()
    drop(gateway, "1.edi", unreadable(1))
    server.expect("1 file or set was rejected")
    for number in (2, 3):
        drop(gateway, f"{number}.edi", unreadable(number))
        gateway.expect("rejected", number)
    gateway.config.write_text(gateway.config.read_text().replace("min_free_disk = '1'", "min_free_disk = '9000 TB'"))
    gateway.process.send_signal(signal.SIGHUP)
    assert "3 files or sets were rejected" in server.expect("The disk is nearly full (critical)").get_content()
    assert len(server.mails) == 2


def test_a_restart_neither_repeats_an_alert_nor_forgets_it(gateway, server):
    configure(gateway, server)
    server.start()
    gateway.start()
    drop(gateway, "1.edi", unreadable(1))
    server.expect("Needs attention")
    until("the mail to be noted", lambda: "mailed an alert" in gateway.log())
    gateway.process.terminate()
    gateway.process.wait()
    gateway.start()
    drop(gateway, "2.edi", unreadable(2))
    server.expect("Worse")
    empty_rejected(gateway)
    server.expect("Resolved")
    assert len(server.mails) == 3


def test_what_came_and_went_while_the_server_was_down_is_told_after_a_kill(gateway, server):
    configure(gateway, server)
    gateway.start()
    drop(gateway, "1.edi", unreadable(1))
    until("the failure to show", lambda: "mail" in keys(gateway))
    gateway.kill()
    assert gateway.run("queue", "pull", "utility", "rejected").returncode == 0
    server.start()
    gateway.start()
    assert "MEA03" in server.expect("Occurred and resolved: utility: 1 file or set was rejected").get_content()
    assert keys(gateway) == []


def test_what_stays_open_is_repeated(gateway, server):
    configure(gateway, server, remind_after="300ms")
    server.start()
    gateway.start()
    drop(gateway, "1.edi", unreadable(1))
    server.expect("Still open: utility")


def test_a_partners_recipients_hear_of_it_alone_and_a_refused_address_holds_up_nobody(gateway, server):
    configure(gateway, server, to=["nobody@example.com", "ops@example.com"])
    gateway.profile(FOLDERS.format("other") + '[alerts]\nto = ["desk@example.com", "OPS@example.com"]', "other", "333333333")
    server.start()
    gateway.start()
    drop(gateway, "1.edi", unreadable(1))
    server.expect("utility: 1 file")
    drop(gateway, "2.edi", histories(2), "other")
    assert "* utility" not in server.expect("other: 1 file", "desk@example.com").get_content()
    server.expect("other: 1 file")
    assert "550" in gateway.run("status").stdout


def test_a_partners_text_stays_in_the_body(gateway, server):
    configure(gateway, server)
    server.start()
    gateway.start()
    drop(gateway, "a\r\nBcc: thief@example.com\r\n.\r\n.edi", histories(1).replace(b"*111111111      *", b"*Bcc: x@y.z\t\x1b[2J*"))
    mail = server.expect("was rejected")
    assert "Bcc" in mail.get_content() and "\x1b" not in mail.get_content()
    assert "Bcc" not in "".join(f"{name}: {value}" for name, value in mail.items())
    assert [recipients for recipients, _ in server.mails] == [["ops@example.com"]]


def test_failing_sends_and_deliveries_silence_and_certificates(gateway, server, as2_keys):
    configure(gateway, server)
    shutil.copy(as2_keys / "issued.crt", gateway.home / "partners")
    gateway.profile(FOLDERS.format("utility") + '[alerts]\nsilent_after = "1s"\n[as2]\nid = "U"\ncertificates = "issued.crt"\n'
                    '[[deliver]]\nqueue = "hu"\nfolder = "../out/usage"\nname = "billing"')
    (gateway.home / "out").write_text("a file, where a folder is needed")
    server.start()
    gateway.start()
    drop(gateway, "1.edi", histories(1))
    for words in ("1 message is waiting to be sent", "Delivery of hu to billing is failing", "has gone silent", "expires in 10 days"):
        server.expect(words)
    (gateway.home / "out").unlink()
    until("both to recover", lambda: {key.split("/")[0] for key in keys(gateway)} == {"silence", "expiry"})
    server.expect("RESOLVED")


def test_late_997s_and_requests(gateway, server):
    configure(gateway, server)
    gateway.set("deadlines", 'acknowledgment = "1s"\nrequest = "1s"')
    server.start()
    gateway.start()
    done = gateway.run("request", "utility", "--account", "123456", "--commodity", "electric", "--kind", "hu")
    assert done.returncode == 0, done.stderr
    server.expect("The 997 is overdue for 1 message")
    server.expect("The partner is late with 1 history request")

    sent = next((gateway.home / "out/utility").iterdir()).read_text()
    group = sent.split("GS*")[1].split("*")[5]
    isa = histories(9).split(b"~")[0].decode()
    answer = f"{isa}~GS*FA*111111111*222222222*20261201*0930*9*X*004010~ST*997*0001~AK1*GE*{group}~AK9*R*1*1*0~SE*4*0001~GE*1*9~IEA*1*{9:09}~"
    drop(gateway, "997.edi", answer.encode())
    assert "meterpost messages show" in server.expect("997 or TA1 rejects 1 message").get_content()
    assert keys(gateway) == ["rejected_messages/utility"]


def test_a_failed_reload_and_a_needed_restart_are_reported(gateway, server):
    configure(gateway, server)
    server.start()
    gateway.start()
    (gateway.home / "partners/broken.toml").write_text('role = "boss"')
    gateway.process.send_signal(signal.SIGHUP)
    assert "broken.toml:1" in server.expect("A reload failed").get_content()
    status = gateway.run("status")
    assert status.returncode == 0 and "A reload failed" in status.stdout, status.stderr

    (gateway.home / "partners/broken.toml").unlink()
    gateway.set("log", 'format = "json"')
    gateway.config.write_text(gateway.config.read_text().replace(f':{gateway.port("as2")}"', ':1"'))
    gateway.process.send_signal(signal.SIGHUP)
    assert "as2.listen, log.format" in server.expect("Changed settings need a restart").get_content()
    assert keys(gateway) == ["restart"]


def test_of_two_nodes_one_mails_what_they_share_and_each_its_own(server, tmp_path, request):
    database = Postgres()
    request.addfinalizer(database.close)
    url, nodes = database.database(), [Gateway(tmp_path / name) for name in "ab"]
    server.start()
    for node in nodes:
        configure(node, server)
        node.set("store", f'url = "{url}"')
        request.addfinalizer(node.kill)
        node.start()
    first, second = nodes
    drop(second, "1.edi", unreadable(1))
    server.expect("Needs attention: utility")
    first.process.terminate()
    first.process.wait()
    empty_rejected(second)
    server.expect("Resolved: utility")
    assert len(server.mails) == 2
    database.crash()
    try:
        server.expect("The store cannot write")
    finally:
        database.start()


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_the_test_command_logs_in_over_tls(gateway, server, smtp_keys, security):
    configure(gateway, server, f'security = "{security}"\nusername = "edi"\npassword_file = "smtp.password"\ntls_ca = "{smtp_keys}/smtp.crt"')
    server.start(security, smtp_keys, "the right one")
    (gateway.home / "config/smtp.password").write_text("a wrong one\n")
    refused = gateway.run("alerts", "test")
    assert (refused.returncode, server.mails) == (1, []) and "535" in refused.stderr and "a wrong one" not in refused.stderr
    (gateway.home / "config/smtp.password").write_text("the right one\n")
    assert gateway.json("alerts", "test") == [{"to": "ops@example.com", "sent": True, "problem": None}]
    assert server.to()[0]["Subject"] == "[Example Energy] Test alert"


@pytest.mark.parametrize(("offers_tls", "cause"), [(True, "certificate"), (False, "STARTTLS")])
def test_nothing_goes_to_a_server_that_is_not_trusted_or_has_no_tls(gateway, server, smtp_keys, offers_tls, cause):
    configure(gateway, server, "")
    server.start("starttls", smtp_keys if offers_tls else None)
    done = gateway.run("alerts", "test")
    assert (done.returncode, server.mails) == (1, []) and cause in done.stderr


def test_check_refuses_settings_that_would_lose_or_leak(gateway):
    gateway.profile('[alerts]\nto = "desk@example.com"')
    assert "needs a mail server" in gateway.run("check").stderr
    gateway.set("alerts", 'to = ["a@example.com\\r\\nBcc: b@example.com"]')
    gateway.set("alerts.smtp", 'host = "mail.example.com"\nfrom = "edi@example.com"\nsecurity = "none"\nusername = "u"\npassword = "p"')
    done = gateway.run("check")
    assert done.returncode == 2 and "must be a mail address" in done.stderr and "sent unencrypted" in done.stderr
