"""A hosted partner gets its documents over its own transport."""
import json

from ssh_peers import Visitor

from gateway import SUPPLIER, histories, until

HOSTED = "333333333"


def host(gateway, transport, deliver):
    gateway.profile('[folder]\ninbox = "../in"\noutbox = "../out"')
    gateway.profile(f'accept_from = ["utility"]\n{transport}\n[[deliver]]\nqueue = "hu"\n{deliver}', "hosted", HOSTED, "esco")
    (gateway.home / "in").mkdir()
    (gateway.home / "in/a.edi").write_bytes(histories(1, [1, 2]).replace(SUPPLIER.encode(), HOSTED.encode()))
    gateway.start()


def test_it_collects_over_sftp(gateway, tmp_path):
    visitor = Visitor(gateway, tmp_path, "hosted")
    host(gateway, visitor.login, 'via = "sftp"\nformat = "csv"')
    client = visitor.paramiko()
    until("two files", lambda: len(client.listdir("/outbox")) == 2)
    for account, name in enumerate(sorted(client.listdir("/outbox")), 1):
        assert name.endswith(".csv")
        with client.open(f"/outbox/{name}") as file:
            assert file.read().splitlines()[1].startswith(b"%d,electric," % account)
        client.remove(f"/outbox/{name}")
    assert (client.listdir("/outbox"), gateway.depth("hu", "hosted")) == ([], 0)
    visitor.close()


def test_it_is_sent_them_over_as2_under_their_own_media_type(gateway, utility):
    utility.answer = lambda _: (200, {}, b"")
    certificate = json.dumps(str(utility.keys / "utility.crt"))
    profile = f'[as2]\nid = "{utility.id}"\ncertificates = {certificate}\nurl = "{utility.url}/as2"\nmdn = "none"'
    host(gateway, profile, 'via = "as2"\nformat = "json"')
    until("two messages", lambda: len(utility.posts) == 2)
    payloads = [utility.open(posted)[0].payload for posted in utility.posts]
    assert {payload.get_content_type() for payload in payloads} == {"application/json"}
    assert sorted(json.loads(payload.get_payload(decode=True))["account"] for payload in payloads) == ["1", "2"]
