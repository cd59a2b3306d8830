"""A company moves from another gateway, and its partners change nothing."""
import datetime
import http.client
import json
import re
import subprocess

import pytest
from as2_peer import Posted, disposition, openssl
from ssh_peers import Sshd
from x12_files import ENROLLMENT, INVOICE, acknowledgment, interchange, read

from gateway import SUPPLIER, UTILITY, histories, until


def write_keystore(path, keys, names):
    """One PKCS#12 file with a key for each alias, made by Java as OpenAS2's is."""
    for name in names:
        single = path.with_name(f"{name}.p12")
        openssl(keys, *f"pkcs12 -export -in {name}.crt -inkey {name}.key -name {name} -passout pass:secret -out {single}".split())
        subprocess.run(["keytool", "-importkeystore", "-srckeystore", single, "-srcstorepass", "secret", "-destkeystore", path,
                        "-deststoretype", "PKCS12", "-deststorepass", "secret"], check=True, capture_output=True)


def request(port, method, path, headers=None, body=None):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request(method, path, body, headers or {})
    answer = connection.getresponse()
    return answer.status, Posted("", dict(answer.getheaders()), answer.read()).whole


def test_a_site_moves_in_and_exchanges_an_enrollment_an_invoice_and_usage(gateway, utility, as2_keys):
    write_keystore(gateway.home / "config/old.p12", as2_keys, ["issued", "other"])
    gateway.config.write_text(re.sub(r"(?m)^(certificate|private_key) .*\n", "", gateway.config.read_text()))
    gateway.set("identity", 'private_key = "old.p12"\nprivate_key_password = "secret"\nprivate_key_alias = "other"')
    gateway.set("as2", f'public_url = "http://127.0.0.1:{gateway.port("as2")}/as2/HttpReceiver"')
    utility.supplier_certificate = as2_keys / "other.crt"
    gateway.start()
    added = gateway.json("partner", "add", "utility", "--role", "utility", "--isa-id", UTILITY, "--as2-id", "utility",
                         "--as2-certificate", str(as2_keys / "utility.crt"), "--as2-url", utility.url)
    assert added["warnings"] == []
    with open(gateway.home / "partners/utility.toml", "a") as profile:
        profile.write('subject = "EDI from Example Energy"\n[outbound]\nfirst_control_number = 4712\nfile_name = "{kind}_{date}_{control}.edi"\n')
    assert gateway.json("reload")["partners"] == 1
    received = []

    def answer(posted):
        message, mdn = utility.open(posted)
        received.append((posted.headers["Subject"], message.payload.get_filename(), read(message.content)))
        return 200, mdn.headers, mdn.content

    def post(payload):
        message = utility.message(payload)
        status, mdn = request(gateway.port("as2"), "POST", "/as2/HttpReceiver", message.headers, message.content)
        assert (status, disposition(mdn)) == (200, "processed")
        utility.verify(mdn)

    def latest(count):
        return until("our next message", lambda: len(received) == count and received[-1][2])
    utility.answer = answer
    acceptance = ["BGN*11*R1*20261201***E1", *ENROLLMENT[1:4], "ASI*WQ*021", "REF*12*1001"]
    usage = read(histories(1)).sets[0][1]
    exchanges = [("GE", "814", ENROLLMENT, acceptance), ("IN", "810", INVOICE, INVOICE), ("PT", "867", usage, usage)]
    for step, (kind, code, ours, theirs) in enumerate(exchanges):
        (gateway.home / "send.edi").write_text(interchange((kind, "004010", [(code, ours)])))
        [message] = gateway.json("send", "utility", "send.edi")["messages"]
        sent = latest(2 * step + 1)
        assert (sent.gs[1], sent.sets) == (kind, [(code, ours)])
        post(acknowledgment(sent, 900 + 2 * step))
        until("its acceptance", lambda id=message["id"]: json.loads(gateway.api("GET", f"messages/{id}"))["state"] == "accepted")
        post(interchange((kind, "004010", [(code, theirs)]), number=901 + 2 * step, inbound=True).encode())
        assert latest(2 * step + 2).sets == [("997", [f"AK1*{kind}*{901 + 2 * step}", f"AK2*{code}*0071", "AK5*A", "AK9*A*1*1*1"])]

    assert [sent.numbers for *_, sent in received] == [(number, number) for number in range(4712, 4718)]
    for subject, name, sent in received:
        day = datetime.date.fromisoformat(sent.gs[4])
        assert (subject, name) == ("EDI from Example Energy", f"{sent.sets[0][0]}_{day}_{sent.isa[13]}.edi")
    assert [gateway.depth(queue) for queue in ("other", "hu", "requests", "rejected")] == [2, 1, 0, 0]


