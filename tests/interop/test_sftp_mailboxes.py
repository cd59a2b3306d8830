"""The SFTP client against the oddities of hosted mailboxes, played by paramiko."""
import contextlib
import socket
import stat
import threading

import paramiko
import pytest
from paramiko.kex_group14 import KexGroup14SHA256

from gateway import histories, until


class Mailbox:
    """Files in memory, by path. It has no extension, lists no times, and answers a read with at most 1000 bytes."""

    def __init__(self):
        self.files, self.renamed, self.transports = {}, [], []
        self.method, self.gives_once, self.failing_closes, self.cuts_after_rename = "password", False, 0, 0
        self.takes_at_close = self.is_blind = self.keeps_files = False
        self.closed, self.failing_renames, self.exchanges, self.mode = [], 0, None, stat.S_IFREG
        self.key = paramiko.ECDSAKey.generate()
        self.listener = socket.create_server(("127.0.0.1", 0))
        threading.Thread(target=self.serve, daemon=True).start()

    def serve(self):
        with contextlib.suppress(OSError):
            while True:
                transport = paramiko.Transport(self.listener.accept()[0])
                self.transports.append(transport)
                if self.exchanges:
                    transport.get_security_options().kex = self.exchanges
                transport.add_server_key(self.key)
                transport.set_subsystem_handler("sftp", paramiko.SFTPServer, Files, self, transport)
                transport.start_server(threading.Event(), Login(self))


class Login(paramiko.ServerInterface):
    def __init__(self, mailbox):
        self.mailbox = mailbox

    def get_allowed_auths(self, username):
        return self.mailbox.method

    def verdict(self, method, answers):
        return paramiko.AUTH_SUCCESSFUL if (method, answers) == (self.mailbox.method, ["sesame"]) else paramiko.AUTH_FAILED

    def check_auth_password(self, username, password):
        return self.verdict("password", [password])

    def check_auth_interactive(self, username, submethods):
        return paramiko.InteractiveQuery("", "", ("Password: ", False))

    def check_auth_interactive_response(self, responses):
        return self.verdict("keyboard-interactive", responses)

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED


class Handle(paramiko.SFTPHandle):
    def __init__(self, mailbox, path, writes):
        super().__init__()
        self.mailbox, self.path, self.writes = mailbox, path, writes

    def read(self, offset, length):
        return self.mailbox.files[self.path][offset:offset + min(length, 1000)]

    def write(self, offset, data):
        self.mailbox.files[self.path] = self.mailbox.files[self.path][:offset] + data
        return paramiko.SFTP_OK

    def close(self):
        if self.writes and self.mailbox.failing_closes:
            self.mailbox.failing_closes -= 1
            raise OSError("the disk is full")
        if self.writes:
            self.mailbox.closed.append(self.path)
        if self.writes and self.mailbox.takes_at_close:
            del self.mailbox.files[self.path]
        if not self.writes and self.mailbox.gives_once:
            del self.mailbox.files[self.path]


class Files(paramiko.SFTPServerInterface):
    def __init__(self, server, mailbox, transport):
        super().__init__(server)
        self.mailbox, self.files, self.transport = mailbox, mailbox.files, transport

    def stat(self, path):
        if self.mailbox.is_blind and path.startswith("in"):
            return paramiko.SFTP_PERMISSION_DENIED
        if path not in self.files:
            return paramiko.SFTP_NO_SUCH_FILE
        found = paramiko.SFTPAttributes()
        found.filename, found.st_size, found.st_mode = path.partition("/")[2], len(self.files[path]), self.mailbox.mode
        return found

    def list_folder(self, path):
        return [self.stat(name) for name in list(self.files) if name.startswith(f"{path}/")]

    def open(self, path, flags, attr):
        if flags and self.mailbox.keeps_files and path in self.files:
            return paramiko.SFTP_PERMISSION_DENIED
        if flags:
            self.files[path] = b""
        return Handle(self.mailbox, path, bool(flags))

    def remove(self, path):
        if self.mailbox.keeps_files and path.startswith("in"):
            return paramiko.SFTP_PERMISSION_DENIED
        del self.files[path]
        return paramiko.SFTP_OK

    def rename(self, oldpath, newpath):
        """The partner's own system takes the file away at once."""
        if oldpath not in self.files:
            return paramiko.SFTP_NO_SUCH_FILE
        if self.mailbox.failing_renames:
            self.mailbox.failing_renames -= 1
            return paramiko.SFTP_FAILURE
        self.mailbox.renamed.append(self.files.pop(oldpath))
        if self.mailbox.cuts_after_rename:
            self.mailbox.cuts_after_rename -= 1
            self.transport.sock.shutdown(socket.SHUT_RDWR)
        return paramiko.SFTP_OK


@pytest.fixture
def mailbox(gateway):
    box = Mailbox()
    gateway.set("retry", 'first_wait = "100ms"')
    gateway.profile(f'[sftp.remote]\nhost = "127.0.0.1"\nport = {box.listener.getsockname()[1]}\nuser = "esco"\n'
                    f'password = "sesame"\nhost_keys = ["{box.key.fingerprint}"]\nupload_to = "in"\nfetch_from = "out"\n'
                    'every = "200ms"\nsettle = "50ms"')
    yield box
    box.listener.shutdown(socket.SHUT_RDWR)
    for transport in box.transports:
        transport.close()


