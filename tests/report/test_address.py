"""The reader's place is in the address: it outlasts a reload, follows Back, and can be handed on."""

import re
from urllib.parse import quote

import numpy as np
import pytest

import tailpipe
from tailpipe.times import time_label

expect = pytest.importorskip("playwright.sync_api").expect


def pairs_of(page):
    return page.locator("#pairs tbody a").all_text_contents()


def reloaded(page):
    page.reload()
    page.wait_for_selector("body[aria-busy=false]")
    return page


def ends_of(store):
    return [time_label(end) for end in tailpipe.open_results(store)["window"].values]


def test_a_filtered_sorted_third_page_outlasts_a_reload_and_back_undoes_each_step(visit, market):
    page = visit(market)
    page.locator("#pairs .filter").press_sequentially("fund")
    page.get_by_role("button", name="Chance at 1%", exact=True).click()
    chances = [float(text.strip("~ %")) for text in page.locator("#pairs td:nth-child(3)").all_inner_texts()]
    assert chances == sorted(chances, reverse=True) != sorted(chances)
    page.click("#pairs .later")
    second = pairs_of(page)
    page.click("#pairs .later")
    third = pairs_of(page)
    assert pairs_of(reloaded(page)) == third != second
    expect(page.locator("#pairs .count")).to_have_text("125 of 153, rows 101 to 125")
    expect(page.locator("#pairs .filter")).to_have_value("fund")

    page.locator("#pairs tbody a").first.click()
    expect(page.locator("#pair-place")).to_have_text("101 of 125")
    reloaded(page).click("#next-pair")
    expect(page.locator("#pair-name")).to_have_text(third[1])
    page.click("#close")
    expect(page.locator("dialog")).to_be_hidden()
    page.evaluate("history.back()")
    expect(page.locator("dialog[open] h2")).to_have_text(third[1])
    page.evaluate("history.go(-2)")
    expect(page.locator("#pairs tbody a")).to_have_text(second)
    expect(page.locator("dialog")).to_be_hidden()
    page.evaluate("history.go(-3)")
    expect(page.locator("#pairs .filter")).to_have_value("")


def test_a_pair_is_found_in_any_order_and_spelling(visit, market):
    page = visit(market, "pair=CHF:GBP&page=99&sort=nothing")
    expect(page.locator("dialog[open] h2")).to_have_text("GBP:CHF")
    page.keyboard.press("Escape")
    spellings = dict.fromkeys(["CHF:GBP", "GBP/CHF", "GBP, CHF", "chf gbp", "GBP-CHF"], "GBP:CHF")
    others = {"EUR/USD, chf": "CHF:EUR/USD", "Fund 1:Fund 2": "Fund 1:Fund 2", "spen young": "Marks and Spencer:Young"}
    for text, pair in (spellings | others).items():
        page.fill("#pairs .filter", text)
        assert pairs_of(page) == [pair]
    expect(visit(market, f"pair={quote('GBP:<i>')}").locator("dialog[open]")).to_contain_text(
        "does not include that pair"
    )


def test_the_slider_moves_the_heading_and_the_address_and_next_keeps_the_window(visit, falls):
    page, end = visit(falls, "pair=EUR:CHF"), ends_of(falls)[3]
    page.locator("#window").fill("3")
    expect(page.locator("#diagnostic h3").first).to_have_text(f"Window ending {end}")
    expect(page).to_have_url(re.compile(f"window={end}"))
    chi = tailpipe.open_cell(falls, "EUR:CHF", end)["chi_common"].item()
    expect(page.locator(".answer").first).to_contain_text(f"χ was {chi:.2f}")
    page.click("#next-pair")
    expect(page).not_to_have_url(re.compile("EUR:CHF"))
    expect(reloaded(page).locator("#diagnostic h3").first).to_have_text(f"Window ending {end}")
    expect(page.locator("#window")).to_have_value("3")


def test_every_mark_of_the_timeline_tells_its_alert_and_opens_the_window_that_holds_it(visit, falls):
    page, ends = visit(falls), ends_of(falls)
    marks = page.locator("#timeline .alert-mark")
    opened = marks.evaluate_all(
        """(marks) => marks.slice(0, 150).map((mark) => {
          const date = mark.lastChild.textContent.slice(0, 10), square = mark.parentNode.querySelector("image");
          mark.dispatchEvent(new Event("click"));
          const across = (mark.getAttribute("x") - square.getAttribute("x")) / square.getAttribute("width");
          return [date, new URLSearchParams(location.hash.slice(1)).get("window"), across];
        })"""
    )
    assert len(opened) > 50 and any(date > ends[-1] for date, _, _ in opened)
    for date, window, across in opened:
        assert window == next((end for end in ends if end >= date), ends[-1])
        assert across > 1 if date > ends[-1] else window == ends[int(across * len(ends))]
    page.click("#close")
    words = marks.last.locator("title").text_content()
    marks.last.hover()
    expect(page.locator("#timeline .readout")).to_have_text(words)
    marks.last.click()
    expect(page.locator("#diagnostic li", has_text=words.splitlines()[0]).first).to_be_in_viewport()


def test_an_alert_after_the_last_window_is_said_to_be_so(visit, falls):
    page, end = visit(falls), ends_of(falls)[-1]
    line = page.locator("#alerts li", has_text="2016-06-24").first
    expect(line).to_contain_text(f"after the last window, which ends {end}")
    expect(page.locator("#timeline title", has_text="2016-06-24").first).to_contain_text("after the last window")
    line.click()
    expect(page.locator("#diagnostic h3").first).to_have_text("Since the last window")
    expect(page.locator("#diagnostic ul").first).to_contain_text("2016-06-24")


