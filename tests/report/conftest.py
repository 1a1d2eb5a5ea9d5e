import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

# Chromium itself must ask nothing of any host.
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.fixture(scope="module")
def browser():
    names = "chromium", "chromium-browser", "google-chrome"
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def visit(browser, cli):
    """Writes a report and opens it. Any error, dialog or request fails the test."""
    page, faults, files = browser.new_page(viewport={"width": 1100, "height": 900}), [], []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda said: said.type in ("error", "warning") and faults.append(said.text))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url in files or faults.append(request.url))

    def open_report(words):
        code, out, err = cli(f"report {words}")
        assert code == 0, err
        files.append(Path(out.strip()).resolve().as_uri())
        page.goto(files[-1])
        page.wait_for_function("() => !document.querySelector('.map:not(.ready)')")
        return page

    yield open_report
    page.close()
    assert [each for each in faults if "readback" not in each] == []  # a test's own look at pixels
