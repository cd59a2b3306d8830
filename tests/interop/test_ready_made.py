"""Any X12 goes out as it was made, and inbound sets go to the targets that choose them."""
import json

import pytest
from x12_files import ENROLLMENT, INVOICE, acknowledgment, interchange, read

from gateway import SUPPLIER, UTILITY, histories, until

FOLDERS = '[folder]\ninbox = "../in"\noutbox = "../out"\n'
CLAIM = ["BHT*0019*00*1*20261201*0930*CH", "HI*ABK>J01^ABF>J02", "SV1*HC>99213*40*UN*1"]
REQUEST = [segment.replace("CE", "HU").replace("021", "029") for segment in ENROLLMENT]


def messages(gateway, query=""):
    return json.loads(gateway.api("GET", f"messages{query}"))[::-1]


def send(gateway, text):
    (gateway.home / "send.edi").write_text(text)
    return gateway.run("send", "utility", "send.edi", "--json")


def sent(gateway, text):
    done = send(gateway, text)
    assert done.returncode == 0, done.stderr
    return [read(gateway.api("GET", f"messages/{message['id']}/content")) for message in json.loads(done.stdout)["messages"]]


def drop(gateway, data):
    (gateway.home / "in/a.edi").write_bytes(data if isinstance(data, bytes) else data.encode())
    until("the file's going", lambda: not (gateway.home / "in/a.edi").exists())


def start(gateway, more="", role="utility"):
    gateway.profile(FOLDERS + more, role=role)
    gateway.start()


def test_a_mixed_file_keeps_each_sets_segments_group_and_version(gateway):
    start(gateway)
    usage = read(histories(1)).sets
    groups = [("IN", "004010", [("810", INVOICE)] * 2), ("GE", "004010", [("814", ENROLLMENT)]), ("PT", "003070", usage),
              ("HC", "005010X222A1", [("837*005010X222A1", CLAIM)]), ("ZZ", "004010VICS", [("042", ["XYZ*anything *  *1"])])]
    out = sent(gateway, interchange(*groups).translate(str.maketrans("*>~", "|:!")))
    assert [(one.gs[1], one.gs[8], one.sets) for one in out] == groups
    assert [(one.isa[11], one.isa[12]) for one in out] == [("U", "00401"), ("U", "00401"), ("U", "00307"), ("^", "00501"), ("U", "00401")]
    assert [one.numbers for one in out] == [(n, n) for n in range(1, 6)]
    assert [message["kind"] for message in messages(gateway)] == ["810", "814", "867", "837", "042"]
    assert [message["control"] for message in messages(gateway, "?kind=837")] == [4]
    assert json.loads(gateway.api("GET", "requests")) == []

    rejection = ["AK1*HC*4*005010X222A1", "AK2*837*0001*005010X222A1", "IK3*SV1*4**8", "IK4*2**I12", "IK5*R*I5", "AK9*R*1*1*0"]
    drop(gateway, acknowledgment(out[0], 1) + interchange(("FA", "005010X231A1", [("999*005010X231A1", rejection)]), number=2, inbound=True).encode())
    until("the verdicts", lambda: [message["state"] for message in messages(gateway)] == ["accepted", "sent", "sent", "rejected", "sent"])
    [error] = json.loads(gateway.api("GET", f"messages/{messages(gateway)[3]['id']}"))["results"][0]["errors"]
    assert error["text"][slice(*error["span"])] == "40" and "IK403 I12" in error["message"]
    assert gateway.depth("other") == 0


def test_bare_sets_get_their_group_and_a_bad_file_queues_nothing(gateway):
    start(gateway)
    bare = "ST*824*0001~BGN*11*A*20261201~SE*3*0001~ST*820*0002~BPR*I*1*C*ACH~SE*3*0002~"
    assert [(one.gs[1], one.gs[8]) for one in sent(gateway, bare)] == [("AG", "004010"), ("RA", "004010")]
    whole = interchange(("IN", "004010", [("810", INVOICE)]))
    for text, cause in [(bare.replace("820", "042"), "functional group of set 042"), (whole.replace("SE*8", "SE*9"), "SE01"),
                        (whole + whole[:-20], "IEA"), (whole.replace("CTT*1", "BIN*1*x"), "binary"), (whole.replace("*P*>", "*T*>"), "test data")]:
        done = send(gateway, text)
        assert done.returncode == 1 and cause in done.stderr, done.stderr
    assert len(messages(gateway)) == 2


def test_a_file_for_someone_else_is_not_readdressed_in_silence(gateway):
    gateway.profile('[folder]\ninbox = "../in2"\noutbox = "../out2"', "rival", "333333333")
    start(gateway)
    invoice = interchange(("IN", "004010", [("810", INVOICE)]))
    done = send(gateway, invoice + invoice.replace(UTILITY, "333333333"))
    assert done.returncode == 1 and 'addressed to rival (ISA08 "333333333"), not to utility' in done.stderr
    assert messages(gateway) == []
    usage = interchange(("PT", "004010", read(histories(1)).sets))
    for text, whom in [(usage.replace(UTILITY, "333333333"), "rival"), (invoice.replace(UTILITY, SUPPLIER), "us")]:
        done = send(gateway, text)
        assert done.returncode == 0 and f"is addressed to {whom} (ISA08" in done.stderr, done.stderr
    for text in (invoice, invoice.replace(UTILITY, "999999999")):
        done = send(gateway, text)
        assert done.returncode == 0 and "addressed" not in done.stderr, done.stderr


