"""What a reader meets first: the findings and the alerts, on a desk, on a phone and on paper."""

import re
from dataclasses import asdict

import numpy as np
import pytest

import tailpipe
from tailpipe.alerts.text import alert_messages
from tailpipe.panel.checks import Finding
from tests.stores import SCRIPT

expect = pytest.importorskip("playwright.sync_api").expect
BOOK = {"GBP": 600_000, "AUD": 400_000, "JPY": -200_000}
FULL = {"weights": BOOK, "warnings": [asdict(Finding("peg", SCRIPT, f"{SCRIPT} is pegged. " * 12))] * 9}


def test_the_first_screen_has_the_findings_in_the_datas_units(visit, falls):
    page = visit(falls, **FULL)
    last = tailpipe.results_table(tailpipe.open_results(falls).isel(window=[-1])).nlargest(5, "chi_common")
    cell = tailpipe.open_cell(falls, last["pair"].iloc[0])
    expect(page.locator("h1")).to_have_text("Joint falls against USD")
    assert page.locator("#top-pairs a").all_inner_texts() == last["pair"].tolist()
    sentences = page.locator(".sentences").inner_text()
    assert f"so is {cell['member_name'].item(1)} {cell['chi_common'].item():.0%} of the time" in sentences
    assert f"happened {cell['chance_observed'].item(1):.0f} time" in sentences
    said = float(re.search(r"\w+ below (-[\d.]+)%", sentences)[1])
    assert said == pytest.approx(100 * np.expm1(np.quantile(cell["observations"][:, 0], 0.01)), abs=0.1)
    expect(page.locator("#latest-alerts")).to_contain_text("2016-06-24 extreme falls against USD, together: GBP -7.84%")
    expect(page.locator("#problems")).to_contain_text(f"{SCRIPT} is pegged.")
    for part in ".sentences", "#top-pairs", "#chi-map", "#latest-alerts":
        expect(page.locator(part)).to_be_in_viewport()
    assert [section.get_attribute("id") for section in page.locator("section").all()][-3:-1] == ["run", "definitions"]


