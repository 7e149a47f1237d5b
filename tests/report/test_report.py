"""The report in a real browser."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import invevolve
from invevolve.epoch.run import Epoch, run_epoch
from invevolve.epoch.settings import Seams, Settings
from invevolve.report.page import render
from invevolve.report.view import epoch_view
from tests.cohorts import COSTS, frame_of, promoted

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
pytestmark = pytest.mark.skipif(
    CHROMIUM is None and not os.environ.get("CI"), reason="Chromium is not on the PATH"
)
HOSTILE = "</script><img src=x onerror=document.title='owned'>$script"
OPTIONS = {**COSTS, "known_ahead": "promo", "rounds": 2}
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)


@pytest.fixture
def open_report(browser, tmp_path):
    page, problems = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("console", lambda message: problems.append(message.text))
    page.on(
        "request", lambda r: r.url.startswith(("file:", "blob:", "data:")) or problems.append(r.url)
    )

    def open_report():
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert not problems


def test_an_epochs_report_shows_the_certificate_and_keeps_names_as_text(open_report, tmp_path):
    sales = frame_of(promoted()).replace({"sku": {"sku00003": HOSTILE}})
    shares = invevolve.evolve(sales, out=tmp_path, **OPTIONS).summary["certificates"][0]["shares"]
    page = open_report()
    expect(page.locator("#verdict")).to_have_text("certified")
    expect(page.locator("#cards")).to_contain_text(
        f"{shares['lower']:.1%} to {shares['upper']:.1%}"
    )
    expect(page.locator("#gate circle")).to_have_count(1)
    page.fill("#filter", "onerror")
    expect(page.locator("#detail-title")).to_have_text(f"SKU {HOSTILE}")
    expect(page.locator("#stock polyline")).to_have_count(2)
    expect(page.locator("#policies pre")).to_contain_text("def get_order_quantity")
    assert page.locator("img").count() == 0
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_backtests_charts_hold_the_ledgers_numbers(open_report, tmp_path):
    result = invevolve.backtest(frame_of(promoted()), start="2024-05-01", out=tmp_path, **OPTIONS)
    page = open_report()
    expect(page.locator("#cards strong").first).to_have_text(f"{result.saving:.1%}")
    expect(page.locator("#gate path")).to_have_count(2)
    page.fill("#filter", "sku00007")
    page.locator("#orders svg").hover(position={"x": 2, "y": 60})
    first = result.ledger.query("sku == 'sku00007'").order[:2].tolist()
    expect(page.locator("#orders")).to_contain_text(f"2024-05-01: {first[0]} · {first[1]}")


@pytest.mark.parametrize(
    ("days", "gate", "text"),
    [(10, "cohort", "too little history"), (160, "hoeffding", "NOT certified")],
)
def test_a_report_with_nothing_certified_says_why(open_report, tmp_path, days, gate, text):
    invevolve.evolve(frame_of(promoted(2, days)), out=tmp_path, gate=gate, **OPTIONS)
    expect(open_report().locator("#detail")).to_contain_text(text)


def test_ten_thousand_skus_stay_usable(open_report, tmp_path):
    cohort = promoted(10)
    epoch = run_epoch(cohort, Settings(rounds=1), Seams())
    names = tuple(f"copy{number:05d}" for number in range(10_000))
    rows = np.arange(10_000) % 10

    def widened(ledger):
        tables = {name: table[rows] for name, table in vars(ledger).items() if name != "closing"}
        return replace(ledger, **tables)

    arms = {name: widened(getattr(epoch.trace, name)) for name in ("reference", "policy")}
    trace = replace(epoch.trace, skus=names, first=epoch.trace.first[rows], **arms)
    skus = tuple(
        replace(epoch.result.skus[row], sku=name) for row, name in zip(rows, names, strict=True)
    )
    view = epoch_view("all", cohort, Epoch(replace(epoch.result, skus=skus), trace))
    (tmp_path / "report.html").write_text(render([view]), encoding="utf-8")
    page = open_report()
    page.click("#next")
    expect(page.locator("#count")).to_have_text("11–20 of 10,000")
    page.fill("#filter", "copy09999")
    expect(page.locator("#detail-title")).to_have_text("SKU copy09999")
    expect(page.locator("#orders polyline")).to_have_count(2)
    assert page.locator("*").count() < 1000
