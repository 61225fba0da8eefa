import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from flows.log import LogSettings
from tests.gateclose.web.venue import Venue
from tests.support import missing

PATIENCE_MS = 240_000
_QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
    " --disable-component-update --disable-sync"
)


@pytest.fixture
def open_venue(tmp_path, monkeypatch):
    monkeypatch.delenv("GATECLOSE_OPERATOR_TOKEN", raising=False)
    with ExitStack() as stack:
        yield lambda settings=None, **fields: stack.enter_context(
            Venue(settings or LogSettings(data_dir=tmp_path / "log"), **fields)
        )


@pytest.fixture
def venue(open_venue):
    return open_venue()


# Not for the session: Playwright keeps an event loop running in the thread of the tests.
@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        missing("Chromium", "put it on PATH (Debian: apt-get install chromium)")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET.split())


@pytest.fixture
def page(browser):
    """The test fails if a script throws, the security policy is broken, or a dialog opens."""
    faults = []
    with browser.new_context(viewport={"width": 1400, "height": 900}) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
        page.on(
            "request",
            lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request),
        )
        yield page
    assert faults == []
