"""Two independent validators, pyx12 and bots, check the 997s and TA1s that `meterpost ack` writes."""
import io
import shutil
import subprocess
from pathlib import Path

import pytest
import pyx12.params
import pyx12.x12n_document
from edi_parser import validate_edi

from gateway import BINARY

CASES = Path(__file__).parent.parent / "cases"
CLEAN = (CASES / "hu-electric.edi").read_bytes()

INPUTS = {
    path.stem: path.read_bytes()
    for pattern in ("ack-*.edi", "uig-*.edi", "file-slash.edi", "file-ebcdic.edi", "file-short-isa.edi")
    for path in sorted(CASES.glob(pattern))
    if path.stem != "ack-of-a-997"
} | {
    "bad bytes in a number": CLEAN.replace(b"PRQ*", b"PRQ*\xff\x00>"),
    "an overlong bad value": CLEAN.replace(b"PRQ*", b"PRQ*" + b"X" * 200),
    "a bad component": CLEAN.replace(b"*KH*", b"*KH>1>X*"),
    "garbled and unknown tags": CLEAN.replace(b"N3*", b"\xc9>*").replace(b"N4*", b"ZZZ*"),
    "a bad set number": CLEAN.replace(b"*0001~", b"*>\x01~"),
    "a bad group number and count": CLEAN.replace(b"*101*X", b"*X*X").replace(b"GE*1*", b"GE*X*"),
    "a bad interchange date": CLEAN.replace(b"*261201*", b"*269999*"),
    "errors in 003070": (CASES / "uig-cancellation.edi").read_bytes().replace(b">1>10", b">1>X"),
}


def answer(edi):
    done = subprocess.run([BINARY, "ack", "-"], input=edi, capture_output=True, timeout=20, check=False)
    assert done.returncode in (0, 1) and done.stdout, done.stderr
    return done.stdout.decode("ascii")


def bots_errors(text):
    return validate_edi(text.encode(), editype="x12", messagetype="envelope")["errors"]


@pytest.fixture(scope="module")
def pyx12_accepts(tmp_path_factory):
    """pyx12's 997 map lists only health care's groups and sets, so a copy of it gets ours too."""
    maps = shutil.copytree(Path(pyx12.__file__).parent / "map", tmp_path_factory.mktemp("pyx12") / "map")
    path = maps / "997.4010.xml"
    text = path.read_text()
    for known, ours in (("HN", ["PT", "GE", "IN"]), ("837", ["867", "814", "810"])):
        text = text.replace(f"<code>{known}</code>", "".join(f"<code>{code}</code>" for code in [known, *ours]))
    path.write_text(text)

    def accepts(edi):
        return pyx12.x12n_document.x12n_document(pyx12.params.params(), io.StringIO(edi), None, None, map_path=str(maps))

    return accepts


@pytest.mark.parametrize("name", INPUTS)
def test_bots_accepts_the_answer(name):
    assert bots_errors(answer(INPUTS[name])) == []


# pyx12 knows no version before 004010.
@pytest.mark.parametrize("name", [name for name, edi in INPUTS.items() if b"*00307*" not in edi])
def test_pyx12_accepts_the_answer(name, pyx12_accepts):
    assert pyx12_accepts(answer(INPUTS[name]))


@pytest.mark.parametrize("sound, broken", [("AK2*867*0001", "AK2*867*1"), ("AK5*A", "AK5")])
def test_both_refuse_a_broken_answer(sound, broken, pyx12_accepts):
    text = answer(CLEAN).replace(sound, broken)
    assert bots_errors(text)
    assert not pyx12_accepts(text)