@pytest.mark.parametrize("method", ["password", "keyboard-interactive"])
def test_a_password_short_reads_and_a_name_that_leads_out_of_the_folder(gateway, mailbox, method):
    mailbox.method = method
    mailbox.files |= {"out/a.edi": histories(1, range(1, 101)), "out/x/../../b.edi": histories(2, [200])}
    gateway.start()
    until("the 997", lambda: mailbox.renamed and "out/a.edi" not in mailbox.files)
    assert b"AK9*A*100*100*100~" in mailbox.renamed[0]
    assert list(mailbox.files) == ["out/x/../../b.edi"]


def test_without_times_a_new_file_of_the_same_name_and_size_is_noticed(gateway, mailbox):
    with open(gateway.home / "partners/utility.toml", "a") as profile:
        profile.write('after_fetch = "keep"\n')
    mailbox.files["out/a.edi"] = histories(1)
    gateway.start()
    until("a second look", lambda: "received a repeat" in gateway.log())
    mailbox.files["out/a.edi"] = histories(2)
    gateway.expect("hu", 2)


def test_what_is_given_out_only_once_is_kept_finished_or_not(gateway, mailbox):
    mailbox.gives_once = True
    mailbox.files |= {"out/a.edi": histories(1), "out/b.edi": histories(2)[:-30]}
    gateway.start()
    gateway.expect("hu", 1)
    gateway.expect("rejected", 1)


def test_a_failed_close_is_not_renamed_and_is_tried_again(gateway, mailbox):
    mailbox.failing_closes = 1
    mailbox.files["out/a.edi"] = histories(1)
    gateway.start()
    until("the upload", lambda: " sent " in gateway.log())
    assert "cannot close" in gateway.log() and len(mailbox.renamed) == 1


@pytest.mark.parametrize("is_blind", [False, True])
def test_a_rename_whose_answer_is_lost_is_not_repeated(gateway, mailbox, is_blind):
    mailbox.cuts_after_rename, mailbox.is_blind = 1, is_blind
    exchange(gateway, mailbox)
    assert "not sent" in gateway.log() and len(mailbox.renamed) == len(mailbox.closed) == 1


def exchange(gateway, mailbox):
    mailbox.files["out/a.edi"] = histories(1)
    gateway.start()
    until("the upload", lambda: " sent " in gateway.log())


@pytest.mark.parametrize("is_blind", [False, True])
def test_a_file_that_is_taken_at_its_close_is_delivered(gateway, mailbox, is_blind):
    mailbox.takes_at_close, mailbox.is_blind = True, is_blind
    exchange(gateway, mailbox)
    assert "not sent" not in gateway.log() and len(mailbox.closed) == 1


def test_after_a_failed_rename_only_the_rename_is_repeated(gateway, mailbox):
    mailbox.failing_renames = 2
    exchange(gateway, mailbox)
    assert len(mailbox.renamed) == len(mailbox.closed) == 1


def test_a_failed_rename_where_we_cannot_look_needs_a_person_and_frees_the_line(gateway, mailbox):
    mailbox.failing_renames, mailbox.is_blind = 1, True
    mailbox.files["out/b.edi"] = histories(2)
    exchange(gateway, mailbox)
    assert sorted(message["state"] for message in gateway.json("messages", "list")) == ["failed", "sent"]
    assert len(mailbox.closed) == 2


def test_a_part_that_can_be_neither_overwritten_nor_deleted_is_left_for_a_new_name(gateway, mailbox):
    mailbox.failing_closes, mailbox.keeps_files = 1, True
    exchange(gateway, mailbox)
    assert len(mailbox.renamed) == 1 and mailbox.closed[0] in mailbox.files and len(set(mailbox.closed)) == 2


def test_a_server_with_only_a_2048_bit_group_exchange(gateway, mailbox, tmp_path, monkeypatch):
    (tmp_path / "moduli").write_text(f"20200101000000 2 6 100 2047 2 {KexGroup14SHA256.P:X}\n")
    monkeypatch.setattr(paramiko.Transport, "_modulus_pack", None)
    assert paramiko.Transport.load_server_moduli(str(tmp_path / "moduli"))
    mailbox.exchanges = ["diffie-hellman-group-exchange-sha256"]
    exchange(gateway, mailbox)
    assert len(mailbox.renamed) == 1


def test_a_folder_that_shows_only_in_the_long_name_is_left_alone(gateway, mailbox, monkeypatch):
    mailbox.mode = 0o644
    monkeypatch.setattr(paramiko.SFTPAttributes, "__str__", lambda it: f"{'d' if it.filename == 'old' else '-'}rw-r--r-- 1 {it.filename}")
    mailbox.files["out/old"] = histories(2)
    exchange(gateway, mailbox)
    until("the delete", lambda: "out/a.edi" not in mailbox.files)
    assert "out/old" in mailbox.files and gateway.depth("hu") == 1
