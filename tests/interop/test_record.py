"""Records against docs/record.schema.json, by an independent validator."""
import itertools
import json
import string
import subprocess

import pytest
from jsonschema import Draft202012Validator

from gateway import BINARY, ROOT

SCHEMA = json.loads((ROOT / "docs/record.schema.json").read_text())
VALIDATOR = Draft202012Validator(SCHEMA, format_checker=Draft202012Validator.FORMAT_CHECKER)


def records(data):
    done = subprocess.run([BINARY, "parse", "-"], input=data, capture_output=True, timeout=60, check=False)
    assert done.returncode in (0, 1), done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.parametrize("folder", ["samples", "tests/cases"])
def test_every_record_fits_the_schema(folder):
    found = [(path.name, record) for path in sorted((ROOT / folder).glob("*.edi")) for record in records(path.read_bytes())]
    assert found
    assert [(name, error.json_path, error.message) for name, record in found for error in VALIDATOR.iter_errors(record)] == []


def test_the_schema_is_sound_and_refuses_what_is_not_a_record():
    Draft202012Validator.check_schema(SCHEMA)
    [record] = records((ROOT / "samples/hu.edi").read_bytes())
    for change in ({"acount": "1"}, {"account": 1}, {"created": "2026-02-31"}, {"commodity": "power"}):
        assert not VALIDATOR.is_valid(record | change)


def test_the_schema_lists_exactly_the_names_that_codes_get():
    codes = ["".join(pair) for pair in itertools.product(string.digits + string.ascii_uppercase, repeat=2)]
    readings = []
    for date, loop in (("20261201", "BO"), ("261201", "SU")):
        segments = ["ST*867*0001", f"BPT*00*R1*{date}", f"PTD*{loop}"]
        segments += [part for code in codes for part in ("QTY*QD*1", f"MEA*{code}***{code}*1*2*{code}")]
        [record] = records("~".join([*segments, f"SE*{len(segments) + 1}*0001~"]).encode())
        readings += record["series"][0]["readings"]
    measurements = [reading["detail"]["measurements"][0] for reading in readings]
    for field, definition in (("unit", "unit"), ("significance", "time_of_use"), ("kind", "measurement_kind")):
        names = {measurement[field] for measurement in measurements} - set(codes)
        assert names == set(SCHEMA["$defs"][definition]["anyOf"][0]["enum"])
