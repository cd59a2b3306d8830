#!/usr/bin/env python3
"""Sends one large signed and encrypted AS2 or NAESB message between two gateways on loopback, and prints each one's peak memory.

The sender is `meterpost partner test --file`, which wraps, posts and checks the receipt with the outbox's own code. The
receiver is the daemon. Needs Linux, and five times the file's size free in the temporary folder.
"""
from __future__ import annotations

import argparse
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LIMIT_MIB = 128
# The step of `partner test` that proves the delivery.
PROOF = {"as2": "MIC", "naesb": "status"}


def make_site(binary: str, home: Path, name: str, peer: str, ports: dict[str, int], via: str, settings: str) -> None:
    subprocess.run([binary, "init", home / name], check=True, capture_output=True)
    ours = 'secret_key = "pgp-secret.asc"\n' if via == "naesb" else ""
    theirs = (f'public_keys = ["../../{peer}/config/pgp-public.asc"]' if via == "naesb"
              else f'id = "{peer}"\ncertificates = ["../../{peer}/config/as2.crt"]')
    (home / name / "config/meterpost.toml").write_text(
        f'data_dir = "../data"\npartners_dir = "../partners"\n[{via}]\nlisten = "127.0.0.1:{ports[name]}"\n{ours}'
        f'[identity]\nname = "{name}"\nisa_qualifier = "ZZ"\nisa_id = "{name}"\nas2_id = "{name}"\n'
        'certificate = "as2.crt"\nprivate_key = "as2.key"\n')
    (home / name / "partners/peer.toml").write_text(
        f'role = "utility"\nisa_qualifier = "ZZ"\nisa_id = "{peer}"\n[{via}]\n{theirs}\n'
        f'url = "http://127.0.0.1:{ports[peer]}/{via}"\n{settings}\n')


def peak_mib(process: subprocess.Popen[bytes]) -> float:
    """The high-water mark of a process that still runs. The one from `wait4` would count this script's own memory."""
    found = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0


def measure(binary: str, home: Path, megabytes: int, via: str, settings: str) -> bool:
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        ports = {"sender": one.getsockname()[1], "receiver": other.getsockname()[1]}
    make_site(binary, home, "sender", "receiver", ports, via, settings)
    make_site(binary, home, "receiver", "sender", ports, via, "")
    with open(home / "large.bin", "wb") as file:
        file.writelines(os.urandom(1_000_000) for _ in range(megabytes))

    with open(home / "log", "wb") as log, subprocess.Popen([binary, "run"], cwd=home / "receiver", stderr=log) as receiver:
        try:
            while b"ready" not in (home / "log").read_bytes():
                if receiver.poll() is not None:
                    sys.exit((home / "log").read_text())
                time.sleep(0.02)
            began, sending = time.monotonic(), 0.0
            command = [binary, "partner", "test", "peer", "--json", "--file", str(home / "large.bin")]
            with subprocess.Popen(command, cwd=home / "sender", stdout=subprocess.PIPE) as sender:
                while sender.poll() is None:
                    sending = max(sending, peak_mib(sender))
                    time.sleep(0.005)
                steps = sender.communicate()[0].decode()
            seconds, receiving = time.monotonic() - began, peak_mib(receiver)
        finally:
            receiver.terminate()
    if sender.returncode != 0 or f'"{PROOF[via]}"' not in steps:
        sys.exit(f"the message was not delivered: {steps}")
    print(json.dumps({"via": via, "megabytes": megabytes, "seconds_to_wrap_send_and_confirm": round(seconds, 2),
                      "sending_peak_mib": round(sending, 1), "receiving_peak_mib": round(receiving, 1)}))
    return max(sending, receiving) < LIMIT_MIB


def main() -> int:
    options = argparse.ArgumentParser(description=__doc__, epilog=f"Exits with 1 if either side reaches {LIMIT_MIB} MiB.")
    options.add_argument("binary")
    options.add_argument("--via", choices=PROOF, default="as2")
    options.add_argument("--megabytes", type=int, default=1000)
    options.add_argument("--settings", default="", help="more lines for the sender's profile, such as a cipher")
    args = options.parse_args()
    with tempfile.TemporaryDirectory() as home:
        return 0 if measure(str(Path(args.binary).resolve()), Path(home), args.megabytes, args.via, args.settings) else 1


if __name__ == "__main__":
    sys.exit(main())
