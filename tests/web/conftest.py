"""Chromium, in which a console error or a request to another host fails the test."""

import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.basics import program

PATIENCE_MS = 60_000  # only keeps a failure from hanging
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


# Not for the session: Playwright keeps an event loop running, which would upset other tests.
@pytest.fixture(scope="module")
def browser():
    # The shell is the same engine without the windows' code, and takes far less processor.
    path = shutil.which("chromium-headless-shell") or program("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """`visit(url)` opens a page. `excused` lists parts of the console errors that are meant."""
    contexts, faults = [], []

    def open_page(url, excused=(), **options):
        options = {"locale": "en-GB", "timezone_id": "America/Los_Angeles", **options}
        contexts.append(context := browser.new_context(**options))
        context.set_default_timeout(PATIENCE_MS)

        def heard(message):
            if message.type == "error" and not any(part in message.text for part in excused):
                faults.append(message.text)

        def asked(request):
            if urlsplit(request.url).hostname not in (None, "127.0.0.1", "127.0.0.2"):
                faults.append(f"outside request: {request.url}")

        context.on("console", heard)
        context.on("weberror", lambda error: faults.append(str(error.error)))
        context.on("request", asked)
        context.on("dialog", lambda dialog: (faults.append("a script ran"), dialog.dismiss()))
        page = context.new_page()
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults
