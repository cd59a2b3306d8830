"""The binary under test on a site of its own, on loopback, and X12 to send it."""
from __future__ import annotations

import atexit
import functools
import http.client
import json
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[2]
BINARY = str(Path(os.environ.get("METERPOST", ROOT / "target/debug/meterpost")).resolve())
UTILITY, SUPPLIER = "111111111", "222222222"
T = TypeVar("T")
_ports_given: set[int] = set()


def until(what: str, probe: Callable[[], T], seconds: float = 60) -> T:
    """Waits until the probe gives something true, and returns that."""
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.02)
    return found


def free_port() -> int:
    while True:
        with socket.create_server(("127.0.0.1", 0)) as server:
            port: int = server.getsockname()[1]
        if port not in _ports_given:
            _ports_given.add(port)
            return port


def histories(number: int, accounts: Iterable[int] | None = None) -> bytes:
    """The interchange `number`, from the utility to the supplier, with one HU set for each account."""
    sets = []
    for place, account in enumerate(accounts or [number], 1):
        body = [f"BPT*52*R{account}*20261201*DD", f"N1*SJ*EXAMPLE ENERGY*1*{SUPPLIER}", f"N1*8S*EXAMPLE UTILITY*1*{UTILITY}",
                "N1*8R*SAMPLE CUSTOMER", "N4*FLUSHING*NY*11355**TX*8005", f"REF*12*{account}", "PTD*BQ***OZ*EL", "REF*MG*M1",
                "REF*NH*SC2", "REF*LO*P12", "QTY*FL*1", "MEA*AN*PRQ*870*KH***51", "DTM*150*20261019", "DTM*151*20261118",
                "PTD*FG***OZ*EL", "REF*0N*U", "REF*TX*N", "REF*TDT*C", "QTY*9N*1", "REF*MG*M1"]
        sets.append("~\r\n".join([f"ST*867*{place:04}", *body, f"SE*{len(body) + 2}*{place:04}"]))
    isa = f"ISA*00*{'':10}*00*{'':10}*01*{UTILITY:15}*01*{SUPPLIER:15}*261201*0930*U*00401*{number:09}*0*P*>"
    group = f"GS*PT*{UTILITY}*{SUPPLIER}*20261201*0930*{number}*X*004010"
    return "~\r\n".join([isa, group, *sets, f"GE*{len(sets)}*{number}", f"IEA*1*{number:09}", ""]).encode()


@functools.cache
def _template() -> Path:
    """Making keys is slow, so all sites share those of one `init`."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    subprocess.run([BINARY, "init", folder], check=True, capture_output=True)
    return folder


class Gateway:
    """What `init` writes, on free ports."""

    def __init__(self, home: Path) -> None:
        self.home = Path(shutil.copytree(_template(), home))
        self.config = home / "config/meterpost.toml"
        self.process: subprocess.Popen[bytes] | None = None
        self.config.write_text(re.sub(r"(?m)^listen = .*", lambda _: f'listen = "127.0.0.1:{free_port()}"', self.config.read_text()))
        self.token = (home / "config/admin.token").read_text().strip()

    def port(self, section: str) -> int:
        return int(tomllib.loads(self.config.read_text())[section]["listen"].split(":")[1])

    def set(self, section: str, lines: str) -> None:
        """Adds lines to a section of the config, which is made if need be. "" is the top."""
        text, header = self.config.read_text(), f"\n[{section}]"
        before, _, after = text.partition(header)
        self.config.write_text(f"{before}{header}\n{lines}\n{after}" if section else f"{lines}\n{text}")

    def profile(self, rest: str, name: str = "utility", isa_id: str = UTILITY, role: str = "utility") -> None:
        text = f'role = "{role}"\nisa_qualifier = "01"\nisa_id = "{isa_id}"\n{rest}\n'
        (self.home / f"partners/{name}.toml").write_text(text)

    def run(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run([BINARY, *arguments], cwd=self.home, capture_output=True, text=True, timeout=120, check=False)

    def json(self, *arguments: str) -> Any:
        done = self.run(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def start(self, *wrapper: str) -> None:
        """`wrapper` is a command that runs the daemon, such as strace."""
        with open(self.home / "log", "ab") as log:
            self.process = process = subprocess.Popen([*wrapper, BINARY, "run"], cwd=self.home, stderr=log)

        def ready() -> bool:
            assert process.poll() is None, self.log()
            try:
                return self.http("GET", "/readyz")[0] == 200
            except OSError:
                return False
        until("/readyz", ready)

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def log(self) -> str:
        path = self.home / "log"
        return path.read_text(errors="replace") if path.exists() else ""

    def http(self, method: str, path: str, body: Any = None) -> tuple[int, bytes]:
        connection = http.client.HTTPConnection("127.0.0.1", self.port("admin"), timeout=60)
        try:
            headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
            connection.request(method, path, None if body is None else json.dumps(body), headers)
            answer = connection.getresponse()
            return answer.status, answer.read()
        finally:
            connection.close()

    def api(self, method: str, route: str, body: Any = None) -> bytes:
        status, data = self.http(method, f"/api/v1/{route}", body)
        assert 200 <= status < 300, (status, data)
        return data

    def depth(self, queue: str, partner: str = "utility") -> int:
        rows = json.loads(self.api("GET", "queues"))
        return sum(row["ready"] + row["leased"] for row in rows if (row["partner"], row["queue"]) == (partner, queue))

    def expect(self, queue: str, count: int, partner: str = "utility") -> None:
        """Waits until a queue holds `count` entries, and fails if it holds more."""
        until(f"{count} in {partner}/{queue}", lambda: self.depth(queue, partner) >= count)
        assert self.depth(queue, partner) == count

    def lease(self, queue: str, partner: str = "utility") -> Any:
        return json.loads(self.api("POST", f"queues/{partner}/{queue}/lease?max=1000&seconds=600"))
