import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

# The browsers themselves must ask nothing of any host.
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
BROWSERS = {
    "chromium": (["chromium", "chromium-browser", "google-chrome"], {"args": QUIET}),
    "firefox": (
        ["firefox-esr", "firefox"],
        {"channel": "moz-firefox", "firefox_user_prefs": {"network.dns.disabled": True}},
    ),
}


@pytest.fixture(scope="module", params=BROWSERS)
def browser(request):
    names, settings = BROWSERS[request.param]
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip(f"{request.param} is not installed")
    with sync_playwright() as playwright:
        launched = playwright[request.param].launch(executable_path=program, **settings)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser, cli):
    """Writes a report and opens it. Any error, dialog or request fails the test."""
    pages, faults, files = [], [], []

    def open_report(words, **device):
        code, out, err = cli(f"report {words}")
        assert code == 0, err
        page = browser.new_page(**{"viewport": {"width": 1100, "height": 900}} | device)
        pages.append(page)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on(
            "console", lambda said: said.type in ("error", "warning") and faults.append(said.text)
        )
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url in files or faults.append(request.url))
        files.append(Path(out.strip()).resolve().as_uri())
        page.goto(files[-1])
        page.wait_for_function("() => !document.querySelector('.map:not(.ready)')")
        return page

    yield open_report
    for page in pages:
        page.close()
    assert [each for each in faults if "readback" not in each] == []  # a test's own look at pixels
