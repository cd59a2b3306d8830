"""Measures Meterpost beside its peers, and prints a table. Everything stays on loopback, in temporary folders."""
from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import as2_load
import bulk
import exporting
import files
import growth
import naesb_load
import nodes
import parsing
import usage_database

PARTS: dict[str, Callable[[Path], None]] = {
    "parse": parsing.speed,
    "tables": parsing.tables,
    "build": parsing.building,
    "export": exporting.accounts,
    "as2": as2_load.small,
    "as2-large": as2_load.large,
    "naesb": naesb_load.small,
    "nodes": nodes.second_node,
    "snapshot": nodes.snapshot,
    "sftp": files.sftp,
    "latency": files.latency,
    "idle": files.idle,
    "parse-large": parsing.large,
    "folder-large": files.folder,
    "bulk": bulk.monthly,
    "disk": bulk.disk,
    "database": usage_database.accounts,
    "growth": growth.sizes,
    "costs": growth.costs,
    "documents": growth.documents,
    "power-cut": growth.power_cut,
}

if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    print("| Work | Meterpost | Beside it | Ratio |\n|---|---|---|---|")
    for name in options.parse_args().parts or PARTS:
        with tempfile.TemporaryDirectory() as work:
            PARTS[name](Path(work))
