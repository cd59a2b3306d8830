"""A relay on loopback that puts a server some time away, and counts what clients send to it."""
from __future__ import annotations

import contextlib
import socket
import threading
import time


class Relay:
    def __init__(self, port: int, seconds: float = 0) -> None:
        self.listener, self.requests = socket.create_server(("127.0.0.1", 0)), 0
        self.port: int = self.listener.getsockname()[1]
        threading.Thread(target=self.accept, args=(port, seconds), daemon=True).start()

    def accept(self, port: int, seconds: float) -> None:
        with contextlib.suppress(OSError):
            while near := self.listener.accept()[0]:
                far = socket.create_connection(("127.0.0.1", port))
                for ends in ((near, far, 0, 1), (far, near, seconds, 0)):
                    threading.Thread(target=self.pump, args=ends, daemon=True).start()

    def pump(self, source: socket.socket, sink: socket.socket, seconds: float, count: int) -> None:
        with contextlib.suppress(OSError), sink:
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 20):
                self.requests += count
                time.sleep(seconds)
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
