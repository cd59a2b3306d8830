"""OpenPGP keys and algorithms against gpg, and PGP on files in folders and over SFTP."""
import subprocess

import pytest
from naesb_peer import FORM_1_4, OURS, curl, join, status_of

from gateway import histories, until

FOLDERS = '[folder]\ninbox = "../in"\noutbox = "../out"'


def drop(gateway, name, data):
    (gateway.home / "staged").write_bytes(data)
    (gateway.home / "staged").rename(gateway.home / "in" / name)


@pytest.mark.parametrize("primary, subkey", [("dsa1024", "elg1024"), ("dsa2048", "elg2048"), ("rsa2048", "rsa2048"), ("nistp256", "nistp256"),
                                             ("nistp384", "nistp384"), ("nistp521", "nistp521"), ("brainpoolP384r1", "brainpoolP384r1")])
def test_each_kind_of_key_works_for_both_parties(gateway, gpg, endpoint, primary, subkey):
    theirs, ours = f"utility-{primary}", f"supplier-{primary}"
    gpg.generate(theirs, primary, subkey)
    gpg.generate(ours, primary, subkey)
    (gateway.home / "config/pgp-secret.asc").write_bytes(gpg.run("--export-secret-keys", f"={ours}").stdout)
    join(gateway, gpg, f'url = "{endpoint.url}"', keys=(theirs,))
    gateway.start()
    assert status_of(curl(gateway, FORM_1_4, gpg.seal(histories(1), signer=theirs, to=ours))) == "ok"
    assert b"AK1*PT*1~" in gpg.open(until("the 997", lambda: endpoint.posts)[0].file(), signer=ours)


def test_old_and_unusual_options_are_read_but_not_md5(gateway, gpg):
    gpg.generate("old", "rsa2048", "rsa2048", "--cert-digest-algo", "SHA1")
    join(gateway, gpg, keys=("old",))
    gateway.start()
    options = ["--cipher-algo 3DES --digest-algo SHA1", "--cipher-algo CAST5", "--compress-algo BZIP2", "--compress-algo none",
               "--textmode", "--throw-keyids", "-u =stranger", "-r =stranger"]
    for number, option in enumerate(options, 1):
        assert status_of(curl(gateway, FORM_1_4, gpg.seal(histories(number), *option.split(), signer="old"))) == "ok", option
    assert status_of(curl(gateway, FORM_1_4, gpg.seal(histories(99), "--digest-algo", "MD5", signer="old"))) == "EEDM604"
    gateway.expect("hu", len(options))


def test_both_parties_roll_over_and_our_new_key_has_a_password(gateway, gpg):
    gpg.generate("utility-next")
    gpg.generate("supplier-next", password="open sesame")
    (gateway.home / "config/next.asc").write_bytes(gpg.run("-a", "--export-secret-keys", "=supplier-next", password="open sesame").stdout)
    gateway.config.write_text(gateway.config.read_text().replace('"pgp-secret.asc"', '["pgp-secret.asc", "next.asc"]'))
    join(gateway, gpg, keys=("utility", "utility-next"))
    assert "secret_key_password does not open it" in gateway.run("check").stderr
    gateway.set("naesb", 'secret_key_password = "open sesame"')
    gateway.start()
    for number, (signer, to) in enumerate([("utility", "supplier-next"), ("utility-next", OURS)], 1):
        assert status_of(curl(gateway, FORM_1_4, gpg.seal(histories(number), signer=signer, to=to))) == "ok"
    gateway.expect("hu", 2)


def test_check_shows_an_expired_key_and_a_revoked_one_signs_nothing(gateway, gpg):
    gpg.generate("lapsed", "ed25519", "cv25519", "--faked-system-time", "20200101T120000!")
    before = set((gpg.home / "openpgp-revocs.d").iterdir())
    gpg.generate("revoked")
    sealed = gpg.seal(histories(1), signer="revoked")
    [revocation] = set((gpg.home / "openpgp-revocs.d").iterdir()) - before
    gpg.run("--import", given=revocation.read_bytes().replace(b":-----BEGIN", b"-----BEGIN"))
    join(gateway, gpg, keys=("lapsed", "revoked"))
    checked = gateway.run("check")
    assert checked.returncode == 0 and "expired on 2020-12-31" in checked.stderr and "is revoked" in checked.stderr
    gateway.start()
    assert status_of(curl(gateway, FORM_1_4, sealed)) == "EEDM601"


def test_folder_files_are_opened_and_answers_sealed(gateway, gpg):
    gateway.set("", 'incomplete_after = "1s"')
    join(gateway, gpg, FOLDERS, table="pgp")
    (gateway.home / "in").mkdir()
    gateway.start()
    drop(gateway, "good.pgp", gpg.seal(histories(1)))
    for name, data in {"plain": histories(2), "cut": gpg.seal(histories(3))[:-40], "forged": gpg.seal(histories(4), signer="stranger")}.items():
        drop(gateway, name, data)
    [answer] = until("the 997", lambda: list((gateway.home / "out").glob("*.edi.pgp")))
    assert b"AK1*PT*1~" in gpg.open(answer.read_bytes())
    gateway.expect("rejected", 3)
    gateway.expect("hu", 1)
    reasons = b"".join(gateway.api("GET", f"documents/{entry['id']}") for entry in gateway.lease("rejected"))
    assert all(words in reasons for words in (b"not encrypted", b"cut short", b"it is signed by key"))


def test_sftp_files_are_opened_and_answers_sealed(gateway, gpg):
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "login"], cwd=gateway.home, check=True)
    join(gateway, gpg, f'armor = true\n[sftp]\nauthorized_keys = ["{(gateway.home / "login.pub").read_text().strip()}"]', table="pgp")
    (gateway.home / "usage.pgp").write_bytes(gpg.seal(histories(1)))
    (gateway.home / "known_hosts").write_text(f"[127.0.0.1]:{gateway.port('sftp')} {(gateway.home / 'config/ssh_host_ed25519_key.pub').read_text()}")
    gateway.start()

    def sftp(script):
        options = f"-F none -o IdentitiesOnly=yes -o UserKnownHostsFile=known_hosts -i login -b - -P {gateway.port('sftp')}".split()
        return subprocess.run(["sftp", *options, "utility@127.0.0.1"], input=script, text=True, cwd=gateway.home, capture_output=True, check=True).stdout
    sftp("put usage.pgp /inbox/")
    listed = until("the 997", lambda: [line.split() for line in sftp("ls -l /outbox").splitlines() if line.endswith(".edi.pgp")])[0]
    sftp("get /outbox/*.pgp first\nget /outbox/*.pgp second\nrm /outbox/*.pgp")
    answer = (gateway.home / "first").read_bytes()
    assert answer == (gateway.home / "second").read_bytes() and len(answer) == int(listed[4])
    assert answer.startswith(b"-----BEGIN PGP MESSAGE") and b"AK1*PT*1~" in gpg.open(answer)
    gateway.expect("hu", 1)


@pytest.mark.parametrize("compression", ["zip", "zlib", "bzip2", "none"])
def test_a_second_signed_message_behind_the_first_is_refused_not_dropped(gateway, gpg, compression):
    join(gateway, gpg)
    gateway.start()
    first, second = (gpg.run("--compress-algo", compression, "-s", "-u", "=utility", given=histories(number)).stdout for number in (1, 2))
    statuses = [status_of(curl(gateway, FORM_1_4, gpg.run("-e", "-r", OURS, given=inner).stdout)) for inner in (first + second, first + b"\r\n")]
    assert statuses[0] != "ok" and statuses[1] == "ok"
    gateway.expect("hu", 1)
