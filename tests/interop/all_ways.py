"""Partners that have every way into the gateway at once, each with keys of its own."""
from __future__ import annotations

import contextlib
import http.client
import itertools
import json
from pathlib import Path

from as2_peer import Utility, entity
from naesb_peer import FORM_1_4, Gpg, curl
from ssh_peers import Sshd, Visitor

from gateway import UTILITY, Gateway, histories, until

WAYS = ["folder", "sftp server", "sftp client", "as2", "naesb"]
_serial = itertools.count()


class Partner:
    """`utility` or `other`. Its answers are left in `outbox`, whichever way its file came."""

    def __init__(self, gateway: Gateway, name: str, keys: Path, gpg: Gpg) -> None:
        self.gateway, self.name, self.gpg, self.home = gateway, name, gpg, gateway.home.parent / name
        self.isa, self.pgp_key = (UTILITY, "utility") if name == "utility" else ("333333333", "stranger")
        self.inbox, self.outbox, self.token = self.home / "in", self.home / "out", f"the-api-token-of-{name}"
        self.inbox.mkdir(parents=True)
        self.outbox.mkdir()
        self.visitor, self.sshd, self.as2 = Visitor(gateway, self.home, name), Sshd(self.home / "sshd"), Utility(gateway, keys)
        self.as2.id = name
        self.sshd.start()
        gpg.run("--import", str(gateway.home / "config/pgp-public.asc"))
        (self.home / "key.asc").write_bytes(gpg.export(self.pgp_key))
        self.profile()

    def profile(self, changes: dict[str, dict[str, object]] | None = None) -> None:
        """`changes` adds to the tables, of which "" is the top."""
        tables: dict[str, dict[str, object]] = {
            "": {"send_via": "folder"},
            "api": {"token": self.token},
            "folder": {"inbox": self.inbox, "outbox": self.outbox},
            "as2": {"id": self.name, "certificates": [self.as2.keys / f"{self.name}.crt"]},
            "naesb": {"public_keys": [self.home / "key.asc"]},
            "sftp": {"authorized_keys": [Path(f"{self.visitor.key}.pub").read_text().strip()]},
            "sftp.remote": {"host": "127.0.0.1", "port": self.sshd.port, "user": self.sshd.user, "private_key": self.sshd.home / "client",
                            "host_keys": [self.sshd.host_key], "fetch_from": "out", "every": "1s", "settle": "100ms"},
        }
        lines = []
        for table, values in (tables | {table: tables.get(table, {}) | values for table, values in (changes or {}).items()}).items():
            lines += [f"[{table}]" if table else "", *(f"{key} = {json.dumps(value, default=str)}" for key, value in values.items())]
        self.gateway.profile("\n".join(lines), self.name, self.isa)

    def histories(self, number: int) -> bytes:
        """Only the envelope names this partner, so that two partners' sets are alike to the byte."""
        return histories(number).replace(UTILITY.encode(), self.isa.encode(), 2)

    def send(self, way: str, data: bytes) -> str:
        """Gives what the transport said, if it says anything."""
        name = f"{next(_serial)}.edi"
        if way == "folder":
            (self.home / name).write_bytes(data)
            (self.home / name).rename(self.inbox / name)
        elif way == "sftp client":
            self.sshd.publish(name, data)
        elif way == "sftp server":
            with self.visitor.paramiko() as client, client.open(name, "wb", bufsize=0) as file:
                try:
                    file.write(data)
                except OSError as refusal:
                    return str(refusal)
        elif way == "as2":
            body = self.as2.encrypt(self.as2.sign(entity(data), key=self.name)).partition(b"\r\n\r\n")[2]
            return self.as2.post(self.as2.headers("application/pkcs7-mime"), body)[1].decode()
        else:
            return curl(self.gateway, FORM_1_4 | {"from": self.isa}, self.gpg.seal(data, signer=self.pgp_key)).decode()
        return ""

    def passes(self, way: str, number: int) -> None:
        """Requires that an ordinary file reaches its queue."""
        before = self.gateway.depth("hu", self.name)
        self.send(way, self.histories(number))
        self.gateway.expect("hu", before + 1, self.name)

    def answers(self, count: int) -> list[bytes]:
        """Waits for that many, and gives them oldest first."""
        files = until("the answers", lambda: found if len(found := sorted(self.outbox.glob("[!.]*.edi"))) >= count else [])
        assert len(files) == count
        return [file.read_bytes() for file in sorted(files, key=lambda file: file.read_bytes()[90:99])]

    def close(self) -> None:
        for part in (self.visitor, self.sshd, self.as2):
            part.close()


def call(gateway: Gateway, token: str | None, method: str, path: str, body: bytes | None = None) -> tuple[int, str]:
    """One request to the admin listener."""
    headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", gateway.port("admin"), timeout=60)) as connection:
        connection.request(method, path, body, headers)
        answer = connection.getresponse()
        return answer.status, answer.read().decode(errors="replace")
