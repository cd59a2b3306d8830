"""Kills the gateway at random under load on all four transports, with sending and delivery running, and then checks the
promise from outside. A sender repeats only what was not confirmed."""
from __future__ import annotations

import argparse
import collections
import contextlib
import http.client
import itertools
import json
import logging
import random
import re
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import paramiko
from as2_peer import Utility, openssl
from database import Postgres
from naesb_peer import FORM_1_4, Gpg, form
from ssh_peers import make_key

from gateway import Gateway, histories, until

# One try at one node. True if the gateway confirmed.
Attempt = Callable[[Gateway], bool]
BROKEN = (OSError, EOFError, http.client.HTTPException, paramiko.SSHException, paramiko.SFTPError)


def accounts(number: int) -> range:
    """Now and then an interchange is large enough to be staged, and archived on its own."""
    return range(number * 1000, number * 1000 + (600 if number % 199 == 9 else 2))


def post(port: int, path: str, headers: dict[str, str], body: bytes) -> tuple[int, bytes]:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("POST", path, body, headers)
        answer = connection.getresponse()
        return answer.status, answer.read()


class Storm:
    def __init__(self, home: Path, nodes: int, database: str) -> None:
        self.home, self.nodes = home, [Gateway(home / f"node{place}") for place in range(nodes)]
        self.numbers, self.calm = itertools.count(1), threading.Event()
        self.confirmed: dict[str, list[int]] = collections.defaultdict(list)
        self.seen: dict[Path, bytes] = {}
        for folder in ("in", "out", "usage", "gpg"):
            (home / folder).mkdir(0o700)
        openssl(home, *["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", "utility.key", "-out", "utility.crt", "-subj", "/CN=u"])
        self.as2, self.gpg = Utility(self.nodes[0], home), Gpg(home / "gpg")
        self.gpg.generate("utility")
        self.gpg.run("--import", str(self.nodes[0].home / "config/pgp-public.asc"))
        (home / "utility.asc").write_bytes(self.gpg.export("utility"))
        profile = (f'send_via = "folder"\n[folder]\ninbox = "{home}/in"\noutbox = "{home}/out"\n'
                   f'[as2]\nid = "utility"\ncertificates = ["{home}/utility.crt"]\n[naesb]\npublic_keys = ["{home}/utility.asc"]\n'
                   f'[sftp]\nauthorized_keys = ["{make_key(home / "ssh")}"]\n'
                   f'[[deliver]]\nqueue = "hu"\nformat = "json"\nfolder = "{home}/usage"')
        for node in self.nodes:
            node.profile(profile)
            # An upload that is cut off at one node and repeated at the other leaves a part, which must not expire meanwhile.
            node.set("", 'incomplete_after = "24h"')
            node.set("retry", 'first_wait = "100ms"')
            node.set("store", f'url = "{database}"' if database else "")

    def by_as2(self, number: int) -> Attempt:
        message = self.as2.message(histories(number, accounts(number)))
        return lambda node: message.mic in post(node.port("as2"), "/as2", message.headers, message.content)[1]

    def by_naesb(self, number: int) -> Attempt:
        body = form(FORM_1_4, self.gpg.seal(histories(number, accounts(number))))
        headers = {"Content-Type": "multipart/form-data; boundary=form"}
        return lambda node: b"request-status=ok*" in post(node.port("naesb"), "/naesb", headers, body)[1]

    def by_sftp(self, number: int) -> Attempt:
        def attempt(node: Gateway) -> bool:
            with paramiko.Transport(("127.0.0.1", node.port("sftp"))) as transport:
                transport.connect(username="utility", pkey=paramiko.Ed25519Key.from_private_key_file(str(self.home / "ssh")))
                client = transport.open_sftp_client()
                # paramiko hides a failed close. The rename is what takes this file, and it does report a failure.
                with client.open(f"/inbox/{number}.part", "wb") as file:
                    file.write(histories(number, accounts(number)))
                client.posix_rename(f"/inbox/{number}.part", f"/inbox/{number}.edi")
            return True
        return attempt

    def by_folder(self, number: int) -> Attempt:
        dropped = self.home / f"in/{number}.edi"
        (self.home / "staged").write_bytes(histories(number, accounts(number)))
        (self.home / "staged").rename(dropped)

        def attempt(_: Gateway) -> bool:
            # A daemon that missed the file's arrival would wait longer for it than it lives here, so close it again.
            with contextlib.suppress(FileNotFoundError):
                open(dropped, "r+b").close()
            return not dropped.exists()
        return attempt

    def outbound(self, number: int) -> Attempt:
        headers = {"Authorization": f"Bearer {self.nodes[0].token}", "Idempotency-Key": str(number)}
        return lambda node: post(node.port("admin"), "/api/v1/partners/utility/messages", headers, histories(number))[0] < 300

    def keep_sending(self, way: Callable[[int], Attempt]) -> None:
        nodes = itertools.cycle(self.nodes)
        while not self.calm.is_set():
            attempt = way(number := next(self.numbers))

            def confirmed(attempt: Attempt = attempt) -> bool:
                with contextlib.suppress(*BROKEN):
                    return attempt(next(nodes))
                return False
            until(f"a confirmation {way.__name__}", confirmed, 300)
            self.confirmed[way.__name__].append(number)
            # Paces the load, so that a long round stays small on disk.
            self.calm.wait(0.02)

    def collect(self) -> None:
        """Takes the visible files away, as their readers would. None may be partial, or come back with other content."""
        for path in [*self.home.glob("out/[!.]*"), *self.home.glob("usage/[!.]*")]:
            taken = path.rename(self.home / "taken").read_bytes()
            assert re.search(rb"(IEA\*\d+\*\d{9}~\s*|\}\n)\Z", taken), f"{path} was visible before it was whole"
            assert self.seen.setdefault(path, taken) == taken, f"{path} changed"

    def run(self, kills: int, seed: int, halfway: Callable[[], None]) -> None:
        rng, ways = random.Random(seed), (self.by_as2, self.by_naesb, self.by_sftp, self.by_folder, self.outbound)
        with ThreadPoolExecutor(len(ways)) as pool:
            for node in self.nodes:
                node.start()
            senders = [pool.submit(self.keep_sending, way) for way in ways]
            try:
                for kill in range(kills):
                    time.sleep(rng.uniform(0, 0.4))
                    (node := rng.choice(self.nodes)).kill()
                    self.collect()
                    node.start()
                    if kill == kills // 2:
                        halfway()
            finally:
                self.calm.set()
            for sender in senders:
                sender.result()

    def check(self) -> str:
        sent = self.confirmed["outbound"]
        received = [number for way, numbers in self.confirmed.items() if way != "outbound" for number in numbers]

        def found(pattern: bytes, folder: str) -> list[int]:
            return sorted(int(it) for path, data in self.seen.items() if path.parent.name == folder for it in re.findall(pattern, data))

        def settled() -> bool:
            self.collect()
            return (set(found(rb"AK1\*PT\*(\d+)", "out")) >= set(received) and set(found(rb"REF\*12\*(\d+)", "out")) >= set(sent)
                    and self.nodes[0].depth("hu") == 0)
        # A killed node's work waits for its claims to run out, so two nodes end a long round with most of it still to do.
        while not settled():
            def goes_on(files: int = len(self.seen)) -> bool:
                return settled() or len(self.seen) > files + 1000
            until("every 997, send and delivery", goes_on, 120)
        self.collect()
        delivered = sorted(int(json.loads(data)["account"]) for path, data in self.seen.items() if path.parent.name == "usage")
        assert delivered == sorted(account for number in received for account in accounts(number)), "a set was lost or doubled"
        assert found(rb"REF\*12\*(\d+)", "out") == sorted(sent), "an outbound set was lost or doubled"
        interchanges = {data for path, data in self.seen.items() if path.parent.name == "out"}
        assert len({data[90:99] for data in interchanges}) == len(interchanges), "a control number is on two interchanges"
        assert self.nodes[0].depth("rejected") == 0
        return f"{len(delivered)} sets delivered once; files confirmed: { {way: len(it) for way, it in self.confirmed.items()} }"

    def close(self) -> None:
        for node in self.nodes:
            node.kill()
        self.as2.close()
        self.gpg.close()


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """Stays after a failure, with the daemons' logs."""
    home = Path(tempfile.mkdtemp(prefix="kills-"))
    print(f"working in {home}")
    yield home
    shutil.rmtree(home)


