"""What happens to a server over the years: a partner that fills it, a share that is not mounted, commands run by root."""
import json
import os
import pwd
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from gateway import BINARY, Gateway, histories, until

FOLDERS = '[folder]\ninbox = "../in"\noutbox = "../out"\n'


def titles(gateway):
    return [one["title"] for one in json.loads(gateway.api("GET", "status"))["attention"]]


def waiting_accounts(gateway):
    return {entry["account"] for entry in json.loads(gateway.api("GET", "queues/utility/hu"))}


def ack_all(gateway, partner="utility"):
    gateway.api("POST", f"queues/{partner}/hu/ack", {"ids": [entry["id"] for entry in gateway.lease("hu", partner)]})


def test_a_partner_at_its_quota_is_told_to_retry_and_stops_no_other(gateway, partner, other):
    one_set = histories(1).partition(b"ST*")[2].partition(b"GE*")[0]
    partner.profile({"": {"send_via": "folder", "quota": 2 * len(one_set)}})
    gateway.start()
    for number in (1, 2):
        partner.passes("as2", number)

    assert "Try again later" in partner.send("as2", histories(3))
    assert "EEDM999" in partner.send("naesb", histories(4))
    with pytest.raises(OSError, match="quota"):
        partner.send("sftp server", histories(5))
    partner.send("folder", histories(6))
    partner.send("sftp client", histories(7))
    until("both tries", lambda: {"Reading the inbox is failing", "Fetching over SFTP is failing"} <= set(titles(gateway)))
    assert any("quota" in title for title in titles(gateway))
    for number in (1, 2, 3):
        other.passes("as2", number)
    assert gateway.depth("hu") == 2

    ack_all(gateway)
    until("the files that waited", lambda: waiting_accounts(gateway) == {"6", "7"})
    ack_all(gateway)
    until("room", lambda: "Try again later" not in partner.send("as2", histories(3)))
    assert not any("quota" in title for title in titles(gateway))


def test_files_that_wait_together_are_taken_only_up_to_the_quota(gateway):
    gateway.profile(f'quota = "50 KiB"\n{FOLDERS}')
    inbox = gateway.home / "in"
    inbox.mkdir()
    for number in range(1, 31):
        data = histories(number, range(100 * number, 100 * number + 48))
        assert 19_000 < len(data) < 25_000
        (inbox / f"{number:02}.edi").write_bytes(data)
    gateway.start()
    until("the refusal", lambda: "Reading the inbox is failing" in titles(gateway))
    gateway.expect("hu", 3 * 48)
    assert len(list(inbox.iterdir())) == 27


def test_nothing_is_written_beneath_a_share_that_is_not_mounted(gateway):
    share = gateway.home / "billing share"
    share.mkdir()
    mount = f'require_mount = "{share}"'
    gateway.profile(f'[folder]\ninbox = "../in"\noutbox = "{share}/997"\n{mount}\n'
                    f'[[deliver]]\nqueue = "hu"\nfolder = "{share}/usage"\n{mount}')
    tried = gateway.run("partner", "test", "utility")
    assert tried.returncode == 1 and "nothing is mounted" in tried.stdout + tried.stderr
    gateway.set("retry", 'first_wait = "100ms"\nlongest_wait = "200ms"')
    gateway.start("unshare", "--map-root-user", "--mount")
    (gateway.home / "in/1.edi").write_bytes(histories(1))
    until("both failures", lambda: all(f"{folder}: nothing is mounted" in gateway.log() for folder in ("usage", "997")))
    assert (gateway.depth("hu"), list(share.iterdir())) == (1, [])

    enter = ["nsenter", "--target", str(gateway.process.pid), "--user", "--mount", "--preserve-credentials"]
    subprocess.run([*enter, "mount", "-t", "tmpfs", "share", share], check=True)
    mounted = Path(f"/proc/{gateway.process.pid}/root{share}")
    until("both files", lambda: len(list(mounted.glob("*/[!.]*"))) == 2)
    assert not list(share.iterdir())


def test_what_root_writes_belongs_to_the_sites_user():
    as_root = [] if os.geteuid() == 0 else ["sudo"]
    user = pwd.getpwnam("nobody").pw_uid if os.geteuid() == 0 else os.geteuid()
    with tempfile.TemporaryDirectory() as folder:
        site = Gateway(Path(folder) / "site")
        site.profile(FOLDERS)
        subprocess.run(["chown", "-R", str(user), folder], check=True)

        def run(*arguments):
            subprocess.run([*as_root, BINARY, *arguments], cwd=site.home, check=True, capture_output=True, umask=0o077)

        run("status")
        run("queue", "list")
        run("partner", "add", "second", "--isa-id", "333333333", "--sftp-host", "127.0.0.1", "--sftp-user", "us",
            "--sftp-upload-to", "in")
        site.start(*as_root)
        try:
            (site.home / "in/1.edi").write_bytes(histories(1))
            until("the 997", lambda: list(site.home.glob("out/997*")))
            run("backup", "backup")
        finally:
            site.process.send_signal(signal.SIGTERM)
            site.process.wait()
        run("rebuild")
        run("status")
        files = [path for path in site.home.rglob("*") if path.name != "log"]
        assert {"second.sftp-login", "format"} <= {path.name for path in files}
        assert [path for path in files if path.lstat().st_uid != user] == []
