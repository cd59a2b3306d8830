"""PostgreSQL as it is really run: standbys, failovers, lost connections, locks and libpq's URLs."""
import contextlib
import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import kills
import pytest
from database import Postgres
from relay import Relay

from gateway import BINARY, Gateway, histories, until

FOLDERS = '[folder]\ninbox = "../in"\noutbox = "../out"'


@pytest.fixture(scope="module")
def server():
    with contextlib.closing(Postgres()) as running:
        yield running


def on(node, url):
    node.set("store", f'url = "{url}"')
    node.profile(FOLDERS)
    return node


def send(node, number, partner="utility"):
    """Whether the node confirmed."""
    headers = {"Authorization": f"Bearer {node.token}", "Idempotency-Key": str(number)}
    with contextlib.suppress(*kills.BROKEN):
        return kills.post(node.port("admin"), f"/api/v1/partners/{partner}/messages", headers, histories(number))[0] < 300
    return False


def probe(node, path):
    with contextlib.suppress(OSError):
        return node.http("GET", path)
    return 0, b""


def test_the_background_scrub_runs_on_a_node(gateway, server):
    on(gateway, server.database()).set("scrub", 'every = "50ms"')
    gateway.start()
    until("a pass", lambda: "scrubbed" in gateway.log())


def test_a_standby_is_promoted_under_load():
    with contextlib.closing(Postgres()) as primary:
        assert "sets delivered once" in kills.weather(kills=4, seed=3, server=primary, failover=True)


def test_a_commit_that_the_standby_lacks_is_confirmed_by_no_node(gateway, server, tmp_path):
    url = server.database()
    first, second = on(gateway, url), on(Gateway(tmp_path / "second"), url)

    def waiting(function, action="pid"):
        return server.sql(f"SELECT {action} FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND query LIKE '%{function}%'")
    with ThreadPoolExecutor() as pool, contextlib.ExitStack() as ending:
        ending.callback(second.kill)
        ending.callback(server.wait_for_standbys, "")
        list(pool.map(Gateway.start, (first, second)))
        assert send(first, 1)
        until("the first message to leave", lambda: server.sql("SELECT state FROM meterpost_messages", url) != "queued")
        server.wait_for_standbys("away")
        until("a commit that waits", lambda: waiting("meterpost_id_slots"))
        attempt = pool.submit(send, first, 2)
        # From here on the server shows the commit, and reports success with a warning.
        until("the message's commit", lambda: waiting("meterpost_commit", "pg_cancel_backend(pid)"))
        assert not attempt.result()
        assert probe(first, "/readyz")[0] == 503
        first.process.terminate()
        assert not send(second, 2)
        assert first.process.wait(30) == 0
        server.wait_for_standbys("")
        until("a confirmation", lambda: send(second, 2))
        until("the second message", lambda: server.sql("SELECT count(*) >= 2 FROM meterpost_messages", url) == "t")
        assert server.sql("SELECT sum(sets) FROM meterpost_messages", url) == "2"


def test_stale_connections_and_another_partners_lock_fail_no_message(gateway, server):
    url = server.database()
    on(gateway, url).profile('[folder]\noutbox = "../other"', name="other", isa_id="333333333")
    gateway.start()
    for number in range(1, 4):
        assert send(gateway, number)
        until("an idle node", lambda: server.sql("SELECT count(*) FROM meterpost_messages WHERE state = 'queued'", url) == "0")
        assert server.sql("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'meterpost'")
    with server.session(url, "SELECT meterpost_lock('{other}', false)"):
        assert send(gateway, 4)
    assert server.sql("SELECT sum(sets) FROM meterpost_messages", url) == "4"


