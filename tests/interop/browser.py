"""Chromium on the console. It notes all that a page should never cause: a complaint, a dialog, a request elsewhere."""
from __future__ import annotations

import shutil

from playwright.sync_api import Browser, Page, Playwright, Request

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


def launch(playwright: Playwright) -> Browser:
    chromium = shutil.which("chromium")
    assert chromium, "chromium is not on the PATH"
    return playwright.chromium.launch(executable_path=chromium, args=QUIET)


class Tab:
    def __init__(self, browser: Browser, origin: str) -> None:
        self.origin = origin
        self.faults: list[str] = []
        self.context = browser.new_context(base_url=origin, viewport={"width": 1360, "height": 900}, ignore_https_errors=True)
        self.context.set_default_timeout(60_000)
        self.page: Page = self.context.new_page()
        self.page.on("console", lambda message: self._said(message.text))
        self.page.on("dialog", lambda dialog: self.faults.append(f"a dialog: {dialog.message}"))
        self.page.on("request", self._asked)

    def _said(self, text: str) -> None:
        # Chromium also reports the status of each page that refuses.
        if "the server responded with a status of 4" not in text:
            self.faults.append(text)

    def _asked(self, request: Request) -> None:
        # Chromium draws the icon of a date field from a `data:` address of its own.
        if not request.url.startswith((f"{self.origin}/", "data:")):
            self.faults.append(f"a request for {request.url}")

    def sign_in(self, token: str, path: str = "/") -> None:
        self.page.goto(path)
        self.page.get_by_label("Token").fill(token)
        self.press("Sign in")

    def press(self, button: str) -> None:
        with self.page.expect_navigation():
            self.page.get_by_role("button", name=button, exact=True).first.click()

    def follow(self, link: str) -> None:
        with self.page.expect_navigation():
            self.page.locator("main").get_by_role("link", name=link).first.click()

    def text(self, selector: str = "main") -> str:
        return " ".join(" ".join(self.page.locator(selector).all_inner_texts()).split())

    def is_too_wide(self) -> bool:
        """Whether the page scrolls sideways, or a card cuts off what it holds."""
        return bool(self.page.evaluate("[...document.querySelectorAll('html, .card')].some(it => it.scrollWidth > it.clientWidth)"))
