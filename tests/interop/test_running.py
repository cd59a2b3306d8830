"""The daemon as systemd, Prometheus and a log collector see it."""
import json
import os
import re
import resource
import signal
import socket
import subprocess
import urllib.error
import urllib.request

import pytest
from prometheus_client.openmetrics.parser import text_string_to_metric_families

from gateway import BINARY, ROOT, histories, until


def take_one_file(gateway, number=1):
    (gateway.home / "in").mkdir(exist_ok=True)
    (gateway.home / f"in/{number}.edi").write_bytes(histories(number, [2 * number, 2 * number + 1]))
    until("the 997", lambda: len(list(gateway.home.glob("out/*.edi"))) == number)


@pytest.fixture
def site(gateway):
    gateway.profile('[folder]\ninbox = "../in"\noutbox = "../out"\n[[deliver]]\nqueue = "hu"\nfolder = "../usage"\n'
                    '[[deliver]]\nqueue = "hu"\npull = true')
    return gateway


def scrape(gateway):
    status, text = gateway.http("GET", "/metrics")
    assert status == 200
    families = list(text_string_to_metric_families(text.decode()))
    return families, {(it.name, *sorted(it.labels.values())): it.value for family in families for it in family.samples}


def test_metrics_count_what_happened_and_need_the_token(site):
    site.set("alerts", 'min_free_disk = "9000 TB"')
    site.start()
    take_one_file(site)
    expected = {
        ("meterpost_received_files_total", "folder", "utility"): 1,
        ("meterpost_received_bytes_total", "folder", "utility"): len(histories(1, [2, 3])),
        ("meterpost_documents_total", "utility"): 2,
        ("meterpost_sends_total", "folder", "success", "utility"): 1,
        ("meterpost_deliveries_total", "hu", "success", "utility"): 2,
        ("meterpost_processing_seconds_count",): 1,
        ("meterpost_queue_entries", "hu", "ready", "utility"): 2,
        ("meterpost_target_entries", "hu", "pull", "utility", "waiting"): 2,
        ("meterpost_attention", "critical", "disk"): 1,
        ("meterpost_store_up",): 1,
    }
    until("every count", lambda: expected.items() <= scrape(site)[1].items())
    with pytest.raises(urllib.error.HTTPError, match="401"):
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{site.port('admin')}/metrics")


def test_the_rules_and_the_guide_name_the_metrics_that_exist(site):
    site.start()
    take_one_file(site)
    assert site.run("request", "utility", "--account", "1", "--commodity", "gas", "--kind", "hg").returncode == 0
    (site.home / "in/bad.edi").write_bytes(histories(2).replace(b"*870*", b"*8x0*"))
    site.expect("rejected", 1)
    until("a delivery", lambda: ("meterpost_deliveries_total", "hu", "success", "utility") in scrape(site)[1])
    names = {family.name + "_total" * (family.type == "counter") for family in scrape(site)[0]}

    def named_in(file):
        return set(re.findall(r"\bmeterpost_[a-z_]+", (ROOT / file).read_text()))
    assert named_in("deploy/prometheus/alerts.yml") <= names
    assert named_in("docs/operations.md") == names


def test_json_logs_follow_a_file_and_a_reload_changes_the_level(site):
    site.set("log", 'format = "json"\nlevel = "warn"')
    site.start()
    take_one_file(site)
    assert '"INFO"' not in site.log()
    site.config.write_text(site.config.read_text().replace('"warn"', '"info"'))
    until("the new level", lambda: site.process.send_signal(signal.SIGHUP) or "reloaded" in site.log())
    take_one_file(site, 2)
    until("the last line", lambda: '"sent"' in site.log() and '"processed"' in site.log())
    lines = {line["message"]: line for line in map(json.loads, site.log().splitlines())}
    assert lines["received"]["file"] == lines["processed"]["span"]["file"] == lines["sent"]["file"]
    assert (lines["received"]["partner"], lines["received"]["level"]) == ("utility", "INFO")
    assert "SAMPLE CUSTOMER" not in site.log()


def test_systemd_hears_of_each_stage_and_the_limit_on_files_is_raised(site):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(site.home / "n"))
        systemd.settimeout(60)
        environment = os.environ | {"NOTIFY_SOCKET": str(site.home / "n"), "WATCHDOG_USEC": "200000"}
        site.process = subprocess.Popen(["sh", "-c", 'ulimit -Sn 256 && exec "$0" run', BINARY], cwd=site.home, env=environment)

        def next_stage():
            return until("a stage", lambda: systemd.recv(999).decode().replace("WATCHDOG=1\n", ""))
        assert next_stage() == "READY=1\nSTATUS=Serving 1 partner\n"
        assert site.http("GET", "/readyz")[0] == 200
        assert [systemd.recv(999) for _ in range(3)] == [b"WATCHDOG=1\n"] * 3
        soft, hard = resource.prlimit(site.process.pid, resource.RLIMIT_NOFILE)
        assert soft == hard > 256

        (site.home / "partners/broken.toml").write_text("role =")
        site.process.send_signal(signal.SIGHUP)
        assert next_stage().startswith("RELOADING=1\nMONOTONIC_USEC=")
        assert next_stage() == "READY=1\nSTATUS=Serving 1 partner; the last reload failed\n"
        site.process.terminate()
        assert (next_stage(), site.process.wait()) == ("STOPPING=1\n", 0)


def test_check_warns_of_each_secret_that_others_can_read(gateway):
    assert gateway.run("check").stderr == ""
    secrets = ["admin.token", "as2.key", "pgp-secret.asc", "ssh_host_rsa_key"]
    for name in secrets:
        (gateway.home / "config" / name).chmod(0o644)
    (gateway.home / "config/ssh_host_ed25519_key").chmod(0o640)
    gateway.profile('[api]\ntoken = "0123456789abcdef"')
    (gateway.home / "partners/utility.toml").chmod(0o644)
    done = gateway.run("check")
    assert done.returncode == 0
    assert sorted(re.findall(r"chmod o-r \S*/(\S+)", done.stderr)) == [*secrets, "utility.toml"]
