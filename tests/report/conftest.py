"""Headless Chromium and Firefox, where the machine has them. The tests that use them are among the slow ones.

Playwright 1.66 sends a command that Firefox 157 lacks. Playwright 1.61 drives it, and Debian's Firefox ESR 153.
Every page is opened by a file:// address, as a reader opens it.
"""

import json
import shutil
from functools import cache

import numpy as np
import pytest

import tailpipe
from tailpipe.report import page_data
from tailpipe.settings.run import AlertSettings
from tests.samples import QUICK
from tests.stores import ARABIC, HEBREW, LONG_NAME, SECTOR_NAMES, dated, loaded

sync_api = pytest.importorskip("playwright.sync_api")
QUIET = "gpu quic background-networking component-update sync"
BROWSERS = {
    "chromium": (
        ["chromium", "chromium-browser", "google-chrome"],
        {"args": ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET.split())]},
    ),
    "firefox": (["firefox"], {"channel": "moz-firefox", "firefox_user_prefs": {"network.dns.disabled": True}}),
}
written, too_old = {}, set()


@pytest.fixture(scope="module", params=[pytest.param(name, marks=pytest.mark.slow) for name in BROWSERS])
def context(request):
    names, options = BROWSERS[request.param]
    if not (found := next(filter(None, map(shutil.which, names)), None)) or found in too_old:
        pytest.skip(f"no {request.param} on PATH that this Playwright can drive")
    with sync_api.sync_playwright() as playwright:
        browser = getattr(playwright, request.param).launch(executable_path=found, **options)
        try:
            context = browser.new_context()
        except sync_api.Error as error:
            if "unknown command" not in error.message:
                raise
            too_old.add(found)
            pytest.skip(f"{request.param} {browser.version} is too old for this Playwright")
        yield context
        browser.close()


@pytest.fixture
def visit(context, tmp_path, request):
    """Opens a store's report at an address. Afterwards, the page must have logged nothing and asked for nothing."""
    page, trouble = context.new_page(), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url))

    def visit(store, at="", warnings=(), width=1280, most=(), weights=None, **selection):
        key = repr(
            [store, warnings, most, weights, selection, "monkeypatch" in request.fixturenames and request.node.name]
        )
        if key not in written:
            results, panel = loaded(store)
            results = results.isel(selection).assign_attrs(warnings=json.dumps(warnings))
            with pytest.MonkeyPatch.context() as patch:
                for name, bound in ({"RETURN_CURVES": 0, "BANDS": 0, "CLOUDS": 15} | dict(most)).items():
                    patch.setattr(page_data, f"MOST_{name}", bound)
                path = tmp_path / f"{len(written)}.html"
                written[key] = tailpipe.write_report(results, panel, path, "my store", weights=weights)
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(f"{written[key].as_uri()}#{at}")
        page.wait_for_selector("body[aria-busy=false]")
        return page

    yield visit
    page.close()
    assert trouble == []


@cache
def _falls(folder):
    job = {"base": "USD", "series": "EUR,GBP,CHF,JPY,AUD", "tail": "lower", "start": 2004, "end": "2016-06"}
    job["alerts"] = [*AlertSettings().alerts, "market"]
    tailpipe.run("ecb", folder / "falls.zarr", window=1000, step=250, alert_rarity=300, **job, **QUICK)
    return folder / "falls.zarr"


@cache
def _market(folder):
    """Dependence rises half way, when Young is listed. GBP and the three after it follow the market most closely."""
    names = ["GBP", "Marks and Spencer", ARABIC, HEBREW, "CHF", "EUR/USD", LONG_NAME, "Young"]
    names += [f"Fund {number}" for number in range(1, 11)]
    random = np.random.default_rng(0)
    loadings = np.outer(np.repeat([0.4, 1], 500), [0.99, 0.95, 0.95, 0.95, *[0.8] * 14])
    noise = np.sqrt(1 - loadings**2) * random.normal(size=(1000, 18))
    values = dated(loadings * random.normal(size=(1000, 1)) + noise, names)
    values.iloc[:500, 7] = np.nan
    tailpipe.run(values, folder / "market.zarr", values="raw", **QUICK)
    return folder / "market.zarr"


@cache
def _rivers(folder):
    random = np.random.default_rng(1)
    flows = 1000 * np.exp(random.normal(size=(800, 1)) + random.normal(size=(800, 8)))
    names = [f"Gauge number {number}" for number in range(8)]
    tailpipe.run(dated(flows, names), folder / "rivers.zarr", values="raw", group="all", refine=8, **QUICK)
    return folder / "rivers.zarr"


@cache
def _sectors(folder, keep):
    """Four funds with nearly the same name move together, and so do three of the other series."""
    random = np.random.default_rng(2)
    factors = random.normal(size=(700, 7))[:, [0, 0, 0, 0, 1, 1, 1, 2, 3]]
    values = dated(100 * np.exp(np.cumsum(factors + 0.4 * random.normal(size=(700, 9)), axis=0) / 100), SECTOR_NAMES)
    tailpipe.run(values, folder / f"{keep}.zarr", values="prices", tail="lower", preset="analytic", keep=keep)
    return folder / f"{keep}.zarr"


@pytest.fixture
def sectors(tmp_path_factory, request):
    return _sectors(tmp_path_factory.getbasetemp(), getattr(request, "param", "full"))


@pytest.fixture
def falls(tmp_path_factory):
    return _falls(tmp_path_factory.getbasetemp())


@pytest.fixture
def market(tmp_path_factory):
    return _market(tmp_path_factory.getbasetemp())


@pytest.fixture
def rivers(tmp_path_factory):
    return _rivers(tmp_path_factory.getbasetemp())
