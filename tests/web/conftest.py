import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from benchmarks.service import Service, scratch_database

PATIENCE_MS = 60_000
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]


@pytest.fixture(scope="session")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert path, "the browser tests need chromium on PATH"
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a dialog, a breach of the policy or a request to another host."""
    faults = []

    def block(route):
        faults.append(route.request.url)
        route.abort()

    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.route(lambda url: not url.startswith("http://127.0.0.1:"), block)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        yield page
    assert faults == []


@pytest.fixture
def guarded():
    """An empty service with no worker, that takes the tokens `reader` and `writer`."""
    tokens = {"read_tokens": "reader", "write_tokens": "writer"}
    with scratch_database() as url, Service(url, workers=0, settings=tokens) as service:
        yield service


@pytest.fixture
def markup():
    """A name that would run a script if it were ever taken for HTML. It has no slash, so it fits in a URL."""
    return "<img src=x onerror=alert(1)> \"&amp;' #?%41"