def test_a_set_that_a_file_holds_twice_is_a_warning(gateway):
    start(gateway)
    invoice = interchange(("IN", "004010", [("810", INVOICE)]))

    def warnings(text):
        done = send(gateway, text)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)["warnings"]
    assert warnings(invoice + invoice.replace("INV1", "INV2")) == []
    assert warnings(invoice * 2) == ["line 15, column 1: the set is the same as the one at line 3, column 1; both are sent"]
    assert warnings(invoice * 24)[20:] == ["an earlier set is repeated in 3 more of the sets"]


def test_data_that_holds_our_delimiters_is_never_changed_in_silence(gateway):
    start(gateway)
    segments = ["BIG|20261201|A*1>2", "MSG|5~ OFF: SEE ^", "MEA|AN||1|KH:1"]
    head, tail = interchange(("IN", "004010", [("810", ["@"] * 3)])).translate(str.maketrans("*>~", "|:!")).split("@!\n" * 3)
    text = head + "".join(f"{segment}!\n" for segment in segments) + tail
    [out] = sent(gateway, text)
    element, component, _ = out.delimiters
    assert [segment.split(element) for segment in out.sets[0][1]] == [
        ["BIG", "20261201", "A*1>2"], ["MSG", "5~ OFF: SEE ^"], ["MEA", "AN", "", "1", f"KH{component}1"]]

    gateway.profile(FOLDERS + '[outbound]\ncomponent_separator = "^"')
    gateway.json("reload")
    done = send(gateway, text)
    assert done.returncode == 1 and "line 4" in done.stderr and "BIG02 holds the delimiter *" in done.stderr
    [out] = sent(gateway, interchange(("HC", "005010", [("837", CLAIM)])))
    assert out.sets[0][1][1] == f"HI*ABK^J01{out.isa[11]}ABF^J02" and out.isa[11] not in "*^~U"


def test_no_set_gives_a_der_supplier_the_gas_pool(gateway):
    start(gateway, role="ders")
    pools = ["REF*VI*POOL", "REF**VI*POOL", "REF*vi *POOL", "REF*11*7**XX>1>VI>POOL"]
    out = sent(gateway, interchange(("IN", "004010", [("810", INVOICE + pools)]), ("GE", "004010", [("814", ENROLLMENT + pools[:1])])))
    assert [one.sets for one in out] == [[("810", [*INVOICE, "REF*11*7"])], [("814", ENROLLMENT)]]


def test_a_ready_made_history_request_or_response_moves_its_request(gateway):
    start(gateway)
    sent(gateway, interchange(("GE", "004010", [("814", REQUEST)])))
    drop(gateway, histories(1, [1001]) + interchange(("GE", "004010", [("814", REQUEST)]), number=2, inbound=True).encode())
    until("their request", lambda: len(gateway.json("requests")) == 2)
    response = ["BGN*11*R1*20261201***E1", *REQUEST[1:4], "ASI*U*029", "REF*7G*CAB", "REF*12*1001"]
    sent(gateway, interchange(("GE", "004010", [("814", response)])))
    assert {(it["direction"], it["state"]) for it in gateway.json("requests")} == {("outbound", "fulfilled"), ("inbound", "rejected")}


def test_each_type_goes_to_its_target_and_the_rest_is_reported(gateway):
    def target(folder, sets):
        return f'[[deliver]]\nqueue = "other"\nformat = "x12"\nfolder = "../{folder}"\n{sets}\n'

    def delivered(folder):
        return sorted(read(path.read_bytes()).sets[0][0] for path in (gateway.home / folder).glob("*.edi"))

    def targets():
        return next((row["targets"] for row in json.loads(gateway.api("GET", "queues")) if row["queue"] == "other"), None)

    def concerns():
        return {(it["kind"], it["count"]) for it in gateway.json("status")["attention"] if it["kind"] == "unchosen"}
    start(gateway, target("billing", ""))
    [before] = until("the target", targets)
    (gateway.home / "down").write_text("")
    others = target("billing", 'sets = ["810"]') + target("down/folder", 'sets = ["820"]')
    gateway.profile(FOLDERS + others + target("crm", 'sets = ["814"]'))
    gateway.json("reload")
    until("the new targets", lambda: len(targets()) == 3)
    assert before["name"] in [it["name"] for it in targets()]
    sets = [("IN", "810", INVOICE), ("GE", "814", ENROLLMENT), ("AG", "824", ["BGN*11*A*20261201"])]
    drop(gateway, interchange(*[(kind, "004010", [(code, body)]) for kind, code, body in sets], inbound=True))
    until("the deliveries", lambda: (delivered("billing"), delivered("crm"), gateway.depth("other")) == (["810"], ["814"], 1))
    assert concerns() == {("unchosen", 1)} and [it["waiting"] for it in targets()] == [0, 0, 0]

    gateway.profile(FOLDERS + others + target("crm", 'sets = ["814", "824"]'))
    gateway.json("reload")
    until("the rest", lambda: (delivered("crm"), gateway.depth("other")) == (["814", "824"], 0))
    assert (concerns(), delivered("billing")) == (set(), ["810"])


@pytest.mark.parametrize(("lines", "cause"), [
    ('[[deliver]]\nqueue = "other"\nfolder = "../a"\nsets = ["invoice"]', "three digits"),
    ('[[deliver]]\nqueue = "other"\npull = true\nsets = "810"', "cannot be used with `pull`"),
    ("[outbound]\nfirst_control_number = 1000000000", "from 1 to 999999999"),
    ('[outbound]\nfile_name = "../{control}"', "without a folder"),
    ('[outbound]\nfile_name = "{kind}_{date}.edi"', "needs {control} or {id}"),
])
def test_a_setting_that_cannot_work_is_named(gateway, lines, cause):
    gateway.profile(FOLDERS + lines)
    done = gateway.run("check")
    assert done.returncode == 2 and cause in done.stderr, done.stderr
