"""Several nodes on one PostgreSQL server."""
import json
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import kills
import pytest
from ssh_peers import Visitor

from gateway import Gateway, histories, until


@pytest.fixture
def nodes(server, tmp_path):
    """Two nodes that start together on an empty database. Each has its own inbox; they share the outbox."""
    url, both = server.database(), [Gateway(tmp_path / name) for name in "ab"]
    for node in both:
        node.set("store", f'url = "{url}"')
        node.profile(f'[folder]\ninbox = "../in"\noutbox = "{tmp_path}/out"')
    with ThreadPoolExecutor() as pool:
        list(pool.map(Gateway.start, both))
    yield both
    for node in both:
        node.kill()
        print(node.log()[-3000:])


def drop(node, number, data=None):
    """Returns once the node has confirmed the file."""
    path = node.home / f"in/{number}.edi"
    path.write_bytes(data or histories(number))
    until("the file to be taken", lambda: not path.exists())


def answers(node, count):
    return until(f"{count} 997s", lambda: (found := sorted(node.home.parent.glob("out/997*")))[count - 1:] and [it.read_bytes() for it in found])


def test_kills_on_two_nodes_and_a_crash_of_the_database(server):
    assert "sets delivered once" in kills.weather(kills=6, seed=7, server=server)


def test_duplicates_numbers_and_leases_hold_across_nodes_and_a_lost_disk(nodes):
    first, second = nodes
    drop(first, 1, histories(1, range(600)))
    drop(second, 1, histories(1, range(600)))
    drop(second, 2, histories(2, [599, 600]))
    assert [answer[90:99] for answer in answers(first, 3)] == [b"000000001", b"000000001", b"000000002"]
    leased = json.loads(first.api("POST", "queues/utility/hu/lease?max=100&seconds=600"))
    first.kill()
    shutil.rmtree(first.home / "data")
    assert sorted(int(entry["account"]) for entry in leased + second.lease("hu")) == list(range(601))
    assert b",870,kWh," in second.api("GET", f"documents/{leased[-1]['id']}?format=csv")


def test_a_paused_node_loses_its_work_and_commits_none_of_it_again(nodes):
    first, second = nodes
    drop(first, 1)
    answers(first, 1)
    holder = first if "processed" in first.log() else second
    other = second if holder is first else first
    drop(holder, 2, histories(2, range(100, 3100)))
    holder.process.send_signal(signal.SIGSTOP)
    other.expect("hu", 3001)
    answers(other, 2)
    holder.process.send_signal(signal.SIGCONT)
    until("/readyz", lambda: holder.http("GET", "/readyz")[0] == 200)
    drop(holder, 3)
    assert len({answer[90:99] for answer in answers(other, 3)}) == 3
    # A query that the pause cut in two misses its deadline just after the node wakes, which may be after the first probe.
    until("/readyz", lambda: holder.http("GET", "/readyz")[0] == 200)
    holder.expect("hu", 3002)


def test_while_the_database_is_away_nothing_is_confirmed(nodes, server):
    node = nodes[0]
    server.crash()
    try:
        until("/readyz to say so", lambda: b"the database" in node.http("GET", "/readyz")[1])
        (node.home / "in/1.edi").write_bytes(histories(1))
        until("a try at the file", lambda: "cannot take" in node.log())
        assert (node.home / "in/1.edi").exists()
        status = node.json("status")
        assert status["running"] and "the database" in status["failure"] and status["attention"][0]["kind"] == "store"
        assert "restore the database connection" in node.run("status").stdout
        nodes[1].kill()
        assert f"at 127.0.0.1:{server.port}" in nodes[1].run("queue", "list").stderr
    finally:
        server.start()
    assert b"AK9*A" in answers(node, 1)[0]


def test_the_sftp_outbox_is_the_same_on_each_node(nodes):
    visitors = [Visitor(node, node.home) for node in nodes]
    for node, visitor in zip(nodes, visitors, strict=True):
        node.kill()
        node.profile(visitor.login)
        node.start()
    one, other = (visitor.paramiko() for visitor in visitors)
    with one.open("/inbox/a.edi", "wb") as file:
        file.write(histories(1))
    name = until("the 997", lambda: other.listdir("/outbox"))[0]
    assert b"AK9*A" in one.open(f"/outbox/{name}").read()
    other.remove(f"/outbox/{name}")
    assert one.listdir("/outbox") == []


def test_restore_waits_until_no_node_runs(nodes):
    nodes[0].kill()
    drop(nodes[1], 1)
    answers(nodes[1], 1)
    assert "stop every node first" in nodes[0].run("restore").stderr
    nodes[1].kill()
    until("the restore", lambda: nodes[0].run("restore").returncode == 0)
    nodes[0].start()
    drop(nodes[0], 2)
    assert [answer[90:99] for answer in answers(nodes[0], 2)] == [b"000000001", b"001000002"]


def test_a_site_moves_with_its_ids_queues_and_numbers(gateway, server):
    gateway.profile(f'[folder]\ninbox = "../in"\noutbox = "{gateway.home.parent}/out"')
    gateway.start()
    drop(gateway, 1, histories(1, range(900)))
    answers(gateway, 1)
    held = json.loads(gateway.api("POST", "queues/utility/hu/lease?max=1&seconds=600"))[0]["id"]
    document = gateway.api("GET", f"documents/{held}")
    gateway.kill()

    local = gateway.config.read_text()
    gateway.set("store", f'url = "{server.database()}"')
    assert "meterpost migrate" in gateway.run("run").stderr
    assert gateway.json("migrate")["large_files"] == 1
    assert "moved already" in gateway.run("migrate").stderr
    gateway.start()
    assert gateway.api("GET", f"documents/{held}") == document
    assert len(gateway.lease("hu")) == 899
    drop(gateway, 2, histories(2, [0, 900]))
    assert answers(gateway, 2)[-1][90:99] == b"000000002"
    gateway.expect("hu", 901)
    gateway.kill()
    gateway.config.write_text(local)
    assert "moved to PostgreSQL" in gateway.run("run").stderr


def test_tls_a_password_from_a_file_and_a_newer_format(gateway, server):
    url = server.database()
    server.sql("CREATE USER edi SUPERUSER PASSWORD 'open sesame'")
    (gateway.home / "config/database.password").write_text("open sesame\n")
    gateway.set("store", f'url = "{url.replace("postgres@", "edi@")}?sslmode=verify-full"\npassword_file = "database.password"')
    assert "certificate verify failed" in gateway.run("status").stderr
    gateway.set("store", f'tls_ca = "{server.home}/data/server.crt"')
    assert gateway.json("status")["failure"] is None
    server.sql("INSERT INTO meterpost_format VALUES (99)", url)
    assert "store format 99" in gateway.run("status").stderr


def test_two_nodes_share_a_list_and_request_it_once(nodes):
    rows = [{"account": str(account), "commodity": "electric", "kind": "hu"} for account in range(1, 502)]
    with ThreadPoolExecutor() as pool:
        (saved,) = set(pool.map(lambda node: json.loads(node.api("POST", "lists?name=bid", rows))["id"], nodes))
        list(pool.map(lambda node: node.api("POST", f"lists/{saved}/request"), nodes))
    until("the requests", lambda: {it["state"] for it in nodes[1].json("lists", "show", "bid")["accounts"]} == {"waiting"})
    assert len(json.loads(nodes[0].api("GET", "requests?limit=1000"))) == 501
    nodes[1].api("POST", f"lists/{saved}/delete")
    assert nodes[0].json("lists") == []
