"""A real browser: the Chromium on PATH."""

import contextlib
import shutil

from support import need, need_module


@contextlib.contextmanager
def browser(width, height=800):
    need_module("playwright")
    need(shutil.which("chromium"), "Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        with playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags) as chromium:
            yield chromium.new_page(viewport={"width": width, "height": height})
