"""Headless Chromium, as the system's package installs it."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.lab import missing

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def chromium():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program:
        missing("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=[*_QUIET, "--no-proxy-server"])
        try:
            yield browser
        finally:
            browser.close()
