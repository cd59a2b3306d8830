"""A partner whose profile gets a new name keeps its queues, duplicates and control numbers."""
import json
import signal

import pytest

from gateway import histories, until


def drop(gateway, name, data):
    (gateway.home / name).write_bytes(data)
    (gateway.home / name).rename(gateway.home / "in" / name)


def our_numbers(gateway, count):
    files = until("the 997s", lambda: found if len(found := list(gateway.home.glob("out/997*"))) == count else [])
    return sorted(int(file.read_bytes()[90:99]) for file in files)


@pytest.fixture
def used(gateway, visitor):
    """`utility` has sent two interchanges. It logs in to our SFTP server under that name whatever its id."""
    gateway.profile(f'send_via = "folder"\n{visitor.login}\nuser = "utility"\n[folder]\ninbox = "../in"\noutbox = "../out"')
    gateway.start()
    drop(gateway, "1.edi", histories(1) + histories(2))
    assert our_numbers(gateway, 2) == [1, 2]
    return gateway


@pytest.mark.parametrize("is_running", [True, False])
def test_rename_keeps_the_history(used, visitor, is_running):
    ids = [entry["id"] for entry in json.loads(used.api("GET", "queues/utility/hu"))]
    if not is_running:
        used.process.terminate()
        used.process.wait()
    assert used.json("partner", "rename", "utility", "coned") == {"old": "utility", "new": "coned"}
    if not is_running:
        used.start()
    until("the listeners", lambda: used.log().count("ready") == 2)

    # The first interchange again, its set in a new interchange, and a new set.
    with visitor.paramiko() as client, client.open("again.edi", "wb") as file:
        file.write(histories(1) + histories(3, [2]) + histories(4))
    assert our_numbers(used, 5) == [1, 1, 2, 3, 4]
    entries = used.lease("hu", "coned")
    assert ([entry["id"] for entry in entries[:2]], [entry["account"] for entry in entries]) == (ids, ["1", "2", "4"])
    for route in ("queues", "files", "documents", "messages", "accounts/1/history"):
        assert b'"utility"' not in used.api("GET", route).replace(b'"utility":', b""), route


def test_a_file_that_is_renamed_alone_is_refused_until_the_history_follows(used):
    (used.home / "partners/utility.toml").rename(used.home / "partners/coned.toml")
    used.process.send_signal(signal.SIGHUP)
    until("the refusal", lambda: "`meterpost partner rename utility coned`" in used.log())
    assert used.depth("hu") == 2

    used.kill()
    assert "`meterpost partner rename utility coned`" in used.run("run").stderr
    used.json("partner", "rename", "utility", "coned")
    used.start()
    assert (used.depth("hu"), used.depth("hu", "coned")) == (0, 2)


def test_no_command_gives_a_file_that_is_renamed_alone_a_history(used):
    used.kill()
    (used.home / "partners/utility.toml").rename(used.home / "partners/coned.toml")
    (used.home / "large.json").write_bytes(b" " * 2_000_000)
    request = ("request", "coned", "--account", "001", "--commodity", "electric", "--kind", "hu")
    for command in (request, ("send", "coned", "large.json"), ("run",)):
        done = used.run(*command)
        assert done.returncode == 2 and "`meterpost partner rename utility coned`" in done.stderr, done
    assert used.json("status")["running"] is False and used.run("messages").returncode == 0

    used.json("partner", "rename", "utility", "coned")
    used.json(*request)
    used.start()
    [sent] = until("the request", lambda: list(used.home.glob("out/814*")))
    assert int(sent.read_bytes()[90:99]) == 3


def test_two_histories_are_not_merged(used):
    used.profile('[folder]\ninbox = "../in2"', "second", "333333333")
    used.process.send_signal(signal.SIGHUP)
    until("the inbox", (used.home / "in2").exists)
    (used.home / "in2/1.edi").write_bytes(histories(1).replace(b"111111111", b"333333333"))
    used.expect("hu", 1, "second")
    (used.home / "partners/second.toml").unlink()

    assert "history of its own" in used.run("partner", "rename", "utility", "second").stderr
    assert (used.home / "partners/utility.toml").exists()
