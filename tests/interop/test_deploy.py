"""What is in deploy/ and systemd/, judged by the tools that will read it."""
import gzip
import re
import shutil
import subprocess

import pytest

from gateway import BINARY, ROOT, free_port, until


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """Unpacked, with its control files in DEBIAN."""
    folder = tmp_path_factory.mktemp("package")
    file = run(ROOT / "deploy/build-deb", "--binary", BINARY, "--output", ".", cwd=folder).strip()
    run("dpkg-deb", "--raw-extract", file, "tree", cwd=folder)
    yield folder / "tree"
    shutil.rmtree(folder)


def test_promtool_accepts_the_rules_and_they_fire(tmp_path):
    folder = shutil.copytree(ROOT / "deploy/prometheus", tmp_path / "prometheus")
    (folder / "admin.token").write_text("a token")
    assert "6 rules found" in run("promtool", "check", "config", "prometheus.yml", cwd=folder)
    run("promtool", "test", "rules", "alerts.test.yml", cwd=folder)


def test_the_units_exposure_is_two_or_less():
    report = run("systemd-analyze", "security", "--offline=true", ROOT / "systemd/meterpost.service")
    assert float(re.search(r"Overall exposure level for meterpost.service: ([\d.]+)", report)[1]) <= 2.0


def test_the_two_node_example_is_usable_and_shows_a_node_the_real_client(gateway, visitor):
    folder, example = gateway.home / "config", ROOT / "deploy/two-nodes"
    run("haproxy", "-c", "-f", example / "haproxy.cfg")
    shutil.copy(example / "meterpost.toml", gateway.config)
    (folder / "database.password").write_text("a password")
    run(*["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", "tls.key", "-out", "tls.crt", "-subj", "/CN=edi", "-addext", "subjectAltName=IP:127.0.0.1"], cwd=folder)
    assert gateway.json("check")["usable"]

    # One node with a local store stands for both. HAProxy reaches it from 127.0.0.10.
    node, front = ({usual: free_port() for usual in ("4080", "5080", "2222", "8080")} for _ in range(2))
    config = re.sub(r"(?s)\[store].*?\n\n", "", gateway.config.read_text()).replace("/var/lib/meterpost", "..")
    config = re.sub(r"0\.0\.0\.0:(\d+)", lambda found: f"127.0.0.1:{node[found[1]]}", config)
    gateway.config.write_text(config.replace("192.0.2.10", "127.0.0.10").replace("192.0.2.0/24", "127.0.0.10"))
    balancer = re.sub(r"bind \S*:(\d+)", lambda found: f"bind 127.0.0.1:{front[found[1]]}", (example / "haproxy.cfg").read_text())
    balancer = re.sub(r"192\.0\.2\.1\d:(\d+)", lambda found: f"127.0.0.1:{node[found[1]]} source 127.0.0.10", balancer)
    (folder / "haproxy.cfg").write_text("global\n    maxconn 100\n" + balancer)
    gateway.profile(visitor.login + 'allow_from = ["127.0.0.2"]')
    visitor.port = front["2222"]

    def status(port, path, client):
        command = f"curl -sI -m 20 --noproxy * --cacert tls.crt --interface {client} https://127.0.0.1:{front[port]}{path}"
        return subprocess.run(command.split(), cwd=folder, capture_output=True, text=True, check=False).stdout[9:12]

    with open(gateway.home / "log", "ab") as log:
        gateway.process = subprocess.Popen([BINARY, "run"], cwd=gateway.home, stderr=log)
    until("the listeners", lambda: gateway.log().count("listening") >= 4)
    with open(folder / "haproxy.log", "wb") as log, subprocess.Popen(["haproxy", "-db", "-f", folder / "haproxy.cfg"], stderr=log) as haproxy:
        try:
            until("a ready node", lambda: status("8080", "/readyz", "127.0.0.1") == "200")
            assert status("8080", "/readyz", "127.0.0.2") == ""
            assert [status("4080", "/as2", "127.0.0.2"), status("5080", "/naesb", "127.0.0.2")] == ["200", "200"]
            assert visitor.sftp("ls\n", "BindAddress=127.0.0.2").returncode == 0
            assert visitor.sftp("ls\n", "BindAddress=127.0.0.3").returncode != 0
        finally:
            haproxy.kill()
    assert "PROXY header" not in gateway.log() and "Layer" not in (folder / "haproxy.log").read_text().replace("Layer7", "")


def test_the_package_holds_the_unit_the_manual_and_completions_and_no_file_of_a_site(package):
    assert sorted(path.name for path in package.iterdir()) == ["DEBIAN", "lib", "usr"]
    assert (package / "lib/systemd/system/meterpost.service").read_text() == (ROOT / "systemd/meterpost.service").read_text()
    assert "SIGHUP" in gzip.decompress((package / "usr/share/man/man1/meterpost.1.gz").read_bytes()).decode()
    assert (package / "usr/share/man/man1/meterpost-alerts-test.1.gz").exists()
    complete = 'source "$0"; COMP_WORDS=(meterpost sta) COMP_CWORD=1; _meterpost meterpost sta meterpost; echo "${COMPREPLY[@]}"'
    assert run("bash", "-c", complete, package / "usr/share/bash-completion/completions/meterpost") == "status\n"
    for script in ("zsh/vendor-completions/_meterpost", "fish/vendor_completions.d/meterpost.fish"):
        assert "status" in (package / "usr/share" / script).read_text()
    control = (package / "DEBIAN/control").read_text()
    assert f"Version: {run(BINARY, '--version').split()[1]}-1\n" in control and re.search(r"Depends: .*libc6", control)
    run("md5sum", "--check", "DEBIAN/md5sums", cwd=package)


def test_the_packaged_binary_works_outside_the_checkout(package, tmp_path):
    meterpost = package / "usr/bin/meterpost"
    run(meterpost, "init", "site", cwd=tmp_path)
    assert "is usable" in run(meterpost, "check", cwd=tmp_path / "site")
    assert "997" in run(meterpost, "demo", cwd=tmp_path)
