"""An independent validator, bots, checks the 867s that `meterpost build` writes."""
import json
import subprocess

import pytest
from edi_parser import validate_edi

from gateway import BINARY, ROOT, SUPPLIER, UTILITY

SAMPLES = ROOT / "samples"
CLEAN = sorted(SAMPLES.glob("*.edi")) + [
    path.with_suffix(".edi")
    for path in sorted((ROOT / "tests/cases").glob("*.json"))
    if path.stem.startswith(("hu-", "hiu-", "time-", "uig-")) and json.loads(path.read_text()).get("findings") == []
]


def run(*arguments, given=b""):
    done = subprocess.run([BINARY, *arguments], input=given, capture_output=True, timeout=60, check=False)
    assert (done.returncode, done.stderr) == (0, b"")
    return done.stdout


def build(given, *options):
    return run("build", "-", "--from", UTILITY, "--to", SUPPLIER, *options, given=given)


def errors(edi):
    return validate_edi(edi, editype="x12", messagetype="envelope")["errors"]


@pytest.mark.parametrize("path", CLEAN, ids=lambda path: path.stem)
def test_bots_accepts_what_is_built_from_records(path):
    assert errors(build(run("parse", path), "--strict")) == []


def test_bots_accepts_what_is_built_from_a_table():
    assert errors(build((SAMPLES / "readings.csv").read_bytes(), "--accounts", SAMPLES / "accounts.csv")) == []


def test_bots_accepts_a_name_that_holds_every_usual_delimiter():
    record = json.loads(run("parse", SAMPLES / "hu.edi"), parse_float=str)
    record["customer"]["name"] = "A*B~C>D"
    assert errors(build(json.dumps(record).encode())) == []


@pytest.mark.parametrize("sound, broken", [(b"DTM*150*2026", b"DTM*150*X026"), (b"~\nSE*", b"~\nSE*1"), (b"PTD*", b"PTX*")])
def test_bots_refuses_a_broken_set(sound, broken):
    assert errors(build(run("parse", SAMPLES / "hu.edi")).replace(sound, broken))