def weather(kills: int, seed: int, server: Postgres | None = None, failover: bool = False) -> str:
    """On PostgreSQL there are two nodes, and the database crashes halfway. With `failover` it stays down, and its
    synchronous standby is promoted."""
    logging.getLogger("paramiko").setLevel(logging.CRITICAL)
    with scratch() as home, contextlib.ExitStack() as running:
        url, standby = server.database() if server else "", None
        if server and failover:
            standby = running.enter_context(contextlib.closing(Postgres(server)))
            server.wait_for_standbys("standby")
            until("a synchronous standby", lambda: server.sql("SELECT sync_state FROM pg_stat_replication") == "sync")
            url = url.replace("@", f"@127.0.0.1:{standby.port},") + "?target_session_attrs=read-write"

        def halfway() -> None:
            if server:
                server.crash()
                (standby.promote if standby else server.start)()
        storm = running.enter_context(contextlib.closing(Storm(home, 2 if server else 1, url)))
        storm.run(kills, seed, halfway)
        return storm.check()


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--kills", type=int, default=1000)
    options.add_argument("--seed", type=int, default=1)
    options.add_argument("--postgres", action="store_true", help="two nodes on a PostgreSQL server that this starts")
    options.add_argument("--failover", action="store_true", help="the same, and a standby takes the place of the server halfway")
    args = options.parse_args()
    with contextlib.closing(Postgres()) if args.postgres or args.failover else contextlib.nullcontext() as database:
        print(f"{args.kills} kills: {weather(args.kills, args.seed, database, args.failover)}")
