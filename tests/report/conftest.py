"""Headless Chromium, where there is one."""

import json
import shutil
from functools import cache

import pytest

import tailpipe

sync_api = pytest.importorskip("playwright.sync_api")
QUIET = "gpu quic background-networking component-update sync"


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not found:
        pytest.skip("no Chromium on PATH")
    with sync_api.sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET.split())]
        browser = playwright.chromium.launch(executable_path=found, args=flags)
        yield browser
        browser.close()


@cache
def loaded(store):
    """A report reads most variables several times. The tests of the command write theirs from lazy results."""
    return tailpipe.open_results(store).load(), tailpipe.open_input(store)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a store's report. Afterwards, the page must have logged nothing and asked for nothing."""
    page, path, trouble = browser.new_page(), tmp_path / "report.html", []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("request", lambda request: request.url.startswith(path.as_uri()) or trouble.append(request.url))

    def visit(store, warnings=(), width=1280, **selection):
        page.set_viewport_size({"width": width, "height": 900})
        results, panel = loaded(store)
        results = results.isel(selection).assign_attrs(warnings=json.dumps(warnings))
        tailpipe.write_report(results, panel, path, "my store")
        page.goto(path.as_uri())
        sync_api.expect(page.locator("#chi-map figure, #level-map figure")).to_have_count(2)
        return page

    yield visit
    page.close()
    assert trouble == []
