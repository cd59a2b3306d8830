"""Nodes that join, leave and disagree, and the views of what they store."""
import json
import signal
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from gateway import SUPPLIER, Gateway, histories, until

HOSTED = "333333333"


@pytest.fixture
def nodes(url, tmp_path):
    """Two nodes on one database, not yet started, with no partner."""
    both = [Gateway(tmp_path / name) for name in "ab"]
    for node in both:
        node.set("store", f'url = "{url}"')
        node.set("nodes", 'alert_after = "10ms"')
    yield both
    for node in both:
        node.kill()
        print(node.log()[-3000:])


def folders(node, name="utility"):
    """Each node has its own inbox; they share the outbox."""
    return f'[folder]\ninbox = "../in/{name}"\noutbox = "{node.home.parent}/out/{name}"\n'


def target(node, name):
    return f'[[deliver]]\nname = "{name}"\nqueue = "hu"\nfolder = "{node.home.parent}/{name}"\n'


def drop(node, number, data=None, name="utility"):
    path = node.home / f"in/{name}/{number}.edi"
    path.write_bytes(data or histories(number))
    until("the file to be taken", lambda: not path.exists())


def files(node, folder):
    return list(node.home.parent.glob(f"{folder}/[!.]*"))


def status(node):
    return json.loads(node.api("GET", "status"))


def concerns(node):
    return [it for it in status(node)["attention"] if it["kind"] == "nodes"]


def stop(node):
    node.process.terminate()
    assert node.process.wait(60) == 0


