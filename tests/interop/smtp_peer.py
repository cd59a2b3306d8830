"""A real SMTP server on loopback, which keeps what it is given."""
from __future__ import annotations

import email
import email.policy
import ssl
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from gateway import free_port, until


class MailServer:
    """Refuses each address that starts with `nobody`."""

    def __init__(self) -> None:
        self.port = free_port()
        self.mails: list[tuple[list[str], Any]] = []
        self.controller: Controller | None = None

    def start(self, security: str = "none", keys: Path | None = None, password: str | None = None) -> None:
        """With a password, only the user `edi` may send."""
        options: dict[str, Any] = {}
        if keys:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(keys / "smtp.crt", keys / "smtp.key")
            options = {"ssl_context": context} if security == "tls" else {"tls_context": context, "require_starttls": True}
        if password:
            def judge(_server: Any, _session: Any, _envelope: Any, _mechanism: str, login: Any) -> AuthResult:
                return AuthResult(success=(login.login, login.password.decode()) == (b"edi", password), handled=False)
            # aiosmtpd counts only STARTTLS as TLS.
            options |= {"authenticator": judge, "auth_required": True, "auth_require_tls": security == "starttls"}
        self.controller = Controller(self, "127.0.0.1", self.port, server_hostname="localhost", ready_timeout=60, **options)
        self.controller.start()

    def stop(self) -> None:
        if self.controller:
            self.controller.stop()
            self.controller = None

    async def handle_RCPT(self, _server: Any, _session: Any, envelope: Any, address: str, _options: Any) -> str:
        if address.startswith("nobody"):
            return "550 no such mailbox"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server: Any, _session: Any, envelope: Any) -> str:
        self.mails.append((envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default)))
        return "250 OK"

    def to(self, address: str = "ops@example.com") -> list[Any]:
        return [mail for recipients, mail in self.mails if recipients == [address]]

    def expect(self, words: str, address: str = "ops@example.com") -> Any:
        """Waits for a mail with these words in its subject or text."""
        def matching() -> Iterator[Any]:
            return (mail for mail in self.to(address) if words in mail["Subject"] + mail.get_content())
        return until(f"a mail to {address} that says {words!r}", lambda: next(matching(), None))
