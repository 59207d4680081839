"""What a reader meets first: the findings and the alerts, on a desk, on a phone and on paper."""

import re
from dataclasses import asdict
from functools import cache

import numpy as np
import pytest

import tailpipe
from tailpipe.panel.checks import Finding
from tailpipe.report import page_data
from tests.samples import QUICK
from tests.stores import SCRIPT

expect = pytest.importorskip("playwright.sync_api").expect


@cache
def _falls(folder):
    job = {"base": "USD", "series": "EUR,GBP,CHF,JPY,AUD", "tail": "lower", "start": 2004, "end": "2016-06"}
    tailpipe.run("ecb", folder / "falls.zarr", window=1000, step=250, alert_rarity=300, **job, **QUICK)
    return folder / "falls.zarr"


@pytest.fixture
def falls(tmp_path_factory):
    return _falls(tmp_path_factory.getbasetemp())


def test_the_first_screen_has_the_findings_in_the_datas_units(visit, falls):
    page = visit(falls, [asdict(Finding("peg", SCRIPT, f"{SCRIPT} is pegged."))])
    last = tailpipe.results_table(tailpipe.open_results(falls).isel(window=[-1])).nlargest(5, "chi_common")
    cell = tailpipe.open_cell(falls, last["pair"].iloc[0])
    expect(page.locator("h1")).to_have_text("Joint falls against USD")
    assert page.locator("#most-tied a").all_inner_texts() == last["pair"].tolist()
    sentences = page.locator(".sentences").inner_text()
    assert f"so is the other {cell['chi_common'].item():.0%} of the time" in sentences
    assert f"seen {cell['chance_observed'].item(1):.0f} time" in sentences
    said = float(re.search(r"past \w+ (-[\d.]+)%", sentences)[1])
    assert said == pytest.approx(100 * np.expm1(np.quantile(cell["observations"][:, 0], 0.01)), abs=0.1)
    expect(page.locator("#latest-alerts")).to_contain_text("2016-06-24 extreme falls against USD, together: GBP -7.84%")
    expect(page.locator("#troubles")).to_contain_text(f"{SCRIPT} is pegged.")
    for part in ".sentences", "#most-tied", "#chi-map", "#latest-alerts":
        expect(page.locator(part)).to_be_in_viewport()
    assert [section.get_attribute("id") for section in page.locator("section").all()][-3:-1] == ["run", "definitions"]


def test_a_pairs_page_opens_with_its_answer_and_gives_the_moves_beside_their_dates(visit, falls):
    page, rows = visit(falls), tailpipe.exceedances(tailpipe.open_cell(falls, "GBP:AUD"))
    page.locator("#pairs").get_by_role("link", name="GBP:AUD").click()
    expect(page.locator("#diagnostic p").first).to_contain_text("Joint falls against USD: GBP and AUD are together")
    date, *moves = page.locator("#largest tbody tr").first.locator("td").all_inner_texts()
    expected = 100 * np.expm1(rows.loc[rows["radius"].idxmax(), ["GBP", "AUD"]].to_numpy(float))
    assert date == str(rows["radius"].idxmax().date())
    assert [float(move.rstrip("%")) for move in moves] == pytest.approx(expected, rel=0.01)
    assert "-2%" in page.locator("figure", has_text="Returns").locator("text").all_text_contents()


def test_every_alert_is_counted_and_an_old_one_opens_its_own_window(visit, falls):
    page, results = visit(falls), tailpipe.open_results(falls)
    by_day = ("extreme_move", "move_reversed")
    count = len({(a["date"], a["kind"], a["kind"] in by_day or a["pair"]) for a in tailpipe.list_alerts(results)})
    expect(page.locator("#alerts h2")).to_contain_text(f"{count} in all")
    page.get_by_role("button", name=f"Show the other {count - 50}").click()
    expect(page.locator("#alerts li:visible")).to_have_count(count)
    page.locator("#alerts li", has_text="2011-09-06 extreme").click()
    end = str(results["window"].sel(window=slice("2011-09-06", None)).values[0])[:10]
    expect(page.locator("#diagnostic h3").first).to_have_text(f"Window ending {end}")
    expect(page.locator("#diagnostic li").first).to_be_in_viewport()
    expect(page.locator("#diagnostic figcaption", has_text="Window ending")).to_contain_text(end)


def test_in_print_the_opening_is_one_page_and_no_alert_is_hidden(visit, falls):
    page = visit(falls, [asdict(Finding("peg", "A", "A is pegged. " * 30))] * 9)
    page.emulate_media(media="print")
    assert page.locator("#alerts li:visible").count() == page.locator("#alerts li").count() > 50
    page.evaluate("document.querySelectorAll('section:not(#opening), footer').forEach((node) => node.remove())")
    for paper in "A4", "Letter":
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 1


def test_on_a_phone_nothing_overflows_shrinks_or_wraps_to_a_word_a_line(visit, falls):
    page = visit(falls, width=390)
    page.locator("#most-tied a").first.click()
    expect(page.locator("dialog figure").first).to_be_visible()
    assert (
        page.evaluate("[document.documentElement, document.querySelector('dialog')].map((n) => n.scrollWidth)")
        == [390] * 2
    )
    assert (
        min(page.locator("svg").evaluate_all("(all) => all.map((s) => s.clientWidth / s.viewBox.baseVal.width)")) > 0.95
    )
    assert page.locator("#outcomes td:last-child").first.bounding_box()["width"] > 250


def test_a_market_too_large_to_list_keeps_every_series_closest_partner(visit, hostile, monkeypatch):
    monkeypatch.setattr(page_data, "MOST_ROWS", 4)
    monkeypatch.setattr(page_data, "_LEADERS", 1)
    page = visit(hostile)
    expect(page.locator("#series tbody tr")).to_have_count(6)
    expect(page.locator("#series a[href^='#pair=']")).to_have_count(6)
    page.locator("#series").get_by_role("cell", name="円").filter(has=page.locator("a[href='#pairs']")).click()
    pairs = page.locator("#pairs tbody a").all_inner_texts()
    assert 0 < len(pairs) < 4
    assert all("円" in pair for pair in pairs)