def test_round_trips_do_not_grow_with_the_rows(gateway, server):
    with contextlib.closing(Relay(server.port)) as relay:
        on(gateway, server.database().replace(str(server.port), str(relay.port)) + "?sslmode=disable").start()

        def few_trips(call):
            """The bound leaves room for heartbeats and new connections."""
            before, answer = relay.requests, call()
            assert relay.requests - before < 400
            return answer
        (gateway.home / "a.edi").write_bytes(histories(1, range(1000)))
        (gateway.home / "a.edi").rename(gateway.home / "in/a.edi")
        few_trips(lambda: until("the 997", lambda: list(gateway.home.glob("out/997*"))))
        assert few_trips(lambda: gateway.api("GET", "documents?limit=1000")).count(b'"account"') >= 1000
        ids = [entry["id"] for entry in few_trips(lambda: gateway.lease("hu"))]
        assert len(json.loads(few_trips(lambda: gateway.api("POST", "queues/utility/hu/extend", {"ids": ids})))["ids"]) == 1000
        few_trips(lambda: gateway.api("POST", "queues/utility/hu/ack", {"ids": ids}))
        assert gateway.depth("hu") == 0


def test_run_waits_for_the_database_and_can_be_stopped(gateway, server):
    on(gateway, server.database())

    def start_waiting():
        gateway.process = subprocess.Popen([BINARY, "run"], cwd=gateway.home, stderr=subprocess.DEVNULL)
        until("the cause", lambda: f"at 127.0.0.1:{server.port}".encode() in probe(gateway, "/readyz")[1])
        assert (probe(gateway, "/readyz")[0], probe(gateway, "/healthz")[0]) == (503, 200)
    server.crash()
    try:
        start_waiting()
        gateway.process.terminate()
        assert gateway.process.wait(10) == 0
        start_waiting()
    finally:
        server.start()
    until("/readyz", lambda: probe(gateway, "/readyz")[0] == 200)


def test_every_table_has_a_key_and_format_1_cannot_write(gateway, server):
    url = server.database()
    on(gateway, url).json("status")
    keyless = "SELECT relname FROM pg_class c WHERE relkind = 'r' AND relname LIKE 'meterpost%' AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)"
    assert server.sql(keyless, url) == ""
    # What a running node of format 1 does before a commit, to claim work, and to remove a large file.
    for statement in ("SELECT commits FROM meterpost_turn FOR UPDATE", "INSERT INTO meterpost_claims VALUES ('a', 0, '-infinity')",
                      "DELETE FROM meterpost_blobs WHERE id = 1"):
        with pytest.raises(subprocess.CalledProcessError):
            server.sql(statement, f"{url}?application_name=meterpost")


def test_tls_in_the_url_works_as_in_libpq(gateway, server):
    name, config, bare = server.database().rsplit("/", 1)[1], gateway.home / "config", gateway.config.read_text()
    server.sql("CREATE USER certified SUPERUSER")
    for file, source in (("ca.crt", "data/server.crt"), ("client.crt", "client.crt"), ("client.key", "client.key")):
        (config / file).write_bytes((server.home / source).read_bytes())
        (config / file).chmod(0o600)
    client = "sslcert=client.crt&sslkey=client.key"
    # The certificate names 127.0.0.1, and not localhost.
    for host, options, refusal in (("localhost", f"sslmode=verify-ca&sslrootcert=ca.crt&{client}", ""),
                                   ("127.0.0.1", f"sslmode=verify-full&sslrootcert=ca.crt&{client}", ""),
                                   ("localhost", f"sslmode=verify-full&sslrootcert=ca.crt&{client}", "certificate verify failed"),
                                   ("127.0.0.1", f"sslmode=require&sslrootcert=client.crt&{client}", "certificate verify failed"),
                                   ("127.0.0.1", "sslmode=require", "client certificate"),
                                   ("127.0.0.1", "sslmode=verify-ca&sslrootcert=none.crt", "`sslrootcert` names")):
        url = f"postgres://certified@{host}:{server.port}/{name}?hostaddr=127.0.0.1&{options}"
        libpq = subprocess.run([server.programs / "psql", "-wc", "", url], cwd=config, capture_output=True, check=False)
        gateway.config.write_text(bare)
        done = on(gateway, url).run("queue", "list")
        assert (done.returncode == 0) == (libpq.returncode == 0) == (not refusal) and refusal in done.stderr, (url, done.stderr)