def test_work_spreads_to_a_node_that_joins_but_not_while_it_is_in_hand(nodes):
    first, second = nodes
    posts, may_answer = [], threading.Event()

    class Slow(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            posts.append(self.headers["webhook-id"])
            may_answer.wait(60)
            self.send_response(204)
            self.end_headers()

    class Server(ThreadingHTTPServer):
        request_queue_size = 64

    with Server(("127.0.0.1", 0), Slow) as hook:
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        names = [f"p{place}" for place in range(16)]
        for node in nodes:
            for name in names:
                node.profile(f'{folders(node, name)}[[deliver]]\nqueue = "hu"\nwebhook = "http://127.0.0.1:{hook.server_port}/"', name)
        first.start()
        for name in names:
            (first.home / f"in/{name}/1.edi").write_bytes(histories(1))
        until("every delivery to begin", lambda: len(posts) == 16)
        second.start()

        def shares():
            return [len(node["partners"]) for node in status(first)["nodes"]]
        until("all but the deliveries to move", lambda: shares() == [16, 8])
        may_answer.set()
        until("an even spread", lambda: shares() == [8, 8])
        listed = status(first)["nodes"]
        for name in names:
            (second.home / f"in/{name}/2.edi").write_bytes(histories(2))
        until("the rest", lambda: len(posts) >= 32 and len(files(first, "out/*")) == 32 and not any(first.depth("hu", it) for it in names))
        hook.shutdown()
    assert len(set(posts)) == len(posts) == 32
    assert [second.log().count(f" {event} ") for event in ("processed", "sent", "delivered")] == [8, 8, 8]
    assert status(first)["nodes"] == listed and [node["this"] for node in listed] == [True, False]
    assert listed[0]["config"] == listed[1]["config"] and listed[0]["release"] == status(first)["version"] and not concerns(first)
    assert f"{second.home}/data (this node)" in second.run("status").stdout
    stop(second)
    until("the first to have it all", lambda: shares() == [16])


def test_a_target_that_one_node_lacks_keeps_its_documents_until_it_is_removed(nodes):
    new, old = nodes
    new.profile(folders(new) + target(new, "kept") + target(new, "added") + target(new, "unwanted"))
    old.profile(folders(old) + target(old, "kept"))
    new.start()
    old.start()
    assert "the profile utility (deliver.name, deliver.queue)" in until("an alert", lambda: concerns(old))[0]["detail"]
    refusal = old.run("queue", "remove-target", "utility", "hu", "added")
    assert refusal.returncode != 0 and f"{new.home}/data still has this target" in refusal.stderr
    stop(new)
    drop(old, 1, histories(1, range(3)))
    until("the target that is left", lambda: len(files(old, "kept")) == 3)
    missing = until("an alert", lambda: [it for it in concerns(old) if "target added" in it["title"]])
    assert missing[0]["detail"].startswith("3 documents wait") and old.depth("hu") == 3

    new.profile(folders(new) + target(new, "kept") + target(new, "added"))
    new.start()
    until("the target that came back", lambda: len(files(old, "added")) == 3)
    assert old.depth("hu") == 3
    assert old.json("queue", "remove-target", "utility", "hu", "unwanted") == {"target": "unwanted"}
    until("an empty queue", lambda: old.depth("hu") == 0)

    stop(new)
    drop(old, 4)
    old.set("nodes", 'forget_after = "10ms"')
    old.process.send_signal(signal.SIGHUP)
    until("the target to be forgotten", lambda: len(files(old, "kept")) == 4 and old.depth("hu") == 0 and not concerns(old))


def test_files_and_messages_wait_for_the_node_that_has_their_partner_route_or_transport(nodes):
    new, old = nodes
    old.profile('[folder]\ninbox = "../in/utility"')
    new.profile(folders(new))
    new.profile(folders(new, "added"), "added")
    new.profile('accept_from = ["utility"]', "solar", HOSTED, "ders")
    old.set("retention", 'keep = "10ms"')
    new.start()
    old.start()
    drop(new, 1, name="added")
    drop(old, 1, histories(1).replace(SUPPLIER.encode(), HOSTED.encode()))
    until("both 997s", lambda: len(files(old, "out/*")) == 2)
    old.expect("hu", 1, "solar")
    old.api("POST", "queues/added/hu/ack", {"ids": [old.lease("hu", "added")[0]["id"]]})
    stop(new)

    drop(old, 2, histories(2).replace(SUPPLIER.encode(), HOSTED.encode()))
    drop(old, 3)
    old.expect("hu", 1)
    assert status(old)["unprocessed"] == 1
    new.start()
    old.expect("hu", 2, "solar")
    until("every 997", lambda: len(files(old, "out/*")) == 4)
    assert old.depth("rejected") == 0 and "removed what was old" not in old.log() + new.log()


def test_a_type_that_one_node_does_not_choose_still_reaches_the_target(nodes):
    wide, narrow = nodes
    wide.profile(folders(wide) + target(wide, "billing") + 'sets = ["867", "810"]')
    narrow.profile(folders(narrow) + target(narrow, "billing") + 'sets = ["810"]\n' + target(narrow, "other"))
    wide.start()
    stop(wide)
    narrow.start()
    drop(narrow, 1)
    until("both targets", lambda: files(narrow, "billing") and files(narrow, "other"))


def test_paths_secrets_order_and_spelling_are_no_difference(nodes):
    first, second = nodes
    first.set("retry", 'first_wait = "1m"')
    second.set("retry", '# The same.\nfirst_wait = "60s"')
    (second.home / "config/admin.token").write_text(token := "another-token-of-enough-length-0123456789")
    second.token = token
    first.profile(folders(first) + target(first, "x") + target(first, "y"))
    second.profile(target(second, "y").replace('"hu"', '["hu"]') + target(second, "x") + '[folder]\noutbox = "../o"\ninbox = "../i"')
    first.start()
    second.start()
    one, other = until("both", lambda: (listed := status(first)["nodes"])[1:] and listed)
    assert one["config"] == other["config"]


def test_views_show_what_the_api_shows_whatever_a_partner_writes(nodes, server, url):
    node = nodes[0]
    node.profile(folders(node))
    node.start()
    drop(node, 1, histories(1, [7, 8]))
    drop(node, "x\\u0000\\", histories(2).replace(b"REF*12*2", b"REF*12*A\0B").replace(b"DTM*150*2026", b"DTM*150*0000"))
    drop(node, 3, b"\0\xff not X12" * 50_000 + histories(3).replace(b"*111111111      *", b"*1\0             *"))
    node.json("request", "utility", "--account", "0042", "--commodity", "electric", "--kind", "hu")
    until("the files", lambda: status(node)["unprocessed"] == 0)

    def view(name):
        return json.loads(server.sql(f"SELECT json_agg(it ORDER BY id) FROM meterpost_{name} it", url))
    assert [(it["name"], it["state"]) for it in view("files")][::2] == [("1.edi", "accepted"), ("3.edi", "rejected")]
    assert view("files")[1]["name"] == "x\\u0000\\.edi"
    first = view("documents")[0]
    assert (first["account"], first["queue"], first["first_day"], first["readings"]) == ("7", "hu", "2026-10-19", 1)
    assert first["id"] == node.lease("hu")[0]["id"] and first["file"] == view("files")[0]["id"]
    assert sum(it["documents"] for it in view("files")) == len(view("documents"))
    assert next(it["answers"] for it in view("messages") if it["kind"] == "997") == first["file"]
    [request] = view("requests")
    assert (request["account"], request["direction"], request["commodity"]) == ("0042", "outbound", "electric")
    assert server.sql(f"SELECT kind FROM meterpost_messages WHERE id = '{request['message']}'", url) == "814"
    assert server.sql(r"""SELECT meterpost_json(convert_to('["a\u0000b", "\\u0000", "\\\u0000"]', 'UTF8'))""", url) == r'["a?b", "\\u0000", "\\?"]'
