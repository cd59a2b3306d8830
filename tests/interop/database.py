"""A PostgreSQL server of the tests' own, on a loopback port. As a command, it runs another with the server's URL in
METERPOST_TEST_POSTGRES."""
from __future__ import annotations

import contextlib
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from gateway import free_port


class Postgres:
    def __init__(self, primary: Postgres | None = None) -> None:
        """With `primary`, it is a streaming standby of that."""
        self.programs = max(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: int(path.parent.name))
        self.home, self.port, self.names = Path(tempfile.mkdtemp(prefix="postgres-")), free_port(), itertools.count()
        self.url = f"postgres://postgres@127.0.0.1:{self.port}/postgres"
        # The server refuses to run as root.
        self.user = "postgres" if os.geteuid() == 0 else None
        if self.user:
            shutil.chown(self.home, self.user)
        if primary:
            self.run(self.programs / "pg_basebackup", "--no-sync", "--checkpoint=fast", "-R", "-D", "data", "-d", f"{primary.url}?application_name=standby")
        else:
            self.initialize()
        self.start()

    def initialize(self) -> None:
        self.run(self.programs / "initdb", "--no-sync", "--auth=trust", "--username=postgres", "data")
        certificate = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        self.run(*certificate, "-subj", "/CN=database", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "data/server.key", "-out", "data/server.crt")
        self.run(*certificate, "-subj", "/CN=certified", "-CA", "data/server.crt", "-CAkey", "data/server.key", "-keyout", "client.key", "-out", "client.crt")
        (self.home / "data/pg_hba.conf").write_text("host all,replication postgres 127.0.0.1/32 trust\nhostssl all certified 127.0.0.1/32 cert\n"
                                                    "hostssl all all 127.0.0.1/32 scram-sha-256\n")

    def run(self, *command: str | Path) -> str:
        return subprocess.run(command, cwd=self.home, user=self.user, check=True, capture_output=True, text=True).stdout

    def start(self) -> None:
        options = f"-h 127.0.0.1 -p {self.port} -k {self.home} -c ssl=on -c ssl_ca_file=server.crt -c max_connections=200"
        self.run(self.programs / "pg_ctl", "start", "-w", "-D", "data", "-l", "log", "-o", options)

    def crash(self) -> None:
        """Ends the server without a checkpoint, so that it has to recover."""
        self.run(self.programs / "pg_ctl", "stop", "-D", "data", "-m", "immediate")

    def promote(self) -> None:
        self.run(self.programs / "pg_ctl", "promote", "-w", "-D", "data")

    def wait_for_standbys(self, names: str) -> None:
        """From about now on, commits wait for these standbys."""
        self.sql(f"ALTER SYSTEM SET synchronous_standby_names = '{names}'")
        self.sql("SELECT pg_reload_conf()")

    @contextlib.contextmanager
    def session(self, url: str, statements: str) -> Iterator[None]:
        """A session that has run these statements stays open meanwhile."""
        command: list[str | Path] = [self.programs / "psql", "-qAt", "-v", "ON_ERROR_STOP=1", url]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as psql:
            assert psql.stdin and psql.stdout
            print(f"{statements}; SELECT 'done';", file=psql.stdin, flush=True)
            assert "done\n" in psql.stdout
            yield

    def sql(self, statement: str, url: str = "") -> str:
        return self.run(self.programs / "psql", "-qAt", url or self.url, "-c", statement).strip()

    def database(self) -> str:
        """The URL of a new, empty database."""
        name = f"site{next(self.names)}"
        self.sql(f"CREATE DATABASE {name}")
        return f"{self.url.removesuffix('postgres')}{name}"

    def close(self) -> None:
        if (self.home / "data/postmaster.pid").exists():
            self.crash()
        shutil.rmtree(self.home)


if __name__ == "__main__":
    server = Postgres()
    try:
        sys.exit(subprocess.run(sys.argv[1:], env=os.environ | {"METERPOST_TEST_POSTGRES": server.url}, check=False).returncode)
    finally:
        server.close()