@pytest.mark.parametrize("windows", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_the_first_screen_sets_today_and_the_book_against_an_average_day(visit, falls, windows):
    page = visit(falls, **FULL, **({"window": slice(windows)} if windows else {}))
    as_of = windows and str(tailpipe.open_results(falls)["window"].values[windows - 1])[:10]
    model = tailpipe.fit(falls, as_of)
    risk, words = model.risk(BOOK), page.locator("#today").inner_text()
    assert f"after {as_of or '2016-06-30'}" in words
    assert float(re.search(r"([\d.]+) (on average|times its median\.)", words)[1]) == pytest.approx(
        np.exp(np.log(model.parameters["storminess"]).mean()), rel=0.05
    )
    limits = dict(re.findall(r"(\w+) below (-[\d.]+%)", words))
    now, usual = map(float, re.search(r"is ([\d.]+)%, against ([\d.]+)%", words).groups())
    assert now == pytest.approx(100 * model.chance(limits)["probability"].item(), rel=0.08)
    assert f"{usual:g}%" == page.locator("#top-pairs b").first.inner_text()
    expect(page.locator("#book b")).to_have_text([f"{risk[name].item():,.0f}" for name in ("var", "es")])
    for name in "var", "es":
        ends = (f"{risk[name + end].item():,.0f}" for end in ("_lower", "_upper"))
        expect(page.locator("#book")).to_contain_text("(90% interval: {} to {})".format(*ends))
    expect(page.locator("#book .unbroken").first).to_contain_text(risk["contribution"].idxmax().item())
    expect(page.locator("#book")).to_be_in_viewport(ratio=1)


def test_a_forecast_far_from_the_average_is_given_its_reason(visit, falls):
    words = visit(falls, window=slice(7)).locator("#today").inner_text()  # the calm autumn of 2013
    now, usual = map(float, re.search(r"is ([\d.]+)%, against ([\d.]+)%", words).groups())
    times = re.search(r"forecast is ([\d.]+) times lower because .* the average includes the volatile periods", words)
    assert float(times[1]) == pytest.approx(usual / now, rel=0.1)


def test_the_positions_and_their_desks_add_up_to_the_value_at_risk(visit, falls, tmp_path):
    book = tmp_path / "book.csv"
    book.write_text("Ticker,Desk,Market value\nGBP,<b>Europe,600000\nCHF,<b>Europe,-200000\nAUD,Asia,400000\n")
    page, risk = visit(falls, weights=book), tailpipe.fit(falls).risk(book)
    expect(page.locator("#book")).to_contain_text(re.compile("3 positions in USD.*Market value", re.S))
    expect(page.locator("#positions")).to_contain_text("Method: GJR-GARCH")
    desks, series = (
        {
            row.locator("td").first.inner_text(): int(row.locator("td").nth(4).inner_text().replace(",", ""))
            for row in table.locator("tbody tr").all()
        }
        for table in page.locator("#positions table").all()
    )
    assert series == pytest.approx(risk["var_contribution"].to_series().to_dict(), abs=1)
    assert desks == pytest.approx({"<b>Europe": series["GBP"] + series["CHF"], "Asia": series["AUD"]}, abs=1)
    assert sum(desks.values()) == pytest.approx(risk["var"].item(), abs=2)


def test_a_rolling_report_leads_with_the_markets_alerts(visit, falls):
    page, alerts = visit(falls), tailpipe.list_alerts(tailpipe.open_results(falls))
    latest = [alert for alert in alerts if alert["scope"] == "market"][-1]
    expect(page.locator("main li").first).to_contain_text(re.compile(f"{latest['date']}.* the market"))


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
    count = len(alert_messages(tailpipe.list_alerts(results), results))
    expect(page.locator("#alerts h2")).to_contain_text(f"{count} in all")
    page.get_by_role("button", name=f"Show the other {count - 50}").click()
    expect(page.locator("#alerts li:visible")).to_have_count(count)
    page.locator("#alerts li", has_text="2011-09-06 extreme").click()
    end = str(results["window"].sel(window=slice("2011-09-06", None)).values[0])[:10]
    expect(page.locator("#diagnostic h3").first).to_have_text(f"Window ending {end}")
    expect(page.locator("#diagnostic li").first).to_be_in_viewport()


def in_print(page):
    if page.context.browser.browser_type.name != "chromium":
        pytest.skip("Playwright prints only in Chromium")
    page.emulate_media(media="print")


def test_an_open_pair_is_printed_alone_whole_and_on_white(visit, falls):
    page = visit(falls, "pair=GBP:AUD&theme=dark")
    in_print(page)
    expect(page.locator("main")).to_be_hidden()
    expect(page.locator("dialog").get_by_text("my store, 2004")).to_be_visible()
    expect(page.locator("dialog")).to_have_css("background-color", "rgb(255, 255, 255)")
    assert page.locator("dialog").evaluate("(node) => node.scrollHeight - node.clientHeight") == 0
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) >= 3


def test_in_print_the_opening_is_one_page_and_no_alert_is_hidden(visit, falls):
    page = visit(falls, **FULL)
    in_print(page)
    assert page.locator("#alerts li:visible").count() == page.locator("#alerts li").count() > 50
    page.evaluate("document.querySelectorAll('section:not(#opening), footer').forEach((node) => node.remove())")
    for paper in "A4", "Letter":
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 1


def test_on_a_phone_nothing_overflows_shrinks_or_wraps_to_a_word_a_line(visit, falls):
    page = visit(falls, width=390)
    page.locator("#top-pairs a").first.click()
    expect(page.locator("dialog figure").first).to_be_visible()
    assert page.locator("html, dialog").evaluate_all("(all) => all.map((n) => n.scrollWidth - n.clientWidth)") == [0, 0]
    assert (
        min(page.locator("svg").evaluate_all("(all) => all.map((s) => s.clientWidth / s.viewBox.baseVal.width)")) > 0.95
    )
    assert set(
        page.locator("#alerts .whole:visible").evaluate_all("(all) => all.map((n) => n.getClientRects().length)")
    ) == {1}
    assert page.locator("#outcomes td:last-child").first.bounding_box()["width"] > 250


def test_a_market_too_large_to_list_keeps_every_series_closest_partner(visit, hostile, monkeypatch):
    monkeypatch.setattr("tailpipe.report.page_data._LEADERS", 1)
    page = visit(hostile, most={"BRIEF_ROWS": 4, "ROWS": 4})
    expect(page.locator("#series tbody tr")).to_have_count(6)
    expect(page.locator("#series a[href^='#pair=']")).to_have_count(6)
    page.locator("#series td:first-child a", has_text="円").click()
    pairs = page.locator("#pairs tbody a").all_inner_texts()
    assert 0 < len(pairs) < 4
    assert all("円" in pair for pair in pairs)
