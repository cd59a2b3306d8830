"""docs/configuration.md against the keys that the code asks for, table by table and both ways."""
import json
import re
import subprocess

import pytest

from gateway import BINARY, ROOT

SETTINGS, PROFILE = "meterpost.toml", "profile"
# The headings whose keys go in several tables.
SHARED = {
    "Every listener": [(SETTINGS, "as2"), (SETTINGS, "naesb"), (SETTINGS, "admin")],
    "Every endpoint": [(PROFILE, "as2"), (PROFILE, "naesb"), (PROFILE, "deliver")],
    "An inbound login": [(PROFILE, "as2"), (PROFILE, "naesb")],
}


def documented():
    """The keys in the first column of each table whose header starts with `Key`, under the tables that its heading names."""
    keys, file, tables, in_keys = set(), None, [], False
    for line in (ROOT / "docs/configuration.md").read_text().splitlines():
        if line.startswith("## "):
            file = {"meterpost.toml": SETTINGS, "A partner's profile": PROFILE}.get(line[3:])
            tables = [(file, "")]
        elif line.startswith("### "):
            tables = SHARED.get(line[4:]) or [(file, name) for name in re.findall(r"\[([a-z0-9_.]+)\]", line)]
        elif in_keys and line.startswith("|"):
            names = re.findall(r"`([^`]+)`", line.split("|")[1])
            keys |= {(of, f"{table}.{name}".lstrip(".")) for of, table in tables for name in names}
        else:
            in_keys = line.startswith("| Key |")
    return keys


@pytest.fixture(scope="module")
def asked():
    listed = json.loads(subprocess.run([BINARY, "check", "--keys", "--json"], check=True, capture_output=True).stdout)
    return {(file, key) for file, keys in listed.items() for key in keys}


def test_each_key_of_the_code_is_documented(asked):
    known = documented()
    # The page says once that a secret KEY can be given as KEY_file.
    known |= {(file, f"{key}_file") for file, key in known}
    assert sorted(asked - known) == []


def test_each_documented_key_is_one_of_the_code(asked):
    assert sorted(documented() - asked, key=str) == []
