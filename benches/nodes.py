"""What a second node adds on PostgreSQL, and what an open snapshot costs."""
from __future__ import annotations

import contextlib
import itertools
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import loads
from database import Postgres
from kills import post
from measure import row, site
from relay import Relay

from gateway import UTILITY, Gateway, until

NUMBERS = itertools.count(1)


@contextlib.contextmanager
def cluster(server: Postgres, out: Path, count: int, partners: int, seconds: float) -> Iterator[tuple[list[Gateway], str]]:
    """Running nodes with the database `seconds` away, and its direct URL."""
    with contextlib.ExitStack() as kept:
        url = direct = server.database()
        if seconds:
            url = url.replace(str(server.port), str(kept.enter_context(contextlib.closing(Relay(server.port, seconds))).port))
        nodes = [kept.enter_context(site(database=url)) for _ in range(count)]
        for node in nodes:
            for place in range(partners):
                node.profile(f'send_via = "folder"\n[folder]\noutbox = "{out}"\n[as2]\nid = "p{place}"\n'
                             "require_signed = false\nrequire_encrypted = false", name=f"p{place}", isa_id=f"{place:09}")
            node.start()
        shares = "SELECT count(DISTINCT node) FROM meterpost_claims"
        until("the work to spread", lambda: int(server.sql(shares, direct)) == count)
        yield nodes, direct


def rate(out: Path, clients: list[tuple[int, list[Gateway]]], each: int) -> float:
    """Messages a second, up to their 997s. A client is a partner, and the nodes that it sends to in turn."""
    def message(partner: int) -> tuple[dict[str, str], bytes]:
        number = next(NUMBERS)
        headers = {"AS2-From": f"p{partner}", "AS2-To": "EXAMPLE-ESCO", "Message-ID": f"<{number}@example.test>",
                   "Content-Type": "application/edi-x12", "Disposition-Notification-To": "edi@example.test"}
        return headers, b"".join(loads.interchange("hu", 1, number, days=30)).replace(UTILITY.encode(), b"%09d" % partner)

    def send(ports: list[int], messages: list[tuple[dict[str, str], bytes]]) -> None:
        for port, (headers, body) in zip(itertools.cycle(ports), messages):
            answer = post(port, "/as2", headers, body)[1]
            assert b"; processed\r\n" in answer, answer

    def answers() -> int:
        return sum(name[0] != "." for name in os.listdir(out))
    ports = [[node.port("as2") for node in nodes] for _, nodes in clients]
    messages = [[message(partner) for _ in range(each)] for partner, _ in clients]
    before, began = answers(), time.perf_counter()
    with ThreadPoolExecutor(len(clients)) as pool:
        list(pool.map(send, ports, messages))
    until("every 997", lambda: answers() >= before + each * len(clients), 600)
    return each * len(clients) / (time.perf_counter() - began)


def second_node(work: Path) -> None:
    with contextlib.closing(Postgres()) as server:
        for name, seconds, partners, each, dealt in (("each with 8 partners of its own", 0.04, 16, 20, False),
                                                     ("16 partners dealt to both in turn", 0.04, 16, 20, True),
                                                     ("16 partners dealt to both in turn", 0.005, 16, 60, True),
                                                     ("one partner's 16 clients dealt to both in turn", 0.005, 1, 60, True)):
            rates = []
            for count in (1, 2):
                with cluster(server, work, count, partners, seconds) as (nodes, _):
                    clients = [(place % partners, nodes if dealt else [nodes[place // 8]]) for place in range(16 if dealt else 8 * count)]
                    rates.append(rate(work, clients, each))
            row(f"Two nodes {seconds * 1000:.0f} ms from the database, {name}", f"{rates[1]:.0f} a second",
                f"One node: {rates[0]:.0f} a second", rates[1] / rates[0])


def snapshot(work: Path) -> None:
    with contextlib.closing(Postgres()) as server:
        for partners in (1, 16):
            rates = []
            for statement in ("SELECT 1", "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM meterpost_rows"):
                with cluster(server, work, 1, partners, 0) as (nodes, url), server.session(url, statement):
                    rates.append(rate(work, [(place % partners, nodes) for place in range(16)], 300))
            row(f"One node with a snapshot open, 16 clients of {partners} partners", f"{rates[1]:.0f} a second",
                f"Without: {rates[0]:.0f} a second", rates[1] / rates[0])
