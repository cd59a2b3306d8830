"""Posts requests that were made ahead of time. The client shares the daemon's cores, so it does little besides."""
from __future__ import annotations

import os
import re
import select
import socket
import time

import loads

from gateway import Gateway, until

MESSAGES, CONNECTIONS = 3000, 16
HEAD = re.compile(rb"(?is)\r\ncontent-length: (\d+).*?\r\n\r\n")


def small_files(count: int = MESSAGES) -> list[bytes]:
    """Interchanges of 11 KB, each with two days of intervals for an account of its own."""
    return [b"".join(loads.interchange("hiu", 1, number, days=2)) for number in range(1, count + 1)]


def exchange(port: int, requests: list[tuple[bytes, bytes]], connections: int) -> list[bytes]:
    """Keeps one request under way on each connection. A request comes with bytes that its answer's body must have."""
    waiting, answers = iter(requests), []
    under_way: dict[int, tuple[socket.socket, bytes, bytes]] = {}

    def send_next(connection: socket.socket) -> None:
        if request := next(waiting, None):
            connection.sendall(request[0])
            under_way[connection.fileno()] = connection, request[1], b""
        else:
            under_way.pop(connection.fileno(), None)
            connection.close()
    with select.epoll() as sockets:
        for _ in range(connections):
            # With a timeout of its own, a socket would be polled again before each call.
            connection = socket.create_connection(("127.0.0.1", port), timeout=None)
            sockets.register(connection, select.EPOLLIN)
            send_next(connection)
        while under_way:
            ready = sockets.poll(120)
            assert ready, "no answer"
            for number, _ in ready:
                connection, wanted, answer = under_way[number]
                answer += (more := connection.recv(65536))
                assert more, answer
                if (head := HEAD.search(answer)) and len(answer) - head.end() >= int(head[1]):
                    assert wanted in answer[head.end():], answer
                    answers.append(answer)
                    send_next(connection)
                else:
                    under_way[number] = connection, wanted, answer
    return answers


def to_the_997s(gateway: Gateway, listener: str, requests: list[tuple[bytes, bytes]]) -> tuple[float, list[bytes]]:
    """Runs the daemon until each request's set is queued and its 997 is in the folder. Gives the rate and the answers."""
    gateway.start()
    os.sync()
    began = time.perf_counter()
    answers = exchange(gateway.port(listener), requests, CONNECTIONS)
    out = gateway.home / "out"
    until("every 997", lambda: out.exists() and sum(name[0] != "." for name in os.listdir(out)) == len(requests), 120)
    seconds = time.perf_counter() - began
    gateway.expect("hiu", len(requests))
    gateway.kill()
    assert all(b"AK9*A*1*1*1" in answer.read_bytes() for answer in out.iterdir())
    return len(requests) / seconds, answers
