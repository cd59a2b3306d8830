"""Ready-made X12 as another program writes it, and a reader of what the gateway sends that shares no code with it."""
from __future__ import annotations

from dataclasses import dataclass

from gateway import SUPPLIER, UTILITY

ENROLLMENT = ["BGN*13*E1*20261201", f"N1*SJ*EXAMPLE ENERGY*1*{SUPPLIER}", f"N1*8S*EXAMPLE UTILITY*1*{UTILITY}", "LIN*1*SH*EL*SH*CE",
              "ASI*7*021", "REF*12*1001"]
INVOICE = ["BIG*20261201*INV1*****ME*00", "REF*12*1001", "IT1*1*****SV*EL*C3*ACCOUNT", "SAC*C**EU*BAS001*1250", "TDS*1250", "CTT*1"]
Group = tuple[str, str, list[tuple[str, list[str]]]]


def interchange(*groups: Group, number: int = 1, inbound: bool = False) -> str:
    """Each group is its GS01, its GS08 and its sets. A set is its ST01, with `*` and ST03 if it has one, and its segments."""
    sender, receiver = (UTILITY, SUPPLIER) if inbound else (SUPPLIER, UTILITY)
    version = max(group[1][:5] for group in groups)
    repetition = "^" if version >= "00402" else "U"
    lines = [f"ISA*00*{'':10}*00*{'':10}*01*{sender:15}*01*{receiver:15}*261201*0930*{repetition}*{version}*{number:09}*0*P*>"]
    for control, (kind, release, sets) in enumerate(groups, number):
        lines.append(f"GS*{kind}*{sender}*{receiver}*20261201*0930*{control}*X*{release}")
        for place, (start, segments) in enumerate(sets, 71):
            lines += ["*".join(["ST", start[:3], f"{place:04}"]) + start[3:], *segments, f"SE*{len(segments) + 2}*{place:04}"]
        lines.append(f"GE*{len(sets)}*{control}")
    return "~\n".join([*lines, f"IEA*{len(groups)}*{number:09}", ""])


@dataclass
class Sent:
    """An interchange of one group."""
    isa: list[str]
    gs: list[str]
    sets: list[tuple[str, list[str]]]
    delimiters: str

    @property
    def numbers(self) -> tuple[int, int]:
        return int(self.isa[13]), int(self.gs[6])


def read(data: bytes) -> Sent:
    """Checks the envelopes' counts and numbers. The segments stay in the interchange's own delimiters."""
    text = data.decode()
    element, terminator = text[3], text[105]
    isa, gs, *inner, ge, iea = [segment.strip("\r\n").split(element) for segment in text.split(terminator)[:-1]]
    starts = [at for at, segment in enumerate(inner) if segment[0] == "ST"]
    sets = []
    for start, end in zip(starts, [*starts[1:], len(inner)], strict=True):
        st, *segments, se = inner[start:end]
        assert se == ["SE", str(end - start), st[2]]
        sets.append(("*".join([st[1], *st[3:]]), [element.join(segment) for segment in segments]))
    assert (ge, iea) == (["GE", str(len(sets)), gs[6]], ["IEA", "1", isa[13]])
    return Sent(isa, gs, sets, element + isa[16] + terminator)


def acknowledgment(sent: Sent, number: int) -> bytes:
    count = len(sent.sets)
    body = [f"AK1*{sent.gs[1]}*{sent.gs[6]}", f"AK9*A*{count}*{count}*{count}"]
    return interchange(("FA", "004010", [("997", body)]), number=number, inbound=True).encode()