def test_each_listener_serves_its_other_paths_and_no_others(gateway):
    gateway.set("as2", 'other_paths = ["/", "/old/mdn/"]')
    gateway.set("naesb", 'public_url = "https://edi.example.com/cgi-bin/gisb?site=1"')
    gateway.set("admin", 'public_url = "https://edi.example.com/meterpost/"')
    gateway.start()
    for listener, served, unknown in [("as2", ["/", "/old/mdn", "/old/mdn/?a=b", "/as2"], ["/old", "/old/mdn/x", "/old/mdnx"]),
                                      ("naesb", ["/cgi-bin/gisb", "/naesb"], ["/"]), ("admin", ["/meterpost/healthz", "/healthz"], [])]:
        assert [request(gateway.port(listener), "GET", path)[0] for path in served + unknown] == [200] * len(served) + [404] * len(unknown)
    assert request(gateway.port("admin"), "GET", "/meterpost/api/v1/status")[0] == 401


def test_a_partner_keeps_its_folders_here_and_a_repeated_997_gets_a_name_of_its_own(gateway, visitor):
    gateway.profile(visitor.login + 'inbox = ["/edi/in/867", "/edi/in"]\noutbox = "/edi/out"\n[outbound]\nfile_name = "ACK{control}.x12"')
    gateway.start()
    client = visitor.paramiko()
    assert [client.listdir(path) for path in ("/", "/edi", "/edi/in")] == [["edi"], ["in", "out"], ["867"]]
    for path in ("/edi/in/867/a.edi", "edi/in/b.edi"):
        with client.open(path, "wb") as file:
            file.write(histories(1))
    first, second = until("both 997s", lambda: len(names := client.listdir("/edi/out")) == 2 and names)
    assert first == "ACK000000001.x12" and re.fullmatch(r"ACK000000001-[0-9a-f]{14}\.x12", second)
    for name in (first, second):
        assert b"AK9*A" in client.open(f"/edi/out/{name}").read()
        client.remove(f"/edi/out/{name}")
    assert client.listdir("/edi/out") == []
    with pytest.raises(FileNotFoundError):
        client.open("/edi/a.edi", "wb")


def test_subfolders_of_a_remote_mailbox_are_fetched_but_not_our_own(gateway, tmp_path):
    sshd = Sshd(tmp_path / "sshd")
    for number, folder in enumerate(["", "867/daily", "814", ".hidden", "archive"], 1):
        (sshd.home / "out" / folder).mkdir(parents=True, exist_ok=True)
        (sshd.home / "out" / folder / f"{number}.edi").write_bytes(histories(number))
    (sshd.home / "out/acks").mkdir()
    (sshd.home / "out/loop").symlink_to(".")
    gateway.profile(f'[sftp.remote]\nhost = "127.0.0.1"\nport = {sshd.port}\nuser = "{sshd.user}"\nprivate_key = "{sshd.home}/client"\n'
                    f'host_keys = ["{sshd.host_key}"]\nfetch_from = "out"\nsubfolders = true\nmove_to = "./out/archive/"\n'
                    'upload_to = "out/acks"\nevery = "200ms"\nsettle = "100ms"')
    try:
        sshd.start()
        gateway.start()
        until("the moves and the 997s", lambda: (len(sshd.files("out/archive")), len(list(sshd.home.glob("out/acks/*.edi")))) == (4, 3))
        assert "of the 1 files in" in gateway.run("partner", "test", "utility").stdout
    finally:
        sshd.close()
    assert sshd.files("out/archive") == ["1.edi", "2.edi", "3.edi", "5.edi"]
    assert (gateway.depth("hu"), gateway.depth("rejected")) == (3, 0)


