"""Start the Chromium on PATH for the browser tests, or say why they cannot run."""

import contextlib
import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome")
PATIENCE_MS = 120_000  # a limit for a hang, generous enough for a busy machine


@contextlib.contextmanager
def launch():
    executable = next(filter(None, map(shutil.which, NAMES)), None)
    if executable is None:
        reason = f"no browser: none of {', '.join(NAMES)} is on PATH"
        if os.environ.get("CI") == "true":
            pytest.fail(f"{reason}, and with CI=true the browser tests must run", pytrace=False)
        pytest.skip(reason)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=executable, args=["--disable-gpu", "--disable-quic"]
        )
        yield browser
        browser.close()


@contextlib.contextmanager
def tab(browser, home, **options):
    """Yield a page that may load only URLs under ``home``; to try any other fails the test."""
    context = browser.new_context(**options)
    context.set_default_timeout(PATIENCE_MS)
    outside = []

    def refuse(route):
        outside.append(route.request.url)
        route.abort()

    context.route(lambda url: not url.startswith(home), refuse)
    try:
        yield context.new_page()
    finally:
        context.close()
    assert not outside, f"requests outside {home}"
