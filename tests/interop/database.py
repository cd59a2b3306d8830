"""A PostgreSQL server of the tests' own, on a loopback port. As a command, it runs another with the server's URL in
METERPOST_TEST_POSTGRES."""
from __future__ import annotations

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from gateway import free_port


class Postgres:
    def __init__(self) -> None:
        self.programs = max(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: int(path.parent.name))
        self.home, self.port, self.names = Path(tempfile.mkdtemp(prefix="postgres-")), free_port(), itertools.count()
        self.url = f"postgres://postgres@127.0.0.1:{self.port}/postgres"
        # The server refuses to run as root.
        self.user = "postgres" if os.geteuid() == 0 else None
        if self.user:
            shutil.chown(self.home, self.user)
        self.run(self.programs / "initdb", "--no-sync", "--auth=trust", "--username=postgres", "data")
        self.run("openssl", *["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=database"],
                 "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "data/server.key", "-out", "data/server.crt")
        (self.home / "data/pg_hba.conf").write_text("host all postgres 127.0.0.1/32 trust\nhostssl all all 127.0.0.1/32 scram-sha-256\n")
        self.start()

    def run(self, *command: str | Path) -> str:
        return subprocess.run(command, cwd=self.home, user=self.user, check=True, capture_output=True, text=True).stdout

    def start(self) -> None:
        options = f"-h 127.0.0.1 -p {self.port} -k {self.home} -c ssl=on -c max_connections=200"
        self.run(self.programs / "pg_ctl", "start", "-w", "-D", "data", "-l", "log", "-o", options)

    def crash(self) -> None:
        """Ends the server without a checkpoint, so that it has to recover."""
        self.run(self.programs / "pg_ctl", "stop", "-D", "data", "-m", "immediate")

    def sql(self, statement: str, url: str = "") -> str:
        return self.run(self.programs / "psql", "-qAt", url or self.url, "-c", statement).strip()

    def database(self) -> str:
        """The URL of a new, empty database."""
        name = f"site{next(self.names)}"
        self.sql(f"CREATE DATABASE {name}")
        return f"{self.url.removesuffix('postgres')}{name}"

    def close(self) -> None:
        self.crash()
        shutil.rmtree(self.home)


if __name__ == "__main__":
    server = Postgres()
    try:
        sys.exit(subprocess.run(sys.argv[1:], env=os.environ | {"METERPOST_TEST_POSTGRES": server.url}, check=False).returncode)
    finally:
        server.close()