def test_two_partners_cannot_get_the_same_names_in_one_folder(gateway):
    for pattern, is_usable in [("{control}.edi", False), ("{partner}-{control}.edi", True)]:
        for name in ("one", "two"):
            gateway.profile(f'[folder]\noutbox = "../out"\n[outbound]\nfile_name = "{pattern}"', name=name)
        assert ("could give the same names" not in gateway.run("check").stderr) == is_usable


def test_reload_says_how_it_went(gateway):
    done = gateway.run("reload")
    assert done.returncode == 2 and "no daemon is running" in done.stderr
    gateway.start()
    gateway.profile("[folder]\ninbx = 1")
    done = gateway.run("reload", "--json")
    assert done.returncode == 2 and "utility.toml:5" in done.stderr and not json.loads(done.stdout)["reloaded"]
    status, body = gateway.http("POST", "/api/v1/reload")
    assert status == 422 and "did you mean `inbox`" in json.loads(body)["detail"]
    assert gateway.json("status")["partners"] == []
    gateway.profile('name = " "')
    gateway.set("log", 'format = "json"')
    result = gateway.json("reload")
    assert (result["reloaded"], result["partners"], result["awaiting_restart"]) == (True, 1, ["log.format"])
    assert any("`name` is empty" in warning for warning in result["warnings"])
    assert "reload" not in [concern["kind"] for concern in gateway.json("status")["attention"]]


def test_partner_add_opens_a_pkcs12_file_and_keeps_only_its_certificate(gateway, as2_keys):
    (gateway.home / "theirs.pfx").write_bytes(openssl(as2_keys, *["pkcs12", "-export", "-in", "utility.crt", "-inkey", "utility.key", "-passout", "pass:secret"]))
    (gateway.home / "password").write_bytes(b"secret\r\n")
    add = ["partner", "add", "utility", "--role", "utility", "--isa-id", UTILITY, "--as2-id", "U", "--as2-certificate", "theirs.pfx"]
    assert "give it with --as2-certificate-password" in gateway.run(*add).stderr
    assert "password is missing or wrong" in gateway.run(*add, "--as2-certificate-password", "guess").stderr
    assert gateway.json(*add, "--as2-certificate-password-file", "password")["warnings"] == []
    assert (gateway.home / "partners/utility.as2-1.crt").read_text() == (as2_keys / "utility.crt").read_text()


def test_partner_add_warns_of_what_is_probably_a_mistake(gateway):
    def warnings(name, *flags):
        return "\n".join(gateway.json("partner", "add", name, *flags)["warnings"])
    assert "nine digits" in warnings("a", "--role", "esco", "--isa-id", "12-345-6789")
    ours = warnings("b", "--role", "esco", "--isa-id", SUPPLIER, "--as2-id", "EXAMPLE-ESCO", "--as2-certificate", "config/as2.crt",
                    "--naesb-key", "config/pgp-public.asc")
    assert all(f"our own {what}" in ours for what in ("id", "AS2 id", "certificate", "OpenPGP key")), ours
    assert "assumed to be ders" in warnings("c", "--isa-id", "333333333")
    assert 'role = "ders"' in (gateway.home / "partners/c.toml").read_text()
    assert warnings("d", "--role", "utility", "--isa-id", "4444444440001", "--isa-qualifier", "14") == ""
    assert "assumed to be utility" in warnings("e", "--isa-id", "555555555")


def test_check_names_a_misplaced_key_and_an_invisible_character(gateway):
    gateway.profile('name = "Example\u200b"')
    done = gateway.run("check")
    assert done.returncode == 0 and "utility.toml:4: warning: column 16 holds an invisible character, U+200B" in done.stderr
    gateway.profile('first_control_number = 5\n[folder]\nsend_via = "folder"\nas2_id = "A"\n[remote]')
    gateway.profile('name\u00a0= "A"', name="pasted")
    gateway.set("log", "sets = []")
    said = gateway.run("check").stderr
    for expected in ("`first_control_number` belongs under [outbound]", "`send_via` belongs at the top, before the first table\n",
                     "`as2_id` belongs under [identity] in meterpost.toml", "[sftp.remote]", "under [[deliver]] in a partner's profile",
                     "pasted.toml:4: column 5 holds an invisible character, U+00A0"):
        assert expected in said, said
