"""Names that wait for their rename, in a watched folder and on the SFTP server."""
import io

from gateway import histories, until

IGNORE = '[folder]\ninbox = "../inbox"\nignore = ["*.inprogress"]\n'


def test_a_folder_waits_for_the_rename_and_never_gives_up_on_an_ignored_name(gateway):
    gateway.set("", 'incomplete_after = "1s"')
    gateway.profile(IGNORE)
    gateway.start()
    inbox = gateway.home / "inbox"
    (inbox / "a.edi.InProgress").write_bytes(histories(1))
    (inbox / "b.edi.upload").write_bytes(histories(2))
    gateway.expect("rejected", 1)
    until("the removal", lambda: [file.name for file in inbox.iterdir()] == ["a.edi.InProgress"])
    assert gateway.depth("hu") == 0
    (inbox / "a.edi.InProgress").rename(inbox / "a.edi")
    gateway.expect("hu", 1)


def test_an_upload_waits_for_the_rename(gateway, visitor):
    gateway.profile(visitor.login + IGNORE)
    gateway.start()
    client = visitor.paramiko()
    for number, name in enumerate(["/inbox/a.writing", "/inbox/b.inprogress"], 1):
        client.putfo(io.BytesIO(histories(number)), name)
        assert client.listdir("/inbox") == [name.removeprefix("/inbox/")]
        client.rename(name, f"/inbox/{number}.edi")
        gateway.expect("hu", number)
