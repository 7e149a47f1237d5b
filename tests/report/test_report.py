"""The report in a real browser."""

import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import invevolve
from invevolve.epoch.run import Epoch, run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.report.page import render
from invevolve.report.view import epoch_view
from tests.cohorts import COSTS, cohort_of, frame_of, promoted
from tests.shop.worlds import START, options_of, world_of
from tests.suppliers.worlds import evolved, world_with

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
    expect(page.locator("#gate circle")).to_have_count(2)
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
    epoch = run_epoch(cohort, SearchOptions(rounds=1), Seams())
    names = tuple(f"copy{number:05d}" for number in range(10_000))
    rows = np.arange(10_000) % 10

    def widened(ledger):
        tables = {n: t[rows] for n, t in vars(ledger).items() if isinstance(t, np.ndarray)}
        return replace(ledger, **tables)

    arms = {
        name: widened(getattr(epoch.trace, name)) for name in ("reference", "policy", "forecast")
    }
    trace = replace(epoch.trace, skus=names, first=epoch.trace.first[rows], **arms)
    skus = tuple(
        replace(epoch.result.skus[row], sku=name) for row, name in zip(rows, names, strict=True)
    )
    wide = cohort.select(rows)
    wide = replace(wide, history=replace(wide.history, skus=names))
    evaluator = epoch.evaluator.changed(lambda c: replace(c.select(rows), history=wide.history))
    view = epoch_view("all", wide, Epoch(replace(epoch.result, skus=skus), trace, evaluator))
    (tmp_path / "report.html").write_text(render([view]), encoding="utf-8")
    page = open_report()
    page.click("#next")
    expect(page.locator("#count")).to_have_text("11–20 of 10,000")
    page.fill("#filter", "copy09999")
    expect(page.locator("#detail-title")).to_have_text("SKU copy09999")
    expect(page.locator("#orders polyline")).to_have_count(2)
    assert page.locator("*").count() < 1000


def test_the_saving_is_split_and_a_forecast_is_explained(open_report, tmp_path):
    sales = frame_of(promoted())
    items = pd.DataFrame({"sku": sales.sku.unique(), "unit_cost": 100})
    evolved = invevolve.evolve(sales, items=items, out=tmp_path, **OPTIONS)
    (cohort,), page = evolved.summary["cohorts"], open_report()
    expect(page.locator("#cards strong").nth(1)).to_have_text(
        f"{cohort['saving_against_forecast']:.1%}"
    )
    by_forecast = 1 - cohort["forecast_cost"] / cohort["reference_cost"]
    expect(page.locator("#split")).to_contain_text(f"The forecast saves {by_forecast:.1%}")
    expect(page.locator("#choice")).to_have_text(cohort["choice"])
    stock = 12 * 100 * evolved.summary["certificates"][0]["reference_average_stock"]
    expect(page.locator("#same-service")).to_contain_text(
        re.compile(rf"less stock: [\d,]+ at unit cost in place of {stock:,.0f}")
    )

    page.fill("#filter", "sku00004")
    expect(page.locator("#detail-title")).to_have_text("SKU sku00004")
    expect(page.locator("#drivers tr").first).to_have_text(re.compile(r"promo×(2\.[6-9]|3\.[0-3])"))
    ordered = invevolve.order(evolved, sales, pd.DataFrame({"sku": ["sku00004"], "on_hand": 0}))
    expected = float(re.search(r"about (\d+) of demand", ordered.reason[4])[1])
    rows = [
        [float(re.sub("[×= ]", "", cell)) for cell in row.locator("td").all_inner_texts()[1:]]
        for row in page.locator("#explanation tbody tr").all()
    ]
    assert [np.prod(row[:-1]) for row in rows] == pytest.approx([r[-1] for r in rows], rel=0.03)
    assert sum(row[-1] for row in rows) == pytest.approx(expected, abs=1)


def test_weekly_sales_with_counts_are_shown_in_weeks_beside_what_was_held(open_report, tmp_path):
    sales = frame_of(promoted(4, 90)).dropna()
    sales["date"] = sales.date.min() + 7 * (sales.date - sales.date.min())
    sales["on_hand"] = (sales.demand + 7).where(sales.sku != "sku00000")
    start = sales.date.unique()[80]
    result = invevolve.backtest(sales, start=start.date(), every=5, out=tmp_path, **OPTIONS)
    page = open_report()
    expect(page.locator("#epochs tbody tr")).to_have_count(2)
    expect(page.locator("#forecast")).to_contain_text("Forecast, made 2 weeks before")
    expect(page.locator("#cost")).to_contain_text(str(sales.date.max().date()))
    page.evaluate("document.querySelectorAll('#policies, #notes').forEach((n) => n.remove())")
    assert not re.search(r"\bdays?\b", page.locator("main").inner_text())
    real, _, policy = (row.locator("td") for row in page.locator("#actual tbody tr").all())
    expect(real).to_have_text(["What really happened", "21", "0", "100.0%"])
    ledger = result.ledger.query("arm == 'deployed' and sku != 'sku00000'")
    expect(policy.nth(2)).to_have_text(str((ledger.demand - ledger.on_hand).clip(lower=0).sum()))


def test_a_kept_incumbent_names_its_certificate(open_report, tmp_path):
    cohort = promoted(6)
    epoch = run_epoch(cohort, SearchOptions(rounds=1), Seams())
    (new,) = epoch.result.certificates
    old = replace(new, first_date="2024-03-01", last_date="2024-05-09")
    kept = replace(epoch.result, kept_on=old, certificates=(replace(new, verdict="inconclusive"),))
    view = epoch_view("all", cohort, replace(epoch, result=kept))
    (tmp_path / "report.html").write_text(render([view]), encoding="utf-8")
    page = open_report()
    expect(page.locator("#verdict")).to_have_text("kept")
    expect(page.locator("#claim")).to_contain_text("2024-03-01 to 2024-05-09, which is 30 days old")


def test_the_forecast_drawn_for_a_day_is_the_one_made_a_lead_time_before(open_report, tmp_path):
    sales = frame_of(cohort_of([[10] * 130 + [40] * 10] * 2))
    invevolve.backtest(sales, start="2024-05-01", out=tmp_path, **COSTS, rounds=0)
    script = "unpack(state.view.tables, 0).then((t) => t.forecast.map(String))"
    forecast = [float(value) for value in open_report().evaluate(script)]
    assert np.isnan(forecast[:2]).all()
    assert forecast[2:12] == pytest.approx([10] * 10)
    assert forecast[12] > 10.5


def test_freight_is_itemised(open_report, tmp_path):
    found = evolved(world_with(), out=tmp_path).summary["cohorts"][0]
    page = open_report()
    expect(page.locator("#itemised th")).to_have_text(["", "Holding", "Lost sales", "Freight"])
    parts = page.locator("#itemised tr", has_text="Reference").locator("td").all_inner_texts()
    assert sum(map(float, parts[1:])) == pytest.approx(found["reference_cost"], rel=0.01)


def test_suppliers_and_waste_are_itemised(open_report, tmp_path):
    world = world_of(shelf_life=3, lifo_share=0.5)
    options = options_of(world, START) | {"items": world.items().replace("supplier 3", HOSTILE)}
    found = invevolve.evolve(world.sales(START), out=tmp_path, rounds=1, **options)
    worst, page = found.summary["cohorts"][0]["suppliers"][0], open_report()
    row = page.locator("#suppliers tr", has_text="onerror")
    expect(row).to_contain_text(f"{worst['on_time']:.0%}")
    expect(page.locator("#itemised tr")).to_have_count(4)
    assert page.locator("img").count() == 0
