"""Every route against its own description, with schemathesis."""
import json
import subprocess
import sys
from pathlib import Path

from gateway import histories

CHECKS = ("not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance,"
          "ignored_auth,unsupported_method")


def test_every_route_keeps_to_its_description(gateway, tmp_path):
    gateway.profile('[folder]\ninbox = "../in"\noutbox = "../out"')
    (gateway.home / "in").mkdir()
    (gateway.home / "in/a.edi").write_bytes(histories(1, range(1, 200)))
    gateway.start()
    gateway.expect("hu", 199)
    description = json.loads(gateway.api("GET", "openapi.json"))
    names = [operation["operationId"] for path in description["paths"].values() for operation in path.values()]
    assert len(names) == len(set(names))

    # Real ids, so that the answers with content are checked too.
    document = json.loads(gateway.api("GET", "documents"))["documents"][0]["id"]
    message = json.loads(gateway.api("GET", "messages"))[0]["id"]
    ids = {"documents": document, "files": document.partition("-")[0], "messages": message}
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.partner" = "utility"\n"path.queue" = "hu"\n"path.account" = "1"\n"query.wait" = 0\n'
        + "".join(f'[[operations]]\ninclude-tag = "{tag}"\nparameters = {{ "path.id" = "{value}" }}\n' for tag, value in ids.items()))
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"http://127.0.0.1:{gateway.port('admin')}/api/v1/openapi.json",
               "--header", f"Authorization: Bearer {gateway.token}", "--checks", CHECKS, "--phases", "coverage,fuzzing",
               "--max-examples", "10", "--seed", "867", "--generation-database", "none", "--no-shrink", "--no-color"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr
    # It leaves out the route from which it has the description.
    assert f"Tested: {len(names) - 1}" in done.stdout, done.stdout