def test_alerts_are_filtered_by_date_series_and_kind(visit, falls):
    page = visit(falls)
    page.fill("[name=alerts-from]", "2008-10-24")
    page.fill("[name=alerts-to]", "2015-01-15")
    page.fill("[name=alerts-series]", "gbp")
    page.select_option("[name=alerts-kind]", "extreme_move")
    alerts = tailpipe.list_alerts(tailpipe.open_results(falls), since="2008-10-24")
    dates = {a["date"] for a in alerts if a["kind"] == "extreme_move" and "GBP" in a["movers"]}
    expected = sorted((date for date in dates if date <= "2015-01-15"), reverse=True)
    assert 1 < len(expected) < len(dates)
    expect(reloaded(page).locator("#alerts .date a")).to_have_text(expected)


@pytest.mark.parametrize("text", ["GBP:CHF", "chf and gbp"])
def test_filtering_by_a_pair_keeps_its_alerts_in_which_only_one_member_moved(visit, falls, text):
    page = visit(falls, f"alerts-series={text}")
    alerts = [alert for alert in tailpipe.list_alerts(tailpipe.open_results(falls)) if alert["pair"] == "GBP:CHF"]
    assert any(len(alert.get("movers", ())) == 1 for alert in alerts)
    assert set(page.locator("#alerts .date a").all_text_contents()) == {alert["date"] for alert in alerts}
    page.locator("#alerts li").first.click()
    expect(page.locator("#pair-name")).to_have_text("GBP:CHF")


@pytest.mark.parametrize("width", [390, 1280])
def test_no_mark_covers_another_and_every_alert_is_told_by_a_mark(visit, falls, width):
    page = visit(falls, "pair=GBP:CHF", width=width)
    for figure in page.locator("figure:has(.alert-mark)").all():
        script = "(all) => all.map((mark) => ['x', 'y', 'font-size'].map((name) => +mark.getAttribute(name)))"
        x, y, size = np.transpose(figure.locator(".alert-mark").evaluate_all(script))
        apart = np.maximum(abs(x - x[:, None]), abs(y - y[:, None])) >= (size + size[:, None]) / 2
        assert apart.sum() == len(x) * (len(x) - 1)
    tips = "\n".join(page.locator("dialog .alert-mark title").all_text_contents())
    told = len(re.findall(r"^\d{4}-", tips, re.M)) + sum(map(int, re.findall(r"And (\d+) more", tips)))
    assert told == page.locator("dialog ul:last-child li", has_not_text="reverses the extreme").count() > 20


def test_a_link_to_a_section_takes_the_keyboard_there(visit, falls):
    page = visit(falls)
    page.locator("nav").get_by_role("link", name="Pairs").press("Enter")
    page.keyboard.press("Tab")
    expect(page.locator("#pairs .filter")).to_be_focused()


@pytest.mark.parametrize(("at", "part"), [("", "html"), ("section=pairs", "html"), ("pair=GBP:CHF", "dialog")])
def test_a_reload_keeps_the_scroll_position(visit, falls, at, part):
    page = visit(falls, at)
    page.locator(part).evaluate("(node) => { node.scrollTop = 1234 }")
    assert reloaded(page).locator(part).evaluate("(node) => node.scrollTop") == pytest.approx(1234, abs=1)


def test_a_double_click_on_close_does_not_open_the_row_beneath(visit, market):
    page = visit(market, "section=pairs")
    page.locator("#pairs tbody tr").nth(5).evaluate("(row) => row.scrollIntoView()")
    page.locator("#pairs tbody a").nth(8).click()
    expect(page.locator("dialog")).to_be_visible()
    box = page.locator("#close").bounding_box()
    place = box["x"] + 5, box["y"] + 5
    page.mouse.dblclick(*place)
    assert "pair=" not in page.evaluate("location.hash")
    assert page.evaluate("([x, y]) => document.elementFromPoint(x, y).closest('#pairs tbody tr') !== null", place)


def test_an_arrow_key_in_a_table_leaves_the_pair_alone(visit, falls):
    page = visit(falls, "pair=EUR:CHF")
    page.locator("dialog .scroll").first.press("ArrowRight")
    page.locator("#close").press("ArrowRight")
    expect(page.locator("#pair-place")).to_have_text("2 of 10")


def test_the_dark_theme_follows_the_system_or_the_button_and_is_readable(visit, falls):
    page = visit(falls, "pair=EUR:CHF")

    def brightness():
        colours = page.evaluate(
            """() => [["dialog", "backgroundColor"], [".answer", "color"], ["dialog svg text", "fill"]]
              .map(([part, name]) => getComputedStyle(document.querySelector(part))[name])"""
        )
        return [round(int(re.findall(r"\d+", colour)[1]) / 255) for colour in colours]

    assert brightness() == [1, 0, 0]
    page.click("#close")
    page.get_by_role("button", name="Dark theme").click()
    assert brightness() == [0, 1, 1]
    expect(page).to_have_url(re.compile("theme=dark"))
    if page.context.browser.browser_type.name == "chromium":  # Playwright cannot set Firefox's system theme
        page.emulate_media(color_scheme="dark")
        expect(visit(falls).get_by_role("button", name="Light theme")).to_be_visible()
        assert brightness() == [0, 1, 1]
        page.click("#theme")
        assert brightness() == [1, 0, 0]
