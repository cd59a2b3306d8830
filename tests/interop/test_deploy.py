"""What is in deploy/ and systemd/, judged by the tools that will read it."""
import gzip
import re
import shutil
import subprocess

import pytest

from gateway import BINARY, ROOT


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


def test_the_two_node_example_is_usable(gateway):
    run("haproxy", "-c", "-f", ROOT / "deploy/two-nodes/haproxy.cfg")
    shutil.copy(ROOT / "deploy/two-nodes/meterpost.toml", gateway.config)
    (gateway.home / "config/database.password").write_text("a password")
    assert gateway.json("check")["usable"]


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
